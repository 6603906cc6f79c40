"""Refuses games that have no finite value, or whose value the scheme could not find."""

from dataclasses import replace

import numpy as np
import scipy

from hjbpi.arrays import Floats
from hjbpi.errors import InputError
from hjbpi.formulas import evaluate, state_symbol, terms
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.joint_form import facing
from hjbpi.problem.linearisation import Expansion, Linearisation, linearise
from hjbpi.problem.minimisers.sampling import control_search
from hjbpi.problem.model import General, Problem, is_definite
from hjbpi.problem.ranges import nested_ranges
from hjbpi.solver.analysis.a_priori import ProblemAnalysis

_FLAT, _STEEP = 1e-9, 1e6  # in units of a typical slope of V


def check_game_has_value(problem: GridProblem) -> None:
    """Without a horizon, by the game's Riccati equation at the equilibrium.

    That decides if the game is linear-quadratic. Without a discount, a local gain is enough to decide it too.
    """
    if problem.exits or problem.stopping_costs:
        return
    alone = ProblemAnalysis(replace(problem, adversary=None, joint=None), problem.discount)
    opponent = facing(problem, alone.local.control)
    theirs = linearise(opponent, alone.local.center)
    weight = theirs.control_weight
    is_penalised = is_definite(weight) and bool(opponent.control_set.slack(theirs.control) > 0)
    if problem.discount == 0:
        _check_rest(opponent, alone, is_penalised)
    if alone.model is None or not is_penalised:
        return
    if problem.discount > 0 and not _is_linear_quadratic(problem, alone):
        return
    between = _weight_between(problem, alone.local, theirs)

    def has_value(factor: float) -> bool:
        assert alone.model is not None
        weights = np.block([[alone.local.control_weight, between], [between.T, -factor * weight]])
        return _has_value(alone.local, theirs, weights, problem.discount, alone.model.weight)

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


def _check_rest(opponent: Problem, alone: ProblemAnalysis, is_penalised: bool) -> None:
    """The adversary's best reply must neither move the state nor cost anything.

    With a penalty that must hold where V is flat, and the Riccati equation decides the rest. Without one it
    must hold however steep V is.
    """
    size, scales = opponent.domain.dimension, alone.scales
    if opponent.general is None:
        form = General(opponent.dynamics, opponent.running_cost, nested_ranges(opponent.control_set), "")
        opponent = replace(opponent, form=form)
    pushes = (rate * state_symbol(size + k) for k, rate in enumerate(opponent.dynamics))
    slope = np.diag((_FLAT if is_penalised else _STEEP) * scales.cost / scales.speeds)
    slopes = np.hstack([slope, -slope])
    center = list(alone.local.center)
    reply = control_search(opponent, terms.add([opponent.running_cost, *pushes]))([*center, *slopes])
    drifts = [abs(evaluate(rate, center, reply)).max() for rate in opponent.dynamics]
    is_free = abs(evaluate(opponent.running_cost, center, reply)).max() <= 1e-8 * scales.cost
    rests_elsewhere = bool(alone.rest_points[1:]) or alone.free_set.is_extended
    if not (is_free and np.all(drifts <= 1e-4 * scales.speeds)) or (rests_elsewhere and not is_penalised):
        raise InputError(
            "With discount 0 the game must come to rest at the equilibrium. So the adversary's controls "
            "must all have no effect there, as in x*d, or all be free to move round 0 and cost it a square, "
            "as in -gamma^2*d^2. Otherwise use a positive discount, an exit or a `final`.",
            key="discount",
        )


def _weight_between(problem: GridProblem, ours: Linearisation, theirs: Linearisation) -> Floats:
    """S, where the cost has the term 2 uᵀS d."""
    if problem.joint is None:
        return np.zeros((len(ours.control), len(theirs.control)))
    game, size, own = problem.merged, len(ours.center), len(ours.control)
    at = Expansion(game, ours.center, np.concatenate([ours.control, theirs.control]))
    return at.hessian(game.running_cost)[size : size + own, size + own :] / 2


def _is_linear_quadratic(problem: GridProblem, alone: ProblemAnalysis) -> bool:
    if problem.joint is None:
        return alone.model_is_exact and problem.adversary is not None and _is_plain(problem.adversary)
    game = problem.merged
    if game.is_constrained or any(axis.edge != "open" for axis in game.grid.axes):
        return False
    is_additive = not any(entry.symbols for row in game.noise for entry in row)
    return is_additive and terms.degree(game.running_cost) <= 2 and max(map(terms.degree, game.dynamics)) <= 1


def _is_plain(opponent: Problem) -> bool:
    """Whether its controls are unbounded, with constant gains."""
    if opponent.general or opponent.is_constrained:
        return False
    gains = [gain for row in opponent.input_matrix for gain in row]
    return not any(
        part.symbols for part in (*gains, *opponent.drift, *opponent.linear_cost, opponent.state_cost)
    )


def _has_value(
    ours: Linearisation, theirs: Linearisation, weights: Floats, discount: float, least: Floats
) -> bool:
    """Whether there is a stabilising solution, no less than that without the adversary.

    `weights` are those of both players' controls in the cost.
    """
    size = len(ours.center)
    gains = np.hstack([ours.input_matrix, theirs.input_matrix])
    cross = np.hstack([ours.cross_weight, -theirs.cross_weight])
    inverse = np.linalg.inv(weights)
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
