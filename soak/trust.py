"""Compares what hjbpi says of its own errors with the truth."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

import hjbpi
from hjbpi.solution import GridSolution
from hjbpi.solution.on_grid import INVALID
from soak.families import generate
from soak.measuring import attempt
from soak.problem import Problem
from soak.report import markdown, share

ACCURACY = 0.02  # of `verify`
MAX_NODES = 40_000  # keeps the soak short
COVER, GROSS, RIGHT, SMALL = 3, 0.05, 0.005, 2e-4
ROUNDING = 1e-9  # of the designed values, whose coefficients are written in decimals

LEGEND = f"""\
Each start's error is relative to its own V.
Problems that do not converge, and grids of over {MAX_NODES:,} nodes, are left out.
Covered: the error is at most {COVER} times the estimate of `solve`.
Silent: not covered, over {GROSS:.0%} off, and no warning.
Estimate/error: the median, where the error is over 1e-5; and two shares, where it is over {SMALL:g}.
Needless warnings: of the problems whose starts are all right to {RIGHT:.1%}, those with a warning.
False trust: starts that `verify` trusts, though over {2 * ACCURACY:.0%} off.
Right and trusted: of those right to {RIGHT:.1%}."""


@dataclass(frozen=True)
class Claim:
    """What was said of one start, beside its true error. Errors are relative."""

    name: str
    group: str
    error: float
    estimate: float
    problem_error: float  # the largest among the problem's starts
    warnings: tuple[str, ...]
    failures: tuple[str, ...] = ()  # of `verify`

    @property
    def is_covered(self) -> bool:
        return self.error <= COVER * self.estimate + ROUNDING

    @property
    def is_silent(self) -> bool:
        return not self.is_covered and self.error > GROSS and not self.warnings

    @property
    def is_falsely_trusted(self) -> bool:
        return not self.failures and self.error > 2 * ACCURACY


def judge_named(name: tuple[str, int], scale: float) -> list[Claim]:
    problem = generate(*name).refined(scale)
    nodes = math.prod(axis["points"] for axis in problem.config["grid"].values())
    if nodes > MAX_NODES:
        return []
    return judge(problem, f"{scale:g} × the points")


def judge(problem: Problem, group: str) -> list[Claim]:
    solution, _ = attempt(problem)
    if solution is None or solution.residual > solution.config.solver.tolerance:
        return []
    claims = claims_of(problem, solution, group)
    verdicts = hjbpi.verify(solution, accuracy=ACCURACY, samples=1, threads=1).starts
    return [
        replace(claim, failures=tuple(failure.reason for failure in verdict.failures))
        for claim, verdict in zip(claims, verdicts, strict=True)
    ]


def claims_of(problem: Problem, solution: GridSolution, group: str) -> list[Claim]:
    exact = problem.value(problem.starts)
    errors = np.nan_to_num(abs(solution.value(problem.starts) / exact - 1), nan=np.inf, posinf=np.inf)
    estimates = solution.error(problem.starts) / abs(exact)
    return [
        Claim(problem.name, group, error, estimate, float(errors.max()), solution.warnings)
        for error, estimate in zip(errors.tolist(), estimates.tolist(), strict=True)
    ]


def _median_ratio(claims: Sequence[Claim]) -> str:
    ratios = [claim.estimate / claim.error for claim in claims if 1e-5 < claim.error < np.inf]
    return f"{np.median(ratios):.1f}" if ratios else "-"


def _share_within(least: float, most: float) -> Callable[[Sequence[Claim]], str]:
    return lambda claims: share(
        [least <= c.estimate / c.error <= most for c in claims if SMALL < c.error < np.inf]
    )


COLUMNS: dict[str, Callable[[Sequence[Claim]], str]] = {
    "Starts": lambda claims: str(len(claims)),
    "Covered": lambda claims: share([claim.is_covered for claim in claims]),
    "Silent": lambda claims: str(sum(claim.is_silent for claim in claims)),
    "Estimate/error": _median_ratio,
    "At least 0.7": _share_within(0.7, np.inf),
    "At most 4": _share_within(0, 4),
    "Needless warnings": lambda claims: share(
        [*{(c.name, c.group): bool(c.warnings) for c in claims if c.problem_error <= RIGHT}.values()]
    ),
    "False trust": lambda claims: str(sum(claim.is_falsely_trusted for claim in claims)),
    "Right and trusted": lambda claims: share(
        [not claim.failures for claim in claims if claim.error <= RIGHT]
    ),
}


def line(claim: Claim) -> str:
    said = "; ".join([*claim.failures, *claim.warnings])
    figures = f"error {claim.error:7.1e}  estimate {claim.estimate:7.1e}"
    return f"{claim.name:<18}{claim.group:<18}{figures}  {said[:110]}".rstrip()


def report(claims: Sequence[Claim]) -> str:
    lists = {
        "Failed, though V is finite": [
            claim for claim in claims if any(text.startswith(INVALID) for text in claim.warnings)
        ],
        "Silent": [claim for claim in claims if claim.is_silent],
        "Falsely trusted": [claim for claim in claims if claim.is_falsely_trusted],
    }
    sections = ["\n".join([f"{title}:", *map(line, group)]) for title, group in lists.items() if group]
    return "\n\n".join([markdown("Grids", claims, lambda claim: claim.group, COLUMNS), LEGEND, *sections])
