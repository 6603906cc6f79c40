"""Every check on a whole run, solving and simulating, that needs no long work."""

from hjbpi.accuracy.preparing import prepare
from hjbpi.config import Config
from hjbpi.grid.problem import GridProblem
from hjbpi.gridless.solving import gridless_bytes, prepare_task
from hjbpi.simulation.settings import plan_bytes, resolve_settings
from hjbpi.solver.memory import bytes_needed


def check_run(config: Config) -> tuple[GridProblem, int]:
    """The problem and the bytes that the run needs, or an InputError."""
    if config.is_gridless:
        problem = prepare_task(config).problem
        needed = gridless_bytes(problem)
    else:
        problem, options = prepare(config)
        needed = bytes_needed(problem, options)
    if config.simulation.initial_states:
        with config.located_errors():
            plan, comparisons, _ = resolve_settings(config, problem)
        needed += plan_bytes(plan, problem, 1 + len(comparisons))
    return problem, needed
