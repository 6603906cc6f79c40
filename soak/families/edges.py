"""Problems in which the edges matter."""

import numpy as np
import sympy as sp

from soak.arrays import Floats
from soak.converse import as_field, equations_for, gradient, state_vector, unbounded
from soak.draw import Draw
from soak.problem import CONTROLS, STATES, Problem, box_around, everywhere, pose, weighted_sum, within


def periodic(draw: Draw) -> Problem:
    """Flows on a torus, with no noise or with noise of any strength."""
    return _waves(draw, "periodic", 2 * np.pi, draw.in_turn(0, draw.log_uniform(0.1, 2)))


def walls(draw: Draw) -> Problem:
    """Reflecting walls under noise, and state constraints that the optimal path runs along."""
    if draw.in_turn(True, False):
        return _waves(draw, "reflect", np.pi, draw.log_uniform(0.2, 1.5))
    return _corner(draw)


def outflow(draw: Draw) -> Problem:
    """Optimal paths leave through open edges, by growth that the discount forgives or by heavy tails.

    V has either sign and a bounded slope, so if it rises outward, ℓ does too, at λ - growth times that slope.
    """
    dimension, discount = draw.dimension(), draw.uniform(0.3, 1)
    states = state_vector(dimension)
    value = draw.choice(-1, 1) * sum(sp.sqrt(1 + draw.uniform(0.5, 2) * state**2) for state in states)
    growth, noise = draw.in_turn(
        (round(draw.uniform(0.1, 0.5) * discount, 2), None),
        (-draw.uniform(0.05, 0.3), draw.uniform(0.5, 0.9) * sp.diag(*states)),
    )
    effort, gain = draw.choice(1, 2, 5), sp.eye(dimension)[:, -1]
    drift = growth * states + gain * gain.T * gradient(value, dimension) / (2 * effort)
    return pose(
        draw,
        equations_for(value, drift, gain, unbounded(effort), discount, noise),
        as_field(value, dimension),
        box=box_around(draw, [2] * dimension),
        region=within(1.5),
        horizon=8 / (discount - max(growth, 0)),
        smooth=True,
        leaves_box=True,
    )


def _waves(draw: Draw, edge: str, length: float, intensity: float) -> Problem:
    """V is bounded, and a sum of cosines, which have no slope at a wall."""
    dimension, discount = draw.dimension(), draw.log_uniform(0.1, 1)
    states = state_vector(dimension)
    value = draw.uniform(-2, 4) + draw.signed(0.2, 0.6) * sp.cos(2 * states[0]) * sp.cos(states[-1])
    value += sum(draw.signed(0.4, 1) * sp.cos(state) for state in states)
    drift = sp.Matrix(
        [draw.uniform(-1, 1) + draw.signed(0.3, 1) * sp.sin(states[i - 1]) for i in range(dimension)]
    )
    noise = intensity * sp.eye(dimension) if intensity else None
    effort = unbounded(draw.log_uniform(0.3, 5))
    return pose(
        draw,
        equations_for(value, drift, sp.eye(dimension)[:, -1], effort, discount, noise),
        as_field(value, dimension),
        box=[[0, length]] * dimension,
        edges=[edge] * dimension,
        region=everywhere,
        horizon=8 / discount,
        smooth=True,
    )


def _corner(draw: Draw) -> Problem:
    """Each state costs its size, falls at full speed, and then stays at its lower limit of 0."""
    dimension, discount = draw.dimension(), draw.log_uniform(0.1, 1)
    states, controls = STATES[:dimension], CONTROLS[:dimension]
    weights, speeds = draw.array(0.5, 2, dimension), draw.array(0.5, 2, dimension)
    equations = {
        "controls": list(controls),
        "dynamics": dict(zip(states, controls, strict=True)),
        "cost": weighted_sum(weights, states),
        "constraints": {"box": {u: [-most, most] for u, most in zip(controls, speeds.tolist(), strict=True)}},
        "discount": discount,
    }

    def value(points: Floats) -> Floats:
        return (points / discount + speeds * np.expm1(-discount * points / speeds) / discount**2) @ weights

    box, edges = [[0, draw.uniform(1, 3)] for _ in states], ["constrain"] * dimension
    return pose(draw, equations, value, box=box, edges=edges, region=everywhere, horizon=8, smooth=True)
