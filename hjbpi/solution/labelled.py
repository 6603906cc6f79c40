"""Results as xarray datasets, under the names that the files use. xarray is optional."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.solution.actions import ChainEvaluator
from hjbpi.solution.evaluation import controls_on_nodes

if TYPE_CHECKING:
    from xarray import Dataset

    from hjbpi.solution import GridSolution

Variables = dict[str, tuple[tuple[str, ...], Any]]  # each array, after the names of its axes

ACTION = "action-number"
ERROR_PARTS = ("error-from-grid", "error-from-outside")


def dataset(variables: Variables, coordinates: Mapping[str, Any], attributes: Mapping[str, Any]) -> Dataset:
    """A dataset with copies of the arrays, so that changing them leaves the result alone."""
    try:
        import xarray
    except ImportError as error:
        raise ImportError("This needs xarray. Install it with: pip install xarray") from error
    return xarray.Dataset(variables, coordinates, attributes).copy(deep=True)


def action_fields(solution: GridSolution, points: Floats, times: Iterable[float]) -> dict[str, np.ndarray]:
    """[time, point]: the number of the action that is due, or -1; and each size of an impulse."""
    if not (solution.actions and isinstance(evaluator := solution.evaluator, ChainEvaluator)):
        return {}
    actions = [evaluator.action(points, time, follows_pushes=False) for time in times]
    sizes = {
        name: np.array([each.sizes[name] for each in actions]) for name in solution.config.impulse_controls
    }
    return {ACTION: np.array([each.number for each in actions], np.int16), **sizes}


def label_solution(solution: GridSolution) -> Dataset:
    problem, evaluator, states = solution.problem, solution.evaluator, solution.states
    times, tables = solution.result.timeline or (None, solution.result.tables)
    coordinates = {} if times is None else {"time": times}
    coordinates |= dict(zip(states, solution.axes, strict=True))
    axes = tuple(coordinates)

    variables: Variables = {"value": (axes, problem.sign * tables.value)}
    laws = [(solution.controls, evaluator.law), (solution.adversary_controls, evaluator.opposing_law)]
    for names, law in laws:
        if names and law is not None:
            controls = np.stack([controls_on_nodes(law, time) for time in solution.times])
            for position, name in enumerate(names):
                variables[name] = axes, controls[..., position].reshape(tables.value.shape)
    if tables.stops is not None:
        variables["stopping-region"] = axes, tables.stops
    for name, array in action_fields(solution, problem.grid.node_rows(), solution.times).items():
        variables[name] = axes, array.reshape(tables.value.shape)
    variables["residual"] = states, solution.node_residuals
    variables["error-estimate"] = states, solution.estimate.errors
    for k, name in enumerate(ERROR_PARTS if (parts := solution.estimate.parts) is not None else ()):
        variables[name] = states, np.take(parts, k, axis=-1)  # type: ignore[arg-type]

    attributes: dict[str, Any] = {
        "config": solution.config.to_yaml(),
        "converged": int(solution.converged),  # netCDF has no booleans
        "warnings": "\n".join(solution.warnings),
        "notes": "\n".join(solution.notes),
    }
    if solution.average is not None:
        attributes |= {"average": solution.average, "average_error": solution.average_error}
    return dataset(variables, coordinates, attributes)
