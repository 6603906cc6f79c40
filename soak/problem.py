"""A config together with its exact value function."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from soak.arrays import Floats, Mask
from soak.draw import Draw

STATES = ("x", "y", "z")
CONTROLS = ("u", "v", "w")
POINTS_PER_AXIS = {1: (80, 200), 2: (40, 64), 3: (20, 28)}
PROBES = 200
STARTS = 3

Field = Callable[[Floats], Floats]  # from states of shape (count, dimension) to numbers of shape (count,)
Region = Callable[[Floats], Mask]


@dataclass(frozen=True)
class Problem:
    config: dict[str, Any]
    value: Field  # exact at the probes and along their optimal paths
    probes: Floats  # where errors are measured, whatever the grid. The starts are among them.
    smooth: bool  # V is twice differentiable outside the exits, with no jump or thin layer at their rims
    leaves_box: bool = False  # optimal paths cross an open edge, so V depends on the world beyond it
    family: str = ""
    seed: int = 0

    @property
    def name(self) -> str:
        return f"{self.family}-{self.seed}"

    @property
    def starts(self) -> Floats:
        return np.array(self.config["simulation"]["initial_states"])

    def refined(self, scale: float) -> "Problem":
        """With `scale` times the points on each axis."""
        grid = {
            state: axis | {"points": max(3, round(scale * axis["points"]))}
            for state, axis in self.config["grid"].items()
        }
        return replace(self, config=self.config | {"grid": grid})


def pose(
    draw: Draw,
    equations: dict[str, Any],
    value: Field,
    *,
    box: ArrayLike,
    region: Region,
    horizon: float,
    smooth: bool,
    edges: Sequence[str] = (),
    leaves_box: bool = False,
) -> Problem:
    """Adds a grid, probes and starts. Optimal paths from `region` must keep clear of the open edges."""
    ranges = np.asarray(box, dtype=float)
    fewest, most = POINTS_PER_AXIS[len(ranges)]
    grid: dict[str, dict[str, Any]] = {
        state: {"range": ends.tolist(), "points": int(draw.generator.integers(fewest, most))}
        for state, ends in zip(equations.get("next") or equations["dynamics"], ranges, strict=True)
    }
    for axis, edge in zip(grid.values(), edges, strict=False):
        axis["edge"] = edge
    probes = _sample(draw, ranges, region)
    # A start's error is judged against its own V, which must not be nearly zero.
    sizes = np.abs(value(probes))
    starts = probes[sizes >= sizes.mean() / 2][:STARTS]
    simulation: dict[str, Any] = {"initial_states": starts.tolist()}
    if "final" not in equations:  # whose time is the simulation's too
        simulation["horizon"] = float(f"{horizon:.2g}")
    return Problem(equations | {"grid": grid, "simulation": simulation}, value, probes, smooth, leaves_box)


def box_around(draw: Draw, reach: ArrayLike) -> Floats:
    """A lopsided box that holds [-reach, reach] with a margin."""
    reach = np.asarray(reach, dtype=float)
    return (reach[:, None] * [-1, 1] * draw.array(1.25, 1.6, len(reach), 2)).round(2)


def everywhere(states: Floats) -> Mask:
    return np.ones(len(states), dtype=bool)


def within(reach: ArrayLike) -> Region:
    return lambda states: np.max(np.abs(states) - np.asarray(reach), axis=-1) <= 0


def weighted_sum(weights: ArrayLike, terms: Sequence[str]) -> str:
    pairs = zip(np.asarray(weights, dtype=float).tolist(), terms, strict=True)
    products = [term if weight == 1 else f"{weight}*{term}" for weight, term in pairs if weight]
    return " + ".join(products).replace("+ -", "- ") or "0"


def squared_distance(centre: ArrayLike) -> str:
    pairs = zip(STATES, np.asarray(centre).tolist(), strict=False)
    return " + ".join(f"({state} - {at})^2" if at else f"{state}^2" for state, at in pairs).replace(
        "- -", "+ "
    )


def squares(names: Sequence[str]) -> str:
    return " + ".join(f"{name}^2" for name in names)


def _sample(draw: Draw, ranges: Floats, region: Region) -> Floats:
    found = np.empty((0, len(ranges)))
    for _ in range(200):
        candidates = draw.generator.uniform(ranges[:, 0], ranges[:, 1], (2 * PROBES, len(ranges))).round(4)
        found = np.vstack([found, candidates[region(candidates)]])
        if len(found) >= PROBES:
            return found[:PROBES]
    raise ValueError("The measured region is too small a part of the box.")
