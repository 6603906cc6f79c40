"""Switching states, and long-run averages. With an average, V is zero at the origin."""

from dataclasses import replace

import numpy as np
from scipy.integrate import solve_ivp

from soak.arrays import Floats
from soak.draw import Draw
from soak.families.horizons import SETTLED, stable_drift
from soak.problem import STARTS, STATES, Problem, box_around, pose, squares, weighted_sum, within


def regimes(draw: Draw) -> Problem:
    """Linear plants whose damping and gain jump, slowly or fast, with a discount or at average cost."""
    size, count, effort = min(draw.dimension(), 2), draw.choice(2, 3, 5), draw.log_uniform(0.2, 2)
    states, drift, gain = STATES[:size], stable_drift(draw, size), draw.array(0.5, 1.5, size)
    modes, noise = draw.generator.permutation(count) / (count - 1), draw.choice(0, 0.3)
    rates = draw.array(0.1, 1, count, count) * draw.log_uniform(0.1, 1e4)
    discount = draw.in_turn(draw.uniform(0.05, 1), 0, draw.uniform(0.05, 1))
    generator = rates - np.diag(rates.sum(axis=1))
    drifts = drift + (0.4 * modes - discount / 2)[:, None, None] * np.eye(size)
    pushes = modes[:, None, None] ** 2 * np.outer(gain, gain) / effort

    def riccati(_: float, flat: Floats) -> Floats:
        weights = flat.reshape(drifts.shape)
        change = (
            np.eye(size) + drifts.swapaxes(1, 2) @ weights + weights @ drifts - weights @ pushes @ weights
        )
        return np.ravel(change + np.tensordot(generator, weights, 1))

    settled = solve_ivp(riccati, (0, SETTLED), np.zeros(drifts.size), "LSODA", rtol=1e-10, atol=1e-12)
    weights = settled.y[:, -1].reshape(drifts.shape)
    matrix = discount * np.eye(count) - generator
    if not discount:  # the average takes the place of the constant of mode 0
        matrix[:, modes == 0] = 1
    constants = np.linalg.solve(matrix, noise**2 * weights[:, 0, 0]) * ((modes > 0) | (discount > 0))

    def value(points: Floats) -> Floats:
        x, mode = points[:, :size], abs(points[:, -1:] - modes).argmin(axis=1)
        return np.einsum("nk,nkl,nl->n", x, weights[mode], x) + constants[mode]

    equations = {
        "controls": ["u"],
        "dynamics": {
            x: f"{weighted_sum([*row, b], [*states, 'mode*u'])} + 0.4*mode*{x}"
            for x, row, b in zip(states, drift, gain, strict=True)
        },
        "noise": {"x": noise},
        "switching": {"mode": {"values": modes.tolist(), "rates": rates.tolist()}},
        "cost": f"{squares(states)} + {effort}*u^2",
        "discount": discount or "average",
    }
    box, region = box_around(draw, [2.0] * size), within([1.0] * size)
    problem = pose(draw, equations, value, box=box, region=region, horizon=20, smooth=True)
    probes = np.column_stack([problem.probes, draw.generator.choice(modes, len(problem.probes))])
    starts = probes[value(probes) >= value(probes).mean() / 2][:STARTS]
    problem.config["simulation"]["initial_states"] = starts.tolist()
    return replace(problem, probes=probes)


def averages(draw: Draw) -> Problem:
    """Noisy plants at average cost, with the cost that makes a chosen quartic the relative value."""
    size, effort, noise = draw.dimension(), draw.log_uniform(0.2, 2), draw.uniform(0.1, 0.5)
    states, drift, gain = STATES[:size], stable_drift(draw, size), draw.array(0.5, 1.5, size)
    bend, average = draw.uniform(0.02, 0.3), draw.choice(-100, 0, 1)
    slopes = [f"(2*{x} + 4*{bend}*{x}^3)" for x in states]
    flows = [f"({weighted_sum(row, states)})" for row in drift]
    transport = " + ".join(f"{slope}*{flow}" for slope, flow in zip(slopes, flows, strict=True))
    equations = {
        "controls": ["u"],
        "dynamics": {x: f"{flow} + {b}*u" for x, flow, b in zip(states, flows, gain, strict=True)},
        "noise": {"x": noise},
        "cost": f"{average} - ({transport}) + ({weighted_sum(gain, slopes)})^2/(4*{effort}) + {effort}*u^2"
        f" - {noise}^2*(1 + 6*{bend}*x^2)",
        "discount": "average",
    }

    def value(points: Floats) -> Floats:
        return np.asarray((points**2 + bend * points**4).sum(axis=1))

    box, region = box_around(draw, [2.0] * size), within([1.0] * size)
    return pose(draw, equations, value, box=box, region=region, horizon=20, smooth=True)
