"""What a reader sees and does, in headless Chromium."""

import re
from pathlib import Path

import pytest

from hjbpi.report import solution_page
from tests.support.commands import PLANAR, SCALAR, hjbpi, hjbpi_json, write_config
from tests.support.timed_problems import REGULATOR

pytestmark = pytest.mark.usefixtures("workspace")

# V = x² + 2 y² + 3 z², and u = -x.
SPATIAL = """
controls: [u, v, w]
dynamics: {x: u, y: v, z: w}
cost: x^2 + 4*y^2 + 9*z^2 + u^2 + v^2 + w^2
discount: 0
grid:
  x: {range: [-2, 2], points: 9}
  y: {range: [-2, 2], points: 9}
  z: {range: [-2, 2], points: 9}
simulation: {initial_states: [[1, 0.5, 0]]}
"""

# The two modes never switch, so V = sqrt(weight) x² in each.
MODES = """
controls: [u]
dynamics: {x: u}
switching: {weight: {values: [1, 4], rates: [[0, 0], [0, 0]]}}
cost: weight*x^2 + u^2
discount: 1e-6
grid:
  x: {range: [-2, 2], points: 41}
simulation: {initial_states: [[1, 1]]}
"""


def report(text, *commands):
    hjbpi("solve", write_config(text), "--out", "out", "--no-plots")
    for command, *options in commands:
        hjbpi(command, "out", "--no-plots", *options)
    hjbpi("report", "out")
    return Path("out/report.html")


def readout(page):
    pairs = re.findall(r"(\w+) = (\S+)", page.inner_text("#readout").replace("−", "-"))
    return {name: float(number) for name, number in pairs}


def slide(page, name, node):
    page.locator(f"#sliders input[name={name}]").fill(str(node))
    page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")


def drawn_value(page):
    return page.evaluate("document.getElementById('value-view').data[0]")


def test_a_slider_moves_the_slice_and_pointing_reads_it(opened):
    page = opened(report(SPATIAL))
    assert readout(page) == pytest.approx(
        {"x": 1, "y": 0.5, "z": 0, "V": 1.5, "u": -1, "v": -1, "w": 0}, abs=1e-4
    )
    before = drawn_value(page)["z"]
    slide(page, "z", 6)
    assert readout(page)["V"] == pytest.approx(4.5, abs=1e-4)
    assert drawn_value(page)["z"] != before

    plot = page.locator("#value-view .nsewdrag")
    plot.hover(position={"x": plot.bounding_box()["width"] / 4, "y": plot.bounding_box()["height"] / 8})
    page.wait_for_selector("#readout :text('y = 1.5')")
    assert readout(page) == pytest.approx(
        {"x": -1, "y": 1.5, "z": 1, "V": 8.5, "u": 1, "v": -3, "w": -3}, abs=1e-4
    )


def test_another_state_can_be_drawn(opened):
    page = opened(report(SPATIAL))
    page.select_option("select[name=Up]", label="z")
    assert [each.get_attribute("name") for each in page.locator("#sliders input").all()] == ["y"]


def test_a_slider_moves_the_time(opened):
    page = opened(report(REGULATOR))
    assert readout(page)["V"] == pytest.approx(0.761594, abs=1e-3)  # tanh 1
    slide(page, "t", page.get_attribute("#sliders input", "max"))
    assert readout(page) == pytest.approx({"t": 1, "x": 1, "V": 0, "u": 0}, abs=1e-9)
    assert not any(drawn_value(page)["y"])


def test_a_thinned_view_reads_off_the_right_nodes(opened, monkeypatch):
    whole = report(SPATIAL.replace("points: 9", "points: 21"))
    monkeypatch.setattr(solution_page, "MOST_BYTES", whole.stat().st_size + 150_000)
    assert hjbpi_json("report", "out")["thinned"]
    page = opened(whole)
    slide(page, "z", 2)
    x, y, z, *read = readout(page).values()
    assert read == pytest.approx([x**2 + 2 * y**2 + 3 * z**2, -x, -2 * y, -3 * z], abs=1e-3)


def test_a_slider_moves_the_mode(opened):
    page = opened(report(MODES))
    slide(page, "weight", 1)
    assert readout(page) == pytest.approx({"x": 1, "weight": 4, "V": 2, "u": -2}, abs=1e-3)
    pale = page.evaluate("document.getElementById('value-view').data[1].y")
    assert drawn_value(page)["y"] == pytest.approx([2 * value for value in pale], abs=1e-3)


@pytest.mark.parametrize("width", [1200, 375])
def test_every_chart_is_drawn_and_fits_the_window(opened, width):
    page = opened(report(PLANAR, ["simulate"], ["verify", "--samples", "8"]), width)
    assert page.locator(".chart").count() == page.locator(".chart.js-plotly-plot").count() > 6
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    tops = [
        page.locator(part).bounding_box()["y"] for part in ("#verdict", "#results", "#plots", "#settings")
    ]
    assert tops == sorted(tops)


def test_a_name_stays_text(opened):
    name = "<img src=x onerror=alert(1)> &amp; {{ 7*7 }} <b>"
    page = opened(report(f"{SCALAR}name: '{name}'\n"))
    assert page.inner_text("h1") == name
    assert name in page.inner_text("#config")
    assert page.locator("body > :not(main) img, h1 *").count() == 0


def test_a_sweep_shows_its_table_and_comparison(opened):
    hjbpi("sweep", write_config(), "--vary", "parameters.weight=1,9", "--out", "out", "--no-plots")
    hjbpi("report", "out")
    page = opened(Path("out/report.html"))
    assert page.locator("#results tbody tr").count() >= 2
    heights = page.evaluate("Array.from(document.querySelector('.chart')._fullData[0].y)")
    assert heights == pytest.approx([1, 3], rel=1e-4)  # V(1) = sqrt(weight)
