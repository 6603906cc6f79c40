"""Huggett's household and its stationary law, against the implicit upwind scheme of the textbooks.

That is the one of Achdou, Han, Lasry, Lions and Moll (2022), with consumption derived by hand.
"""

import time
from functools import cache
from pathlib import Path

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import spsolve

import hjbpi
from benchmarks.races import Rows, Run, on_given_grid, race
from hjbpi.arrays import Floats

CONFIG = Path(__file__).parents[1] / "configs" / "huggett.yaml"
LIMIT, RICHEST, INCOMES = -0.15, 1.05, np.array([[0.1], [0.2]])
INTEREST, DISCOUNT, SWITCHING = 0.03, 0.05, 1.2
STEP, TOLERANCE, ACCURACY = 1000, 1e-6, 2e-3


def huggett() -> Rows:
    figure = race(
        lambda: [run_peer(points) for points in (9601, 19201)],
        lambda: [run_hjbpi(points) for points in (81, 121)],
        ACCURACY,
        turns=5,
    )
    yield "Huggett, time to 0.2 % in V and in the mean wealth, against SciPy", figure


@cache
def known() -> Floats:
    """Richardson's extrapolation of the textbook's scheme."""
    return 2 * textbook(38401) - textbook(19201)


def run_hjbpi(points: int) -> Run:
    changes = {"grid.a.range": [LIMIT, RICHEST], "grid.a.points": points, "parameters.r": INTEREST}
    solution = hjbpi.solve(on_given_grid(CONFIG, changes), estimate=False)
    began, mean = time.perf_counter(), hjbpi.density(solution).means["a"]
    seconds = solution.seconds + time.perf_counter() - began
    return Run(points, seconds, abs(np.append(solution.node_values[0], mean) / known() - 1).max())


def run_peer(points: int) -> Run:
    began, found = time.perf_counter(), textbook(points)
    return Run(points, time.perf_counter() - began, abs(found / known() - 1).max())


def textbook(points: int) -> Floats:
    """V at the limit for each income, and the mean wealth. The utility is -1/c, and the nodes are graded."""
    wealth = LIMIT + (RICHEST - LIMIT) * np.linspace(0, 1, points) ** 2
    income, cells, size = INCOMES + INTEREST * wealth, np.diff(wealth), 2 * points
    switches = scipy.sparse.kron(SWITCHING * np.array([[-1, 1], [1, -1]]), scipy.sparse.eye(points))
    value, change = -1 / income / DISCOUNT, np.inf
    while change > TOLERANCE:
        wanted = (np.diff(value) / cells).clip(1e-6) ** -0.5
        saving = np.maximum(income - np.hstack([wanted, income[:, -1:]]), 0)
        spending = np.maximum(np.hstack([income[:, :1], wanted]) - income, 0) * (saving == 0)
        up, down = (saving / np.append(cells, 1)).ravel(), (spending / np.append(1, cells)).ravel()
        generator = scipy.sparse.diags([down[1:], -up - down, up[:-1]], [-1, 0, 1]) + switches
        matrix = (1 / STEP + DISCOUNT) * scipy.sparse.eye(size) - generator
        new = spsolve(matrix.tocsc(), (value / STEP - 1 / (income - saving + spending)).ravel())
        value, change = new.reshape(2, -1), abs(new - value.ravel()).max()
    first = scipy.sparse.eye(1, size)
    masses = spsolve(scipy.sparse.vstack([first, generator.T.tocsr()[1:]]).tocsc(), first.toarray()[0])
    return np.append(value[:, 0], masses @ np.tile(wealth, 2) / masses.sum())
