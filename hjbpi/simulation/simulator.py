"""Runs any controller on a solution's problem, with the integrator that suits it."""

import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from hjbpi.formulas import evaluate_table
from hjbpi.gridless.solution import AnySolution
from hjbpi.simulation.closed_loop import close_loop, evaluate_loop
from hjbpi.simulation.controllers import Controller, Laws, zeros
from hjbpi.simulation.deterministic import follow_paths
from hjbpi.simulation.discounting import starting_undiscounted, with_discount_factor, without_discount_factor
from hjbpi.simulation.joint import parted, starting_the_clock
from hjbpi.simulation.plan import NOISY_INTERVALS, Plan
from hjbpi.simulation.plant import LOWER, UPPER, compile_plant
from hjbpi.simulation.records import Trajectories
from hjbpi.simulation.step_choice import choose_level
from hjbpi.simulation.stochastic import sample_paths
from hjbpi.simulation.tails import typical_value
from hjbpi.simulation.true_system import TrueSystem
from hjbpi.simulation.with_moves import run_with_moves
from hjbpi.solution.actions import ChainEvaluator

_PROBES = 128
_LONGEST_MOVE = 0.1  # of the box's width, in one step before any halving


class Simulator:
    def __init__(self, solution: AnySolution, system: TrueSystem | None = None) -> None:
        """By default the controllers meet the model itself."""
        self._system = system = system or TrueSystem(solution.problem, horizon=float(solution.times[-1]))
        self.problem, self.typical_cost = system.problem, typical_value(solution)
        self._evaluator = solution.evaluator
        if self.problem.moves is not None:
            self.plant = compile_plant(self.problem)
            return
        joint = system.joint
        self._has_factor = self.problem.varying_discount is not None
        self._simulated = with_discount_factor(joint) if self._has_factor else joint
        self._plant = compile_plant(self._simulated, system.sample_time)
        self.plant = self._plant if self._simulated is self.problem else compile_plant(self.problem)

    def run(
        self, controller: Controller, plan: Plan, *, undisturbed: bool = False
    ) -> tuple[Trajectories, bool]:
        """The paths, in terms of cost, and whether the time step was short enough.

        Any controller meets the solution's adversary, and stops by the solution's rule.
        """
        if isinstance(self._evaluator, ChainEvaluator):
            return run_with_moves(self._evaluator, self._system, controller, plan)
        problem, adversary = self.problem, self._evaluator.opposing_law
        adversary = zeros(problem.grid, len(problem.opposing_controls)) if undisturbed else adversary
        laws = Laws(controller, adversary, self._evaluator.stop_rule)
        if problem.horizon is not None or self._system.needs_clock:
            plan = starting_the_clock(plan, self._system.breaks)
        excess = plan.horizon / NOISY_INTERVALS * self.fastest_rate
        plan = replace(plan, windows=2 ** math.ceil(math.log2(min(max(excess, 1), 1e300))))
        run, is_resolved = self._run(laws, starting_undiscounted(plan) if self._has_factor else plan)
        run = parted(problem, without_discount_factor(run) if self._has_factor else run)
        return replace(run, cost=np.where(run.broke_constraint, np.inf, run.cost)), is_resolved

    def _run(self, laws: Laws, plan: Plan) -> tuple[Trajectories, bool]:
        problem = self._simulated
        if not problem.has_noise:
            return follow_paths(problem, self._plant, laws, plan, self.typical_cost), True
        sample = partial(sample_paths, problem, self._plant, laws)
        level, is_resolved = choose_level(sample, plan, np.array([axis.width for axis in problem.grid.axes]))
        return sample(plan, level), is_resolved

    @cached_property
    def fastest_rate(self) -> float:
        """One over the longest step, from the discount and the optimal loop's median speed in the box.

        It is the same for all controllers, so that they meet the same noise.
        """
        problem, evaluator, plant = self._simulated, self._evaluator, self._plant
        loop = close_loop(plant, Laws(evaluator.law, evaluator.opposing_law, evaluator.stop_rule), _PROBES)
        generator = np.random.default_rng(0)
        loop.states[:] = [generator.choice(axis.nodes, _PROBES) for axis in problem.grid.axes]
        evaluate_loop(loop)
        size, moves = len(loop.states), _LONGEST_MOVE * (plant.box[UPPER] - plant.box[LOWER])
        noise = evaluate_table(problem.noise, loop.states.T, loop.registers[size:][: plant.controls].T)
        with np.errstate(all="ignore"):
            drift = loop.registers[plant.dynamics.outputs[:size]].T
            rates = abs(drift) / moves + (noise**2).sum(axis=-1) / moves**2
        return max(np.median(np.nan_to_num(rates, posinf=0), axis=0).max(), problem.discount)
