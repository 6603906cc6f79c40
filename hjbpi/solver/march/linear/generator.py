"""The diffusion's generator at fourth order: a part along each axis, and the mixed derivatives."""

from itertools import combinations

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas import evaluate
from hjbpi.formulas.derivatives import jumps_in
from hjbpi.grid.grid import Grid
from hjbpi.grid.problem import GridProblem
from hjbpi.solver.march.linear.bands import FIRST, INWARD, OUTWARD, SECOND, add_product, on_axis

_SAMPLES, _ROUNDING = 300, 1e-9
# In widths of the box. With less noise a front needs the limiter. With more, or with a longer way to drift,
# V comes to rest long before t = 0, and steps that choose their length do better.
_LEAST_VARIANCE, _MOST_MOTION = 1e-4, 10
_LEAST_EIGENVALUE = 0.075  # of the correlations


def is_plain_diffusion(problem: GridProblem) -> bool:
    """The number of points plays no part, so that all the grids of an error estimate share one scheme."""
    timed, axes = problem.timed, problem.grid.axes
    if timed.controls or timed.opposing_controls or timed.exits or problem.varies_in_time:
        return False
    if any(map(jumps_in, timed.stopping_costs.values())):  # V has a lasting kink there, and would overshoot
        return False
    if len(axes) > 3 or any(
        a.is_discrete or a.periodic or a.points < 5 or "constrain" in a.edges for a in axes
    ):
        return False
    if not timed.has_diffusion or any(slope != 0 for axis in axes for slope in axis.slopes):
        return False
    grid = problem.grid.sampled(_SAMPLES)
    drifts, spreads = _rates(problem, grid)
    for k, axis in enumerate(grid.axes):
        drift, spread = drifts[k], spreads[k, k]
        way, variance = _in_widths(problem, grid, k, drift, 1), _in_widths(problem, grid, k, spread, 2)
        if not (_LEAST_VARIANCE <= variance <= _MOST_MOTION and way <= _MOST_MOTION):
            return False
        for edge, end, outward in zip(axis.edges, (0, -1), (-drift, drift), strict=True):
            leaving = spread.take(end, k) + outward.take(end, k).clip(0)
            if edge == "open" and not leaving.max() <= _ROUNDING * np.median(spread):
                return False
    return bool(np.isfinite(drifts).all() and np.isfinite(spreads).all()) and _is_round(spreads)


def _is_round(spreads: Floats) -> bool:
    """Differences along the axes smear a kink across noise that nearly keeps to one oblique line."""
    matrices = spreads.reshape(*spreads.shape[:2], -1).T
    sizes = np.sqrt(np.einsum("nkk->nk", matrices)) + _ROUNDING**2
    correlations = matrices / sizes[:, None] / sizes[..., None]
    return bool(np.median(np.linalg.eigvalsh(correlations)[:, 0]) >= _LEAST_EIGENVALUE)


def _rates(problem: GridProblem, grid: Grid) -> tuple[Floats, Floats]:
    """The drift[axis] and half the covariance[axis, axis] on the nodes, in cells."""
    mesh = grid.mesh()
    columns = np.empty((grid.dimension, 1 + len(problem.noise[0]), *grid.shape))
    for k, axis in enumerate(grid.axes):
        for column, formula in zip(columns[k], (problem.dynamics[k], *problem.noise[k]), strict=True):
            column[...] = evaluate(formula, mesh) / axis.spacing
    return columns[:, 0], np.einsum("kw...,lw...->kl...", columns[:, 1:], columns[:, 1:]) / 2


def _in_widths(problem: GridProblem, grid: Grid, k: int, rates: Floats, power: int) -> float:
    """What rates in cells to that power add up to by the horizon, at the median state."""
    assert problem.horizon is not None
    cells = grid.axes[k].cells * np.ptp(grid.axes[k].window or (0, 1))
    return float(problem.horizon.time * np.median(abs(rates).ravel()[grid.in_window]) / cells**power)


class Generator:
    """Less the discount, which the axes share. The drift is upwinded as far as it outweighs the noise."""

    def __init__(self, problem: GridProblem) -> None:
        grid, varying = problem.grid, problem.varying_discount
        discount = problem.discount + (0.0 if varying is None else evaluate(varying, grid.mesh()))
        drifts, spreads = _rates(problem, grid)
        self.longest_way = max(_in_widths(problem, grid, k, drift, 1) for k, drift in enumerate(drifts))
        self.strides, self.parts, self._slopes = grid.strides, [], []
        for k, axis in enumerate(grid.axes):
            first, second, rising, falling = (
                on_axis(axis.points, *rows).reshape(5, *(1,) * k, -1, *(1,) * (grid.dimension - k - 1))
                for rows in ((FIRST, -FIRST), (SECOND, SECOND), (INWARD, OUTWARD), (OUTWARD, INWARD))
            )
            drift, spread = drifts[k], spreads[k, k]
            share = drift**2 / (drift**2 + 4 * spread**2 + np.finfo(float).tiny)
            bands = drift * first + spread * second + share * drift * np.where(drift > 0, rising, -falling)
            bands[2] -= discount / grid.dimension
            self.parts.append(bands.reshape(5, -1))
            self._slopes.append(np.broadcast_to(first, bands.shape))
        self._mixed = [
            (_flat(self._slopes[k]), k, _flat(2 * spreads[k, other] * self._slopes[other]), other)
            for k, other in combinations(range(grid.dimension), 2)
            if spreads[k, other].any()
        ]

    def add(self, x: Floats, along_axes: float, mixed: float, out: Floats) -> None:
        """Its product with x, with a factor on each kind of term."""
        for bands, stride in zip(self.parts, self.strides, strict=True):
            add_product(bands, stride, x, along_axes, out)
        for inner, k, outer, other in self._mixed:
            add_product(inner, self.strides[k], x, 1.0, slope := np.zeros(len(x)))
            add_product(outer, self.strides[other], slope, mixed, out)


def _flat(bands: Floats) -> Floats:
    return np.array(bands, order="C").reshape(5, -1)
