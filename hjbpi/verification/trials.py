"""Does a controller deliver V, and does it arrive? Both come from running it for as long as it needs."""

from dataclasses import dataclass, fields
from functools import partial
from itertools import product

import numpy as np

from hjbpi.accuracy.fields import difference
from hjbpi.arrays import Floats, Mask
from hjbpi.simulation.controllers import Controller, feedback
from hjbpi.simulation.plan import Effort, Plan
from hjbpi.simulation.records import Trajectories, standard_error
from hjbpi.simulation.settings import check_plan_fits
from hjbpi.simulation.simulator import Simulator
from hjbpi.solution import GridSolution
from hjbpi.solution.targets import find_targets

NEAR = 0.02  # of the box's width, or one cell if that is more
ARRIVING_SHARE = 0.9  # of noisy paths

_Effort = partial(Effort, gives_up=True)
_QUICK = _Effort(tolerance=1e-5, pace=1e4, loosest=1e-3, least_paths=1, negligible_bias=3e-3, finest_level=5)
_CAREFUL = _Effort(tolerance=1e-7, negligible_bias=1e-3)
_FOR_RIVALS = _Effort(tolerance=1e-6, pace=1e4, loosest=1e-3, negligible_bias=3e-3, finest_level=3)
_SAMPLE_PATHS, _GOAL_PATHS = 16, 256
_LONGER_STRETCHES = (64, 256)  # for a start whose tail still counts
_DIED_OUT = 1e-2  # of what is negligible
_INTERVALS, _LAST_FIFTH = 100, slice(-21, None)


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Of one controller, for each start."""

    cost: Floats  # the mean, with the tail
    standard_error: Floats
    reached: Mask
    is_paid: Mask  # the tail is negligible, so the cost owes nothing to V
    left_grid: Floats  # shares of the paths, as are the next three
    broke_constraint: Floats
    blew_up: Floats
    hit_obstacle: Floats
    horizon: Floats

    @property
    def total(self) -> Floats:
        """The cost, or NaN where it is still growing and rests on V as its tail."""
        return np.where(self.reached | self.is_paid | np.isinf(self.cost), self.cost, np.nan)


@dataclass(frozen=True, eq=False)
class Goal:
    """Where the optimal closed loop settles, which need not be the config's equilibrium."""

    center: Floats
    radius: Floats
    value: float


