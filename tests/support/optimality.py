"""Checks a claimed value function against a config's own formulas, with NumPy and no part of hjbpi.

The controls' weight must be diagonal, and a multiple of the identity on a ball or a polytope.
"""

from functools import cache, reduce

import numpy as np
from scipy.linalg import solve_banded

FUNCTIONS = {
    name: getattr(np, name) for name in ("sin", "cos", "sinh", "cosh", "tanh", "exp", "sqrt", "abs")
} | {"max": lambda *terms: reduce(np.maximum, terms), "min": lambda *terms: reduce(np.minimum, terms)}


@cache
def compiled(formula):
    return compile(str(formula).replace("^", "**"), "formula", "eval")


class Claim:
    """That `value` is the value function of `config`. States and controls are rows."""

    def __init__(self, config, value):
        self.config, self.value = config, value
        self.states, self.controls = list(config["dynamics"]), config.get("controls", [])
        self.lower, self.upper = np.transpose([config["grid"][state]["range"] for state in self.states])
        self.steps = 1e-5 * (self.upper - self.lower)

    def evaluate(self, formula, x, u=None):
        names = dict(zip(self.states, x.T, strict=True))
        if u is not None:
            names |= dict(zip(self.controls, u.T, strict=True))
        return eval(compiled(formula), FUNCTIONS, names) + np.zeros(len(x))

    def drift(self, x, u):
        return np.stack([self.evaluate(rate, x, u) for rate in self.config["dynamics"].values()], axis=1)

    def noise(self, x):
        """Of the shape (points, states, processes)."""
        columns = {}
        for state, row in self.config.get("noise", {}).items():
            for process, formula in (row if isinstance(row, dict) else {state: row}).items():
                column = columns.setdefault(process, np.zeros(x.shape))
                column[:, self.states.index(state)] = self.evaluate(formula, x)
        return np.stack([*columns.values()], axis=2) if columns else np.zeros((*x.shape, 0))

    def slopes(self, x):
        changes = [self.value(x + step) - self.value(x - step) for step in np.diag(self.steps)]
        return np.stack(changes, axis=1) / (2 * self.steps)

    def feedback(self, x):
        """The Hamiltonian is a quadratic in u, so three values of each control give its minimiser."""
        slopes, free = self.slopes(x), np.zeros((len(x), len(self.controls)))

        def hamiltonian(u):
            return (slopes * self.drift(x, u)).sum(axis=1) + self.evaluate(self.config["cost"], x, u)

        zero = np.zeros_like(free)
        middle = hamiltonian(zero)
        ends = [(hamiltonian(zero + unit), hamiltonian(zero - unit)) for unit in np.eye(len(self.controls))]
        floor = 1e-9 * sum(np.abs(above - below) for above, below in ends) + 1e-100  # for bang-bang control
        for index, (above, below) in enumerate(ends):
            free[:, index] = (below - above) / (2 * np.maximum(above + below - 2 * middle, floor))
        return self.projected(free)

    def projected(self, u):
        constraints = self.config.get("constraints", {})
        if "ball" in constraints:
            radius = constraints["ball"]["radius"]
            return u * radius / np.maximum(np.linalg.norm(u, axis=1, keepdims=True), radius)
        # One pass is enough for slabs at right angles to each other.
        for slab in constraints.get("polytope", ()):
            lower, form, upper = slab.split(" <= ")
            normal = self.evaluate(form, np.zeros((u.shape[1], len(self.states))), np.eye(u.shape[1]))
            excess = u @ normal - np.clip(u @ normal, float(lower), float(upper))
            u = u - np.outer(excess, normal) / (normal @ normal)
        for control, bounds in constraints.get("box", {}).items():
            index = self.controls.index(control)
            u[:, index] = np.clip(u[:, index], *bounds)
        return u

    def residual(self, x):
        """Of the HJB equation, by central differences, relative to the typical size of its terms."""
        u, noise = self.feedback(x), self.noise(x)
        terms = [
            self.evaluate(self.config["cost"], x, u),
            -self.config["discount"] * self.value(x),
            *(self.slopes(x) * self.drift(x, u)).T,
        ]
        for axis, step in enumerate(np.diag(self.steps) if noise.size else ()):
            curvatures = (self.slopes(x + step) - self.slopes(x - step)) / (2 * step[axis])
            terms.append(np.einsum("pw,psw,ps->p", noise[:, axis], noise, curvatures) / 2)
        return np.abs(np.sum(terms, axis=0)) / np.abs(terms).sum(axis=0).mean()

    def has_exited(self, x):
        regions = [self.evaluate(region["where"], x) for region in self.config.get("exits", ())]
        return np.sum([np.zeros(len(x)), *regions], axis=0) > 0

    def paths(self, x, steps=120, stride=0.02):
        """Of the feedback without noise, by the midpoint rule. A step is `stride` of the box long."""

        def step(x):
            drift = self.drift(x, self.feedback(x))
            speed = np.linalg.norm(drift / (self.upper - self.lower), axis=1, keepdims=True)
            return stride * drift / (speed + 1e-100)

        points = [x]
        for _ in range(steps):
            x = np.where(self.has_exited(x)[:, None], x, x + step(x + step(x) / 2))
            points.append(x)
        return np.array(points)


