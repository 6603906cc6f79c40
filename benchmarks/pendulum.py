"""The pendulum's swing-up, whose V jumps and has ridges, against hj_reachability."""

from collections.abc import Callable
from itertools import takewhile
from pathlib import Path

import numpy as np

import hjbpi
from benchmarks.races import Rows, Run, averaged, on_given_grid, ratio, time_to_reach
from hjbpi.arrays import Floats

CONFIG = Path(__file__).parents[1] / "configs" / "pendulum.yaml"
SPEED, ACCURACY = 2.5, 0.02
# V of the pendulum that hangs at rest. Source: open-loop Radau collocation (CasADi, IPOPT), to 1e-6 relative.
SWING_UP = 20.24376311


def pendulum() -> Rows:
    turns: list[list[Run]] = []

    def take_turn() -> None:
        turns.append([run_hjbpi(points) for points in (384, 480)])

    run_hjbpi(48)  # compiles
    marched = [run_peer(points, take_turn) for points in (288, 384)]
    figure = ratio(time_to_reach(marched, ACCURACY), time_to_reach(averaged(turns), ACCURACY))
    yield "Pendulum, time to 2 % in the cost of swinging up, against hj_reachability", figure


def shape(points: int) -> tuple[int, int]:
    return points, 2 * (5 * points // 16) + 1


def error(value: Floats) -> float:
    """The hanging state is a node of every grid."""
    return abs(float(value[0, value.shape[1] // 2]) / SWING_UP - 1)


def run_hjbpi(points: int) -> Run:
    angles, speeds = shape(points)
    axis = {"range": [-SPEED, SPEED], "points": speeds}
    solution = hjbpi.solve(
        on_given_grid(CONFIG, {"grid.theta.points": angles, "grid.omega": axis}), estimate=False
    )
    return Run(points, solution.seconds, error(solution.node_values))


def run_peer(points: int, pause: Callable[[], None]) -> Run:
    """V rises from zero, and passes the true one on its way. It is charged the time to settle, roughly."""
    import jax.numpy as jnp

    from benchmarks.peer_hj_reachability import March, Regulator, box_grid, settle

    dynamics = Regulator(
        drift=lambda theta, omega: (omega, jnp.sin(theta) - 0.1 * omega),
        cost=lambda theta, omega: 2 * (1 - jnp.cos(theta)) + 0.1 * omega**2,
        weight=0.5,
        bound=0.5,
        discount=0.05,
    )
    grid = box_grid([np.pi, SPEED], shape(points), periodic=0)
    stops = settle(dynamics, grid, jnp.zeros(grid.shape), March(2, 1.4, 1.0, 17), error, pause)
    settled = stops[-1].error
    near = takewhile(lambda stop: abs(stop.error - settled) <= 0.2 * settled, reversed(stops))
    return list(near)[-1]._replace(error=settled)
