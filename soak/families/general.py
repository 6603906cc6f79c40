"""Problems that are not affine-quadratic: utilities, portfolios, headings and other costs of effort."""

from dataclasses import replace

import numpy as np

from soak.arrays import Floats
from soak.draw import Draw
from soak.problem import STATES, Problem, box_around, pose, squares, within


def growth(draw: Draw) -> Problem:
    """Ramsey's model in its two closed forms: consumption in proportion to capital, or to output."""
    share, wear, discount = draw.uniform(0.25, 0.5), draw.uniform(0.05, 0.1), draw.uniform(0.03, 0.08)
    is_linear = draw.in_turn(True, False)
    curvature = share if is_linear else (discount + wear) / (share * wear)
    steady = (share / (discount + wear)) ** (1 / (1 - share))
    equations = {
        "controls": ["u"],
        "dynamics": {"x": f"x^{share} - {wear}*x - u"},
        "reward": f"u^{1 - curvature}/{1 - curvature}",
        "constraints": {"box": {"u": [0, None]}},
        "discount": discount,
    }

    def value(points: Floats) -> Floats:
        capital = points[:, 0]
        if is_linear:
            rate = (discount + (1 - share) * wear) / share
            return rate**-share * (capital ** (1 - share) / (1 - share) + 1 / discount)
        power = 1 - share * curvature
        return (1 - 1 / curvature) ** -curvature * capital**power / power

    problem = pose(
        draw,
        equations,
        value,
        box=[[round(steady / 10, 3), round(2.5 * steady, 3)]],
        region=lambda points: points[:, 0] > steady / 4,
        horizon=8 / discount,
        smooth=True,
        edges=[draw.choice("open", "constrain")],
    )
    return _graded(problem, "log(x)") if draw.in_turn(False, True, True) else problem


def cakes(draw: Draw) -> Problem:
    """Wealth that is consumed, on even nodes from zero or from just above it. V is singular at zero."""
    aversion, interest = draw.in_turn(draw.uniform(1.5, 4), draw.uniform(0.4, 0.8)), draw.choice(0, 0.02)
    discount, most = draw.uniform(0.04, 0.2), draw.log_uniform(1, 100)
    rate = (discount - (1 - aversion) * interest) / aversion
    least, edge = draw.choice((0, "constrain"), (round(most / 100, 3), "open"))
    equations = {
        "controls": ["u"],
        "dynamics": {"x": f"{interest}*x - u"},
        "reward": f"u^{1 - aversion}/{1 - aversion}",
        "constraints": {"box": {"u": [0, None]}},
        "discount": discount,
    }
    return pose(
        draw,
        equations,
        lambda points: rate**-aversion * points[:, 0] ** (1 - aversion) / (1 - aversion),
        box=[[least, most]],
        region=lambda points: points[:, 0] > most / 4,
        horizon=8 / rate,
        smooth=True,
        edges=[edge],
        leaves_box=True,
    )


def portfolios(draw: Draw) -> Problem:
    """Merton's problem between open edges on a logarithmic axis, with or without a cap on the risky share."""
    aversion = draw.in_turn(draw.uniform(1.5, 4), draw.uniform(0.4, 0.8), draw.uniform(1.5, 4))
    interest, premium, risk = draw.uniform(0, 0.04), draw.uniform(0.02, 0.06), draw.uniform(0.15, 0.3)
    best = premium / (aversion * risk**2)
    cap = draw.in_turn(None, round(best * draw.uniform(0.4, 0.9), 3))
    held = cap or best
    certain_return = interest + held * premium - aversion * (held * risk) ** 2 / 2
    discount = round(draw.uniform(0.03, 0.1) + max(2 * (1 - aversion) * certain_return, 0), 3)
    rate = (discount - (1 - aversion) * certain_return) / aversion
    equations = {
        "controls": ["u", "v"],
        "dynamics": {"x": f"({interest} + {premium}*v)*x - u"},
        "noise": {"x": f"{risk}*v*x"},
        "reward": f"u^{1 - aversion}/{1 - aversion}",
        "constraints": {"box": {"u": [0, None], "v": [None, cap]}},
        "discount": discount,
    }
    problem = pose(
        draw,
        equations,
        lambda points: rate**-aversion * points[:, 0] ** (1 - aversion) / (1 - aversion),
        box=[[0.01, 100]],
        region=lambda points: (points[:, 0] > 0.5) & (points[:, 0] < 5),
        horizon=8 / rate,
        smooth=True,
        leaves_box=True,
    )
    return _graded(problem, "log(x)")


