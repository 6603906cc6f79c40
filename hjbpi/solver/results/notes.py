"""What the user should be told about a result."""

from collections.abc import Sequence

import numpy as np

from hjbpi.solver.iterate import Iterate
from hjbpi.solver.records import Iteration, SolverOptions
from hjbpi.solver.scheme.equation import DiscreteEquation


def describe_result(iterate: Iterate, first_order_share: float) -> tuple[str, ...]:
    equation, notes = iterate.equation, []
    if first_order_share > 0:
        notes.append(
            f"The scheme fell back to first order on {_percent(first_order_share)} of the nodes, "
            "where V is not smooth."
        )
    if equation.infinite is not None:
        in_exit = equation.dirichlet.in_exit
        if (doomed := equation.infinite if in_exit is None else equation.infinite & ~in_exit).any():
            notes.append(
                f"V is infinite on {_percent(doomed.mean())} of the nodes: no control has finite cost there."
            )
    if _is_held_up(iterate):
        notes.append(
            "V had to be kept above the least that the costs allow: the grid is too coarse at its minimum."
        )
    if equation.noise is not None and equation.noise.excess_share > 0:
        handling = (
            "high_order takes it out again"
            if equation.is_high_order
            else "high_order would take it out again"
        )
        notes.append(
            "The noise is nearly degenerate along a direction that the grid lacks. "
            f"The monotone stencil adds up to {_percent(equation.noise.excess_share)} of diffusion; "
            f"{handling}."
        )
    return tuple(notes)


def _is_held_up(iterate: Iterate) -> bool:
    """Whether V sits on its lower bound at a node where it cannot reach it."""
    equation, value, stopping_costs = iterate.equation, iterate.value, iterate.stops.ours
    nodes = np.flatnonzero((value <= equation.terms.least_value) & equation.stencil.free)
    nodes = nodes[value[nodes] < stopping_costs[nodes]] if len(stopping_costs) else nodes
    if len(nodes) == 0:
        return False
    cost = equation.analysis.state_cost(equation.grid.coordinates(nodes))
    excess = cost - equation.terms.discount * equation.terms.least_value
    return bool(excess.max() > 0.01 * equation.analysis.scales.small_cost)


def _percent(share: float) -> str:
    return f"{100 * share:.2g} %" if share < 0.1 else f"{100 * share:.0f} %"


def describe_failure(
    iterate: Iterate, options: SolverOptions, history: Sequence[Iteration], barriers_are_settled: bool
) -> str:
    if not barriers_are_settled:
        return (
            "Not converged: the search for states that cannot avoid an obstacle or an infinite cost did not "
            "settle. Try bounds on the controls, a finer grid or a positive discount."
        )
    equation, sizes = iterate.equation, abs(iterate.policy.relative)
    hint = " The game may also have no finite value." if equation.analysis.problem.opposing_controls else ""
    hint += " The average may also depend on the start." if equation.problem.is_average else ""
    worst = int(sizes.argmax())
    return (
        f"Not converged after {len(history)} iterations: the relative HJB residual is {sizes[worst]:.2g} at "
        f"{equation.grid.describe_node(worst)}, and above the tolerance {options.tolerance:g} on "
        f"{_percent(float(np.mean(~(sizes <= options.tolerance))))} of the nodes. "
        f"Try {' or '.join(_remedies(equation, options, history))}.{hint}"
    )


def _remedies(equation: DiscreteEquation, options: SolverOptions, history: Sequence[Iteration]) -> list[str]:
    residuals = [iteration.residual for iteration in history[-options.max_iterations :]]
    remedies = []
    if len(residuals) < 50 or residuals[-1] < min(residuals[: -len(residuals) // 4]):
        remedies.append(f"a larger solver.max_iterations (now {options.max_iterations})")
    if options.dt is not None:
        remedies.append("solver.dt: auto")
    if residuals[-1] < 1e-9:
        remedies.append("a looser solver.tolerance, as this one is near the rounding error")
    elif len(residuals) >= 50:
        remedies.append("solver.scheme: upwind" if options.scheme == "high_order" else "a finer grid")
        if equation.terms.discount == 0:
            remedies.append("a positive discount, in case the cost is unbounded")
    return remedies
