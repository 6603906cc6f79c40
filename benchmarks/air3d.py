"""Air3d, against hj_reachability's own model of it."""

import time
from pathlib import Path

import numpy as np
from scipy.ndimage import map_coordinates

import hjbpi
from benchmarks.races import Rows, Run, on_given_grid, race
from hjbpi.arrays import Floats

CONFIG = Path(__file__).parents[1] / "configs" / "air3d.yaml"
LOWER, UPPER = np.array([-8, -12, 0]), np.array([20, 12, 2 * np.pi])
RADIUS, HORIZON, ACCURACY = 5, 2.8, 0.01

# x, y, psi, V. Source: hj_reachability (WENO5) on 85 × 73 × 72 nodes, where 57 × 49 × 48 agree to 0.004.
KNOWN = np.array(
    [
        [7.37, -0.83, 1.0, -1.06754127],
        [8.08, -1.55, 0.81, -1.81337655],
        [6.54, 3.24, 5.57, 0.00535056],
        [9.71, -2.33, 2.33, 3.30922422],
        [5.88, 2.54, 5.48, 0.58361176],
        [0.32, 4.13, 5.74, 2.36473553],
        [4.61, 2.73, 5.55, 1.67851683],
        [8.88, -4.25, 3.7, -1.52966048],
        [2.02, -5.74, 2.45, 0.28720697],
        [3.37, -5.94, 1.76, 1.75498691],
        [1.86, -4.98, 1.49, 2.35345942],
        [1.2, -5.54, 2.19, 0.62824753],
    ]
)


def air3d() -> Rows:
    figure = race(
        lambda: [run_peer(size) for size in (4, 5, 6, 7)],
        lambda: [run_hjbpi(size) for size in (4, 5, 6, 7)],
        ACCURACY,
        turns=7,
    )
    yield "Air3d, time to an error of 1 %, against hj_reachability", figure


def shape(size: int) -> tuple[int, int, int]:
    return 7 * size + 1, 6 * size + 1, 6 * size


def error(value: Floats) -> float:
    """The relative l2 error at the known points. Both solvers share this cubic spline."""
    places = (KNOWN[:, :3] - LOWER) / (UPPER - LOWER) * np.subtract(value.shape, (1, 1, 0))
    wrapped = np.pad(np.asarray(value, float), [(0, 0), (0, 0), (8, 8)], mode="wrap")
    got = map_coordinates(wrapped, np.add(places, (0, 0, 8)).T, mode="nearest")
    return float(np.linalg.norm(got - KNOWN[:, 3]) / np.linalg.norm(KNOWN[:, 3]))


def run_hjbpi(size: int) -> Run:
    points = {f"grid.{state}.points": n for state, n in zip(("x", "y", "psi"), shape(size), strict=True)}
    solution = hjbpi.solve(on_given_grid(CONFIG, points), estimate=False)
    return Run(shape(size)[0], solution.seconds, error(solution.node_values))


def run_peer(size: int) -> Run:
    """Its fastest settings: WENO5, the least dissipation, and forward Euler steps."""
    import hj_reachability as hj

    settings = hj.SolverSettings(
        time_integrator=hj.time_integration.first_order_total_variation_diminishing_runge_kutta,
        artificial_dissipation_scheme=hj.artificial_dissipation.local_local_lax_friedrichs,
        hamiltonian_postprocessor=hj.solver.backwards_reachable_tube,
        CFL_number=0.95,
    )
    box, dynamics = hj.sets.Box(LOWER, UPPER), hj.systems.Air3d()
    grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(box, shape(size), periodic_dims=2)
    margin = (grid.states[..., :2] ** 2).sum(axis=-1) ** 0.5 - RADIUS

    def march(duration: float) -> Floats:
        return hj.step(settings, dynamics, grid, 0.0, margin, -duration, False).block_until_ready()

    march(1e-6)  # compiles
    began = time.perf_counter()
    value = -march(HORIZON)
    return Run(shape(size)[0], time.perf_counter() - began, error(value))
