"""The adversary's maximum, as the plain minimum of its own problem, whose value function is -V.

Each player's drift is upwinded on its own. The sum is then monotone and continuous in V, and both minimisers
stay exact. The price is more numerical diffusion where the two push against each other: see `with_spreads`.
"""

from dataclasses import replace

import numpy as np

from hjbpi.formulas import Formula, terms
from hjbpi.grid.problem import GridProblem
from hjbpi.solver.improvement.separate import are_separate, ball_radius
from hjbpi.solver.scheme.coefficients import tabulate
from hjbpi.solver.scheme.controlled_noise import NO_JUMPS
from hjbpi.solver.scheme.diffusion import NO_DIFFUSION
from hjbpi.solver.scheme.equation import DiscreteEquation
from hjbpi.solver.scheme.residual import Terms
from hjbpi.solver.scheme.stencil import open_walls


def opposing_equation(equation: DiscreteEquation) -> DiscreteEquation:
    """It has the adversary's terms alone, and neither noise nor a discount."""
    opponent = equation.problem.opponent
    assert opponent is not None
    return replace(
        equation,
        problem=replace(opponent, stopping=None),
        coefficients=tabulate(opponent, equation.grid.mesh(equation.time)),
        terms=Terms(0.0, 0.0, equation.terms.cost_floor),
        noise=None,
        monotone_diffusion=NO_DIFFUSION,
        accurate_diffusion=NO_DIFFUSION,
        unit_jumps=NO_JUMPS,
    )


def following(opposing: DiscreteEquation, equation: DiscreteEquation) -> DiscreteEquation:
    """With the walls and the order of that variant of the controller's equation."""
    slopes = -equation.stencil.wall_slopes
    if equation.time is None:  # an open edge is then priced to keep the controller in, which would be a prize
        slopes[open_walls(equation.grid, equation.stencil)] = 0.0
    stencil = equation.stencil._replace(wall_slopes=slopes)
    shared = {name: getattr(equation, name) for name in ("high_order_mask", "dirichlet", "infinite", "time")}
    return replace(opposing, stencil=stencil, **shared)


def with_spreads(players: list[GridProblem]) -> list[tuple[GridProblem, dict[int, Formula]]]:
    """The same game, in which states that both players drive are upwinded only once where that is monotone.

    A control that is free of cost and drives one state just picks a drift from an interval. If the other
    player drives that state by a control without a weight, it takes over the interval: the centre as part of
    its drift, and the half width as that state's *spread*. Its choice is then among actions that do not
    depend on V, each met by the worst drift, which keeps the scheme monotone.
    """
    spreads: list[dict[int, Formula]] = [{} for _ in players]
    is_walled = players[0].grid.has_state_constraint  # a drift must then hit zero
    if (
        len(players) < 2
        or is_walled
        or any(each.general or not are_separate(each) or ball_radius(each) for each in players)
    ):
        return list(zip(players, spreads, strict=True))
    drifts = [list(each.drift) for each in players]
    gains = [[list(row) for row in each.input_matrix] for each in players]
    for giver, taker in ((1, 0), (0, 1)):
        player, weights = players[giver], np.diag(players[taker].control_weight)
        for j, (lower, upper) in enumerate(zip(*player.control_set.bounds, strict=True)):
            driven = [k for k, row in enumerate(gains[giver]) if row[j] != 0]
            if len(driven) != 1 or player.control_weight[j, j] != 0 or player.linear_cost[j] != 0:
                continue
            [k] = driven
            if any(gain != 0 and weight == 0 for gain, weight in zip(gains[taker][k], weights, strict=True)):
                gain, gains[giver][k][j] = gains[giver][k][j], terms.ZERO
                centre = terms.multiply([terms.constant(float(upper + lower) / 2), gain])
                drifts[taker][k] = terms.add([drifts[taker][k], drifts[giver][k], centre])
                drifts[giver][k], half = terms.ZERO, terms.constant(float(upper - lower) / 2)
                spreads[taker][k] = terms.multiply([half, terms.call("abs", [gain])])
    forms = [
        replace(each.form, drift=tuple(drift), input_matrix=tuple(map(tuple, rows)))  # type: ignore[arg-type]
        for each, drift, rows in zip(players, drifts, gains, strict=True)
    ]
    return [(replace(each, form=form), own) for each, form, own in zip(players, forms, spreads, strict=True)]
