"""The four- and six-dimensional problems, each with independently known values."""

from typing import Any

import numpy as np
from scipy.linalg import solve_continuous_are

from hjbpi.arrays import Floats

CARTPOLE = {
    "controls": ["u"],
    "dynamics": {"p": "v", "v": "u", "theta": "omega", "omega": "sin(theta) - u*cos(theta)"},
    "cost": "p^2 + v^2 + theta^2 + omega^2 + u^2",
    "constraints": {"box": {"u": [-2, 2]}},
    "grid": {
        name: {"range": [-reach, reach], "points": 31}
        for name, reach in {"p": 3, "v": 2, "theta": 0.8, "omega": 1}.items()
    },
    "discount": 0.05,
}
# The state, then V. Source: open-loop Radau collocation (CasADi, IPOPT), mesh refined to 1e-6 relative.
CARTPOLE_KNOWN = np.array(
    [
        [0.163, -0.046, 0.065, 0.003, 0.19831918],
        [-0.484, -0.438, -0.12, -0.191, 16.04674127],
        [-0.32, 0.125, -0.16, 0.159, 0.14950145],
        [0.213, -0.121, 0.114, -0.115, 0.09782205],
        [-0.243, 0.497, 0.07, 0.096, 5.95352768],
        [-0.342, 0.145, -0.062, 0.168, 0.55699712],
        [0.282, 0.377, 0.134, 0.114, 10.00407534],
        [0.074, 0.127, 0.094, -0.011, 1.10289122],
    ]
)


def ring(points: int, bound: float | None = None) -> dict[str, Any]:
    """Example 3.2 of CAREX with six states: diffusion on a ring, with a control at each site."""
    sites = range(6)
    return {
        "controls": [f"u{k}" for k in sites],
        "dynamics": {f"x{k}": f"x{(k - 1) % 6} - 2*x{k} + x{(k + 1) % 6} + u{k}" for k in sites},
        "cost": " + ".join(f"x{k}^2 + u{k}^2" for k in sites),
        "constraints": {"box": {f"u{k}": [-bound, bound] for k in sites}} if bound else None,
        "grid": {f"x{k}": {"range": [-1, 1], "points": points} for k in sites},
        "discount": 0,
    }


def ring_value(states: Floats) -> Floats:
    """Exact without bounds, and near the origin with them."""
    identity = np.eye(6)
    jacobian = np.roll(identity, 1, 0) - 2 * identity + np.roll(identity, -1, 0)
    return (states @ solve_continuous_are(jacobian, identity, identity, identity) * states).sum(axis=-1)


def noisy_plane(points: int) -> dict[str, Any]:
    """A saturated control under strong correlated noise. V = x² + xy/2 + y² + sin(x)², by construction."""
    best = "min(0.8, max(-0.5, -x/2 - 2*y))"
    return {
        "controls": ["u"],
        "dynamics": {"x": "y - x", "y": "-x - y + sin(x) + u"},
        "noise": {"x": {"W1": 0.3}, "y": {"W1": 0.2, "W2": 0.4}},
        "cost": "3*x^2 + 5*x*y/4 + (x - y)*sin(2*x) - x*sin(x)/2 + 2*y^2 - 2*y*sin(x) + 0.59*sin(x)^2"
        f" - 0.09*cos(x)^2 - 0.32 - (x/2 + 2*y)*{best} - {best}^2/2 + u^2/2",
        "constraints": {"box": {"u": [-0.5, 0.8]}},
        "grid": {name: {"range": [-3, 3], "points": points} for name in "xy"},
        "discount": 0.5,
    }
