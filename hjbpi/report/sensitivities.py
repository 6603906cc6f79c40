"""The table of which parameters matter."""

from collections.abc import Iterator

import numpy as np

from hjbpi.report.results import Results
from hjbpi.solution import GridSolution
from hjbpi.solution.display import Display
from hjbpi.solution.wording import point
from hjbpi.storage import load_solution

_MOST_STARTS = 4
_SECONDS = 10  # that further solves may take, as judged by the first


def display_sensitivities(results: Results) -> Iterator[Display]:
    outline, starts = results.solution, results.starts[:_MOST_STARTS]
    parameters = outline.config.parameters
    if not (isinstance(outline, GridSolution) and outline.converged and parameters):
        return
    if outline.average is None and not len(starts):
        return
    solution = load_solution(results.outline.path)
    analysis, sign = solution.analysis(0.0), solution.problem.sign
    may_solve = 2 * len(analysis.differences) * solution.seconds < _SECONDS
    if solution.average is None:
        labels, values = [f"V{point(start)}" for start in starts], sign * solution.cost_to_go(starts)
        found = analysis.at(starts, may_solve=may_solve)
    else:
        labels, values = ["the average"], np.array([solution.average])
        found = {name: np.array([each]) for name, each in analysis.of_average(may_solve=may_solve).items()}
    slopes = {name: sign * found[name] + 0.0 for name in analysis.differences}
    with np.errstate(all="ignore"):
        shares = {name: parameters[name] * each / abs(values) + 0.0 for name, each in slopes.items()}
    order = sorted(slopes, key=lambda name: -np.nan_to_num(abs(shares[name]), posinf=0).max())
    rows = [[name, f"{parameters[name]:g}", *map(_cell, slopes[name], shares[name])] for name in order]
    notes = ["Each cell has the derivative, and the change that 1 % more of the parameter makes."]
    if not may_solve and any(np.isnan(each).any() for each in slopes.values()):
        notes.append("A dash stands for one that takes further solves: see `hjbpi eval --derivatives`.")
    if rows:
        yield Display("Which parameters matter", ["parameter", "value", *labels], rows, notes=notes)


def _cell(slope: float, share: float) -> str:
    return "–" if np.isnan(slope) else f"{slope:.4g}" + f" ({share:+.2g} %)" * bool(np.isfinite(share))
