"""The part of a problem's analysis that depends on the box alone, and not on the number of points."""

from functools import cached_property

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas import evaluate, evaluate_table
from hjbpi.grid.grid import Grid
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.exits import locate_exits
from hjbpi.problem.linearisation import Linearisation, QuadraticModel, linearise, solve_riccati
from hjbpi.problem.model import is_definite
from hjbpi.solver.analysis.reference import ReferencePolicy, general_scales
from hjbpi.solver.analysis.scales import Scales, measure_scales, sample_points


class BoxAnalysis:
    def __init__(self, problem: GridProblem, discount: float) -> None:
        self.problem, self.discount = problem, discount

    @cached_property
    def reference(self) -> ReferencePolicy | None:
        return ReferencePolicy(self.problem, self.discount) if self.problem.general else None

    @cached_property
    def scales(self) -> Scales:
        return general_scales(self.reference) if self.reference else measure_scales(self.problem)

    @property
    def must_rest(self) -> bool:
        """Whether a path has a finite cost only if it ends, or comes to rest."""
        return self.discount == 0 and not self.problem.is_average

    @cached_property
    def typical_slopes(self) -> Floats:
        """What it costs to move along each axis. Infinite in a game, whose kinks bend both ways."""
        return (np.inf if self.problem.adversary is not None else self.scales.cost) / self.scales.speeds

    @cached_property
    def local(self) -> Linearisation:
        problem, center = self.problem, self.problem.equilibrium
        if self.discount > 0:  # then none is needed, and a model from outside the box would say little
            axes = zip(problem.grid.axes, center, strict=True)
            center = np.array(
                [x if a.periodic or a.lower <= x <= a.upper else a.lower + a.width / 2 for a, x in axes]
            )
        return linearise(problem, center)

    @cached_property
    def model(self) -> QuadraticModel | None:
        problem = self.problem
        if problem.grid.has_regimes:  # no one quadratic serves them all
            return None
        if self.must_rest and not problem.exits and self.why_no_rest:  # V is least somewhere else
            return None
        # No other general problem is much like its linearisation.
        is_alike = problem.has_definite_weight or (problem.general and self._is_regulator())
        return solve_riccati(self.local, self.discount) if is_alike else None

    @cached_property
    def settling_time(self) -> float:
        """Of the model's closed loop, or of the discount if that is faster."""
        assert self.model is not None
        decay = -np.linalg.eigvals(self.model.closed_loop).real.max() + self.discount
        return 1 / max(float(decay), 1e-300)

    def _is_regulator(self) -> bool:
        """Whether the cost is smooth at the equilibrium, and least there."""
        local, widths = self.local, [axis.width for axis in self.problem.grid.axes]
        if not is_definite(local.control_weight):
            return False
        gain = local.control_slope @ np.linalg.solve(local.control_weight, local.control_slope)
        return bool(gain + abs(local.state_slope) @ widths <= 1e-6 * self.scales.cost)

    @cached_property
    def why_no_rest(self) -> str | None:
        """Why the state cannot stay at the equilibrium free of cost, or None if it can."""
        problem, local, speeds = self.problem, self.local, self.scales.speeds
        widths = np.array([axis.width for axis in problem.grid.axes])
        for axis, center in zip(problem.grid.axes, local.center, strict=True):
            if not axis.periodic and not axis.lower <= center <= axis.upper:
                return f"it lies outside the range of {axis.name}"
        if locate_exits(problem.exits, list(local.center))[0] >= 0:
            return "it lies inside an exit"
        for name, drift, speed in zip(problem.states, local.drift, speeds, strict=True):
            if not abs(drift) <= 1e-4 * speed:
                return f"it is no equilibrium: no control makes d{name}/dt vanish (it stays {drift:.3g})"
        if problem.control_set.slack(local.control) < -1e-9 * abs(local.control).max(initial=0):
            return "it is no equilibrium: the control that would hold it breaks the constraints"
        if not np.all(local.noise**2 <= 1e-12 * speeds * widths):
            return "the noise does not vanish there, so the cost is infinite"
        if not abs(local.cost) <= 1e-8 * self.scales.small_cost:
            return f"the running cost there is {local.cost:.3g} and not 0, so the total cost is infinite"
        return None

    @cached_property
    def model_is_exact(self) -> bool:
        """Whether the quadratic model solves the whole-space problem, as it does a linear-quadratic one."""
        problem, model = self.problem, self.model
        only_open = all(axis.edge == "open" for axis in problem.grid.axes)
        if model is None or problem.general or problem.is_constrained or problem.exits or not only_open:
            return False
        if problem.adversary is not None or problem.stopping is not None:
            return False
        return self.model_holds(sample_points(problem))

    def model_holds(self, points: Floats) -> bool:
        """Whether the quadratic solves the equation at these points, by a control within its bounds."""
        problem, model = self.problem, self.model
        assert model is not None
        if not np.all(problem.control_set.slack(model.control + (points - model.center) @ model.gain.T) >= 0):
            return False
        gradient = 2 * (points - model.center) @ model.weight + model.slope
        linear = np.einsum("nk,nkj->nj", gradient, evaluate_table(problem.input_matrix, points))
        linear += evaluate_table(problem.linear_cost, points)
        noise = evaluate_table(problem.noise, points)
        residual = (
            evaluate(problem.state_cost, list(points.T))
            + (gradient * evaluate_table(problem.drift, points)).sum(axis=1)
            - (linear @ np.linalg.inv(problem.control_weight) * linear).sum(axis=1) / 4
            + np.einsum("nkj,kl,nlj->n", noise, model.weight, noise)
            - self.discount * model.value(list((points - model.center).T))
        )
        residual -= residual.mean() if problem.is_average else 0.0
        return bool(abs(residual).max() <= 1e-7 * self.scales.small_cost)


class KnownBoxes:
    """Spares the solves of one problem, on many grids, from analysing a box twice. It changes no result."""

    def __init__(self) -> None:
        self._analyses: dict[tuple[Grid, float], BoxAnalysis] = {}

    def analysis(self, problem: GridProblem, discount: float) -> BoxAnalysis:
        key = (problem.grid.box, discount)
        if key not in self._analyses:
            self._analyses[key] = BoxAnalysis(problem, discount)
        return self._analyses[key]
