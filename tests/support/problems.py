"""Short ways to state and solve problems in tests."""

import numpy as np

import hjbpi
from hjbpi.config import as_config
from hjbpi.grid.problem import grid_problem
from hjbpi.solver.analysis.a_priori import ProblemAnalysis
from hjbpi.solver.iterate import Iterate
from hjbpi.solver.scheme import equation


def problem(dynamics, cost, grid, discount, controls=("u",), bound=None, **sections):
    """`grid` maps each state to (lower, upper, points) or (lower, upper, points, edge)."""
    axes = {
        name: {"range": list(axis[:2]), "points": axis[2], "edge": (*axis, "open")[3]}
        for name, axis in grid.items()
    }
    if bound is not None:
        sections["constraints"] = {"box": {name: [-bound, bound] for name in controls}}
    return {
        "controls": list(controls),
        "dynamics": dynamics,
        "cost": cost,
        "grid": axes,
        "discount": discount,
    } | sections


def discretise(config):
    built = grid_problem(as_config(config))
    return equation.discretise(ProblemAnalysis(built, built.discount), built.grid)


def greedy(discrete_equation, value):
    iterate = Iterate(discrete_equation, value)
    iterate.improve()
    return iterate


def mesh(solution):
    return np.meshgrid(*solution.axes, indexing="ij")


def error(config, exact, inside=lambda *x: True):
    """The relative l2 error of V on the nodes where `inside` holds."""
    solution = hjbpi.solve(config, estimate=False)
    points = mesh(solution)
    chosen = np.broadcast_to(inside(*points), points[0].shape)
    want = exact(*(x[chosen] for x in points))
    return np.linalg.norm(solution.node_values[chosen] - want) / np.linalg.norm(want)


def fitted_order(sizes, errors):
    return -np.polyfit(np.log(sizes), np.log(errors), 1)[0]


FULLER = problem({"x": "v", "v": "u"}, "x^2/2", {"x": (-2, 2, 101), "v": (-2, 2, 101)}, 0, bound=1)


def fuller_value(x, v):
    """Fuller's closed form. Its second derivatives jump on the switching curve."""
    s = np.where(x >= -0.44462356018593735 * v * abs(v), 1, -1)
    return (
        s * x**2 * v / 2 + x * v**3 / 3 + s * v**5 / 15 + 0.06753024861778899 * abs(v**2 + 2 * s * x) ** 2.5
    )
