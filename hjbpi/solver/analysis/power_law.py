"""The slope of V at an open edge where the cost is a power of the state, as in growth and portfolio problems.

If the problem is homogeneous in x, V is a constant plus a multiple of the same power (or of log x). At one
point the HJB equation is then an equation for that multiple. For a state of either sign, an exponential takes
the place of the power.
"""

import numpy as np

from hjbpi.arrays import Floats, Mask
from hjbpi.errors import InputError
from hjbpi.formulas import evaluate, state_symbol, terms
from hjbpi.problem.minimisers.sampling import control_search
from hjbpi.solver.analysis.reference import NaturalScale, ReferencePolicy

MARGIN = 1.01
_STEP = 0.2  # inwards on the natural scale, between the states at which the cost is sampled
_OCTAVES, _BISECTIONS = 40, 15  # the multiple is sought within this factor of that of the reference policy
_STEEPEST = 1e3  # over the slope at the edge: that where a jump would pass zero
_MISFIT = 1e-2  # that a homogeneous problem may show
_FAR_OUT = np.arange(21.0)  # on the natural scale: where a gain must go on, to count as endless


def cautious_slope(
    reference: ReferencePolicy, k: int, direction: int, points: list[Floats], price: Floats
) -> Floats:
    """The outward slope, erring against leaving: a control that is unbounded would exploit a low one.

    `price` serves where nothing better is known.
    """
    axis = reference.problem.grid.axes[k]
    edge = [*points[:k], points[k].clip(axis.lower, axis.upper), *points[k + 1 :]]  # a jump aims beyond it
    with np.errstate(all="ignore"):
        law = _PowerLaw(reference, k, -direction * _STEP, edge)
        multiple = law.solve()
        if np.isnan(multiple).all():
            _check_gain_is_finite(reference, direction)
        is_homogeneous, (slope, curvature) = law.holds_inside(multiple), law.derivatives(edge[k])
        beyond = law.derivatives(points[k])[0]
        further = np.where(np.isfinite(beyond), np.minimum(beyond / slope, _STEEPEST), _STEEPEST)
        outward, plain = direction * slope * multiple, direction * slope * law.plain_multiple
        # A gain that changes much within a cell is not met by the scheme's own slopes.
        resolved = np.exp(-((axis.spacing * curvature / slope) ** 2))
        known = outward * np.where(
            outward < 0, np.where(np.isfinite(beyond), further, 0) * resolved / MARGIN, further * MARGIN
        )
        guessed = np.where(plain < 0, 0, price)
        return np.where(is_homogeneous, known, guessed)


def _check_gain_is_finite(reference: ReferencePolicy, direction: int) -> None:
    """Refuses a state that gains like a power, and outgrows the discount from this edge on for ever.

    A second state, an exit or an adversary could put an end to that. The error estimate warns of those.
    """
    problem = reference.problem
    if problem.grid.dimension > 1 or problem.exits or problem.adversary is not None:
        return
    axis = problem.grid.axes[0]
    end = axis.upper if direction > 0 else axis.lower
    outside = NaturalScale(axis).moved(end, direction * _FAR_OUT)
    if _PowerLaw(reference, 0, -direction * _STEP, [outside]).is_endless():
        raise InputError(
            f"V is infinite at {axis.describe(end)}: beyond that open edge the state can keep growing, and "
            "its gain grows faster than the discount shrinks it. Check that the discount is large enough for "
            "V to be finite, or set `edge` to `constrain` if that is a real limit.",
            key="discount",
        )


