"""Small problems with a horizon, a stop or an adversary, whose values are known."""

import numpy as np
import yaml

import hjbpi
from hjbpi.config import as_config


def config(text, **changes):
    """A `__` in a keyword stands for the dot of a key."""
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    return as_config(yaml.safe_load(text)).updated(changes)


def solved(text, **changes):
    return hjbpi.solve(config(text, **changes), threads=1, estimate=False)


# V = tanh(T - t) x², from the Riccati equation.
REGULATOR = """
controls: [u]
dynamics: {x: u}
cost: x^2 + u^2
final: {time: 1}
grid:
  x: {range: [-2, 2], points: 41}
simulation: {initial_states: [[1], [-0.5]]}
"""

# V = 2 sqrt((T - t) x).
CAKE = """
controls: [c]
dynamics: {x: -c}
reward: 2*sqrt(c)
constraints:
  box: {c: [0, null]}
final: {time: 1}
grid:
  x: {range: [0, 3], points: 61, edge: constrain}
"""

# The prices are from binomial trees of 4000 and 8000 steps, smoothed and extrapolated.
PUT = """
definitions:
  payoff: max(40 - S, 0)
dynamics: {S: 0.06*S}
noise: {S: 0.2*S}
stopping: {reward: payoff}
final: {time: 1, reward: payoff}
discount: 0.06
grid:
  S: {range: [0, 100], points: 251}
simulation: {initial_states: [[30], [36], [40], [44]]}
"""
PUT_PRICES = np.array([10, 4.48667579, 2.31957648, 1.11296321])

# V = 2 x², u = -2 x and d = x/2, from the game's Riccati equation.
ROBUST = """
parameters: {gamma: 2}
controls: [u]
adversary: {controls: [d]}
dynamics: {x: x/2 + u + d}
cost: x^2 + u^2 - gamma^2*d^2
discount: 0
grid:
  x: {range: [-3, 3], points: 61}
simulation: {initial_states: [[1], [-0.5]]}
"""

# The adversary halves the gain, so V is that of the regulator with dx/dt = x/2 + u/2.
UNCERTAIN_GAIN = """
controls: [u]
adversary:
  controls: [d]
  constraints:
    box: {d: [-0.5, 0.5]}
dynamics: {x: x/2 + (1 + d)*u}
cost: x^2 + u^2
discount: 0
grid:
  x: {range: [-3, 3], points: 61}
simulation: {initial_states: [[1], [-0.5]]}
"""

# Against the adversary, x nears its target at the speed 1/2. The margin in y only ever falls, where y ≥ 0.
REACH_AVOID = """
definitions:
  miss: abs(x - 1) - 0.2
controls: [u]
constraints:
  box: {u: [-1, 1]}
adversary:
  controls: [d]
  constraints:
    box: {d: [-0.5, 0.5]}
  stopping: {cost: y - 0.5 - t/4}
stopping: {cost: miss}
dynamics: {x: u + d, y: -y}
final: {time: 1, cost: miss}
grid:
  x: {range: [-2, 3], points: 51}
  y: {range: [-0.5, 2], points: 21}
simulation: {initial_states: [[-0.5, 0], [2.5, 0.2], [0, 1.8]]}
"""


def reach_avoid_value(x, y, time):
    return np.maximum(y - 0.5 - time / 4, np.maximum(abs(x - 1) - (1 - time) / 2, 0) - 0.2)
