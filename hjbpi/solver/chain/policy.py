"""Policy improvement: the best choice at each node, and the best controls for each choice."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.solver.chain.equation import Equation, Operators, Rows
from hjbpi.solver.chain.links import HUGE, INFINITE

GO_ON, STOP, FIRST_ACTION = range(3)  # places in `Equation.options`. A node in an exit stops.
_ROUNDING = 1e-13  # of V


class Stage(NamedTuple):
    """In a step in time, going on also gains inertia · (target - V).

    With an infinite inertia no time passes, and going on is worth the target.
    """

    time: float = 0.0
    target: Floats | None = None
    inertia: float = 0.0

    @property
    def is_instant(self) -> bool:
        return self.inertia == np.inf


@dataclass(frozen=True, eq=False)
class Policy:
    """A gap is by how much a row would change V at its node, were the other nodes to stay."""

    rows: list[Rows]  # of each option
    gaps: Floats  # [option, node]; HUGE where the option is not allowed
    times: Floats  # [option, node]: the share of the Hamiltonian in its gap
    is_held: Mask  # [option, node]: see `Option.best`

    def chosen(self, table: np.ndarray, choice: Integers) -> np.ndarray:
        return np.take_along_axis(table, choice[None], axis=0)[0]


def best_rows(
    equation: Equation,
    operators: Operators,
    quantities: Floats,
    stage: Stage,
    average: float,
    controls: list[Floats | None],
    old: list[Rows] | None,
) -> Policy:
    """Each option's. An `old` row stays where the search finds none as good."""
    size, differences = equation.mesh.size, operators.differences
    value, shape = quantities[:size], (len(equation.options), size)
    policy = Policy([], np.zeros(shape), np.zeros(shape), np.zeros(shape, bool))
    for number, option in enumerate(equation.options):
        if number == GO_ON and stage.is_instant:
            rows = Rows(
                np.zeros((0, size)), np.asarray(stage.target), np.arange(size)[None], -np.ones((1, size))
            )
        else:
            rows, policy.is_held[number] = option.best(
                quantities, stage.time, controls[number], is_damped=number == GO_ON
            )
        gaps = rows.apply(quantities)
        if old is not None and old[number] is not rows:
            former = old[number].apply(quantities)
            rows, gaps = old[number].where(former < gaps, rows), np.minimum(former, gaps)
        policy.rows.append(rows)
        policy.gaps[number] = np.where(abs(gaps) < INFINITE, gaps, HUGE)
    if not stage.is_instant:
        going, hamiltonian = policy.rows[GO_ON], policy.gaps[GO_ON].copy()
        hamiltonian += -average if stage.target is None else stage.inertia * (stage.target - value)
        rates = np.einsum("ij,ij->j", abs(going.weights), operators.rates[going.columns])
        policy.times[GO_ON] = 1 / (rates + stage.inertia + (equation.pace or 1e-9 * rates.mean() or 1.0))
        for number in range(FIRST_ACTION, len(policy.rows)):
            policy.times[number] = equation.options[number].durations(stage.time) * (hamiltonian < INFINITE)
        policy.gaps[GO_ON] = np.where(hamiltonian < INFINITE, 0.0, HUGE)
        policy.gaps[:] += np.where(policy.gaps < INFINITE, policy.times * hamiltonian, 0.0)
    policy.gaps[STOP, equation.escaped] = np.minimum(policy.gaps[STOP], -value)[equation.escaped]
    policy.gaps[GO_ON, equation.escaped] = HUGE
    # On the rim of an exit an impulse still comes first.
    is_barred = np.tile(differences.in_exit, (len(policy.rows), 1))
    is_barred[FIRST_ACTION : FIRST_ACTION + len(equation.moves.impulses)] &= ~differences.on_rim
    policy.gaps[is_barred] = HUGE
    policy.gaps[STOP, differences.in_exit] = (differences.exit_cost - value)[differences.in_exit]
    return policy


def best_choice(policy: Policy, choice: Integers, sizes: Floats) -> Integers:
    """A tie keeps the old one. An action must gain by itself, or it could be one of an endless chain."""
    gaps, noise = policy.gaps, _ROUNDING * sizes
    is_offered = (gaps < -noise) | (gaps[GO_ON] > INFINITE)
    is_offered[:FIRST_ACTION] = True
    best = np.where(is_offered, gaps, np.inf).argmin(axis=0)
    return np.where(policy.chosen(gaps, best) < policy.chosen(gaps, choice) - noise, best, choice)


def relative_residuals(equation: Equation, policy: Policy, gaps: Floats, sizes: Floats) -> Floats:
    """Over the cost and the discounted V of one move of the chain. What rounding causes does not count."""
    times, costs = policy.times[GO_ON], abs(policy.rows[GO_ON].constant)
    if not times.any():
        return np.maximum(abs(gaps) / sizes - 4 * _ROUNDING, 0)
    share = equation.pace * times if equation.pace else max(*equation.mesh.shape, 100) ** -2.0
    scales = np.where(costs < INFINITE, costs * times, 0.0) + share * sizes
    return np.asarray(np.maximum(abs(gaps) - 4 * _ROUNDING * sizes, 0) / scales)
