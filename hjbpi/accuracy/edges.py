"""The error that comes from cutting the problem off at `open` edges, measured on wider boxes."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from hjbpi.accuracy.closed_loop import follow
from hjbpi.accuracy.fields import difference
from hjbpi.accuracy.focus import Focus, small_value
from hjbpi.accuracy.margins import possible_margins, wanted_margins
from hjbpi.accuracy.transversality import may_outgrow_the_discount, with_reflecting_walls
from hjbpi.accuracy.variants import Variants
from hjbpi.arrays import Floats, Mask
from hjbpi.grid.grid import Grid
from hjbpi.grid.multilinear import resample
from hjbpi.problem.domain import Side, open_sides
from hjbpi.solution.on_grid import GridSolution
from hjbpi.solver.window import cut_sides

GRID_SHARE = 2 / 3  # of the error that a search aims for; the rest is the edge's
_FEWEST_CELLS = 8  # on a cruder grid every path is smeared as far as the edge
_LEAST_SIGNIFICANCE = 0.2  # so that a large change on a crude grid is still measured again on a finer one
_CLEAR = 2  # times the noise, for a change that may be extrapolated
_SLOWEST_DECAY = 0.95  # of successive changes, which caps the extrapolation at 19 times the last one
_CLEAR_GROWTH = 0.025  # of |V|, from one box to the next
_HALFWAY = math.sqrt(2) - 1  # of the margins, so that the box grows twice by the same factor


class Truncation(NamedTuple):
    errors: Floats  # absolute, on the solution's grid
    narrow: GridSolution | None = None  # on the solution's box, with the spacing of `wide`
    wide: GridSolution | None = None  # None where no side truncates, or no wider box could be solved
    keeps_growing: bool = False  # each widening changes V as much as the one before
    is_deferred: bool = False  # the grid's own error hides the edge's, which was left for a better grid
    outgrows_discount: bool = False  # V solves the equation, but is not the limit between reflecting walls
    halfway: Callable[[], GridSolution | None] = lambda: None  # solves on a box between `narrow` and `wide`
    gains: Floats | None = None  # the part that counts where the closed loop stays in the box; or all of it

    @property
    def for_inner_paths(self) -> Floats:
        return self.errors if self.gains is None else self.gains


class _Comparison(NamedTuple):
    narrow: GridSolution
    wide: GridSolution
    margins: dict[Side, int]
    size: float  # of the change in V: relative, at the focus
    noise: float  # likewise, of the discretisation error of `narrow`
    counts: Mask | bool  # the nodes whose change counts

    @property
    def significance(self) -> float:
        """min(1, size/noise): a change below the discretisation error may be only what is left of that."""
        return self.size / self.noise if self.size < self.noise < np.inf else 1.0


def truncation_error(
    variants: Variants,
    others: Sequence[GridSolution],
    from_grid: float,
    focus: Focus,
    *,
    negligible: float,
    cheap: int,
    most: int,
    stays_inside: bool,
    target: float | None = None,
) -> Truncation:
    """Compares two boxes with the same nodes. `from_grid` is the relative discretisation error at the focus.

    It begins with the finest of the solutions whose wider box has at most `cheap` nodes. A coarse grid
    overstates the edge's reach, so an effect above `negligible` is measured again, on up to `most` nodes.
    With a `target` for the whole error, that is done only if it can decide whether the target is met. Where
    the closed loop `stays_inside`, only a better path outside can matter.
    """
    solution, grid = variants.solution, variants.solution.problem.grid
    if solution.problem.moves is not None:
        return _beyond_the_grid(variants)
    sides = cut_sides(solution.problem)
    if not sides:
        return Truncation(np.zeros(grid.shape))
    found, own, is_deferred = None, solution.cost_to_go(focus.points), False
    for narrow in _candidates([solution, *others], sides, cheap, most):
        margins = possible_margins(narrow.problem, wanted_margins(narrow.problem.grid, sides))
        wide = _widened(variants, narrow, margins)
        if wide is None and not solution.problem.opposing_controls:  # the dynamics may be wild further out
            wide = _widened(variants, narrow, margins := {side: -(-n // 4) for side, n in margins.items()})
        if wide is not None:
            noise = from_grid + focus.change(own, narrow.cost_to_go(focus.points))
            counts = _gaining_nodes(solution, narrow, wide, focus) if stays_inside else True
            size = focus.overall(narrow.problem.grid, np.where(counts, abs(_change(narrow, wide)), 0.0))
            found = _Comparison(narrow, wide, margins, size, noise, counts)
            if size * max(found.significance, _LEAST_SIGNIFICANCE) <= negligible:
                break
            if target is not None and from_grid + size <= target:
                break
            is_deferred = target is not None and from_grid > GRID_SHARE * target and size <= _CLEAR * noise
            if is_deferred:
                break
    if found is None and solution.problem.opposing_controls and any(margins.values()):
        # The adversary need not come near the edge here, and may still gain without limit beyond it.
        return Truncation(np.full(grid.shape, np.inf), keeps_growing=True)
    if found is None:
        return Truncation(_change_by_walls(variants, solution, grid))
    narrow, change, decay = found.narrow, _change(found.narrow, found.wide), 0.0
    errors = abs(change) * found.significance if found.size > 0 and not stays_inside else abs(change)
    halfway = partial(_widened, variants, narrow, {s: round(_HALFWAY * n) for s, n in found.margins.items()})
    noise = found.noise * (1 if narrow is solution else _CLEAR)  # no finer grid will have another look
    if found.size > max(negligible, noise) and (between := halfway()) is not None:
        remaining, decay = _aitken_remainder(narrow.problem.grid, _change(narrow, between), change, focus)
        errors = errors + remaining
    gap = (
        _growing_gap(variants, found, focus, negligible)
        if may_outgrow_the_discount(found.wide, sides)
        else None
    )
    if gap is not None:
        errors, decay = errors + gap, _SLOWEST_DECAY
    gains = np.where(found.counts | (gap is not None), errors, 0.0)
    errors, gains = (resample(narrow.problem.grid, each, grid) for each in (errors, gains))
    if not all(found.margins.values()):
        errors = errors + _change_by_walls(variants, found.wide, grid)
    return Truncation(
        errors, narrow, found.wide, decay >= _SLOWEST_DECAY, is_deferred, gap is not None, halfway, gains
    )


def _beyond_the_grid(variants: Variants) -> Truncation:
    """With moves the solver reaches far out itself. Halving that reach and the quadrature shows both."""
    solution, grid = variants.solution, variants.solution.problem.grid
    moves, tables = solution.problem.moves, solution.result.chain
    assert moves is not None and tables is not None
    if not grid.continuous_axes or (
        tables.value.shape[1:] == grid.shape and all(each.values for each in moves.shocks)
    ):
        return Truncation(np.zeros(grid.shape))
    if (rough := variants.with_less_effort()) is None:
        return Truncation(np.full(grid.shape, np.inf))
    change, size = (
        abs(_change(rough, solution)),
        np.maximum(abs(solution.result.value), small_value(solution)),
    )
    is_unsettled = change > size / 2  # and then V is likely to be infinite
    errors = np.where(is_unsettled, 3 * change, change)
    return Truncation(errors, rough, solution, bool(is_unsettled.mean() > 0.5), outgrows_discount=True)


def runaway_nodes(solution: GridSolution, truncation: Truncation, grid_errors: Floats) -> Mask:
    """Where V seems to be infinite: |V| grows clearly on a wider box, and as much again on the next."""
    grid, narrow, wide = solution.problem.grid, truncation.narrow, truncation.wide
    if narrow is None or wide is None:
        return np.zeros(grid.shape, dtype=bool)
    small = small_value(solution)

    def keeps_growing(target: Grid, value: Floats, noise: Floats | float, between: GridSolution) -> Mask:
        changes = (np.nan_to_num(_change(narrow, each), posinf=0, neginf=0) for each in (between, wide))
        first, whole = (np.sign(value) * resample(narrow.problem.grid, each, target) for each in changes)
        is_clear = first > np.maximum(
            _CLEAR_GROWTH * np.maximum(abs(value), small), np.minimum(_CLEAR * noise, abs(value) / 2)
        )
        return is_clear & (whole - first >= _SLOWEST_DECAY**2 * first)

    value, coarse = solution.result.value, narrow.result.value
    runaway = truncation.outgrows_discount & (truncation.errors > np.maximum(abs(value), small))
    # The narrow grid tells cheaply whether a third box, and then the solution's own grid, are worth a look.
    is_large = abs(_change(narrow, wide)) > 2 * _CLEAR_GROWTH * np.maximum(abs(coarse), small)
    halfway = truncation.halfway() if is_large.any() else None
    if halfway is not None and keeps_growing(narrow.problem.grid, coarse, 0.0, halfway).any():
        noise = grid_errors + abs(difference(narrow.evaluator.values_on(grid), value))
        runaway |= keeps_growing(grid, value, noise, halfway)
    return runaway


def sides_that_matter(variants: Variants, truncation: Truncation, focus: Focus) -> list[Side]:
    """The sides whose widening alone changes V by at least a tenth as much as any other's."""
    if variants.solution.problem.moves is not None:
        return open_sides(variants.solution.problem.grid)
    sides, narrow = cut_sides(variants.solution.problem), truncation.narrow
    if narrow is None or truncation.wide is None or len(sides) == 1:
        return sides
    grid, effects = narrow.problem.grid, {}
    for side, cells in possible_margins(narrow.problem, wanted_margins(grid, sides)).items():
        wide = _widened(variants, narrow, {side: cells})
        effects[side] = 0.0 if wide is None else focus.overall(grid, abs(_change(narrow, wide)))
    largest = max(effects.values())
    if largest < focus.overall(grid, abs(_change(narrow, truncation.wide))) / len(sides):
        return sides  # they matter only together
    return [side for side in sides if effects[side] >= largest / 10]


