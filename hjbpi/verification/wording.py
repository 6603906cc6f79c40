"""Numbers as they stand in sentences."""

from collections.abc import Iterable


def percent(share: float) -> str:
    return f"{100 * share:.0f} %" if share >= 0.1 else f"{100 * share:.2g} %"


def point(state: Iterable[float]) -> str:
    return f"({', '.join(f'{coordinate:.4g}' for coordinate in state)})"


def grid_size(shape: Iterable[int]) -> str:
    return " × ".join(map(str, shape))
