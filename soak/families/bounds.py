"""Problems in which the bounds on the controls are active."""

import numpy as np

from soak.arrays import Floats, Mask
from soak.converse import equations_for, in_ball, in_box, in_diamond
from soak.dissipative import dissipative_system
from soak.draw import Draw
from soak.problem import Problem, box_around, pose
from soak.separable import Scalar, separable


def bounded(draw: Draw) -> Problem:
    """A smooth V with controls in a box, a ball or a polytope, or bang-bang. Each set holds u = 0."""
    shape = draw.in_turn("box", "ball", "one-sided", "polytope", "bang-bang", "box")
    dimension = draw.dimension(least=2 if shape in ("ball", "polytope") else 1)
    controls = 2 if shape in ("ball", "polytope") else draw.choice(1, min(2, dimension))
    damping = [draw.log_uniform(0.1, 1) for _ in range(dimension)]
    system = dissipative_system(draw, damping, controls=controls)
    weight, limit = 0 if shape == "bang-bang" else draw.log_uniform(0.02, 0.3), draw.uniform(0.2, 0.8)
    if shape == "ball":
        effort = in_ball(weight, limit)
    elif shape == "polytope":
        effort = in_diamond(weight, limit)
    else:
        lower = 0 if shape == "one-sided" else -draw.uniform(0.2, 0.8)
        effort = in_box(weight, [(lower, limit)] * controls)
    equations = equations_for(system.energy, system.drift, system.gain, effort, draw.discount())
    return system.pose(draw, equations, system.energy, smooth=True)


def saturated(draw: Draw) -> Problem:
    """Unstable modes that a bounded control can hold only near the origin. Beyond that, V is infinite."""
    return separable(draw, _saturated_scalar)


def switching(draw: Draw) -> Problem:
    """The double integrator's bang-bang problems: Fuller's, and minimum time."""
    thrust, extent = draw.log_uniform(0.5, 2), draw.uniform(1, 2)
    equations = {
        "controls": ["u"],
        "dynamics": {"x": "y", "y": "u"},
        "constraints": {"box": {"u": [-thrust, thrust]}},
        "discount": 0,
    }
    if draw.in_turn(True, False):
        equations["cost"], unit_value, factor, radius = "x^2", _fuller, thrust**2, 0.0
    else:
        # The target pays the time that is left to the origin, so V is the time to the origin.
        unit_value, factor, radius = _time_to_origin, 1, draw.uniform(0.2, 0.4)
        sides = [f"({sign}y + 2*sqrt(max(y^2/2 + {sign}{thrust}*x, 0)))/{thrust}" for sign in ("", "-")]
        rest = f"{sides[0]} if {thrust}*x + y*abs(y)/2 > 0 else {sides[1]}"
        equations |= {"cost": "1", "exits": [{"where": f"x^2 + y^2 <= {radius}^2", "cost": rest}]}

    def can_brake(states: Floats) -> Mask:
        x, y = states.T
        return (np.abs(x) + y**2 / (2 * thrust) <= extent) & (np.hypot(x, y) > radius)

    return pose(
        draw,
        equations,
        lambda states: factor * unit_value(*states.T / thrust),
        box=box_around(draw, [extent, np.sqrt(2 * thrust * extent)]),
        region=can_brake,
        horizon=6 * np.sqrt(extent / thrust),
        smooth=False,
    )


def _saturated_scalar(draw: Draw) -> Scalar:
    """A regulator up to the knee. Past it u is at its bound m, and V' = (s² + Rm²)/(m - as)."""
    growth, effort = draw.uniform(0.3, 1.5), draw.log_uniform(0.05, 1)
    bound = round(growth * draw.uniform(1, 1.5), 2)
    feedback, rim = growth + np.sqrt(growth**2 + 1 / effort), bound / growth
    knee = bound / feedback

    def primitive(s: Floats | float) -> Floats:
        return -(s**2 / 2 + rim * s + (effort * bound**2 + rim**2) * np.log(rim - s)) / growth

    def value(s: Floats) -> Floats:
        inner = effort * feedback * np.minimum(np.abs(s), knee) ** 2
        return inner + primitive(np.maximum(np.abs(s), knee)) - primitive(knee)

    cost = f"{{s}}^2 + {effort}*{{u}}^2"
    return Scalar(f"{growth}*{{s}} + {{u}}", cost, value, 0.8 * rim, 6 / growth, bound)


def _time_to_origin(x: Floats, y: Floats) -> Floats:
    side = np.where(x + y * np.abs(y) / 2 > 0, 1, -1)
    return side * y + 2 * np.sqrt(side * x + y**2 / 2)


def _fuller(x: Floats, y: Floats) -> Floats:
    """The control switches on x = -γ y|y|, where ∂V/∂y = 0 fixes the last coefficient."""
    gamma = np.sqrt((np.sqrt(33) - 1) / 24)
    coefficient = (2 * gamma - gamma**2 - 2 / 3) / (2.5 * (0.5 - gamma) ** 1.5)
    side = np.where(x + gamma * y * np.abs(y) > 0, 1, -1)
    x, y = side * x, side * y
    return x**2 * y + 2 / 3 * x * y**3 + 2 / 15 * y**5 + coefficient * (x + y**2 / 2) ** 2.5