def _candidates(
    solutions: list[GridSolution], sides: list[Side], cheap: int, most: int
) -> list[GridSolution]:
    """The solutions whose box is worth widening, from coarse to fine. The first is the finest cheap one."""

    def work(solution: GridSolution) -> int:
        return solution.problem.grid.widened(wanted_margins(solution.problem.grid, sides)).size

    own = solutions[0].problem.grid
    ordered = sorted((each for each in solutions if each.problem.grid.size <= own.size), key=work)
    affordable = [each for each in ordered if work(each) <= most] or ordered[:1]
    fair = [
        each
        for each in affordable
        if all(
            a.cells >= min(_FEWEST_CELLS, b.cells / 2)
            for a, b in zip(each.problem.grid.axes, own.axes, strict=True)
        )
    ] or affordable[-1:]
    return fair[max(sum(work(each) <= cheap for each in fair) - 1, 0) :]


def _widened(variants: Variants, narrow: GridSolution, margins: dict[Side, int]) -> GridSolution | None:
    """The solution on a wider box. It starts afresh, since V continued outward may keep a wrong optimum."""
    return variants.on(narrow.problem.grid.widened(margins)) if any(margins.values()) else None


def _change(narrow: GridSolution, wide: GridSolution) -> Floats:
    """The wide box's V less the narrow one's, at the nodes of the narrow one."""
    window = []
    for axis, wider in zip(narrow.problem.grid.axes, wide.problem.grid.axes, strict=True):
        first = round(float(wider.position(axis.lower)))
        window.append(slice(first, first + axis.points))
    return difference(wide.result.value[tuple(window)], narrow.result.value)


