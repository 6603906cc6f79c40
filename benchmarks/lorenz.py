"""The constrained Lorenz problem of the paper's Test 4, with independently known values."""

from pathlib import Path

import numpy as np
from scipy.linalg import solve_continuous_are
from scipy.ndimage import map_coordinates

import hjbpi
from benchmarks.races import Run, on_given_grid
from hjbpi.arrays import Floats

CONFIG = Path(__file__).parents[1] / "configs" / "lorenz.yaml"
DISCOUNT, CONTROL_WEIGHT = 0.05, 0.01

# x, y, z, V. Source: open-loop Radau collocation (CasADi, IPOPT), mesh refined to 1e-6 relative.
KNOWN = np.array(
    [
        [-1.0, -1.0, -1.0, 5.44593431],
        [0.877, 0.718, 0.221, 0.67787456],
        [0.665, 0.546, -0.268, 0.33022211],
        [-0.035, -0.637, 0.942, 0.34075627],
        [-0.031, 0.968, 0.377, 0.89060559],
        [-0.129, 0.341, -0.894, 0.16870037],
        [0.582, 0.714, 0.456, 0.49853962],
        [0.438, -0.45, 0.663, 0.11775122],
        [0.553, 0.554, 0.281, 0.24744216],
        [0.161, 0.78, 0.644, 0.48403548],
        [0.508, 0.847, 0.733, 0.75177583],
        [0.379, 0.535, -0.324, 0.2270999],
        [-0.975, -0.708, 0.585, 0.63964659],
        [0.557, 0.49, -0.218, 0.20856181],
        [0.959, 0.174, 0.491, 0.11966618],
        [0.737, 0.647, -0.873, 1.00646827],
        [0.501, -0.789, 0.39, 0.29908743],
        [-0.155, -0.25, 0.988, 0.19729123],
        [0.385, 0.202, 0.35, 0.04534344],
        [-0.833, 0.744, -0.54, 0.22354277],
        [-0.379, -0.582, 0.599, 0.26768501],
    ]
)


def config(points: int, scheme: str = "high_order") -> hjbpi.Config:
    changes: dict[str, object] = {f"grid.{state}.points": points for state in "xyz"}
    return on_given_grid(CONFIG, changes | {"solver.scheme": scheme})


def drift(x: Floats, y: Floats, z: Floats) -> tuple[Floats, Floats, Floats]:
    return 10 * (y - x), x * (2 - z) - y, x * y - 8 / 3 * z


def riccati_weight() -> Floats:
    jacobian = np.array([[-10, 10, 0], [2, -1, 0], [0, 0, -8 / 3]]) - DISCOUNT / 2 * np.eye(3)
    return solve_continuous_are(jacobian, np.eye(3)[:, 1:2], np.eye(3), CONTROL_WEIGHT)


def error(value: Floats) -> float:
    """The relative l2 error at the known points. All solvers share this cubic spline."""
    got = map_coordinates(
        np.asarray(value, float), (KNOWN[:, :3].T + 2) / 4 * (np.c_[list(value.shape)] - 1), mode="nearest"
    )
    return float(np.linalg.norm(got - KNOWN[:, 3]) / np.linalg.norm(KNOWN[:, 3]))


def run_hjbpi(points: int, scheme: str = "high_order", repeats: int = 3, threads: int | None = None) -> Run:
    """The median of some runs: the best would catch a quiet moment that a peer's long run cannot."""
    times = []
    for _ in range(repeats):
        solution = hjbpi.solve(config(points, scheme), threads=threads, estimate=False)
        times.append(solution.seconds)
    return Run(points, float(np.median(times)), error(solution.node_values))