def best_on_a_line(claim, probes):
    """V of a problem with one state, by Howard's iteration on Kushner and Dupuis's Markov chain.

    The HJB equation has other solutions beside V, and this finds any cheaper way to rest or to leave.
    The claim only sets the scale of the controls and of the prices. Paths stay in the box.
    """
    x, value = np.array([claim.lower, claim.upper]), np.zeros(2)
    # A switch of the policy moves by one node an iteration, so coarse chains place it first.
    for nodes in (50, 200, 800, 3200):
        x, coarse = np.linspace(claim.lower, claim.upper, nodes), x
        value = _solve_chain(claim, x, np.interp(x[:, 0], coarse[:, 0], value), probes)
    return np.interp(probes[:, 0], x[:, 0], value)


def _solve_chain(claim, x, value, probes):
    config, (axis,) = claim.config, claim.config["grid"].values()
    nodes, spacing = len(x), x[1, 0] - x[0, 0]
    # Resting costs a little at the node nearest to a free point, so it needs a discount to be finite.
    discount = config["discount"] or 1e-2 / config["simulation"]["horizon"]
    spread = (claim.noise(x) ** 2).sum(axis=(1, 2)) / (2 * spacing**2)
    options = _controls_to_try(claim, x, probes)
    drift = np.array([claim.drift(x, u)[:, 0] for u in options]) / spacing
    costs = np.array([claim.evaluate(config["cost"], x, u) for u in options])
    up, down = np.maximum(drift, 0) + spread, np.maximum(-drift, 0) + spread
    if axis.get("edge") != "reflect":
        costs[drift[:, 0] < -1e-9, 0] = costs[drift[:, -1] > 1e-9, -1] = 1e6 * np.abs(costs).max()
    up[:, -1] = down[:, 0] = 0
    for region in config.get("exits", ()):
        inside = claim.evaluate(region["where"], x) > 0
        # The chain's noise can always reach an obstacle, so a high price stands in for it.
        price = min(region["cost"], 10 * np.abs(claim.value(probes)).max())
        up[:, inside], down[:, inside], costs[:, inside] = 0, 0, discount * price
    for _ in range(nodes):
        updates = (costs + up * np.roll(value, -1) + down * np.roll(value, 1)) / (discount + up + down)
        chosen = updates.argmin(axis=0), np.arange(nodes)
        bands = [-np.roll(up[chosen], 1), discount + up[chosen] + down[chosen], -np.roll(down[chosen], -1)]
        value, previous = solve_banded((1, 1), bands, costs[chosen]), value
        if np.allclose(value, previous, rtol=1e-9, atol=0):
            break
    return value


def _controls_to_try(claim, x, probes):
    """Multiples of the largest claimed control, and the control that holds the state still."""
    if not claim.controls:
        return [None]
    zero = np.zeros((len(x), 1))
    holding = claim.drift(x, zero) / (claim.drift(x, zero) - claim.drift(x, zero + 1))
    sizes = np.geomspace(0.01, 100, 45) * np.abs(claim.feedback(probes)).max()
    offered = [base + change for base in (zero, holding) for change in (0, *sizes, *-sizes)]
    return [claim.projected(u) for u in offered]
