"""The adversary's maximum, as the plain minimum of its own problem, whose value function is -V.

Each player's drift is upwinded on its own. The sum is then monotone and continuous in V, and both minimisers
stay exact. The price is some more numerical diffusion where the two push against each other.
"""

from dataclasses import replace

import numpy as np

from hjbpi.runtime.jit import kernel, use_widest_vectors
from hjbpi.solver.scheme.coefficients import tabulate
from hjbpi.solver.scheme.controlled_noise import NO_JUMPS
from hjbpi.solver.scheme.diffusion import NO_DIFFUSION
from hjbpi.solver.scheme.equation import DiscreteEquation
from hjbpi.solver.scheme.policy import Policy
from hjbpi.solver.scheme.residual import Terms, magnitude_bits
from hjbpi.solver.scheme.stencil import open_walls


def opposing_equation(equation: DiscreteEquation) -> DiscreteEquation:
    """It has the adversary's terms alone, and neither noise nor a discount."""
    opponent = equation.problem.opponent
    assert opponent is not None
    weight = np.zeros((0, 0)) if opponent.general else np.array(opponent.control_weight, dtype=float)
    return replace(
        equation,
        problem=replace(opponent, stopping=None),
        coefficients=tabulate(opponent, equation.time),
        terms=Terms(weight, 0.0, 0.0, equation.terms.cost_floor),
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
    shared = {name: getattr(equation, name) for name in ("blend", "dirichlet", "infinite", "time")}
    return replace(opposing, stencil=stencil, **shared)


@kernel
def add_opponent(policy: Policy, opposing: Policy) -> float:
    """Make the residual that of the game. Returns the largest relative one."""
    use_widest_vectors()
    worst = np.int64(0)
    for node in range(len(policy.residual)):
        own, theirs, inverse_size = policy.residual[node], opposing.residual[node], policy.inverse_size[node]
        inverse_size /= np.float32(1) + inverse_size * abs(theirs)
        policy.residual[node], policy.inverse_size[node] = own - theirs, inverse_size
        policy.relative[node] = relative = (own - theirs) * inverse_size
        policy.absorption[node] += opposing.absorption[node]
        worst = max(worst, magnitude_bits(relative))
    return np.int64(worst).view(np.float64)
