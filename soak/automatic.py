"""Asks for an accuracy in place of a grid, and compares the result with the truth."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from soak.families import generate
from soak.measuring import attempt
from soak.report import markdown, share

MAX_NODES = 300_000  # keeps the soak short

LEGEND = f"""\
Reached: hjbpi says that it met the accuracy, within {MAX_NODES:,} nodes.
The other columns are over those problems, by the worst start's true error."""


@dataclass(frozen=True)
class Search:
    name: str
    accuracy: float
    failure: str
    shape: tuple[int, ...] = ()
    error: float = np.inf
    seconds: float = 0


def search_named(name: tuple[str, int], accuracy: float) -> list[Search]:
    problem = generate(*name)
    grid = {state: axis | {"points": None} for state, axis in problem.config["grid"].items()}
    config = problem.config | {"grid": grid, "solver": {"accuracy": accuracy, "max_nodes": MAX_NODES}}
    solution, failure = attempt(replace(problem, config=config))
    if solution is None:
        return [Search(problem.name, accuracy, failure)]
    error = abs(solution.value(problem.starts) / problem.value(problem.starts) - 1).max()
    failure = failure and solution.notes[0]
    return [Search(problem.name, accuracy, failure, solution.node_values.shape, error, solution.seconds)]


def _within(factor: float) -> Callable[[Sequence[Search]], str]:
    return lambda group: share([each.error <= factor * each.accuracy for each in group if not each.failure])


def _median_nodes(group: Sequence[Search]) -> str:
    counts = [math.prod(each.shape) for each in group if not each.failure]
    return f"{np.median(counts):.0f}" if counts else "-"


COLUMNS: dict[str, Callable[[Sequence[Search]], str]] = {
    "Problems": lambda group: str(len(group)),
    "Reached": lambda group: share([not each.failure for each in group]),
    "Within it": _within(1),
    "Within twice": _within(2),
    "Median nodes": _median_nodes,
}


def line(search: Search) -> str:
    return (
        f"{search.name:<18}{'×'.join(map(str, search.shape)):<14}error {search.error:7.1e} "
        f"for {search.accuracy:g} {search.seconds:5.1f} s  {search.failure[:150]}"
    ).rstrip()


def report(searches: Sequence[Search]) -> str:
    lists = {
        "Not reached": [each for each in searches if each.failure],
        "Said to be reached, and not": [
            each for each in searches if not (each.failure or each.error <= each.accuracy)
        ],
    }
    sections = ["\n".join([f"{title}:", *map(line, group)]) for title, group in lists.items() if group]
    table = markdown("Accuracy", searches, lambda each: f"{each.accuracy:g}", COLUMNS)
    return "\n\n".join([table, LEGEND, *sections])
