"""hj_reachability on the Lorenz problem. It has no stationary solver, so V is marched until it settles."""

import time
from collections.abc import Callable
from typing import Any

import hj_reachability as hj
import jax.numpy as jnp
import numpy as np

from benchmarks import lorenz

INTERVAL, LONGEST_MARCH = 0.25, 4.0


class Lorenz(hj.Dynamics):
    def __init__(self) -> None:
        nothing = hj.sets.Box(jnp.zeros(1), jnp.zeros(1))
        super().__init__("min", "max", hj.sets.Box(-jnp.ones(1), jnp.ones(1)), nothing)

    def __call__(self, state: Any, control: Any, disturbance: Any, time: Any) -> Any:
        return jnp.array(lorenz.drift(*state)).at[1].add(control)

    def optimal_control_and_disturbance(self, state: Any, time: Any, grad_value: Any) -> Any:
        return _control(grad_value), 0.0

    def hamiltonian(self, state: Any, time: Any, value: Any, grad_value: Any) -> Any:
        control = _control(grad_value)
        cost = state @ state + lorenz.CONTROL_WEIGHT * control**2
        return grad_value @ self(state, control, 0.0, time) + cost - lorenz.DISCOUNT * value

    def partial_max_magnitudes(self, state: Any, time: Any, value: Any, grad_value_box: Any) -> Any:
        ends = (self(state, _control(slopes), 0.0, time) for slopes in (grad_value_box.lo, grad_value_box.hi))
        return jnp.maximum(*map(jnp.abs, ends))


def _control(gradient: Any) -> Any:
    return jnp.clip(-gradient[1] / (2 * lorenz.CONTROL_WEIGHT), -1, 1)


def run(points: int, pause: Callable[[], None]) -> lorenz.Run:
    """With every advantage: WENO5 in single precision, the least dissipation, the cheapest time steps that
    are stable, the Riccati quadratic as a start, and a stop as soon as its true error is near its least.

    `pause` is called after each interval of the march, and is not timed.
    """
    settings = hj.SolverSettings(
        time_integrator=hj.time_integration.first_order_total_variation_diminishing_runge_kutta,
        artificial_dissipation_scheme=hj.artificial_dissipation.local_local_lax_friedrichs,
        CFL_number=0.95,
    )
    box = hj.sets.Box(np.full(3, -2.0), np.full(3, 2.0))
    grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(box, (points,) * 3)
    riccati = lorenz.riccati_weight()
    value, dynamics = (grid.states @ riccati * grid.states).sum(axis=-1), Lorenz()

    def march(value: Any, duration: float) -> Any:
        return hj.step(
            settings, dynamics, grid, 0.0, value, -duration, progress_bar=False
        ).block_until_ready()

    march(value, 1e-6)  # compiles
    seconds, stops = 0.0, []
    for _ in range(round(LONGEST_MARCH / INTERVAL)):
        began = time.perf_counter()
        value = march(value, INTERVAL)
        seconds += time.perf_counter() - began
        stops.append(lorenz.Run(points, seconds, lorenz.error(value)))
        pause()
    least = min(stop.error for stop in stops)
    return next(stop for stop in stops if stop.error <= 1.2 * least)