def headings(draw: Draw) -> Problem:
    """Zermelo's navigation to a disc through a steady current, with the heading bounded or free."""
    current, radius = (draw.direction(2) * draw.uniform(0.1, 0.7)).round(2), draw.uniform(0.3, 0.6)
    equations = {
        "controls": ["u"],
        "dynamics": {"x": f"cos(u) + {current[0]}", "y": f"sin(u) + {current[1]}"},
        "cost": "1",
        "constraints": {"box": {"u": draw.in_turn([-np.pi, np.pi], [0, 2 * np.pi], [None, None])}},
        "exits": [{"where": f"x^2 + y^2 <= {radius}^2", "cost": 0}],
        "discount": 0,
    }

    def value(points: Floats) -> Floats:
        """The first t at which |x + current·t| = radius + t."""
        slack, half = 1 - current @ current, points @ current - radius
        return (half + np.sqrt(half**2 + slack * ((points**2).sum(axis=1) - radius**2))) / slack

    return pose(
        draw,
        equations,
        value,
        box=box_around(draw, [1.3, 1.3]),
        region=lambda points: within([1.3, 1.3])(points) & (np.linalg.norm(points, axis=1) > 1.3 * radius),
        horizon=8,
        smooth=True,
    )


def efforts(draw: Draw) -> Problem:
    """Quartic and fuel costs, choices and moving bounds, with a discount that may depend on the state."""
    dimension, weight, decay = draw.in_turn(1, 2, 2), draw.log_uniform(0.3, 3), draw.uniform(0.3, 1.5)
    states, price = STATES[:dimension], draw.log_uniform(0.3, 2)
    slope = f"(2*{weight}*x)"
    # Each with what the best control gains at that slope of V: the convex conjugate.
    effort, gain, constraints = draw.in_turn(
        (f"{price}*u^4", f"3*{price}*(abs({slope})/{4 * price})^(4/3)", {}),
        (f"{price}*abs(u)", f"max(abs({slope}) - {price}, 0)", {"box": {"u": [-1, 1]}}),
        (
            f"{price}*u^2",
            f"max(0, abs({slope}) - {price}, 2*abs({slope}) - 4*{price})",
            {"choices": {"u": [-2, -1, 0, 1, 2]}},
        ),
        ("0", f"abs({slope}*x)", {"box": {"u": ["-abs(x)", "abs(x)"]}}),
    )
    discount = f"({draw.log_uniform(0.05, 1)}{draw.choice('', ' + x^2')})"
    turn = draw.signed(0.3, 1.5)
    dynamics = {"x": f"-{decay}*x + u"}
    if dimension == 2:
        dynamics = {"x": f"-{decay}*x + {turn}*y + u", "y": f"-{decay}*y - {turn}*x"}
    equations = {
        "controls": ["u"],
        "dynamics": dynamics,
        "cost": f"{effort} + {gain} + ({discount} + 2*{decay})*{weight}*({squares(states)})",
        "constraints": constraints,
        "discount": discount,
    }
    return pose(
        draw,
        equations,
        lambda points: weight * (points**2).sum(axis=1),
        box=box_around(draw, [1.5] * dimension),
        region=lambda points: np.linalg.norm(points, axis=1) < 1.5,
        horizon=10 / decay,
        smooth=True,
    )


def _graded(problem: Problem, formula: str) -> Problem:
    axis = problem.config["grid"]["x"] | {"uniform_in": formula}
    return replace(problem, config=problem.config | {"grid": {"x": axis}})
