import html
import json
import re
import shlex
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from hjbpi import load_solution
from hjbpi.report import solution_page
from hjbpi.report.mathml import Typesetter, computed
from hjbpi.sweep.summary import read_summary
from tests.support.commands import PLANAR, SCALAR, UNREACHABLE, hjbpi, hjbpi_json, write_config
from tests.support.timed_problems import REGULATOR

pytestmark = pytest.mark.usefixtures("workspace")

TESTS = Path(__file__).parents[1]


def element(name, path="out/report.html"):
    found = re.search(rf'<(\w+) id="{name}"[^>]*>(.*?)</\1>', Path(path).read_text("utf-8"), re.DOTALL)
    return html.unescape(found[2])


def solve(*options, text=PLANAR, status=0):
    hjbpi("solve", write_config(text), "--out", "out", "--no-plots", *options, status=status)


@pytest.mark.parametrize(
    ("written", "read"),
    [
        ("x - (y - 1)", "x−(y−1)"),
        ("-(x + y)*theta", "−(x+y)θ"),
        ("(-x)^2", "(−x)2"),
        ("2*3*x", "2⋅3x"),
        ("abs(x)*(y > 0)", "|x|[y>0]"),
        ("1 if 0 < x < 1 else y", "{1if\N{NO-BREAK SPACE}0<x<1yotherwise"),
    ],
)
def test_formulas_keep_their_order_and_brackets(written, read):
    markup = Typesetter(["x", "y", "theta"]).formula(written)
    assert "".join(ElementTree.fromstring(markup).itertext()) == read


def test_computed_numbers_are_shown_as_they_were_written():
    texts = ["".join(ElementTree.fromstring(computed(x)).itertext()) for x in (-np.pi / 2, 8 / 3, 0.25)]
    assert texts == ["−π/2", "8/3", "0.25"]


def repeat():
    """Follows the page's recipe, and gives the folder that it writes."""
    commands = [shlex.split(line)[1:] for line in element("commands").splitlines()]
    write_config(element("config"), commands[0][1])
    for command in commands:
        hjbpi(*command)
    return Path(commands[-1][1])


def test_the_commands_repeat_the_run():
    solve("--set", "discount=0.3")
    hjbpi("simulate", "out", "--from", "0.2,0.1", "--no-plots")
    hjbpi("report", "out")
    again = repeat()
    np.testing.assert_array_equal(load_solution(again).node_values, load_solution("out").node_values)
    assert element("results", again / "report.html") == element("results")


def test_the_commands_repeat_a_sweep():
    options = [
        "--vary",
        "final.time=0.5,2",
        "--vary",
        "constraints.box.u=[-9,9]",
        "--set",
        "cost=4*x^2 + u^2",
    ]
    hjbpi("sweep", write_config(REGULATOR), *options, "--out", "out", "--no-plots", "--threads", "1")
    hjbpi("report", "out")
    values = [float(row["value_1"]) for row in read_summary(repeat() / "summary.csv")]
    assert values == pytest.approx(2 * np.tanh([1, 4]), rel=1e-3)


def test_a_failed_point_is_named_before_many_warnings():
    lines = [f"{k},true,1,converged,{k},Coarse" for k in range(50)] + ["<b>,false,1,failed,b,No memory"]
    Path("summary.csv").write_text("\n".join(["name,converged,seconds,status,folder,message", *lines]))
    hjbpi("report", "summary.csv", "--out", "out")
    assert "<li>name = &lt;b&gt;: No memory" in Path("out/report.html").read_text("utf-8").replace(
        "\xa0", " "
    )
    assert element("verdict").index("No memory") < element("verdict").index("Coarse")


def test_the_reason_to_distrust_a_start_comes_first():
    solve()
    hjbpi("verify", "out", "--accuracy", "1e-7", "--samples", "4", "--no-plots")
    hjbpi("report", "out")
    assert "trusts 0 of 3" in element("verdict") and "At (1, -0.5)" in element("verdict")


def test_an_average_heads_the_results():
    solve("--set", "discount=average", "--set", "noise.x=0.5", text=SCALAR)
    hjbpi("report", "out")
    first_cell = re.search(r"<td>(\S+) ±", element("results"))[1]
    assert float(first_cell) == pytest.approx(0.5**2, rel=1e-3)  # σ² V''/2


def test_the_settings_give_the_tolerance_that_was_used():
    solve("--accuracy", "0.05")
    hjbpi("report", "out")
    shown = re.search(r"tolerance</td><td>([^<]+)", element("settings"))[1]
    assert float(shown) == pytest.approx(load_solution("out").config.solver.tolerance, rel=0.01)


def test_an_unconverged_result_says_so_first():
    solve(*UNREACHABLE, status=3)
    assert "may be wrong" in hjbpi("report", "out").output
    assert "may be wrong" in element("verdict")


def test_a_large_grid_is_thinned_to_fit(monkeypatch):
    solve("--set", "grid.θ.points=201", "--set", "grid.iteration.points=201")
    whole = hjbpi_json("report", "out")
    monkeypatch.setattr(solution_page, "MOST_BYTES", whole["bytes"] - 100_000)
    thinned = hjbpi_json("report", "out")
    assert (whole["thinned"], thinned["thinned"]) == (False, True)
    assert Path("out/report.html").stat().st_size == thinned["bytes"] <= whole["bytes"] - 100_000
    assert "201 × 201" in element("thinning")
    nodes = json.loads(element("slice-data"))["axes"][0]["nodes"]
    assert (nodes[0], nodes[-1]) == (-1, 2)


def test_a_new_result_removes_the_report_but_not_a_page_of_the_user():
    solve()
    hjbpi("report", "out")
    hjbpi("simulate", "out", "--no-plots")
    assert not Path("out/report.html").exists()
    Path("out/report.html").write_text("mine")
    solve()
    assert Path("out/report.html").read_text() == "mine"


@pytest.mark.parametrize("folder", ["format_1", "format_2", "format_2/long_run"])
def test_files_of_earlier_releases_get_a_report(folder):
    hjbpi("report", TESTS / folder, "--out", "page.html")
    assert "Converged" in element("verdict", "page.html")


def test_a_missing_result_leaves_nothing_behind():
    assert "nowhere" in hjbpi("report", "nowhere", "--out", "out", status=2).output
    assert not list(Path().iterdir())
