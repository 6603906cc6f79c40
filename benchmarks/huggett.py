"""Huggett's household and its stationary law, against the implicit upwind scheme of the textbooks.

That is the one of Achdou, Han, Lasry, Lions and Moll (2022), with consumption derived by hand.
"""

import time
from pathlib import Path

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import spsolve

import hjbpi
from benchmarks.races import Rows, ratio
from hjbpi.arrays import Floats

CONFIG = Path(__file__).parents[1] / "configs" / "huggett.yaml"
WEALTH, INCOMES = np.linspace(-0.15, 1.05, 2401), np.array([[0.1], [0.2]])
DISCOUNT, SWITCHING = 0.05, 1.2
INTERESTS = np.linspace(
    0.029, 0.031, 21
).tolist()  # each is new, so hjbpi cannot reuse the formulas of another
STEP, TOLERANCE = 1000, 1e-6


def huggett() -> Rows:
    axis = {"range": [WEALTH[0], WEALTH[-1]], "points": len(WEALTH), "edge": "constrain"}
    config = hjbpi.load_config(CONFIG).updated({"grid.a": axis, "solver.scheme": "upwind"})

    def turn(interest: float) -> tuple[float, float]:
        began = time.perf_counter()
        value, masses = textbook(interest)
        theirs, solution = (
            time.perf_counter() - began,
            hjbpi.solve(config.updated({"parameters.r": interest}), estimate=False),
        )
        began = time.perf_counter()
        law = hjbpi.density(solution)
        ours = solution.seconds + time.perf_counter() - began
        np.testing.assert_allclose(solution.node_values.T, value, rtol=1e-4)
        np.testing.assert_allclose(law.means["a"], np.sum(masses * WEALTH), rtol=0.02)
        return theirs, ours

    yield (
        "Huggett and its density, 2 × 2401, `upwind`, against SciPy",
        ratio(*np.median(list(map(turn, INTERESTS)), 0)),
    )


def textbook(interest: float) -> tuple[Floats, Floats]:
    """V and the stationary masses, each as [income, wealth]. The utility is -1/c."""
    income, spacing, size = INCOMES + interest * WEALTH, WEALTH[1] - WEALTH[0], 2 * len(WEALTH)
    switches = scipy.sparse.kron(SWITCHING * np.array([[-1, 1], [1, -1]]), scipy.sparse.eye(len(WEALTH)))
    value, change = -1 / income / DISCOUNT, np.inf
    while change > TOLERANCE:
        wanted = (np.diff(value) / spacing).clip(1e-6) ** -0.5
        saving = np.maximum(income - np.hstack([wanted, income[:, -1:]]), 0)
        spending = np.maximum(np.hstack([income[:, :1], wanted]) - income, 0) * (saving == 0)
        up, down = saving.ravel() / spacing, spending.ravel() / spacing
        generator = scipy.sparse.diags([down[1:], -up - down, up[:-1]], [-1, 0, 1]) + switches
        matrix = (1 / STEP + DISCOUNT) * scipy.sparse.eye(size) - generator
        new = spsolve(matrix.tocsc(), (value / STEP - 1 / (income - saving + spending)).ravel())
        value, change = new.reshape(2, -1), abs(new - value.ravel()).max()
    first = scipy.sparse.eye(1, size)
    masses = spsolve(scipy.sparse.vstack([first, generator.T.tocsr()[1:]]).tocsc(), first.toarray()[0])
    return value, masses.reshape(2, -1) / masses.sum()
