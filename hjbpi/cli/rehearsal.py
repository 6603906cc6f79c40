"""A program that compiles the kernels that a problem needs last, by running them on a blank solution.

A first solve starts it on an idle core, and meanwhile compiles the first half. They meet only in the cache.
"""

import gc
import os
import sys
from dataclasses import replace

import numpy as np

from hjbpi.config import Config, parse_config
from hjbpi.problem.build import build_problem
from hjbpi.problem.model import Problem
from hjbpi.runtime.routines import Row, perform
from hjbpi.simulation import simulate
from hjbpi.solution import Solution
from hjbpi.solver.analysis.a_priori import ProblemAnalysis
from hjbpi.solver.evaluation.jacobian import Jacobian
from hjbpi.solver.records import GridResult, Tables, Timeline
from hjbpi.solver.scheme.equation import discretise
from hjbpi.solver.standard_form import standard_form

_POINTS = 9


def rehearse(config: Config) -> None:
    """In the order in which the commands need the kernels."""
    solution = _blank_solution(config)
    if solution.problem.horizon is None and config.solver.scheme == "high_order":
        _apply_jacobian(standard_form(solution.problem))
    state = [axis[len(axis) // 2] for axis in solution.axes]
    solution.value(state)
    solution.control(state)
    simulate(solution, initial_states=[state], paths=2, compare=[], threads=1)


def _apply_jacobian(problem: Problem) -> None:
    equation = discretise(ProblemAnalysis(problem, problem.discount), problem.grid).at_high_order()
    step, product = np.zeros((2, problem.grid.size), np.float32)
    jacobian = Jacobian(equation, equation.blank_policy())
    jacobian.freeze(equation, np.zeros(problem.grid.size), is_exact=True)
    perform(jacobian.multiplying(0.0, Row.only(step), Row.only(product)))


def _blank_solution(config: Config) -> Solution:
    problem = build_problem(config)
    problem = replace(problem, grid=problem.grid.with_shape((_POINTS,) * problem.grid.dimension))
    columns = len(problem.controlled_axes + problem.controlled_pairs + problem.controlled_switches)
    shape = (2, *problem.grid.shape)
    timeline = Timeline(
        np.array([0.0, problem.horizon.time if problem.horizon else 0.0]),
        Tables(np.zeros(shape), np.zeros((*shape, columns)), None, None),
    )
    result = GridResult(
        **timeline.first._asdict(),
        residual=np.zeros(problem.grid.shape),
        converged=True,
        history=(),
        first_order_share=0.0,
        notes=(),
        seconds=0.0,
        timeline=timeline if problem.horizon else None,
    )
    return Solution(config, problem, result)


if __name__ == "__main__":
    gc.set_threshold(1_000_000)  # as in `main`
    if hasattr(os, "nice"):
        os.nice(19)
    rehearse(parse_config(sys.stdin.buffer.read().decode()))
    os._exit(0)  # the command may be waiting, and Python would take half a second to clear up
