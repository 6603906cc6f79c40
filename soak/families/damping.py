"""Smooth problems, from overdamped to conservative, and from one time scale to several."""

import numpy as np
import sympy as sp

from soak.converse import as_field, equations_for, gradient, state_vector, sublevel_set, unbounded
from soak.dissipative import System, dissipative_system, potential
from soak.draw import Draw
from soak.problem import Problem, box_around, pose
from soak.regulator import Chart, curved_chart, regulator


def linear(draw: Draw) -> Problem:
    """Linear-quadratic regulators, stable or not."""
    return _random_regulator(draw, Chart())


def curved(draw: Draw) -> Problem:
    """Regulators in curved coordinates."""
    return _random_regulator(draw, curved_chart(draw))


def damped(draw: Draw) -> Problem:
    """Strongly damped nonlinear systems, some made unstable where the control acts."""
    system = dissipative_system(draw, [draw.log_uniform(0.4, 4) for _ in range(draw.dimension())])
    effort = draw.log_uniform(0.03, 3)
    # Below 1/(4R), pumping in energy takes less from ℓ than the control adds to it.
    pumping = draw.choice(0, round(0.2 / effort, 2))
    push = pumping * system.gain * (system.gain.T * gradient(system.energy, system.dimension))
    return _energy_as_value(draw, system, effort, push)


def oscillators(draw: Draw) -> Problem:
    """Lightly damped oscillators with dear control. In three dimensions the force lags."""
    frequency, damping = draw.uniform(0.7, 1.5), draw.choice(0, 1, 1) * draw.log_uniform(0.002, 0.1)
    drift = np.array([[0, frequency, 0], [-frequency, -damping, 1], [0, 0, -draw.uniform(1, 3)]])
    dimension = draw.dimension(least=2)
    chart = draw.in_turn(Chart(), curved_chart(draw))
    effort, discount = draw.log_uniform(10, 1e4), draw.discount() / 10
    return regulator(draw, drift[:dimension, :dimension], np.eye(dimension)[:, -1:], effort, discount, chart)


def orbits(draw: Draw) -> Problem:
    """Nonlinear systems whose optimal paths are closed orbits, or nearly."""
    return draw.in_turn(_spring, _light_damping, _conservative)(draw)


def stiff(draw: Draw) -> Problem:
    """Time scales 10 to 1000 apart: a fast actuator, a slow mode, or a fast nonlinear decay."""
    ratio, dimension = draw.choice(10, 30, 100, 300, 1000, 1000), draw.dimension(least=2)
    kind = draw.in_turn("fast actuator", "fast decay", "slow mode")
    if kind == "fast decay":
        system = dissipative_system(draw, [*draw.array(0.5, 1, dimension - 1).tolist(), ratio])
        return _energy_as_value(draw, system, draw.log_uniform(0.1, 3), sp.zeros(dimension, 1))
    drift, gain = _chain(draw, dimension), np.eye(dimension)[:, -1:]
    if kind == "fast actuator":
        drift[-1], gain[-1] = -ratio * gain[:, 0], ratio
    else:
        drift[0] = (drift[0] / ratio).round(6)
    discount = draw.discount() / (ratio if kind == "slow mode" else 1)
    chart = draw.choice(Chart(), curved_chart(draw))
    return regulator(draw, drift, gain, draw.log_uniform(0.1, 3), discount, chart)


def _chain(draw: Draw, dimension: int) -> np.ndarray:
    """A Hessenberg matrix, which makes the system controllable from its last state."""
    links = [draw.signed(0.7, 1.5) for _ in range(dimension - 1)]
    return np.tril(draw.array(-1, 0.7, dimension, dimension)) + np.diag(links, 1)


def _random_regulator(draw: Draw, chart: Chart) -> Problem:
    dimension = draw.dimension()
    gain = np.eye(dimension)[:, -draw.choice(1, 2) :] * draw.uniform(0.5, 2)
    return regulator(draw, _chain(draw, dimension), gain, draw.log_uniform(0.01, 10), draw.discount(), chart)


def _energy_as_value(draw: Draw, system: System, effort: float, push: sp.Matrix) -> Problem:
    discount = draw.discount() * min(1, 10 * system.decay)
    equations = equations_for(system.energy, system.drift + push, system.gain, unbounded(effort), discount)
    return system.pose(draw, equations, system.energy, smooth=True)


def _light_damping(draw: Draw) -> Problem:
    damping = draw.log_uniform(0.003, 0.05)
    system = dissipative_system(draw, [damping] * draw.dimension(least=2))
    return _energy_as_value(draw, system, draw.log_uniform(10, 1000), sp.zeros(system.dimension, 1))


def _spring(draw: Draw) -> Problem:
    """Duffing's oscillator and its like. The cross term in V makes ℓ - λV definite."""
    x, y = state_vector(2)
    spring, damping = potential(draw, x), draw.log_uniform(0.005, 0.1)
    value = spring + y**2 / 2 + damping / 2 * x * y
    drift, reach = sp.Matrix([y, -spring.diff(x) - damping * y]), draw.array(1, 1.6, 2)
    discount = draw.discount() / 10
    equations = equations_for(value, drift, sp.Matrix([0, 1]), unbounded(draw.log_uniform(5, 500)), discount)
    box, region, horizon = box_around(draw, reach), sublevel_set(value, reach), 8 / (discount + damping)
    return pose(draw, equations, as_field(value, 2), box=box, region=region, horizon=horizon, smooth=True)


def _conservative(draw: Draw) -> Problem:
    """No damping and no control, so there is one path, and it is bounded."""
    system = dissipative_system(draw, [0] * draw.dimension(least=2), controls=0)
    discount = draw.log_uniform(0.02, 0.3)
    value = system.energy + round(discount / 3, 3) * sp.sin(state_vector(1)[0]) ** 2
    equations = equations_for(value, system.drift, system.gain, unbounded(1), discount)
    return system.pose(draw, equations, value, smooth=True)
