"""Results as short tables, for notebooks and the prompt."""

from __future__ import annotations

import math
from collections.abc import Sequence
from html import escape
from typing import TYPE_CHECKING, NamedTuple

from hjbpi.solution.wording import bracketed, point

if TYPE_CHECKING:
    from hjbpi.solution import Solution

_MOST_ROWS = 10
_ROUNDING = 1e-9  # a number this small beside its error is a zero, as the mean of a symmetric law is


class Display(NamedTuple):
    """A titled table with warnings and notes. All of it is plain text, which may hold the user's names."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()

    def html(self) -> str:
        lines = [f"<p>{_element('strong', self.title)}</p>"]
        lines += [f"<p><strong>Warning:</strong> {escape(text)}</p>" for text in self.warnings[:_MOST_ROWS]]
        if len(self.warnings) > _MOST_ROWS:
            lines.append(_element("p", f"The first {_MOST_ROWS} of {len(self.warnings)} warnings."))
        if self.rows:
            body = "".join(_row("td", row) for row in self.rows[:_MOST_ROWS])
            lines.append(f"<table><thead>{_row('th', self.header)}</thead><tbody>{body}</tbody></table>")
        if len(self.rows) > _MOST_ROWS:
            lines.append(_element("p", f"The first {_MOST_ROWS} of {len(self.rows)} rows."))
        lines += [_element("p", note) for note in self.notes]
        # These classes keep MathJax from reading a name with dollar signs as TeX.
        return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *lines, "</div>"])


def _element(tag: str, text: str) -> str:
    return f"<{tag}>{escape(text)}</{tag}>"


def _row(tag: str, cells: Sequence[str]) -> str:
    return f"<tr>{''.join(_element(tag, cell) for cell in cells)}</tr>"


def give_or_take(number: float, error: float) -> str:
    if abs(number) < _ROUNDING * error < math.inf:
        number = 0.0
    return f"{number:.6g} ± {error:.2g}" if error > 0 else f"{number:.6g}"


def display_solution(solution: Solution) -> Display:
    """V with its error, and the law, at each start. This makes the error estimate if there is none yet."""
    starts, problem, doubts = solution.starts, solution.problem, solution.warnings
    status = "converged" if solution.converged else solution.shortfall
    when = " at t = 0" if problem.horizon else ""
    columns = (starts, solution.value(starts), solution.error(starts), solution.control(starts))
    rows = [
        [point(start), give_or_take(value, error), *(f"{control:.6g}" for control in controls)]
        for start, value, error, controls in zip(*columns, strict=True)
    ]
    notes = [note for note in solution.notes if note not in doubts]
    if solution.average is not None and solution.average_error is not None:
        average = give_or_take(solution.average, solution.average_error)
        notes.insert(0, f"The long-run average {problem.objective} is {average}. V is the relative value.")
    if not rows:
        notes.append("Give simulation.initial_states to see V and its error here.")
    return Display(
        f"Solution of {solution.config.name} on {solution.resolution}: {status}",
        [bracketed(solution.states), f"V{when}", *solution.controls],
        rows,
        doubts,
        notes,
    )
