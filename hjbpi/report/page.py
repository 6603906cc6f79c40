"""Fills the template. All that it is given is escaped, but for the MathML and hjbpi's own files."""

import re
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from hjbpi._version import __version__
from hjbpi.report.charts import Gallery
from hjbpi.report.findings import Verdict
from hjbpi.report.repeating import Recipe
from hjbpi.report.slices import Slices
from hjbpi.report.statement import Clause
from hjbpi.solution.display import Display

MOST_BYTES = 14_000_000  # so that a mail, which adds a third, stays within the usual limit of 20 MB
_MOST_ROWS = 1000  # of a table or a list
_FIRST_REMARKS = 8  # in a list; the others are folded away
# Cells to be seen at once.
_ALARMS = ("NOT trusted", "failed", "not converged", "pending", "outdated", "outside the grid")


class Page(NamedTuple):
    title: str
    subtitle: str
    verdict: Verdict
    problem: Sequence[Clause]
    tables: Sequence[Display]
    galleries: Sequence[Gallery]
    settings: Sequence[Display]
    recipe: Recipe | None
    slices: Slices | None = None
    phase_paths: Sequence[dict[str, Any]] = ()  # to lay over the slices
    problem_caption: str = ""

    def html(self) -> str:
        return _environment().get_template("page.html").render(self._asdict())


def _unbroken(sentence: str) -> str:
    """So that no line ends inside "2 %" or "t = 10"."""
    return re.sub(r" (?=[%=])|(?<==) ", "\N{NO-BREAK SPACE}", sentence)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("hjbpi.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"allow_nan": False, "separators": (",", ":")}
    environment.filters["unbroken"] = _unbroken
    environment.globals.update(
        version=__version__,
        alarms=_ALARMS,
        most_rows=_MOST_ROWS,
        first_remarks=_FIRST_REMARKS,
        plotly=Markup(get_plotlyjs()),
        asset=lambda name: Markup((files("hjbpi.report") / "static" / name).read_text("utf-8")),
    )
    return environment
