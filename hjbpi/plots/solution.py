"""The plots of a solution."""

from collections.abc import Mapping
from pathlib import Path
from typing import overload

from hjbpi.plots.portrait import plot_portrait
from hjbpi.plots.sampling import portray
from hjbpi.plots.sheet import Figures
from hjbpi.solution import Solution


@overload
def plot_solution(
    solution: Solution,
    folder: str | Path,
    *,
    image_format: str = ...,
    slice_at: Mapping[str, float] | None = ...,
    time: float = ...,
) -> list[Path]: ...
@overload
def plot_solution(
    solution: Solution, folder: None = ..., *, slice_at: Mapping[str, float] | None = ..., time: float = ...
) -> Figures: ...
def plot_solution(
    solution: Solution,
    folder: str | Path | None = None,
    *,
    image_format: str = "png",
    slice_at: Mapping[str, float] | None = None,
    time: float = 0,
) -> list[Path] | Figures:
    """Write the plots of a solution and return their paths, or without a folder the figures.

    Beyond two states they show slices through the equilibrium, or with the states held as in `slice_at`.
    With a horizon they show that `time`, and one more shows how V changes.
    """
    return plot_portrait(portray(solution, slice_at, time), folder, image_format)
