"""The closed loop of a problem with moves, for all paths at once in NumPy.

Between its jumps a path takes Heun's steps with the control held. A jump comes when the integrated rate
reaches an exponential draw. Without noise, an impulse, a stop or an exit is located within its step.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import scipy
from numpy.typing import ArrayLike

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.errors import InputError
from hjbpi.formulas import control_symbol, evaluate, terms
from hjbpi.problem.exits import locate_exits
from hjbpi.problem.moves import Move, Push
from hjbpi.simulation.brownian import WienerPaths
from hjbpi.simulation.ledger import BLOW_UP, HORIZON, UNFINISHED
from hjbpi.simulation.plan import NOISY_INTERVALS, Plan, too_long
from hjbpi.simulation.plant import BLOW_UP_DISTANCE, EDGE_MARGIN
from hjbpi.simulation.records import Trajectories
from hjbpi.simulation.step_choice import choose_level
from hjbpi.simulation.true_system import TrueSystem
from hjbpi.solution.actions import NONE, STOPS, ChainEvaluator, first_share
from hjbpi.solution.law import Law
from hjbpi.solver.chain.hamiltonian import time_and_states
from hjbpi.solver.chain.programs import Compiled

_FINEST_LEVEL, _MOST_STEPS = 5, 300_000
_OVERSHOOT = 0.5826  # deviations of a step, by which a watch at its ends misses a rim (Gobet and Menozzi)
_WALL_DEPTH = 0.01  # of the box's width
_MOST_ACTIONS = 10_000  # at one instant
_WAIT, _WHICH, _BRIDGE, _SHOCKS = 0, 1, 2, 1000  # the slots of an event's random numbers


def run_with_moves(
    evaluator: ChainEvaluator, system: TrueSystem, law: Law, plan: Plan
) -> tuple[Trajectories, bool]:
    """The paths, and whether the step was short enough. Only the solution's own law makes impulses."""
    problem, plan = system.problem, replace(plan, breaks=system.breaks)
    sample = partial(_sample, evaluator, system, law)
    if evaluator.laws.moves.step is not None:
        return sample(plan, 0), True
    finest = min(plan.effort.finest_level, _FINEST_LEVEL)
    windows = 2 ** math.ceil(math.log2(max(4 * abs(problem.discount) * plan.horizon / NOISY_INTERVALS, 1)))
    plan = replace(plan, windows=windows, effort=replace(plan.effort, finest_level=finest))
    level = choose_level(sample, plan, np.array([axis.width for axis in problem.grid.axes]))[0]
    return sample(plan, level), level < _FINEST_LEVEL


