"""Solves one problem, and compares the result with the truth."""

import time
import warnings
from dataclasses import dataclass, replace

import numpy as np

import hjbpi
from soak.families import generate
from soak.problem import Problem

FALLBACK_LIMIT = 0.05  # the share of first-order nodes above which a problem counts as having fallen back


@dataclass(frozen=True)
class Start:
    exact: float
    value: float

    @property
    def error(self) -> float:
        """Relative to this start's own V."""
        return _finite_or_inf(abs(self.value / self.exact - 1))


@dataclass(frozen=True)
class Outcome:
    name: str
    family: str
    shape: tuple[int, ...]
    smooth: bool
    failure: str = ""  # why it did not converge
    iterations: int = 0
    seconds: float = 0  # of the whole call, with reading the formulas and any compilation
    first_order_share: float = 0
    error: float = np.inf  # the largest at the probes, over the largest |V| there
    starts: tuple[Start, ...] = ()

    @property
    def converged(self) -> bool:
        return not self.failure

    @property
    def fell_back(self) -> bool:
        return self.first_order_share > FALLBACK_LIMIT


def measure_named(name: tuple[str, int], scale: float) -> list[Outcome]:
    """For worker processes: a family and a seed can be pickled, and a problem's V cannot."""
    return [measure(generate(*name).refined(scale))]


def measure(problem: Problem) -> Outcome:
    shape = tuple(axis["points"] for axis in problem.config["grid"].values())
    outcome = Outcome(problem.name, problem.family, shape, problem.smooth)
    began = time.perf_counter()
    solution, failure = attempt(problem, estimate=False)  # `trust` counts the solves that the estimate fails
    outcome = replace(outcome, failure=failure, seconds=time.perf_counter() - began)
    if solution is None:
        return outcome
    exact = problem.value(problem.probes)
    return replace(
        outcome,
        iterations=solution.iterations,
        first_order_share=solution.result.first_order_share,
        error=_finite_or_inf(np.abs(solution.value(problem.probes) - exact).max() / np.abs(exact).max()),
        starts=_starts(problem, solution),
    )


def attempt(problem: Problem, *, estimate: bool = True) -> tuple[hjbpi.GridSolution | None, str]:
    try:
        with warnings.catch_warnings(action="ignore", category=hjbpi.SolutionWarning):  # see `trust`
            return hjbpi.solve(problem.config, threads=1, estimate=estimate), ""
    except hjbpi.NotConvergedError as error:
        return error.solution, error.solution.shortfall
    except hjbpi.InputError as error:
        return None, f"refused: {error}"
    except Exception as error:  # one crash must not hide the other results
        return None, f"crashed: {error!r}"


def _starts(problem: Problem, solution: hjbpi.GridSolution) -> tuple[Start, ...]:
    pairs = zip(problem.value(problem.starts), solution.value(problem.starts), strict=True)
    return tuple(Start(float(exact), float(value)) for exact, value in pairs)


def _finite_or_inf(error: float) -> float:
    """A NaN would slip through sorting and comparisons."""
    return float(error) if np.isfinite(error) else np.inf
