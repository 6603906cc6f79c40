"""Saving with a Markov income, against QuantEcon's policy iteration over the nodes."""

import time
from pathlib import Path

import numpy as np
import scipy
from numpy.typing import ArrayLike

import hjbpi
from benchmarks.races import Rows, Run, race

CONFIG = Path(__file__).parents[1] / "configs" / "saving.yaml"
TOP = 40  # of the assets
STARTS = [[0, 0.5], [1, 0.5], [0.5, 1.5], [6, 1.5]]
# The value of the policy that the endogenous grid method finds on 4,000 points.
EXACT = np.array([-20.6635667664, -18.6912913170, -16.8830096185, -14.1938324950])


def saving() -> Rows:
    yield (
        "Saving in discrete time, to 1e-5, against QuantEcon",
        race(
            lambda: [run_peer(n) for n in (600, 1200, 1600)],
            lambda: [run_hjbpi(n) for n in (25, 50, 100)],
            1e-5,
            turns=3,
        ),
    )


def error(values: ArrayLike) -> float:
    return float(np.linalg.norm(np.subtract(values, EXACT)) / np.linalg.norm(EXACT))


def run_hjbpi(points: int) -> Run:
    config = hjbpi.load_config(CONFIG, [f"grid.a.range=[0, {TOP}]", f"grid.a.points={points}"])
    solution = hjbpi.solve(config, estimate=False)
    return Run(points, solution.seconds, error(solution.value(STARTS)))


def run_peer(points: int) -> Run:
    """Building its arrays is not timed."""
    from quantecon.markov import DiscreteDP

    assets, chances = np.expm1(np.linspace(0, np.log1p(TOP), points)), np.array([[0.7, 0.3], [0.1, 0.9]])
    consumption = (1.02 * assets + np.array([[0.5], [1.5]])).reshape(-1, 1) - assets
    state, action = np.nonzero(consumption > 0)
    columns, rows = np.c_[action, action + points].ravel(), np.arange(0, 2 * len(state) + 1, 2)
    moves = scipy.sparse.csr_matrix((chances[state // points].ravel(), columns, rows))
    problem = DiscreteDP(-1 / consumption[state, action], moves, 0.95, state, action)
    began = time.perf_counter()
    value = problem.solve("policy_iteration").v.reshape(2, points)
    seconds = time.perf_counter() - began
    return Run(points, seconds, error([np.interp(a, assets, value[int(y > 1)]) for a, y in STARTS]))
