"""The four questions, answered in plain words for the problem as a whole."""

import numpy as np

from hjbpi.accuracy.discretisation import LOWEST_ORDER
from hjbpi.accuracy.fields import relative
from hjbpi.grid.multilinear import interpolate
from hjbpi.solution.wording import grid_size, percent, point
from hjbpi.solver.analysis.sides import truncating_sides
from hjbpi.verification.findings import Findings

_MATERIAL_SHARE = 0.01


def write_answers(findings: Findings) -> dict[str, str]:
    return {
        "How large is the discretisation error?": _discretisation(findings),
        "Which states depend on the edge of the box?": _edge(findings),
        "Does the controller deliver V?": _closed_loop(findings),
        "From where does it stabilise?": _stabilisation(findings),
    }


def _discretisation(findings: Findings) -> str:
    errors, points = findings.errors.discretisation, findings.suggested_points
    if not errors.others:
        return "Unknown: the problem could not be solved on any other grid."
    if points is None:
        return "Unknown: V is infinite at most nodes, on this grid or on the other."
    text = f"About {percent(findings.median_relative_error)} of V at the median node"
    at_starts = relative(findings.grid_errors, findings.scales)
    if len(at_starts) and np.isfinite(at_starts).all():
        text += f", and {percent(at_starts.max())} at the worst start"
    shapes = [grid_size(other.problem.grid.shape) for other in errors.others]
    text += f", judging by {' and '.join(shapes)} points."
    if errors.observed_order is not None:
        text += f" The observed order is {errors.observed_order:.1f}."
        if errors.observed_order <= LOWEST_ORDER:
            text += " That is so low that these figures are rough."
    shape, accuracy = tuple(points.values()), percent(findings.accuracy)
    if findings.errors.feature is not None:
        return f"{text} But the grid misses a narrow feature of {findings.errors.feature.what}."
    if shape == findings.solution.problem.grid.shape:
        return f"{text} This grid is enough for {accuracy}."
    return f"{text} An error of {accuracy} needs about {grid_size(shape)} points."


def _edge(findings: Findings) -> str:
    has_moves = findings.solution.problem.moves is not None
    if not (has_moves or truncating_sides(findings.solution.problem)):
        return "None: the box has no `open` edge that the state can cross."
    if not findings.solution.is_iterated:
        return "Unknown: the solver did not converge."
    wide, shares = findings.errors.truncation.wide, relative(findings.edge_errors, findings.scales)
    nodes = float(np.mean(findings.node_edge_shares > _MATERIAL_SHARE))
    text = f"At {percent(nodes)} of the nodes, the edge may put V off by more than {percent(_MATERIAL_SHARE)}"
    if has_moves:
        text += ", judging by half the reach beyond the box and half the quadrature."
    elif wide is None:
        text += ". That counts all that is paid beyond the edge, since no wider box could be solved."
    else:
        box = " × ".join(f"[{axis.lower:.4g}, {axis.upper:.4g}]" for axis in wide.problem.grid.axes)
        text += f", judging by the box {box}."
    if len(shares):
        count = np.count_nonzero(shares > _MATERIAL_SHARE)
        text += f" That holds for {count} of the starts." if count else " That holds for no start."
    return text


def _closed_loop(findings: Findings) -> str:
    samples = findings.samples
    shares = interpolate(findings.solution.problem.grid, findings.node_edge_shares, samples.states)
    is_paid = (samples.value != 0) & (samples.cost["hjb"] != 0)  # a zero has no relative gap
    fair = np.isfinite(samples.value) & is_paid & (shares <= _MATERIAL_SHARE)
    if not fair.any():
        return "Unknown beyond the starts: no random start has a finite, nonzero V that is free of the edge."
    unfinished = np.count_nonzero(fair & np.isnan(samples.cost["hjb"]))
    fair &= ~np.isnan(samples.cost["hjb"])
    if not fair.any():
        return (
            "Unknown beyond the starts: from the random starts, the total is still growing when the runs end."
        )
    value, cost = samples.value[fair], samples.cost["hjb"][fair]
    gaps = np.sort(relative(abs(cost - value), value))
    median, high = gaps[len(gaps) // 2], gaps[9 * len(gaps) // 10]
    text = (
        f"From the {len(gaps)} random starts whose V is finite, nonzero and free of the edge, its total "
        f"differs from V by {percent(median)} at the median, and by {percent(high)} at the 90th percentile."
    )
    if unfinished:
        text += f" That leaves out {unfinished} from which the total is still growing when the run ends."
    if findings.solution.problem.has_noise:
        text += " These figures include the scatter of a few noisy paths."
    if findings.solution.problem.adversary is not None:
        return f"{text} In a game, no other controller is tried."
    if "lqr" not in samples.cost:
        return f"{text} The problem has no LQR to compare with."
    both = np.isfinite(cost) & np.isfinite(samples.cost["lqr"][fair])
    if 2 * both.sum() < len(both):
        return (
            f"{text} From most of them, it or clipped LQR has no finite cost, or one that is still growing."
        )
    excess = float(np.median(relative(samples.cost["lqr"][fair][both] - cost[both], cost[both])))
    verb = "costs" if findings.solution.problem.sign > 0 else "earns"
    comparison = f"{percent(abs(excess))} {'more' if excess >= 0 else 'less'}"
    return f"{text} At the median, clipped LQR {verb} {comparison} than HJB."


def _stabilisation(findings: Findings) -> str:
    trials, reached = findings.trials, findings.samples.reached
    if trials.is_finite:
        return (
            f"With a horizon it need not. From {reached['hjb'].sum()} of {len(reached['hjb'])} random "
            "starts, the run comes to its end at a finite cost, and meets no obstacle."
        )
    ends = ["a target"] if len(trials.targets) else []
    ends = ["a stop", *ends[: len(trials.problem.exits)]] if trials.problem.stopping_costs else ends
    if trials.goal is not None:
        is_configured = (abs(trials.goal.center - trials.problem.equilibrium) <= trials.goal.radius).all()
        ends.insert(
            0, "the equilibrium" if is_configured else f"its steady state {point(trials.goal.center)}"
        )
    if trials.goal is not None and trials.problem.discount > 0 and not trials.problem.has_noise:
        ends.insert(1, "another steady state")
    success = (
        f"reaches {' or '.join(ends)}" if ends else "has no steady state or target, but stays in the box"
    )
    count = f"{reached['hjb'].sum()} of {len(reached['hjb'])}"
    text = f"A sampled estimate: HJB {success} from {count} random starts"
    if "lqr" not in reached:
        return f"{text}."
    gained, lost = (reached["hjb"] & ~reached["lqr"]).sum(), (reached["lqr"] & ~reached["hjb"]).sum()
    text += f", and clipped LQR from {reached['lqr'].sum()}."
    return (
        f"{text} Only HJB succeeds from {gained} of them, and only LQR from {lost}."
        if gained or lost
        else text
    )