def _gaining_nodes(solution: GridSolution, narrow: GridSolution, wide: GridSolution, focus: Focus) -> Mask:
    """Where a wider box lowers V by clearly more than the narrow grid's error; in a game, or raises it.

    There are none if the wider box's own closed loop gains nothing from the starts.
    """
    grid, change, is_game = narrow.problem.grid, _change(narrow, wide), solution.problem.adversary is not None
    noise = abs(difference(solution.evaluator.values_on(grid), narrow.result.value))
    gains = (abs(change) if is_game else -change) > _CLEAR * noise
    if is_game or not focus.relative(grid, gains.astype(float)).any():
        return gains
    costs = wide.cost_to_go(focus.points) + follow(wide, focus.points, np.zeros(wide.problem.grid.shape)).gaps
    return gains & ~np.all(costs >= solution.cost_to_go(focus.points))


def _aitken_remainder(grid: Grid, halfway: Floats, whole: Floats, focus: Focus) -> tuple[Floats, float]:
    """What widening for ever would add, and the ratio of successive changes: Aitken's extrapolation."""
    second = abs(difference(whole, halfway))
    first_size, second_size = focus.overall(grid, abs(halfway)), focus.overall(grid, second)
    if not 0 < second_size < np.inf:
        return np.zeros(grid.shape), 0.0
    ratio = second_size / max(first_size, second_size)
    # The slowest part of a tail shows last, so count on half the rate that is seen.
    decay = min(math.sqrt(ratio), _SLOWEST_DECAY)
    return second * decay / (1 - decay), decay


def _growing_gap(variants: Variants, found: _Comparison, focus: Focus, negligible: float) -> Floats | None:
    """From V to the V between reflecting walls, unless that is small or closes as the walls move out."""
    grid, gaps = found.narrow.problem.grid, []
    for box in (found.wide.problem.grid, grid):
        walled = variants.on(with_reflecting_walls(box))
        if walled is None:
            return None
        gaps.append(abs(_change(found.narrow, walled)))
        if focus.overall(grid, gaps[0]) <= max(negligible, _CLEAR * found.noise):
            return None
    return gaps[0] if focus.overall(grid, gaps[0]) >= focus.overall(grid, gaps[1]) else None


def _change_by_walls(variants: Variants, solution: GridSolution, grid: Grid) -> Floats:
    """Where the box cannot be widened, another kind of edge shows how much it matters."""
    if (walled := variants.on(with_reflecting_walls(solution.problem.grid))) is None:
        return np.full(grid.shape, np.inf)
    return resample(solution.problem.grid, abs(difference(walled.result.value, solution.result.value)), grid)
