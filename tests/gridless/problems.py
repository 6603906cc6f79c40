"""Problems for the gridless solver."""

from pathlib import Path

import numpy as np

STORED = Path(__file__).parents[1] / "format_3" / "gridless"  # `TWISTED`, after four iterations

# By converse design: the cost is what makes `chain_value` solve the HJB equation. p is ∇V.
CHAIN = {
    "indices": {"i": {"range": [1, 7], "periodic": True}},
    "controls": ["u_i"],
    "definitions": {
        "p_i": "2*x_i + 2*(x_i - x_(i+1))^3 - 2*(x_(i-1) - x_i)^3",
        "gain_i": "p_i^2/0.8 if abs(p_i) < 0.8 else 2*abs(p_i) - 0.8",
    },
    "dynamics": {"x_i": "0.4*sin(x_(i+1)) - x_i + u_i"},
    "cost": "sum(0.1*x_i^2 + 0.05*(x_i - x_(i+1))^4 - p_i*(0.4*sin(x_(i+1)) - x_i) + gain_i + 0.2*u_i^2)",
    "constraints": {"box": {"u_i": [-2, 2]}},
    "discount": 0.1,
    "grid": {"x_i": {"range": [-1.5, 1.5]}},
    "solver": {"max_iterations": 5},
}


def chain_value(x):
    return (x**2 + 0.5 * (x - np.roll(x, -1, axis=-1)) ** 4).sum(axis=-1)


# A reward, a ball, an angle, a gain that depends on the state, and a rest that takes a control.
TWISTED = {
    "name": "twisted",
    "parameters": {"m": 1},
    "controls": ["u", "v"],
    "dynamics": {"a": "w", "w": "(u*(1 + 0.3*cos(a)) - sin(a))/m", "y": "v - y + 0.5*sin(a)"},
    "reward": "-(2 + 2*cos(a) + w^2 + (y - 1)^2 + u^2 + (v - 1)^2 + 0.5*u*(v - 1))",
    "constraints": {"ball": {"radius": 1.2, "center": [0, 1]}},
    "equilibrium": ["pi", 0, 1],
    "discount": 0,
    "grid": {
        "a": {"range": ["-pi", "pi"], "edge": "periodic"},
        "w": {"range": [-1, 1]},
        "y": {"range": [0, 2]},
    },
    "shocks": {"z": {"normal": {"mean": 0, "sd": 0.4}}},
    "solver": {"scheme": "gridless", "max_iterations": 4, "sample": {"a": "pi + z"}},
    "simulation": {"initial_states": [[2.5, 0.3, 0], [-2.6, -0.5, 1.5]], "horizon": 20},
}
