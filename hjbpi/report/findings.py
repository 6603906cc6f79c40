"""What a reader must see first: whether the result can be trusted, and V with its error at each start."""

import math
from typing import Literal, NamedTuple

from hjbpi.accuracy.error_bar import describe_error
from hjbpi.report.results import Results
from hjbpi.solution import GridSolution
from hjbpi.solution.display import Display
from hjbpi.solution.wording import bracketed, percent
from hjbpi.verification.display import display_verification
from hjbpi.verification.records import Verification


class Verdict(NamedTuple):
    level: Literal["good", "doubtful", "bad"]
    headline: str
    warnings: list[str]
    notes: list[str]


def judge(results: Results) -> Verdict:
    solution, verification = results.solution, results.verification
    warnings = list(solution.warnings if solution.converged else (*solution.notes, *solution.warnings))
    warnings += results.density.warnings if results.density else ()
    warnings = list(dict.fromkeys([*warnings, *results.omissions]))
    notes = [note for note in solution.notes if note not in warnings]
    if not solution.converged:
        return Verdict("bad", f"The solution {solution.shortfall}, so it may be wrong.", warnings, notes)
    count = f"{len(warnings) or 'no'} warning{'s' * (len(warnings) != 1)}"
    headline = f"Converged, with {count}. {_verified(solution, verification)}"
    warnings += display_verification(verification).warnings if verification else ()
    return Verdict("doubtful" if warnings else "good", headline.strip(), warnings, notes)


def _verified(solution: GridSolution, verification: Verification | None) -> str:
    if verification is None:
        return "" if solution.problem.is_average or solution.config.is_gridless else "Not verified."
    if not verification.starts:
        return "The verification had no starts to judge."
    trusted, count = sum(start.trusted for start in verification.starts), len(verification.starts)
    return f"Verification trusts {trusted} of {count} start{'s' * (count > 1)}."


def display_average(solution: GridSolution, average: float) -> Display:
    header = ["average ± estimated error", "relative error"]
    rows = [_cells(average, solution.estimate.average_error)]
    return Display(f"The long-run average {solution.problem.objective}", header, rows)


def display_values(results: Results) -> Display:
    solution, starts = results.solution, results.starts
    problem, notes = solution.problem, []
    if solution.average is not None:
        notes.append("V is the relative value: only its differences between states have a meaning.")
    if not len(starts):
        notes.append(f"The config names no starts. {describe_error(solution)}")
    if results.verification is not None and results.verification.starts:
        notes.append("These errors are the solve's own estimates. The verification below looks more closely.")
    is_outside = problem.grid.is_outside(starts) & (not solution.config.is_gridless)
    columns = (starts, solution.value(starts), solution.error(starts), is_outside)
    rows = [
        [
            bracketed(f"{x:g}" for x in start),
            *(["unknown", "outside the grid"] if out else _cells(v, e)),
        ]
        for start, v, e, out in zip(*columns, strict=True)
    ]
    header = [bracketed(solution.states), "V ± estimated error", "relative error"]
    return Display("V at t = 0" if problem.horizon else "V at each start", header, rows, notes=notes)


def _cells(value: float, error: float) -> list[str]:
    if math.isinf(value):
        return [f"{value:g}".replace("inf", "∞"), "–"]
    if not math.isfinite(error):
        return [f"{value:.6g} ± unknown", "unknown"]
    return [f"{value:.6g} ± {error:.2g}", percent(error / abs(value)) if error < 10 * abs(value) else "–"]