class Trials:
    def __init__(self, solution: GridSolution, accuracy: float) -> None:
        self.solution, self.simulator = solution, Simulator(solution)
        self.problem, self.settings = solution.problem, solution.config.simulation
        self.accuracy, self.negligible = accuracy, accuracy / 10
        self.stretches = (1, 4) if self.problem.has_noise else (1, 4, 16)  # of the horizon
        self.targets = np.flatnonzero(find_targets(solution) + [True] * len(self.problem.stopping_costs))
        self.is_finite = self.problem.horizon is not None  # every run then ends, and has paid all
        self.horizon = float(solution.times[-1]) if self.is_finite else self.settings.horizon
        self.goal = None if self.is_finite else self._find_goal()

    def run(self, controller: Controller, starts: Floats, *, is_sample: bool, is_optimal: bool) -> Outcomes:
        """Starts that are still on their way at the horizon are run again, for longer."""
        paths, effort = (
            (_SAMPLE_PATHS, _QUICK)
            if is_sample
            else (self.settings.paths, _CAREFUL if is_optimal else _FOR_RIVALS)
        )
        outcomes = Outcomes(
            *(np.zeros(len(starts), bool if f.type is Mask else float) for f in fields(Outcomes))
        )
        stretches: tuple[int, ...] = self.stretches
        if self.is_finite:
            stretches = (1,)
        elif self.problem.has_noise:
            stretches = stretches if is_optimal else stretches[:1]
        elif is_optimal and not is_sample:
            stretches += _LONGER_STRETCHES
        pending = np.arange(len(starts))
        for stretch in stretches:
            if len(pending) == 0:
                break
            run = self._simulate(controller, starts[pending], stretch, paths, effort)
            is_long = stretch >= self.stretches[-1]
            latest = self._judge(run, is_long=is_long, is_optimal=is_optimal)
            for field in fields(Outcomes):
                getattr(outcomes, field.name)[pending] = getattr(latest, field.name)
            pending = pending[self._needs_more_time(run, latest, is_long=is_long, is_sample=is_sample)]
        return outcomes

    def _needs_more_time(
        self, run: Trajectories, latest: Outcomes, *, is_long: bool, is_sample: bool
    ) -> Mask:
        is_open = ~latest.is_paid
        if is_long:  # once the cost has parted from V, more of it proves nothing
            value = self._value(run.initial_states)
            is_open &= abs(difference(latest.cost, value)) <= self.accuracy * abs(value)
        elif is_sample or not self.problem.has_noise:  # in time, noise takes paths to where there is no law
            is_open |= (run.is_running & self._is_inside(run.states[:, :, -1])).any(axis=1)
        return is_open & ~latest.reached

    def _simulate(
        self, controller: Controller, starts: Floats, stretch: int, paths: int, effort: Effort
    ) -> Trajectories:
        paths = paths if self.problem.has_noise else 1
        intervals = 5 if self.problem.has_noise else _INTERVALS
        plan = Plan(starts, stretch * self.horizon, paths, self.settings.seed, paths, intervals, effort)
        check_plan_fits(plan, self.problem, 1)
        return self.simulator.run(controller, plan)[0]

    @np.errstate(over="ignore", invalid="ignore")  # the costs of paths that run away
    def _judge(self, run: Trajectories, *, is_long: bool, is_optimal: bool) -> Outcomes:
        """The tail is V at the final state, discounted: a lower bound, unless the controller is optimal."""
        is_running, final = run.is_running & (not self.is_finite), run.states[:, :, -1]
        final_value = self._value(final)
        factor = run.final_discount_factor
        weight = np.maximum(
            np.exp(-self.problem.discount * run.time[-1]) if factor is None else factor, np.finfo(float).tiny
        )
        late_cost = abs(run.accrued_cost[..., -1] - run.accrued_cost[..., 4 * (len(run.time) - 1) // 5])
        # A path whose cost has died out owes nothing more, whatever V says there.
        has_died_out = late_cost <= _DIED_OUT * self.negligible * abs(run.cost)
        is_average, average = self.problem.is_average, self.solution.result.average or 0.0
        owes_nothing = ~is_running | (has_died_out & is_long & (not (self.problem.has_noise or is_average)))
        tail = weight * np.where(owes_nothing, 0.0, final_value)
        cost = run.cost + tail - average * run.time[-1]
        is_paid = (abs(tail) + np.where(is_running, late_cost, 0)).mean(axis=1) <= self.negligible * abs(
            cost
        ).mean(axis=1)
        in_target = np.isin(run.exit_index, self.targets)
        hit_obstacle = (run.exit_index >= 0) & ~in_target
        # With a discount there may be several steady states, and the optimal feedback knows them best.
        may_rest_anywhere = is_optimal and is_long and self.problem.discount > 0
        arrived = in_target | (is_running & self._has_settled(run, final_value, may_rest_anywhere))
        if self.is_finite:  # a path that misses the final set has an infinite cost
            arrived |= run.is_running & np.isfinite(cost)
        if self.problem.has_noise:  # noise makes some risk unavoidable, and the cost accounts for it
            arrived |= hit_obstacle & np.isfinite(cost)
        return Outcomes(
            cost=cost.mean(axis=1),
            standard_error=standard_error(cost) if self.problem.has_noise else np.zeros(len(cost)),
            reached=(arrived & ~run.broke_constraint).mean(axis=1) >= ARRIVING_SHARE,
            is_paid=is_paid | ~is_running.any(axis=1) | is_average,  # whose total counts V at the end
            left_grid=run.left_grid_share,
            broke_constraint=run.broke_constraint.mean(axis=1),
            blew_up=run.blew_up.mean(axis=1),
            hit_obstacle=hit_obstacle.mean(axis=1),
            horizon=np.full(len(cost), run.time[-1]),
        )

    def _has_settled(self, run: Trajectories, final_value: Floats, may_rest_anywhere: bool) -> Mask:
        late, is_inside = self._late_states(run), self._is_inside(run.states[:, :, -1])
        if self.goal is None:  # with nowhere to go, it is enough to stay in the box
            return is_inside & (len(self.targets) == 0)
        is_near = (abs(self._offset(late, self.goal.center)) <= self.goal.radius).all(axis=(-2, -1))
        is_at_rest = (abs(self._offset(late, late[:, :, -1:])) <= self._near(late[:, :, -1:])).all(
            axis=(-2, -1)
        )
        is_as_good = abs(final_value - self.goal.value) <= 1e-3 * self.simulator.typical_cost
        return is_near | (
            (is_as_good | may_rest_anywhere) & is_inside & is_at_rest & (not self.problem.has_noise)
        )

    def _value(self, states: Floats) -> Floats:
        return self.solution.cost_to_go(states.reshape(-1, states.shape[-1])).reshape(states.shape[:-1])

    def _late_states(self, run: Trajectories) -> Floats:
        return run.states[:, :, -1:] if self.problem.has_noise else run.states[:, :, _LAST_FIFTH]

    def _find_goal(self) -> Goal | None:
        """Follows the feedback from the config's equilibrium. None if that exits, or wanders by choice."""
        equilibrium = np.array(self.problem.equilibrium, dtype=float)
        start = self._search_start(equilibrium)
        run = self._simulate(feedback(self.solution), start[None], self.stretches[-1], _GOAL_PATHS, _QUICK)
        if (run.exit_index >= 0).mean() > 0.5:
            return None
        settled = self._settling_place(self._late_states(run)[run.is_running], equilibrium)
        if settled is not None:
            return settled
        # Where V is least at the equilibrium, a feedback that cannot stay there has failed.
        value, least = float(self._value(equilibrium)), self.solution.result.value.min()
        is_best = np.isfinite(value) and value <= least + 0.01 * self.simulator.typical_cost
        return Goal(equilibrium, self._near(equilibrium), value) if is_best else None

    def _search_start(self, equilibrium: Floats) -> Floats:
        """The equilibrium, or a better state beside it: one such as an empty stock holds only itself."""
        beside = equilibrium + self._near(equilibrium) * np.array(
            list(product((-1, 0, 1), repeat=len(equilibrium)))
        )
        regime = slice(len(self.problem.grid.continuous_axes), None)
        beside[:, regime] = equilibrium[regime]
        values = np.where(self._is_inside(beside), self._value(beside), np.inf)
        is_better = values.min() < self._value(equilibrium) - 1e-3 * self.simulator.typical_cost
        return beside[values.argmin()] if is_better else equilibrium

    def _settling_place(self, late_states: Floats, origin: Floats) -> Goal | None:
        """Noise scatters the paths about it, and the law of a coarse grid may circle it closely."""
        if late_states.size == 0:
            return None
        offsets = self._offset(late_states.reshape(-1, len(origin)), origin)
        center = origin + np.median(offsets, axis=0)
        spread = np.quantile(abs(self._offset(origin + offsets, center)), 0.99, axis=0)
        value = float(self._value(center))
        is_settled = self.problem.has_noise or (spread <= 2 * self._near(center)).all()
        if not (is_settled and self._is_inside(center) and np.isfinite(value)):
            return None
        return Goal(center, self._near(center) + 1.25 * spread, value)

    def _near(self, states: Floats) -> Floats:
        """How far is near, along each axis. On a graded one that depends on the place."""
        reach = []
        for k, axis in enumerate(self.problem.grid.axes):
            spacing = np.interp(np.nan_to_num(states[..., k]), axis.nodes, np.gradient(axis.nodes))
            reach.append(max(NEAR * axis.cells, 1) * spacing)
        return np.stack(reach, axis=-1)

    def _is_inside(self, states: Floats) -> Mask:
        return np.logical_not(self.simulator.plant.strayed(states).any(axis=-1))

    def _offset(self, states: Floats, center: Floats) -> Floats:
        """The short way round on periodic axes."""
        offset = states - center
        for k, axis in enumerate(self.problem.grid.axes):
            if axis.periodic:
                offset[..., k] -= axis.width * np.round(offset[..., k] / axis.width)
            elif axis.is_discrete:  # which never settles
                offset[..., k] = 0.0
        return offset
