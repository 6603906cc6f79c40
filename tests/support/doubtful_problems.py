"""Problems with known values on which a grid misleads, and some on which it only seems to."""

import numpy as np


def _problem(dynamics, cost, grid, discount, starts, bound=None, **more):
    axes = {state: {"range": ends, "points": points} for state, (ends, points) in grid.items()}
    controls = {"controls": ["u"]} if any("u" in str(rate) for rate in dynamics.values()) else {}
    bounds = {"constraints": {"box": {"u": [-bound, bound]}}} if bound else {}
    essence = {"dynamics": dynamics, "cost": cost, "grid": axes, "discount": discount}
    return essence | controls | bounds | {"simulation": {"initial_states": starts}} | more


def with_accuracy(config, accuracy, **more):
    grid = {state: axis | {"points": None} for state, axis in config["grid"].items()}
    return config | {"grid": grid, "solver": {"accuracy": accuracy, **more}}


# Full thrust is best, and leaves the box: x + v t + t²/2 = 0.
THRUST = _problem(
    {"x": "v", "v": "u"},
    1,
    {"x": ([-6, 1], 36), "v": ([-1.5, 1.5], 41)},
    0,
    [[-5, 0], [-4, 1]],
    bound=1,
    exits=[{"where": "x >= 0", "cost": 0}],
)
THRUST_VALUES = np.array([np.sqrt(10), 2])

# The number infected in all: S falls to the root of log(S/0.99) = 2 (S - 1). V jumps at I = 0.
EPIDEMIC = _problem(
    {"S": "-0.5*S*I", "I": "0.5*S*I - 0.25*I"},
    "0.5*S*I",
    {"S": ([0, 1], 33), "I": ([0, 1], 33)},
    0,
    [[0.99, 0.01]],
)
EPIDEMIC_VALUES = np.array([0.79020397])

# u = -1 until the origin: V = -x²/2 - x - log(1 - x). Beyond |x| = 1 the crash is certain.
CRASH = _problem(
    {"x": "x + u"},
    "x^2",
    {"x": ([-3, 3], 31)},
    0,
    [[0.85]],
    bound=1,
    exits=[{"where": "abs(x) >= 3", "cost": 1e6}],
)
CRASH_VALUES = np.array([-(0.85**2) / 2 - 0.85 - np.log(0.15)])

# The moments of geometric Brownian motion. The fourth decays barely faster than it is discounted.
HEAVY_TAIL = _problem({"x": "-x"}, "x^2 + x^4", {"x": ([-5, 5], 401)}, 0.1, [[0.14]], noise={"x": "0.825*x"})
HEAVY_TAIL_VALUES = np.array([0.14**2 / (2.1 - 0.825**2) + 0.14**4 / (4.1 - 6 * 0.825**2)])

# source: open-loop collocation on the whole line. The better well is near x = 1.
BETTER_OUTSIDE = _problem({"x": "u"}, "(x^2 - 1)^2 - 0.5*x + u^2", {"x": ([-2, 0], 101)}, 0.1, [[-1], [-0.5]])
BETTER_OUTSIDE_VALUES = np.array([-1.52975, -2.41631])

# z costs nothing, so the least cost is that of x alone.
FREE_MODE = _problem(
    {"x": "u", "z": "z + x"}, "x^2 + u^2", {"x": ([-2, 2], 21), "z": ([-2, 2], 21)}, 0.1, [[0.5, 0]]
)
FREE_MODE_VALUES = np.array([(np.sqrt(4.01) - 0.1) / 8])

# A toll that is paid between two nodes, on the way from 0 to 1.
TOLL = _problem(
    {"x": 1},
    "1 + 200*exp(-((x - 0.525)/0.004)^2)",
    {"x": ([0, 1], 21)},
    0,
    [[0]],
    exits=[{"where": "x >= 1", "cost": 0}],
)
TOLL_VALUES = np.array([1 + 0.8 * np.sqrt(np.pi)])

MISLEADING = {
    "thrust": (THRUST, THRUST_VALUES),
    "epidemic": (EPIDEMIC, EPIDEMIC_VALUES),
    "crash": (CRASH, CRASH_VALUES),
    "heavy tail": (HEAVY_TAIL, HEAVY_TAIL_VALUES),
    "better outside": (BETTER_OUTSIDE, BETTER_OUTSIDE_VALUES),
    "free mode": (FREE_MODE, FREE_MODE_VALUES),
    "toll": (TOLL, TOLL_VALUES),
}

# Converse design: V = min((x - 1)², 2 (x + 1)² + 1/2), with an optimal steady state in each well.
TWO_STEADY_STATES = _problem(
    {"x": "u"},
    "min(1.1*(x - 1)^2, 4.2*(x + 1)^2 + 0.05) + u^2",
    {"x": ([-2, 2], 101)},
    0.1,
    [[-1.5], [0.5], [1]],
)
# V = x² + 2 - 2 cosh(x)/sinh(1).
REFLECTED = _problem({"x": 0}, "x^2", {}, 1, [[0.1], [1]], noise={"x": "sqrt(2)"}) | {
    "grid": {"x": {"range": [0, 1], "points": 51, "edge": "reflect"}}
}
# The state drifts on for ever, and V = (2 sin x + cos x)/5 + 2.
DRIFTING = _problem({"x": 1}, "sin(x) + 4", {"x": ([0, 8], 81)}, 2, [[0.5], [2]])
# The state circles for ever, and V = 1/λ.
CIRCLING = _problem(
    {"x": "y + x*(1 - x^2 - y^2)", "y": "-x + y*(1 - x^2 - y^2)"},
    1,
    {"x": ([-2, 2], 21), "y": ([-2, 2], 21)},
    0.02,
    [[0.5, 0]],
)

SOUND = {
    "two steady states": (TWO_STEADY_STATES, np.array([1, 0.25, 0])),
    "reflected": (REFLECTED, np.array([2.01, 3]) - 2 * np.cosh([0.1, 1]) / np.sinh(1)),
    "drifting": (DRIFTING, (2 * np.sin([0.5, 2]) + np.cos([0.5, 2])) / 5 + 2),
    "circling": (CIRCLING, np.array([50])),
}


def walled(wall, points=41):
    """The least time from (-1, 0.05) to a disc on the other side of an obstacle."""
    return {
        "controls": ["u", "w"],
        "dynamics": {"x": "u", "y": "w"},
        "cost": 1,
        "constraints": {"box": {"u": [-1, 1], "w": [-1, 1]}},
        "exits": [{"where": "(x - 1.4)^2 + y^2 <= 0.3^2", "cost": 0}, {"where": wall, "cost": ".inf"}],
        "grid": {state: {"range": [-2, 2], "points": points} for state in "xy"},
        "discount": 0,
        "simulation": {"initial_states": [[-1, 0.05]]},
    }


DOOR = "abs(x) <= 0.15 and abs(y) <= 1.5 and abs(y - 0.05) >= 0.02"
