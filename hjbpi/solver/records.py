"""What goes into the solver, and what comes out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from numpy.typing import NDArray

from hjbpi.arrays import Floats, Integers
from hjbpi.formulas import Formula
from hjbpi.grid.grid import Grid

Scheme = Literal["high_order", "upwind"]

# Named numeric arrays from which a solve can go on. Only the solver looks inside.
Checkpoint = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class SolverOptions:
    scheme: Scheme = "high_order"
    dt: float | None = None  # the pseudo-time step; None lets the solver choose
    tolerance: float = 1e-6  # on the largest relative residual
    max_iterations: int = 500  # for each stage of the discount schedule
    initial_control: tuple[Formula, ...] | None = None  # a formula in the states for each control
    # A box whose scheme to keep, so that a wider one differs from it by the edge's effect alone.
    narrow_grid: Grid | None = None
    effort: float = 1.0  # of a chain with moves, on what no grid sets: its reach and its quadrature


class GridValues(NamedTuple):
    grid: Grid
    values: Floats  # of V, in the shape of the grid


class Iteration(NamedTuple):
    """One policy evaluation and the policy improvement after it. With a horizon, one step in time."""

    discount: float
    residual: float  # the largest relative HJB residual afterwards
    value_change: float  # the largest change in V
    control_change: float  # the largest change in any control


@dataclass(frozen=True)
class Progress:
    """Passed to the callback after each iteration. It is valid only during the call."""

    activity: str  # such as "discount 0.05" or "coarse start, 31 × 31"
    number: int
    iteration: Iteration
    value: Floats | None  # V on the problem's grid, to be copied if kept; None during preparatory work
    checkpoint: Callable[[], Checkpoint]
    share: float | None = None  # of a finite horizon, that has been solved for


GOES_ON, CONTROLLER_STOPS, ADVERSARY_STOPS, FIRST_ACTION = range(4)


class Tables(NamedTuple):
    """V and what the laws are read from. See `GridResult`."""

    value: Floats
    gradient: Floats
    opposing_gradient: Floats | None
    stops: Integers | None


class ChainTables(NamedTuple):
    """What the laws of a problem with moves are read from. They reach beyond the box."""

    nodes: tuple[Floats, ...]  # along each axis
    value: Floats  # [time, node...], with one time if there is no horizon
    choice: Integers  # likewise: GOES_ON, CONTROLLER_STOPS, or FIRST_ACTION plus the number of an action


class Timeline(NamedTuple):
    times: Floats  # ascending, from 0 to the horizon
    tables: Tables  # each with a first axis over the times

    @property
    def first(self) -> Tables:
        return Tables._make(None if table is None else table[0] for table in self.tables)


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    """What any solver reports of its run."""

    converged: bool
    history: tuple[Iteration, ...]  # without those that only found a start; at least one
    notes: tuple[str, ...]  # sentences for the user; if not converged, the first says where and what to try
    seconds: float
    average: float | None = None  # the least long-run average cost, where V is relative


@dataclass(frozen=True, eq=False)
class GridResult(Outcome):
    """The last iterate, or with a horizon the result at one time. Arrays have the grid's shape."""

    value: Floats  # +∞ where no control has finite cost
    gradient: Floats  # the feedback's ∂V/∂xₖ, always finite; a last axis runs over `controlled_axes`
    residual: Floats  # signed and relative; 0 where V is prescribed or infinite
    first_order_share: float  # of the nodes, where `high_order` fell back to first order
    opposing_gradient: Floats | None = None  # `gradient` for an adversary with controls, and so of -V
    stops: Integers | None = None  # where anyone may stop: GOES_ON, CONTROLLER_STOPS or ADVERSARY_STOPS
    timeline: Timeline | None = None
    chain: ChainTables | None = None  # with moves, in place of `gradient`

    @property
    def tables(self) -> Tables:
        return Tables(self.value, self.gradient, self.opposing_gradient, self.stops)
