"""What plots show, as plain arrays."""

from collections.abc import Sequence
from typing import NamedTuple

from hjbpi.arrays import Floats, Mask


class PanelAxis(NamedTuple):
    """A state along one side of a panel."""

    name: str
    lower: float
    upper: float
    nodes: Floats
    borders: Floats  # of the cells round the nodes, with one more cell where the state is periodic
    is_graded: bool


class Region(NamedTuple):
    label: str  # a kind of exit, the key of a player's stopping, an action, or why V is missing
    samples: list[Floats]
    inside: Mask
    is_shadow: bool = False  # it lies somewhere along the states that are not shown
    number: int = 0  # of an action


class View(NamedTuple):
    """V on a section, with NaN inside the exits and where no cost is finite."""

    axes: list[PanelAxis]
    title: str
    regions: list[Region]
    samples: list[Floats]
    value: Floats


class Law(NamedTuple):
    """One control on the samples of each view. It is NaN where V is, and where a player stops."""

    name: str
    bounds: tuple[float, float]
    values: list[Floats]
    saturated: list[list[Mask]]


class Cut(NamedTuple):
    """A quantity at the nodes of a section."""

    axes: list[PanelAxis]
    title: str
    regions: list[Region]
    values: Floats


class Convergence(NamedTuple):
    discounts: Floats
    measures: list[Floats]  # the residual, and the changes in V and in the control
    tolerance: float


class Evolution(NamedTuple):
    """How V changes over a horizon."""

    times: Floats
    views: list[list[View]]  # for each section, one at each time; or of a line, one over state and time
    shows_zero_level: bool
    laws: Sequence[Law] = ()  # of a line, over state and time


class SolutionSamples(NamedTuple):
    """All that the plots of a solution show. With a horizon it has an evolution, and else the last two."""

    warning: str | None
    views: list[View]
    laws: list[Law]
    evolution: Evolution | None = None
    residuals: list[Cut] | None = None
    convergence: Convergence | None = None
