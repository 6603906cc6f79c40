"""Numbers as they stand in sentences."""

import math
from collections.abc import Iterable

_MOST_LISTED = 8


def percent(share: float) -> str:
    if share == math.inf:
        return "an infinite amount"
    if share > 10:
        return "over 1000 %"
    if 0 < share < 1e-6:
        return "less than 0.0001 %"
    return f"{100 * share:.0f} %" if share >= 0.1 else f"{100 * share:.2g} %"


def point(state: Iterable[float]) -> str:
    return bracketed(f"{coordinate:.4g}" for coordinate in state)


def bracketed(words: Iterable[str]) -> str:
    """Such as (x, y), or (x1, x2, x3, …, x100)."""
    listed = list(words)
    return f"({', '.join(listed if len(listed) <= _MOST_LISTED else [*listed[:3], '…', listed[-1]])})"


def grid_size(shape: Iterable[int]) -> str:
    return " × ".join(map(str, shape))


def for_chosen_grid(advice: str) -> str:
    """Where `solver.accuracy` chose the grid, the user has no points to raise."""
    return advice.replace("more `points`", "a smaller `solver.accuracy`")
