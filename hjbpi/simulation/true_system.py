"""What the controller meets in a simulation, where `simulation.plant` makes that differ from the model."""

from dataclasses import dataclass, replace

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.config import Config
from hjbpi.errors import InputError
from hjbpi.formulas import Formula, control_symbol, terms
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.breaks import table_breaks
from hjbpi.problem.build import build_problem
from hjbpi.problem.model import General, Horizon, Problem
from hjbpi.problem.polynomials import Collector
from hjbpi.simulation.joint import joint_problem
from hjbpi.solver.march.events import pulse_times

_KEY = "simulation.plant.parameters"


@dataclass(frozen=True, eq=False)
class TrueSystem:
    problem: GridProblem  # with the plant's parameters
    disturbance: tuple[Formula, ...] = ()  # of each state's rate, or none. It may hold the `time_symbol`.
    sample_time: float = 0.0  # 0 if the control follows the state at every moment
    horizon: float = 1.0  # of the runs

    @property
    def needs_clock(self) -> bool:
        """Whether the time is a state of `joint`, although the problem has no `final`."""
        clock = self.problem.time_symbol
        return self.problem.horizon is None and any(each.has(clock) for each in self.disturbance)

    @property
    def joint(self) -> GridProblem:
        """As the integrators take it: see `joint_problem`."""
        joint = joint_problem(self.problem)
        if not self.disturbance:
            return joint
        count = len(self.disturbance)
        rates = (
            *map(terms.add, zip(joint.dynamics, self.disturbance, strict=False)),
            *joint.dynamics[count:],
        )
        if self.needs_clock:
            rates = (*rates, terms.ONE)
            joint = replace(
                joint,
                domain=joint.grid.with_clock(self.horizon),
                noise=(*joint.noise, (terms.ZERO,) * len(joint.noise[0])),
                equilibrium=np.append(joint.equilibrium, 0.0),
            )
        return replace(joint, form=General(rates, joint.running_cost, (), ""))

    @property
    def breaks(self) -> Floats:
        """The times of brief pulses, and at which a table jumps or bends, here or in the disturbance."""
        pushed = replace(self.problem, form=General(self.disturbance, terms.ZERO, (), ""), horizon=None)
        pushed = replace(pushed, horizon=Horizon(self.horizon, terms.ZERO, pushed))
        return np.union1d(pulse_times(self.problem), table_breaks(pushed))


def true_system(config: Config, model: GridProblem, horizon: float) -> TrueSystem:
    plant, sample_time = config.simulation.plant, config.simulation.sample_time or 0.0
    if plant is None:
        return TrueSystem(model, (), sample_time, horizon)
    with config.located_errors():
        real, problem = config, model
        if plant.parameters:
            real, problem = _with_parameters(config, model, plant.parameters)
        collector = Collector(config.clocked_states, ())
        controls = (*config.controls, *config.opposing_controls)
        collector.variables |= {name: {(): control_symbol(j)} for j, name in enumerate(controls)}
        trees = real.disturbances()
        pushes = [collector.formula(trees.get(name, terms.ZERO)) for name in config.dynamics if trees]
    return TrueSystem(problem, tuple(pushes), sample_time, horizon)


def _with_parameters(
    config: Config, model: GridProblem, values: dict[str, float]
) -> tuple[Config, GridProblem]:
    try:
        real = config.updated({f"parameters.{name}": value for name, value in values.items()})
        problem = build_problem(real)
    except InputError as error:
        raise InputError(f"With the plant's parameters: {error}", key=_KEY) from None
    if _frame(problem) != _frame(build_problem(config)):
        raise InputError(
            "The plant's parameters change a range, a discrete state's values or the final time, which it "
            "shares with the controller. Give those a parameter of their own.",
            key=_KEY,
        )
    if real.control_sets() != config.control_sets():
        raise InputError(
            "The plant's parameters change `constraints`, but those bind the laws, which stay as they are. "
            "Write a weaker actuator or a stronger gust into `dynamics`, as in gain*u.",
            key=_KEY,
        )
    axes = zip(model.grid.axes, problem.domain.axes, strict=True)
    grid = replace(model.grid, axes=tuple(replace(ours, slopes=theirs.slopes) for ours, theirs in axes))
    return real, GridProblem.posed_on(problem, grid)


def _frame(problem: Problem) -> list[object]:
    ranges = [(axis.lower, axis.upper, axis.values) for axis in problem.domain.axes]
    return [*ranges, problem.horizon and problem.horizon.time]