class _PowerLaw:
    """V = V₀ + multiple · shape, where the shape is that of the reference policy's cost along the axis."""

    def __init__(self, reference: ReferencePolicy, k: int, step: float, points: list[Floats]) -> None:
        problem, self._discount = reference.problem, reference.discount
        self._k, self._step, self._points = k, step, points
        self._scale = NaturalScale(problem.grid.axes[k])
        self._line = self._scale.moved(points[k], step * np.arange(4)[:, None])
        samples = [*points[:k], self._line, *points[k + 1 :]]
        costs = evaluate(problem.running_cost, samples, reference.paced(samples))
        self._costs = np.broadcast_to(costs, self._line.shape)
        rises = np.diff(self._costs, axis=0)
        self._power, self._next_power = np.log(rises[1:] / rises[:-1]) / step
        self._is_log = abs(self._power) < 1e-4
        self.plain_multiple = rises[0] / self._shape(step) / self._discount  # of the cost over λ

        # Two more "states" carry the slope and the curvature into the search.
        slope, curvature = (state_symbol(problem.grid.dimension + number) for number in range(2))
        spread = terms.multiply([terms.constant(0.5), problem.covariance(k, k), curvature])
        self._formula = terms.add(
            [problem.running_cost, terms.multiply([problem.dynamics[k], slope]), spread]
        )
        self._search = control_search(problem, self._formula)
        self._derivatives_at = {sample: self.derivatives(self._line[sample]) for sample in (0, 3)}

    def solve(self) -> Floats:
        """The multiple that solves the HJB equation at the edge, by bisection. NaN if there is none."""
        low, high = (np.full(len(self._power), float(end)) for end in (-_OCTAVES, _OCTAVES))
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            should_rise = self._residual(self.plain_multiple * 2**middle) > 0
            should_grow = should_rise == (self.plain_multiple / self._power > 0)
            low, high = np.where(should_grow, (middle, high), (low, middle))
        octaves = np.where((low > -_OCTAVES) & (high < _OCTAVES), (low + high) / 2, np.nan)
        return self.plain_multiple * 2 ** np.where(self._is_log, 0, octaves)

    def is_endless(self) -> bool:
        """Whether the gain is one power at all points, rises outward, and is beaten by no multiple."""
        power = self._power
        is_gain = (self.plain_multiple / power < 0) & (power * self._step < 0) & ~self._is_log
        if not np.all(is_gain & (abs(power - power[0]) < _MISFIT)):
            return False
        # The residual is concave in the multiple, so a ternary search finds its peak.
        low, high = (np.full(len(power), float(end)) for end in (-_OCTAVES, _OCTAVES))
        for _ in range(3 * _BISECTIONS):
            left, right = (2 * low + high) / 3, (low + 2 * high) / 3
            residuals = self._residual(self.plain_multiple * 2 ** np.stack([left, right]))
            if not np.all(residuals < 0):
                return False
            low, high = np.where(residuals[0] <= residuals[1], (left, high), (low, right))
        return True

    def holds_inside(self, multiple: Floats) -> Mask:
        """Whether the cost keeps to its power, and the Hamiltonian scales with it."""
        gain, inner = self._gain(0, multiple), self._gain(3, multiple) * np.exp(-3 * self._step * self._power)
        size = abs(gain) + self._discount * abs(multiple)
        return (abs(self._next_power - self._power) < _MISFIT) & (abs(inner - gain) < _MISFIT * size)

    def derivatives(self, here: Floats) -> tuple[Floats, Floats]:
        """Of the shape, along the grid's own coordinate."""
        nudge = 0.01 * abs(self._line[1] - self._line[0])
        behind, level, ahead = (
            self._shape(self._scale.distance(self._line[0], here + way * nudge)) for way in (-1, 0, 1)
        )
        return (ahead - behind) / (2 * nudge), (ahead - 2 * level + behind) / nudge**2

    def _shape(self, distance: Floats | float) -> Floats:
        return np.where(self._is_log, distance, np.expm1(self._power * distance) / self._power)

    def _residual(self, multiple: Floats) -> Floats:
        """Of the HJB equation at the edge."""
        return self._gain(0, multiple) - self._discount * (multiple - self.plain_multiple) / self._power

    def _gain(self, sample: int, multiple: Floats) -> Floats:
        """The least Hamiltonian, less the reference policy's cost."""
        points, k = self._points, self._k
        inputs = [*points[:k], self._line[sample], *points[k + 1 :]]
        inputs += [multiple * derivative for derivative in self._derivatives_at[sample]]
        return evaluate(self._formula, inputs, self._search(inputs)) - self._costs[sample]
