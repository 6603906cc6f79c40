"""Noisy Lorenz paths: `hjbpi.simulate` against vectorised NumPy with SciPy's grid interpolator."""

import time
from typing import NamedTuple

import numpy as np
from scipy.interpolate import RegularGridInterpolator

import hjbpi
from hjbpi.arrays import Floats
from hjbpi.simulation.controllers import feedback
from hjbpi.simulation.plan import NOISY_INTERVALS
from hjbpi.simulation.settings import resolve_settings
from hjbpi.simulation.simulator import Simulator
from hjbpi.solution import Solution

START, HORIZON, DISCOUNT, NOISE = (-1.0, -1.0, -1.0), 10.0, 0.05, 0.05
LORENZ = {
    "controls": ["u"],
    "dynamics": {"x": "10*(y - x)", "y": "x*(2 - z) - y + u", "z": "x*y - 8/3*z"},
    "noise": {"y": NOISE, "z": NOISE},
    "cost": "x^2 + y^2 + z^2 + 0.01*u^2",
    "constraints": {"box": {"u": [-1, 1]}},
    "grid": {name: {"range": [-2, 2], "points": 41} for name in "xyz"},
    "discount": DISCOUNT,
    "simulation": {"initial_states": [START], "horizon": HORIZON},
}


class Timing(NamedTuple):
    hjbpi_seconds: float  # with the choice of the step, and the kept paths
    numpy_seconds: float
    steps: int
    hjbpi_cost: float
    numpy_cost: float


def time_noisy_paths(paths: int = 10_000) -> Timing:
    """Both sides take the same number of steps. Compilation is left out."""
    solution = hjbpi.solve(LORENZ, estimate=False)
    plan, *_ = resolve_settings(solution.config, solution.problem, paths=paths)
    steps = NOISY_INTERVALS * 2 ** Simulator(solution).run(feedback(solution), plan)[1]

    began = time.perf_counter()
    cost = hjbpi.simulate(solution, paths=paths)["hjb"].cost
    halfway = time.perf_counter()
    peer_cost = _euler_maruyama(solution, paths, steps)
    return Timing(halfway - began, time.perf_counter() - halfway, steps, cost.mean(), peer_cost.mean())


def _euler_maruyama(solution: Solution, paths: int, steps: int) -> Floats:
    law = RegularGridInterpolator(solution.axes, solution.node_controls[..., 0])
    generator, step = np.random.default_rng(0), HORIZON / steps
    states, cost = np.repeat(np.array(START)[:, None], paths, axis=1), np.zeros(paths)
    for number in range(steps):
        x, y, z = states
        u = law(states.clip(-2, 2).T)
        cost += step * np.exp(-DISCOUNT * number * step) * (x * x + y * y + z * z + 0.01 * u * u)
        states += step * np.array([10 * (y - x), x * (2 - z) - y + u, x * y - 8 / 3 * z])
        states[1:] += NOISE * np.sqrt(step) * generator.standard_normal((2, paths))
    return cost


if __name__ == "__main__":
    timing = time_noisy_paths()
    print(f"{timing}: {timing.numpy_seconds / timing.hjbpi_seconds:.1f} times faster")
