"""Optimal feedback control by policy iteration on the Hamilton-Jacobi-Bellman equation."""

from typing import TYPE_CHECKING

from hjbpi._lazy import imported_on_first_use
from hjbpi._version import __version__
from hjbpi.errors import InputError, NotConvergedError, NotConvergedWarning, SolutionWarning

# Each is imported on first use, so that `import hjbpi` and `hjbpi --help` need neither NumPy nor Numba.
_MODULES = {
    "Config": "hjbpi.config",
    "Density": "hjbpi.stationary.records",
    "GridSolution": "hjbpi.solution",
    "GridlessSolution": "hjbpi.gridless.solution",
    "Runs": "hjbpi.simulation.records",
    "Solution": "hjbpi.solution",
    "Trajectories": "hjbpi.simulation.records",
    "Verification": "hjbpi.verification.records",
    "density": "hjbpi.stationary.law",
    "load_config": "hjbpi.config",
    "load_solution": "hjbpi.storage",
    "save_solution": "hjbpi.storage",
    "simulate": "hjbpi.simulating",
    "solve": "hjbpi.solving",
    "verify": "hjbpi.verification",
}

if TYPE_CHECKING:
    from hjbpi.config import Config, load_config
    from hjbpi.gridless.solution import GridlessSolution
    from hjbpi.simulating import simulate
    from hjbpi.simulation.records import Runs, Trajectories
    from hjbpi.solution import GridSolution, Solution
    from hjbpi.solving import solve
    from hjbpi.stationary.law import density
    from hjbpi.stationary.records import Density
    from hjbpi.storage import load_solution, save_solution
    from hjbpi.verification import verify
    from hjbpi.verification.records import Verification
else:
    __getattr__ = imported_on_first_use(__name__, _MODULES)

    def __dir__() -> list[str]:
        return list(__all__)


__all__ = [
    "Config",
    "Density",
    "GridSolution",
    "GridlessSolution",
    "InputError",
    "NotConvergedError",
    "NotConvergedWarning",
    "Runs",
    "Solution",
    "SolutionWarning",
    "Trajectories",
    "Verification",
    "__version__",
    "density",
    "load_config",
    "load_solution",
    "save_solution",
    "simulate",
    "solve",
    "verify",
]
