"""Refuses a grid that is too large, and suggests one that fits."""

from hjbpi.errors import InputError
from hjbpi.grid.grid import Grid
from hjbpi.runtime.memory import BASELINE_BYTES, available_bytes, format_bytes

MOST_NODES = 2**31 - 1  # nodes are numbered with 32-bit integers
_HEADROOM = 0.8  # of the available memory, for a suggested grid


def check_grid_fits(grid: Grid, bytes_needed: int) -> None:
    """`bytes_needed` is taken to be the baseline plus a part in proportion to the nodes."""
    available = available_bytes()
    if bytes_needed <= available and grid.size <= MOST_NODES:
        return
    obstacle = (
        f"only {format_bytes(available)} is available"
        if bytes_needed > available
        else f"the limit is {MOST_NODES:,} nodes"
    )
    bytes_per_node = max(bytes_needed - BASELINE_BYTES, 1) / grid.size
    nodes = min(MOST_NODES, _HEADROOM * max(available - BASELINE_BYTES, 0) / bytes_per_node)
    fitting = grid.within(nodes)
    settings = " ".join(f"--set grid.{axis.name}.points={axis.points}" for axis in fitting.continuous_axes)
    remedy = (
        f"A grid of {_spell(fitting.shape)} fits: {settings}"
        if fitting.size <= nodes
        else "Free some memory."
    )
    raise InputError(
        f"The grid of {_spell(grid.shape)} ({grid.size:,} nodes) needs about {format_bytes(bytes_needed)} of "
        f"memory, and {obstacle}. {remedy}",
        key="grid",
    )


def _spell(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape))
