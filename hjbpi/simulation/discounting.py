"""A discount that depends on the state is simulated as one more state: the factor exp(-∫λ dt) itself."""

from dataclasses import replace

import numpy as np

from hjbpi.formulas import state_symbol, terms
from hjbpi.grid.grid import Axis, Grid
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.model import General
from hjbpi.simulation.plan import Plan
from hjbpi.simulation.records import Trajectories


def with_discount_factor(problem: GridProblem) -> GridProblem:
    """The same costs, with no discount."""
    assert problem.varying_discount is not None
    factor, axes = state_symbol(problem.domain.dimension), problem.grid.axes
    decay = terms.multiply([-terms.ONE, problem.varying_discount, factor])
    cost = terms.multiply([factor, problem.running_cost])
    axes = tuple(replace(a, slopes=(a.slopes[0] * factor, a.slopes[1] * factor)) for a in axes)
    return replace(
        problem,
        domain=Grid((*axes, Axis("discount factor", -1.0, 2.0, 3))),
        form=General((*problem.dynamics, decay), cost, (), ""),
        noise=(*problem.noise, (terms.ZERO,) * len(problem.noise[0])),
        exits=tuple(
            replace(
                each,
                cost=each.cost if each.cost in (np.inf, -np.inf) else terms.multiply([factor, each.cost]),
            )
            for each in problem.exits
        ),
        equilibrium=np.append(problem.equilibrium, 0.0),
        discounts=(0.0,),
        varying_discount=None,
    )


def starting_undiscounted(plan: Plan) -> Plan:
    return replace(plan, starts=np.column_stack([plan.starts, np.ones(len(plan.starts))]))


def without_discount_factor(run: Trajectories) -> Trajectories:
    return replace(run, states=run.states[..., :-1], final_discount_factor=run.states[:, :, -1, -1])
