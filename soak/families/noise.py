"""Noisy problems. Where the edges are open, the noise is too weak to carry a path that far."""

import numpy as np
import sympy as sp
from scipy.special import i0

from soak.arrays import Floats
from soak.converse import equations_for, in_box, state_vector, unbounded
from soak.dissipative import System, dissipative_system
from soak.draw import Draw
from soak.problem import CONTROLS, STATES, Problem, box_around, pose, squares


def additive(draw: Draw) -> Problem:
    """Independent noise of constant intensity, on all states or on the last alone."""
    system = _system(draw, draw.dimension())
    intensities = [_intensity(draw, system) for _ in range(system.dimension)]
    if draw.in_turn(False, False, True):
        intensities[:-1] = [0] * (system.dimension - 1)
    return _noisy(draw, system, sp.diag(*intensities), draw.log_uniform(0.1, 1))


def correlated(draw: Draw) -> Problem:
    """States that share their noise, with a correlation of either sign and up to 1."""
    system = _system(draw, draw.dimension(least=2))
    noise = sp.zeros(system.dimension)
    noise[0, 0] = _intensity(draw, system)
    for row in range(1, system.dimension):
        shared, own = draw.choice((0.6, 0.8), (0.8, 0.6), (0.96, 0.28), (1, 0))
        intensity = _intensity(draw, system)
        noise[row, 0], noise[row, row] = draw.choice(-1, 1) * shared * intensity, own * intensity
    return _noisy(draw, system, noise, draw.log_uniform(0.1, 1))


def multiplicative(draw: Draw) -> Problem:
    """Noise in proportion to each state. W is a sum over the states, so the damping outweighs Itô's term."""
    system = _system(draw, draw.dimension(), sheared=False)
    noise = sp.diag(*[_intensity(draw, system) * state for state in state_vector(system.dimension)])
    return _noisy(draw, system, noise, draw.discount())


def escapes(draw: Draw) -> Problem:
    """Leaving a ball under noise: the mean exit time, or with control, by the Cole-Hopf transform.

    With V = -2Rσ² log ψ the equation is Δψ = k²ψ. One end of an interval may be an obstacle, where ψ = 0.
    """
    kind = draw.in_turn("steered", "free", "steered", "obstacle")
    dimension = 1 if kind == "obstacle" else draw.dimension()
    states, controls = STATES[:dimension], CONTROLS[:dimension]
    radius, noise, effort = draw.uniform(0.8, 1.5), draw.uniform(0.5, 1.2), draw.log_uniform(0.2, 3)
    wavenumber = 1 / (np.sqrt(effort) * noise**2)
    equations = {
        "dynamics": dict.fromkeys(states, "0"),
        "noise": dict.fromkeys(states, noise),
        "cost": "1",
        "exits": [{"where": f"{squares(states)} >= {radius}^2", "cost": 0}],
        "discount": 0,
    }
    if kind != "free":
        equations["controls"], equations["dynamics"] = (
            list(controls),
            dict(zip(states, controls, strict=True)),
        )
        equations["cost"] = f"1 + {effort}*({squares(controls)})"
    if kind == "obstacle":
        equations["exits"] = [
            {"where": f"x <= {-radius}", "cost": np.inf},
            {"where": f"x >= {radius}", "cost": 0},
        ]

    def value(points: Floats) -> Floats:
        distance = np.linalg.norm(points, axis=1)
        if kind == "free":
            return (radius**2 - distance**2) / (dimension * noise**2)
        if kind == "obstacle":
            ratio = np.sinh(wavenumber * (points[:, 0] + radius)) / np.sinh(2 * wavenumber * radius)
        else:
            radial = (np.cosh, i0, lambda r: np.sinc(1j * r / np.pi).real)[dimension - 1]
            ratio = radial(wavenumber * distance) / radial(wavenumber * radius)
        return -2 * effort * noise**2 * np.log(ratio)

    return pose(
        draw,
        equations,
        value,
        box=box_around(draw, [0.9 * radius] * dimension),
        region=lambda points: np.linalg.norm(points, axis=1) < 0.85 * radius,
        horizon=8 * (radius / noise) ** 2,
        smooth=kind != "obstacle",
    )


def _system(draw: Draw, dimension: int, *, sheared: bool = True) -> System:
    return dissipative_system(draw, draw.array(0.6, 1.5, dimension).tolist(), sheared=sheared)


def _intensity(draw: Draw, system: System) -> float:
    return round(draw.log_uniform(0.08, 0.4) * system.decay**0.5, 2)


def _noisy(draw: Draw, system: System, noise: sp.Matrix, discount: float) -> Problem:
    weight = draw.log_uniform(0.1, 3)
    effort = draw.choice(
        unbounded(weight), unbounded(weight), in_box(weight, [(-0.3, 0.3)] * system.gain.cols)
    )
    # About the constant that keeps ℓ from being negative at the origin.
    spread = float((noise * noise.T).trace().subs(dict.fromkeys(state_vector(system.dimension), 0)))
    value = system.energy + (round(spread / discount, 3) if spread else 0)
    equations = equations_for(value, system.drift, system.gain, effort, discount, noise)
    return system.pose(draw, equations, value, smooth=True, margin=1.4)
