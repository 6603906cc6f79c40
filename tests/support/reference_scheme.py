"""The schemes as a textbook would write them, with NumPy and sparse matrices."""

import numpy as np
import scipy.sparse

from hjbpi.formulas import evaluate, evaluate_table
from hjbpi.solver.analysis.scales import measure_scales


def limited(here, there, first, correction, typical):
    steepness = np.where(there > 0, np.maximum(abs(first) - typical, 0), 0)
    grown = np.minimum(4 / 3 * abs(there) + 0.3 * steepness, 2 * abs(there))
    limit = np.where(here * there > 0, np.minimum(abs(here), grown), 0) + 0.1 * abs(first)
    return np.clip((2 * here + there) / 3 + correction, -limit, limit)


def fifth_order_corrections(v, periodic):
    """The textbook's fifth-order upwind differences less the third-order ones, faded where V is rough."""
    at = {steps: np.roll(v, -steps, 0) for steps in range(-3, 4)}
    fourths = [at[j - 2] - 4 * at[j - 1] + 6 * at[j] - 4 * at[j + 1] + at[j + 2] for j in (-1, 0, 1)]
    roughness = sum(e**2 for e in fourths) / (0.6**2 * ((at[1] - v) ** 2 + (v - at[-1]) ** 2) + 1e-100)
    weight = np.maximum(0, 1 - roughness**2)
    if not periodic:
        weight[:3] = weight[-3:] = 0
    for s in (1, -1):
        fifth = (3 * at[-2 * s] - 30 * at[-s] - 20 * v + 60 * at[s] - 15 * at[2 * s] + 2 * at[3 * s]) / 60
        third = (-2 * at[-s] - 3 * v + 6 * at[s] - at[2 * s]) / 6
        yield -2 * weight * (fifth - third)


def slopes(value, k, axis, high_order, typical_slope):
    """D⁺V and D⁻V. The outward slope at an edge is zero, as for `reflect`."""
    v = np.moveaxis(value, k, 0)
    ahead, behind = np.roll(v, -1, 0) - v, v - np.roll(v, 1, 0)
    if high_order:
        curve = ahead - behind
        if axis.periodic:
            padded = np.concatenate([curve[-1:], curve, curve[:1]])
        else:
            padded = np.pad(curve[1:-1], [(2, 2)] + [(0, 0)] * (v.ndim - 1), mode="edge")
        before, after = padded[:-2].copy(), padded[2:].copy()
        if not axis.periodic:  # next to an edge, the second difference on the other side stands in
            before[1], after[-2] = after[1], before[-2]
        for_ahead, for_behind = fifth_order_corrections(v, axis.periodic)
        ahead = ahead - limited(padded[1:-1], after, ahead, for_ahead, typical_slope * axis.spacing) / 2
        behind = behind + limited(padded[1:-1], before, behind, for_behind, typical_slope * axis.spacing) / 2
    if not axis.periodic:
        ahead[-1], behind[0] = 0, 0
    return np.moveaxis(ahead, 0, k).ravel() / axis.spacing, np.moveaxis(behind, 0, k).ravel() / axis.spacing


def node_points(problem):
    return np.stack(problem.grid.coordinates(np.arange(problem.grid.size)), axis=-1)


def drift(problem, control):
    """f + g u for control[..., node, control]."""
    points = node_points(problem)
    gains = evaluate_table(problem.input_matrix, points)
    return evaluate_table(problem.drift, points) + np.einsum("nkj,...nj->...nk", gains, control)


def running_cost(problem, control):
    points = node_points(problem)
    linear = evaluate_table(problem.linear_cost, points)
    return evaluate(problem.state_cost, list(points.T)) + (
        (linear + control @ problem.control_weight) * control
    ).sum(-1)


def hamiltonian(problem, value, control, high_order):
    total, b = running_cost(problem, control), drift(problem, control)
    scales, shaped = measure_scales(problem), value.reshape(problem.grid.shape)
    for k, axis in enumerate(problem.grid.axes):
        forward, backward = slopes(shaped, k, axis, high_order, scales.cost / scales.speeds[k])
        total = total + np.maximum(b[..., k], 0) * forward + np.minimum(b[..., k], 0) * backward
    return total


def generator(problem, control):
    """The first-order upwind matrix L."""
    grid, b = problem.grid, drift(problem, control)
    nodes = np.arange(grid.size)
    matrix = scipy.sparse.csr_array((grid.size, grid.size))
    for k, axis in enumerate(grid.axes):
        index = list(np.unravel_index(nodes, grid.shape))
        index[k] = index[k] + np.sign(b[:, k]).astype(int)
        targets = np.ravel_multi_index(index, grid.shape, mode="wrap" if axis.periodic else "clip")
        rates = abs(b[:, k]) / axis.spacing
        matrix += scipy.sparse.csr_array((rates, (nodes, targets)), matrix.shape) - scipy.sparse.diags_array(
            rates
        )
    return matrix
