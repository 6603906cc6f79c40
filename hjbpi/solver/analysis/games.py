"""Refuses games that have no finite value, or whose value the scheme could not find."""

from dataclasses import replace

import numpy as np
import scipy

from hjbpi.arrays import Floats
from hjbpi.errors import InputError
from hjbpi.formulas import evaluate
from hjbpi.problem.linearisation import Linearisation, linearise
from hjbpi.problem.model import Problem, is_definite
from hjbpi.solver.analysis.a_priori import ProblemAnalysis


def check_walls_of_game(problem: Problem) -> None:
    """The players' drifts are upwinded apart, so no control could cancel a push into an infinite cost."""
    opponent = problem.opponent
    if opponent is None or not opponent.controls:
        return
    remedy = "Let the adversary end the game there at a high cost, under 'adversary.stopping'."
    for k in opponent.controlled_axes:
        if "constrain" in (axis := problem.grid.axes[k]).edges:
            raise InputError(
                f"`constrain` is not supported on a state that the adversary moves. {remedy}",
                key=f"grid.{axis.name}.edge",
            )
    for region in problem.exits:
        if np.isposinf(evaluate(region.cost, problem.grid.mesh())).any():
            raise InputError(
                f"An exit of infinite cost is not supported beside the adversary's controls. {remedy}",
                key=region.key,
            )


def check_game_has_value(problem: Problem) -> None:
    """Without a horizon, by the game's Riccati equation at the equilibrium.

    That decides if the game is linear-quadratic. Without a discount, a local gain is enough to decide it too.
    """
    opponent = problem.opponent
    assert opponent is not None
    if problem.exits or problem.stopping_costs:
        return
    alone = ProblemAnalysis(replace(problem, adversary=None), problem.discount)
    theirs = linearise(opponent, alone.local.center)
    is_penalised = is_definite(theirs.control_weight) and opponent.control_set.slack(theirs.control) > 0
    if problem.discount == 0 and not (is_penalised and _rests(theirs, alone)):
        raise InputError(
            "With discount 0 the game must come to rest at the equilibrium, so the adversary's cheapest "
            "controls must be 0 there, and cost the adversary a square, as in -gamma^2*d^2. Otherwise use a "
            "positive discount, an exit or a `final`.",
            key="discount",
        )
    is_linear_quadratic = alone.model_is_exact and _is_plain(opponent)
    if alone.model is None or not is_penalised or not (problem.discount == 0 or is_linear_quadratic):
        return

    def has_value(factor: float) -> bool:
        assert alone.model is not None
        return _has_value(alone.local, theirs, factor, problem.discount, alone.model.weight)

    if has_value(1.0):
        return
    low, high = 1.0, 1e12
    for _ in range(40):
        middle = (low * high) ** 0.5
        low, high = (low, middle) if has_value(middle) else (middle, high)
    raise InputError(
        f"The game has no finite value: the adversary can gain without limit, as it does below the critical "
        f"γ of H∞ control. The weight on {', '.join(opponent.controls)} must be over {high:.4g} times as "
        f"large, and so γ over {high**0.5:.4g} times.",
        key=problem.objective,
    )


def _rests(theirs: Linearisation, alone: ProblemAnalysis) -> bool:
    gain = theirs.control_slope @ np.linalg.solve(theirs.control_weight, theirs.control_slope)
    is_still = np.all(abs(theirs.drift) <= 1e-4 * alone.scales.speeds)
    return bool(is_still and gain + abs(theirs.cost) <= 1e-8 * alone.scales.cost)


def _is_plain(opponent: Problem) -> bool:
    """Whether its controls are unbounded, with constant gains."""
    if opponent.general or opponent.is_constrained:
        return False
    gains = [gain for row in opponent.input_matrix for gain in row]
    return all(
        part.is_number for part in (*gains, *opponent.drift, *opponent.linear_cost, opponent.state_cost)
    )


def _has_value(
    ours: Linearisation, theirs: Linearisation, factor: float, discount: float, least: Floats
) -> bool:
    """Whether there is a stabilising solution, no less than that without the adversary.

    The adversary's weight is multiplied by the factor.
    """
    size = len(ours.center)
    gains = np.hstack([ours.input_matrix, theirs.input_matrix])
    cross = np.hstack([ours.cross_weight, -theirs.cross_weight])
    inverse = np.linalg.inv(scipy.linalg.block_diag(ours.control_weight, -factor * theirs.control_weight))
    drift = ours.jacobian + theirs.jacobian - discount / 2 * np.eye(size) - gains @ inverse @ cross.T
    weight = ours.state_weight - theirs.state_weight - cross @ inverse @ cross.T
    hamiltonian = np.block([[drift, -gains @ inverse @ gains.T], [-weight, -drift.T]])
    if not np.isfinite(hamiltonian).all():
        return True  # nothing can be told
    rates = np.linalg.eigvals(hamiltonian)
    if (abs(rates.real) <= 1e-9 * abs(rates)).any():
        return False
    basis = scipy.linalg.schur(hamiltonian, sort="lhp")[1][:, :size]
    solution = np.linalg.lstsq(basis[:size].T, basis[size:].T, rcond=None)[0]
    return bool(np.linalg.eigvalsh((solution + solution.T) / 2 - least).min() >= -1e-6 * abs(solution).max())
