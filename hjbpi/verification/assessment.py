"""`verify`: how far a solution can be trusted."""

from numbers import Integral, Real

from numpy.typing import ArrayLike

from hjbpi.config import Config
from hjbpi.errors import InputError
from hjbpi.gridless.solution import need_grid
from hjbpi.runtime.threads import thread_budget
from hjbpi.simulation.settings import read_starts
from hjbpi.solution import GridSolution
from hjbpi.verification.answers import write_answers
from hjbpi.verification.findings import investigate
from hjbpi.verification.records import Verification
from hjbpi.verification.verdicts import judge_start

MOST_SAMPLES = 100_000


def verify(
    solution: GridSolution,
    *,
    accuracy: float = 0.02,
    samples: int = 200,
    initial_states: ArrayLike | None = None,
    threads: int | None = None,
) -> Verification:
    """Estimate the discretisation error and the edge's influence, and try the controller in closed loop.

    `accuracy` is the relative error of V that a trusted start may have, and `samples` the number of random
    starts. The initial states default to those of the config.
    """
    check_options(accuracy, samples)
    check_class(solution.config)
    given = solution.config.simulation.initial_states if initial_states is None else initial_states
    starts = read_starts(given, solution.problem)
    with thread_budget(threads):
        findings = investigate(solution, starts, float(accuracy), int(samples))
    return Verification(
        starts=tuple(judge_start(findings, start) for start in range(len(starts))),
        samples=findings.samples,
        node_errors=findings.errors.total,
        node_edge_shares=findings.node_edge_shares,
        relative_error=findings.median_relative_error,
        observed_order=findings.errors.discretisation.observed_order,
        accuracy=findings.accuracy,
        suggested_points=findings.suggested_points,
        answers=write_answers(findings),
    )


def check_class(config: Config) -> None:
    remedy = "`solve` has tried the law from fresh starts, and `eval` gives its gap at any point."
    need_grid(config, "`verify`", remedy)


def check_options(accuracy: float | None = None, samples: int | None = None) -> None:
    """Those that are given, so that a command can refuse them before it solves."""
    if accuracy is not None and not (isinstance(accuracy, Real) and 1e-12 <= accuracy < 1):
        raise InputError(
            f"The accuracy is {accuracy}. Give a relative error from 1e-12 to below 1, such as 0.01."
        )
    if samples is not None and not (isinstance(samples, Integral) and 1 <= samples <= MOST_SAMPLES):
        raise InputError(
            f"The number of samples is {samples}. Give a whole number from 1 to {MOST_SAMPLES:,}."
        )