def _sample(evaluator: ChainEvaluator, system: TrueSystem, law: Law, plan: Plan, level: int) -> Trajectories:
    paths = _Paths(evaluator, system, law, plan)
    is_stepping = paths.moves.step is not None
    count = math.ceil(plan.horizon - 1e-9) if is_stepping else NOISY_INTERVALS * plan.windows << level
    if count > _MOST_STEPS:
        raise too_long(plan, plan.horizon * _MOST_STEPS / count)
    step, lanes = 1.0 if is_stepping else plan.horizon / count, -(-len(paths.cost) // 4) * 4
    noise = WienerPaths(plan.seed, 0, (paths.processes, lanes), step * 2**level, level)
    dates = np.array([date for move in paths.moves.dated for date in move.dates])
    marks = np.union1d(dates, plan.breaks)
    increments: Floats = np.zeros(0)
    with np.errstate(all="ignore"):
        paths.arrive(0.0, step)
        for number in range(count):
            if not len(paths.running):
                break
            start, end = (
                number * step,
                (number + 1) * step if number + 1 < count or is_stepping else plan.horizon,
            )
            if is_stepping:
                paths.step(start)
                paths.arrive(end, step)
                continue
            increments = noise.draw(1) if number % 2**level == 0 else increments
            rest = increments[number % 2**level, :, : len(paths.cost)].astype(float)
            for stop in [*marks[marks.searchsorted(start, "right") : marks.searchsorted(end)], end]:
                paths.flow(start, stop, end, rest)
                paths.arrive(start := stop, step)
        return paths.finish()


class _Paths:
    """Arrays have the paths on their last axis, start by start. `which` holds the numbers of some."""

    def __init__(self, evaluator: ChainEvaluator, system: TrueSystem, law: Law, plan: Plan) -> None:
        problem = self.problem = system.problem.timed
        assert problem.moves is not None and problem.general is not None
        self.moves, self.evaluator, self.law, self.plan = problem.moves, evaluator, law, plan
        self.horizon, self.ranges, self.processes = (
            system.problem.horizon,
            problem.general.ranges,
            len(problem.noise[0]),
        )
        if len(self.moves.pushes) != len(evaluator.laws.moves.pushes):
            raise InputError(
                "The plant's parameters change which controls are singular.", key="simulation.plant"
            )
        self.states = np.repeat(plan.starts, plan.paths, axis=0).T.copy()
        size, count = self.states.shape
        self.cost, self.factor, self.stop_time = np.zeros(count), np.ones(count), np.zeros(count)
        self.ending, self.running = np.full(count, UNFINISHED), np.arange(count)
        self.left_grid, self.broke_constraint = np.zeros((2, count), bool)
        self.controls, self.pushed = np.zeros((2, len(problem.controls), count))
        self.events = np.zeros(count, np.uint64)
        self.clock = -np.log(self._uniform(self.running, _WAIT))  # the integrated rate until the next jump
        drifts = [
            *map(terms.add, zip(problem.dynamics, system.disturbance, strict=False)),
            *problem.dynamics[len(system.disturbance) :],
        ]
        outputs = [
            *drifts,
            problem.running_cost,
            problem.varying_discount or terms.constant(problem.discount),
        ]
        outputs += [*(move.rate for move in self.moves.jumps), *sum(problem.noise, ())]
        self._rates = Compiled(
            [*time_and_states(problem), *map(control_symbol, range(len(self.ranges)))], outputs, {}
        )
        self._kept = np.flatnonzero(self.running % plan.paths < plan.kept_paths)
        self._records, self._recorded = (
            np.empty((len(plan.time), size + len(self.ranges) + 1, len(self._kept))),
            0,
        )

    def arrive(self, time: float, step: float) -> None:
        """What happens to all paths at the end of a step."""
        for move in self.moves.dated:
            for _ in range(sum(math.isclose(date, time, abs_tol=1e-300) for date in move.dates)):
                self._settle(self.running, time, step)
                self._move(move, self.running, time, [])
        self._settle(self.running, time, step)
        self._choose(self.running, time)
        times, size = self.plan.time, len(self.states)
        last = int(times.searchsorted(time + step * (1 - 1e-9 if self.moves.step else 1e-6)))
        if last > self._recorded:
            span = max(times[last - 1] - times[max(self._recorded - 1, 0)], step)
            after = np.vstack([self.states, self.controls + self.pushed / span, self.cost])[:, self._kept]
            self._records[self._recorded : last] = after
            if time == 0:  # the start itself, however soon it is left
                self._records[0, :size], self._records[0, -1] = (
                    np.repeat(self.plan.starts, self.plan.kept_paths, axis=0).T,
                    0.0,
                )
            self._recorded, self.pushed[:] = last, 0.0

    def step(self, time: float) -> None:
        """In discrete time."""
        assert self.moves.step is not None
        which = self.running
        controls = list(self.controls[:, which])
        self.cost[which] += self.factor[which] * evaluate(
            self.problem.running_cost, [*self.states[:, which], time], controls
        )
        self._move(self.moves.step, which, time, controls)

    def flow(self, start: float, stop: float, end: float, increments: Floats) -> None:
        """From the start to the stop. The Wiener processes have yet to add `increments` by the end."""
        which, now, size = self.running, np.full(len(self.running), start), len(self.states)
        while len(which):
            x, u = self.states[:, which], self.controls[:, which]
            first = self._rates(*x, now, *u)
            rates = first[size + 2 : size + 2 + len(self.moves.jumps)].clip(0)
            total, noise = (
                rates.sum(axis=0),
                first[size + 2 + len(rates) :].reshape(size, self.processes, len(which)),
            )
            span = np.fmin(stop - now, self.clock[which] / total)
            shares, kicks = span / (end - now), np.zeros(x.shape)
            if self.processes:  # a Brownian bridge, where a path stops short of the end
                part = shares * increments[:, which]
                for process, row in enumerate(part if (shares < 1).any() else ()):
                    row += np.sqrt(span * (1 - shares).clip(0)) * self._normal(which, _BRIDGE + process, now)
                increments[:, which] -= part
                kicks = np.einsum("spn,pn->sn", noise, part)
            second = self._rates(*(x + span * first[:size] + kicks), now + span, *u)
            second = np.where(np.isfinite(second), second, first)
            move = span * (first[:size] + second[:size]) / 2 + kicks
            share = self._until_an_event(x, move, now + span, ~noise.any(axis=(0, 1)))
            jumps, span = (share == 1) & (span < stop - now), span * share
            decay = np.exp(-span * (first[size + 1] + second[size + 1]) / 2)
            self.cost[which] += (
                self.factor[which]
                * span
                * (first[size] + decay * (first[size] + share * (second[size] - first[size])))
                / 2
            )
            self.factor[which] *= decay
            self.clock[which] -= total * span
            now = np.where(jumps | (share < 1), now + span, stop)
            self.states[:, which] = x + share * move
            self._reflect(which, now, noise.any(axis=1))
            self._meet_rims(which, x, noise * _OVERSHOOT * np.sqrt(span), now)
            jumps &= self.ending[which] == UNFINISHED
            self._jump(which[jumps], now[jumps], rates[:, jumps])
            self._settle(which[now < stop], now[now < stop], 0.0)
            goes_on = (now < stop) & (self.ending[which] == UNFINISHED)
            which, now = which[goes_on], now[goes_on]
            self._choose(which, now)
        self.running = np.flatnonzero(self.ending == UNFINISHED)

    def finish(self) -> Trajectories:
        plan, which, size = self.plan, self.running, len(self.states)
        if self.horizon is not None:
            self.cost[which] += self.factor[which] * evaluate(self.horizon.cost, list(self.states[:, which]))
        self._records[min(self._recorded, len(plan.time) - 1) :] = np.vstack(
            [self.states, self.controls, self.cost]
        )[:, self._kept]
        self.ending[which], shape = HORIZON, (len(plan.starts), plan.paths)
        records = self._records.transpose(2, 0, 1).reshape(
            len(plan.starts), plan.kept_paths, len(plan.time), -1
        )
        ending, stop_time = self.ending.reshape(shape), self.stop_time.reshape(shape)
        return Trajectories(
            time=plan.time,
            states=records[..., :size],
            controls=records[..., size:-1],
            accrued_cost=records[..., -1],
            cost=np.where(self.broke_constraint | (self.ending == BLOW_UP), np.inf, self.cost).reshape(shape),
            exit_index=np.maximum(ending, -1),
            exit_time=np.where(ending >= 0, stop_time, np.nan),
            blow_up_time=np.where(ending == BLOW_UP, stop_time, np.nan),
            left_grid=self.left_grid.reshape(shape),
            broke_constraint=self.broke_constraint.reshape(shape),
            final_discount_factor=self.factor[self._kept].reshape(len(plan.starts), -1),
        )

    def _choose(self, which: Integers, now: Floats | float) -> None:
        """The controls. A singular one rests, since `_settle` does its work."""
        if not (len(which) and self.ranges):
            return
        x = self.states[:, which]
        if self.law is not self.evaluator.law:
            self.controls[:, which] = self.law.controls(x).T
            return
        controls = self.evaluator.decide(self.law.minimiser, x, now)
        for push in self.moves.pushes:
            controls[push.control, controls[push.control] == push.bound] = push.rest
        for control, allowed in zip(controls, self.ranges, strict=True):
            if allowed.varies:  # beyond the solver's nodes too
                control[:] = control.clip(
                    *(evaluate(end, [*x, now], list(controls)) for end in (allowed.lower, allowed.upper))
                )
        self.controls[:, which] = controls

    def _due(self, x: Floats, now: Floats | float) -> Integers:
        if not (self.moves.actions or self.problem.stopping):
            return np.full(x.shape[1], NONE)
        due = self.evaluator.due(x, now)
        return due if self.law is self.evaluator.law else due.clip(max=NONE)

    def _exit(self, x: Floats, now: Floats | float) -> tuple[Integers, Floats]:
        return locate_exits(self.problem.exits, [*x, now])

    def _until_an_event(self, x: Floats, move: Floats, now: Floats, is_certain: Mask | np.bool_) -> Floats:
        """The share of each move without noise that comes before an impulse, a stop or an exit."""
        shares, some = np.ones(len(now)), np.flatnonzero(is_certain & move.any(axis=0))

        def happens(points: Floats, time: Floats) -> Mask:
            due = self._due(points, time)
            is_impulse = (due >= 0) & (due < len(self.moves.impulses))
            return np.asarray((due == STOPS) | is_impulse | (self._exit(points, time)[0] >= 0))

        if len(some) and len(some := some[happens(x[:, some] + move[:, some], now[some])]):
            some = some[~happens(x[:, some], now[some])]
            shares[some] = first_share(happens, x[:, some], move[:, some], now[some], 4)
        return shares

    def _meet_rims(self, which: Integers, origins: Floats, reach: Floats, now: Floats) -> None:
        """A diffusing path that is in an exit, or within reach of it, is put on its rim."""
        if not (self.problem.exits and self.processes):
            return
        ends, is_met = self.states[:, which], np.zeros(len(which), bool)
        for shift in (0, *np.moveaxis(reach, 1, 0), *-np.moveaxis(reach, 1, 0)):
            meets = ~is_met & (self._exit(self.states[:, which] + shift, now)[0] >= 0)
            ends, is_met = np.where(meets, self.states[:, which] + shift, ends), is_met | meets
        if is_met.any():
            x, move, time = origins[:, is_met], (ends - origins)[:, is_met], now[is_met]
            self.states[:, which[is_met]] = x + move * first_share(
                lambda y, t: self._exit(y, t)[0] >= 0, x, move, time, 3
            )
            self._act(which[is_met], time, self._due(self.states[:, which[is_met]], time), 0.0)
            self._leave(which[is_met], time)

    def _reflect(self, which: Integers, now: Floats | float, is_noisy: ArrayLike = False) -> None:
        """Wrap, and put back what is past a reflecting edge: to its mirror image, if noise took it there."""
        mirrors = 1.0 + np.broadcast_to(is_noisy, (len(self.states), len(which)))
        for k, axis in enumerate(self.problem.grid.continuous_axes):
            if axis.periodic:
                self.states[k, which] = axis.nearest(self.states[k, which])
            for way, edge, end, slope in zip(
                (-1, 1), axis.edges, (axis.lower, axis.upper), axis.slopes, strict=True
            ):
                if (
                    edge == "reflect"
                    and (excess := (way * (self.states[k, which] - end)).clip(0) * mirrors[k]).any()
                ):
                    self.states[k, which] -= way * excess
                    self.cost[which] += (
                        self.factor[which] * way * excess * evaluate(slope, [*self.states[:, which], now])
                    )

    def _settle(self, which: Integers, time: Floats | float, step: float) -> None:
        """End the paths that are in an exit or stop, and let the others act until nothing is due."""
        now, all_of_them = np.broadcast_to(time, which.shape), which
        for _ in range(_MOST_ACTIONS):
            goes_on = self._leave(which, now)
            which, now = which[goes_on], now[goes_on]
            if (
                not len(which)
                or not (has_moved := self._act(which, now, self._due(self.states[:, which], now), step)).any()
            ):
                break
            which, now = which[has_moved], now[has_moved]
        self._note_mishaps(all_of_them)
        self.running = self.running[self.ending[self.running] == UNFINISHED]

    def _leave(self, which: Integers, now: Floats) -> Mask:
        """Returns which of them are still running."""
        x, widths = self.states[:, which], [[axis.width] for axis in self.problem.grid.axes]
        if self.problem.exits:
            number, fee = self._exit(x, now)
            self._end(which, now, np.where(number >= 0, number, UNFINISHED), fee)
        is_wild = ~(abs(x - self.plan.starts[0, :, None]) < BLOW_UP_DISTANCE * np.array(widths)).all(
            axis=0
        ) | np.isnan(self.cost[which])
        if is_wild.any():
            self._end(which, now, np.where(is_wild, BLOW_UP, UNFINISHED), np.zeros(len(which)))
        return np.asarray(self.ending[which] == UNFINISHED)

    def _end(self, which: Integers, now: Floats, ending: Integers, fee: Floats) -> None:
        ends = (ending != UNFINISHED) & (self.ending[which] == UNFINISHED)
        which, fee = which[ends], fee[ends]
        self.ending[which], self.stop_time[which] = ending[ends], now[ends]
        self.cost[which] += np.where(np.isinf(fee), fee, self.factor[which] * fee)

    def _act(self, which: Integers, now: Floats, due: Integers, step: float) -> Mask:
        """Returns which of them have moved, and so may act again. A bounded push lasts at most the step."""
        before, is_slow = self.states[:, which], np.zeros(len(which), bool)
        if (stops := due == STOPS).any() and self.problem.stopping is not None:
            fee = evaluate(self.problem.stopping, [*before, now]) + np.zeros(len(which))
            self._end(
                which,
                now,
                np.where(stops & (self._exit(before, now)[0] < 0), len(self.problem.exits), UNFINISHED),
                fee,
            )
        for number in np.unique(due[due >= 0]).tolist():
            acts, action = due == number, self.moves.actions[number]
            some, time = which[acts], now[acts]
            if isinstance(action, Push):
                most = np.inf if np.isinf(action.bound) else abs(action.bound - action.rest) * step
                self.states[:, some], total, cost = self.evaluator.push(
                    number, action, before[:, acts], time, most
                )
                self.cost[some] += self.factor[some] * cost
                self.pushed[action.control, some] += np.sign(action.bound - action.rest) * total
                is_slow[acts] = total >= most * (1 - 1e-9)
            else:
                sizes = self.evaluator.decide(self.evaluator.laws.impulses[number], before[:, acts], time)
                self._move(action, some, time, list(sizes[:-1]))
        return np.asarray((self.states[:, which] != before).any(axis=0) & ~is_slow)

    def _jump(self, which: Integers, now: Floats, rates: Floats) -> None:
        if len(which):
            kinds = (rates.cumsum(axis=0) < self._uniform(which, _WHICH) * rates.sum(axis=0)).sum(axis=0)
            for kind in np.unique(kinds).tolist():
                some = which[kinds == kind]
                self._move(self.moves.jumps[kind], some, now[kinds == kind], list(self.controls[:, some]))
            self.clock[which] = -np.log(self._uniform(which, _WAIT))

    def _move(self, move: Move, which: Integers, now: Floats | float, controls: list[Floats]) -> None:
        shocks = [
            shock.quantile(self._uniform(which, _SHOCKS + k)) for k, shock in enumerate(self.moves.shocks)
        ]
        point, zero = [*self.states[:, which], now, *shocks], np.zeros(len(which))
        to = np.array([evaluate(each, point, controls) + zero for each in move.to])
        for k, branches in move.branches:
            chances = np.cumsum(
                [evaluate(each.probability, point, controls) + zero for each in branches], axis=0
            )
            taken = (chances < self._uniform(which, 2 * _SHOCKS + k) * chances[-1]).sum(axis=0)
            targets = np.array([evaluate(each.target, point) + zero for each in branches])
            to[k] = targets[taken, np.arange(len(which))]
        self.cost[which] += self.factor[which] * evaluate(move.cost, point, controls)
        self.factor[which] *= evaluate(move.factor, point, controls)
        self.states[:, which], self.events[which] = to, self.events[which] + np.uint64(1)
        self._reflect(which, now)
        self._note_mishaps(which[self._exit(self.states[:, which], now)[0] < 0], is_by_a_move=True)

    def _note_mishaps(self, which: Integers, *, is_by_a_move: bool = False) -> None:
        """A step with the control held may overshoot a `constrain` edge, and is put back. A move may not."""
        which = which[self.ending[which] == UNFINISHED]
        for k, axis in enumerate(self.problem.grid.axes):
            for way, edge, end in zip((-1, 1), axis.edges, (axis.lower, axis.upper), strict=True):
                cell = abs(axis.nodes[-2 if way > 0 else 1] - end)
                excess = way * (self.states[k, which] - end)
                if axis.is_discrete or edge == "constrain":
                    self.broke_constraint[which] |= excess > (
                        cell / 2 if is_by_a_move else _WALL_DEPTH * axis.width + cell
                    )
                    self.states[k, which] -= way * excess.clip(0)
                elif edge == "open":
                    self.left_grid[which] |= excess > EDGE_MARGIN * cell

    def _uniform(self, which: Integers, slot: int, salt: np.ndarray | int = 0) -> Floats:
        """By SplitMix64 from the seed, the path and its count of events, whatever the time step."""
        bits = np.full(len(which), self.plan.seed % 2**64, np.uint64)
        for word in (
            which.astype(np.uint64),
            self.events[which],
            np.uint64(slot) + np.asarray(salt, np.uint64),
        ):
            bits = bits + (word + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
            for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
                bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
        return ((bits >> np.uint64(12)) + 0.5) / 2.0**52

    def _normal(self, which: Integers, slot: int, now: Floats) -> Floats:
        return np.asarray(scipy.special.ndtri(self._uniform(which, slot, now.view(np.uint64))))
