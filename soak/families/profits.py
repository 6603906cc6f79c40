"""Running costs that are negative, or of both signs."""

import sympy as sp

from soak.converse import equations_for, gradient, state_vector, unbounded
from soak.dissipative import dissipative_system
from soak.draw import Draw
from soak.problem import Problem


def profits(draw: Draw) -> Problem:
    """V falls outward, or to one side, and is bounded above. The drift makes the closed loop dissipative."""
    system = dissipative_system(draw, [draw.log_uniform(0.4, 2) for _ in range(draw.dimension())])
    states = state_vector(system.dimension)
    value = draw.in_turn(
        -system.energy,
        -draw.uniform(0.3, 1) * states.dot(states) + draw.signed(0.5, 2) * states[-1],
        -sp.exp(draw.signed(0.4, 1) * states[0]) - draw.uniform(0.1, 0.5) * states[-1] ** 2,
        draw.uniform(1, 3) * sp.tanh(states[0]) ** 2 - draw.uniform(0.3, 1) * states.dot(states),
    )
    effort = draw.choice(0.5, 1, 2, 5)
    feedback = -system.gain.T * gradient(value, system.dimension) / (2 * effort)
    drift = system.drift - system.gain * feedback
    equations = equations_for(value, drift, system.gain, unbounded(effort), draw.log_uniform(0.05, 1))
    return system.pose(draw, equations, value, smooth=True)


def bonuses(draw: Draw) -> Problem:
    """V rises outward, from a minimum below zero."""
    system = dissipative_system(draw, [draw.log_uniform(0.1, 2) for _ in range(draw.dimension())])
    value, effort = system.energy - draw.log_uniform(0.1, 5), unbounded(draw.log_uniform(0.1, 3))
    equations = equations_for(value, system.drift, system.gain, effort, draw.log_uniform(0.05, 1))
    return system.pose(draw, equations, value, smooth=True)
