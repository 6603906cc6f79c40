"""Which plot stands for each config, and the page that shows them."""

from collections.abc import Mapping
from typing import NamedTuple

from reproduce.experiments import ROOT


class Exhibit(NamedTuple):
    config: str  # its first line says what the problem is
    plot: str
    caption: str
    slice_at: Mapping[str, float] | None = None


FIELDS = {
    "Start here": [
        Exhibit("starter", "control_law", "A bounded force balances a mass between two wells."),
    ],
    "Mechanics and robotics": [
        Exhibit("pendulum", "control_law", "A `periodic` axis. The law switches along the ridges of V."),
        Exhibit("cart_pole", "value", "Four states, written with `definitions`."),
        Exhibit("van_der_pol", "phase_portrait", "Four controllers, from the same starts."),
        Exhibit("tracking", "states", "With `final`, the time may stand in any formula."),
        Exhibit("failing_actuator", "value", "`switching`, at a rate that the control changes."),
    ],
    "Navigation": [
        Exhibit("double_integrator", "phase_portrait", "A target in `exits`, and bang-bang control."),
        Exhibit("dubins", "value", "Before the obstacle, a crash is certain.", {"theta": 0}),
        Exhibit("zermelo", "phase_portrait", "The way upstream follows the bank, a `constrain` edge."),
    ],
    "Many states, without a grid": [
        Exhibit("quadrotor", "against_lqr", "LQR tumbles from many of the starts."),
        Exhibit("pendula", "states", "A ring, written with `indices`. LQR lets it fall."),
        Exhibit(
            "allen_cahn", "states", "Boundary conditions as `definitions`, and starts from `solver.sample`."
        ),
    ],
    "Games and safety": [
        Exhibit("robust_pendulum", "control_law", "The law, and the `adversary`'s worst gust."),
        Exhibit(
            "air3d",
            "value_in_time",
            "The unsafe set, in white, grows with the time that is left.",
            {"psi": 2.5},
        ),
    ],
    "Economics and finance": [
        Exhibit("ramsey", "states", "A `reward`. Capital settles at the same level from both sides."),
        Exhibit("investment", "value", "A negative cost, and a state constraint."),
        Exhibit("huggett", "density", "The stationary law has an atom at the borrowing limit."),
        Exhibit("merton", "control_law", "Controlled noise, on an axis with `uniform_in`."),
        Exhibit("american_put", "value_in_time", "`stopping`: exercise in the hatched region."),
    ],
    "Jumps, impulses and discrete time": [
        Exhibit("dividends", "actions", "A singular control pays out all above a barrier."),
        Exhibit("cash_band", "actions", "`impulses` take the state back to near zero."),
        Exhibit(
            "jump_put", "value_in_time", "`jumps`, at a rate and at a date. Exercise waits for the dividend."
        ),
        Exhibit(
            "market_maker", "control_law", "A discrete state alone. At its limits one quote has no effect."
        ),
        Exhibit("saving", "control_law", "`next`, with an income that has `probabilities`."),
    ],
    "Energy, from measured data": [
        Exhibit(
            "battery", "control_in_time", "Prices from `tables`: buy at night and at noon, sell at the peaks."
        ),
        Exhibit(
            "hybrid_vehicle", "tables", "A drive cycle, and an efficiency map that is written as a matrix."
        ),
    ],
    "The paper's tests": [
        Exhibit("linear1d", "value", "V soars where the drift outruns the control."),
        Exhibit("linear1d_noise", "states", "The bound slows the return."),
        Exhibit("cubic1d", "states", "A discount schedule down to 0."),
        Exhibit("linear3d", "controls", "Both controls begin at their bounds."),
        Exhibit("linear3d_noise", "controls", "The noise keeps the controls at work."),
        Exhibit("lorenz", "value", "This is what `make run` solves.", {"z": 0}),
        Exhibit("lorenz_noise", "states", "Left alone, the state settles elsewhere."),
        Exhibit("lorenz_average", "joint_density", "`discount: average`, and where the loop stays."),
    ],
}
EXHIBITS = {exhibit.config: exhibit for exhibits in FIELDS.values() for exhibit in exhibits}

PAGE, PICTURES = ROOT / "docs" / "gallery.md", ROOT / "docs" / "gallery"
_OPENING = """# Gallery

Start from the example nearest to your problem: `hjbpi init NAME` writes a commented copy. \
The pictures are hjbpi's own [plots](plots.md). `make gallery` makes them and this page.
"""


def compose_page() -> str:
    lines = [_OPENING]
    for field, exhibits in FIELDS.items():
        lines += [f"## {field}\n", "| Example | Plot |", "|---|---|", *map(_row, exhibits), ""]
    return "\n".join(lines)


def _row(exhibit: Exhibit) -> str:
    name = exhibit.config
    problem = (ROOT / "configs" / f"{name}.yaml").read_text("utf-8").partition("\n")[0].removeprefix("# ")
    text = f"[**{name}**](../configs/{name}.yaml): {problem}<br>{exhibit.caption}"
    return f"| {text} | ![{exhibit.plot}]({PICTURES.name}/{name}.png) |"
