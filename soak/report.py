"""The soak's tables."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from soak.measuring import FALLBACK_LIMIT, Outcome

WORST_SHOWN = 15

Item = TypeVar("Item")

LEGEND = f"""\
Fell back: of the smooth problems, those with over {FALLBACK_LIMIT:.0%} of their nodes at first order.
Iterations: the median. Seconds: the sum.
Error: a converged problem's largest at its probes, over the largest |V| there."""


def share(flags: Sequence[bool]) -> str:
    return f"{np.mean(flags):.1%}" if flags else "-"


def _error_quantile(level: float) -> Callable[[Sequence[Outcome]], str]:
    def column(group: Sequence[Outcome]) -> str:
        errors = [outcome.error for outcome in group if outcome.converged]
        return f"{np.quantile(errors, level, method='inverted_cdf'):.1e}" if errors else "-"

    return column


def _median_iterations(group: Sequence[Outcome]) -> str:
    counts = [outcome.iterations for outcome in group if outcome.starts]
    return f"{np.median(counts):.0f}" if counts else "-"


COLUMNS: dict[str, Callable[[Sequence[Outcome]], str]] = {
    "Problems": lambda group: str(len(group)),
    "Converged": lambda group: share([outcome.converged for outcome in group]),
    "Fell back": lambda group: share([outcome.fell_back for outcome in group if outcome.smooth]),
    "Iterations": _median_iterations,
    "Seconds": lambda group: f"{sum(outcome.seconds for outcome in group):.1f}",
    "Median error": _error_quantile(0.5),
    "90th percentile": _error_quantile(0.9),
    "Worst": _error_quantile(1),
}


def markdown(
    heading: str,
    items: Sequence[Item],
    key: Callable[[Item], str],
    columns: Mapping[str, Callable[[Sequence[Item]], str]],
) -> str:
    """A table with a row for each key, and one for all."""
    groups: dict[str, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    groups["all"] = list(items)
    rows = [[heading, *columns]]
    rows += [[name, *(column(group) for column in columns.values())] for name, group in groups.items()]
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows)


def line(outcome: Outcome) -> str:
    return (
        f"{outcome.name:<18}{'×'.join(map(str, outcome.shape)):<10}{'smooth' if outcome.smooth else '':<7}"
        f"error {outcome.error:7.1e}  first order {outcome.first_order_share:4.0%}  "
        f"{outcome.iterations:4} iterations {outcome.seconds:5.1f} s  {outcome.failure[:100]}"
    ).rstrip()


def report(outcomes: Sequence[Outcome]) -> str:
    by_error = sorted(outcomes, key=lambda outcome: -outcome.error)
    lists = {
        "Not converged": [outcome for outcome in outcomes if not outcome.converged],
        "Smooth, and fell back": [outcome for outcome in outcomes if outcome.smooth and outcome.fell_back],
        "Converged, with the largest errors": [outcome for outcome in by_error if outcome.converged][
            :WORST_SHOWN
        ],
    }
    sections = ["\n".join([f"{title}:", *map(line, group)]) for title, group in lists.items() if group]
    return "\n\n".join(
        [markdown("Family", outcomes, lambda outcome: outcome.family, COLUMNS), LEGEND, *sections]
    )
