"""hj_reachability on discounted problems. It has no stationary solver, so V is marched until it settles."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import hj_reachability as hj
import jax.numpy as jnp
import numpy as np

from benchmarks.races import Run
from hjbpi.arrays import Floats

_STEPS = {
    1: hj.time_integration.first_order_total_variation_diminishing_runge_kutta,
    2: hj.time_integration.second_order_total_variation_diminishing_runge_kutta,
}


class Regulator(hj.Dynamics):
    """One bounded control adds to the drift of the second state, and costs `weight` times its square."""

    def __init__(
        self,
        drift: Callable[..., Any],
        cost: Callable[..., Any],
        weight: float,
        bound: float,
        discount: float,
    ) -> None:
        self.drift, self.cost, self.weight, self.bound, self.discount = drift, cost, weight, bound, discount
        nothing = hj.sets.Box(jnp.zeros(1), jnp.zeros(1))
        super().__init__("min", "max", hj.sets.Box(-bound * jnp.ones(1), bound * jnp.ones(1)), nothing)

    def __call__(self, state: Any, control: Any, disturbance: Any, time: Any) -> Any:
        return jnp.array(self.drift(*state)).at[1].add(control)

    def optimal_control_and_disturbance(self, state: Any, time: Any, grad_value: Any) -> Any:
        return self._control(grad_value), 0.0

    def hamiltonian(self, state: Any, time: Any, value: Any, grad_value: Any) -> Any:
        control = self._control(grad_value)
        cost = self.cost(*state) + self.weight * control**2
        return grad_value @ self(state, control, 0.0, time) + cost - self.discount * value

    def partial_max_magnitudes(self, state: Any, time: Any, value: Any, grad_value_box: Any) -> Any:
        controls = map(self._control, (grad_value_box.lo, grad_value_box.hi))
        return jnp.maximum(*(jnp.abs(self(state, control, 0.0, time)) for control in controls))

    def _control(self, gradient: Any) -> Any:
        return jnp.clip(-gradient[1] / (2 * self.weight), -self.bound, self.bound)


class March(NamedTuple):
    order: int  # of the cheapest steps that are stable
    courant: float
    interval: float  # between looks at the error
    intervals: int


def box_grid(half_widths: list[float], shape: tuple[int, ...], periodic: int | None = None) -> Any:
    box = hj.sets.Box(-np.array(half_widths), np.array(half_widths))
    return hj.Grid.from_lattice_parameters_and_boundary_conditions(box, shape, periodic_dims=periodic)


def settle(
    dynamics: Regulator,
    grid: Any,
    value: Any,
    march: March,
    error: Callable[[Floats], float],
    pause: Callable[[], None],
) -> list[Run]:
    """A run for each interval, with WENO5 in single precision and the least dissipation.

    `pause` is called after each, and is not timed.
    """
    settings = hj.SolverSettings(
        time_integrator=_STEPS[march.order],
        artificial_dissipation_scheme=hj.artificial_dissipation.local_local_lax_friedrichs,
        CFL_number=march.courant,
    )

    def step(value: Any, duration: float) -> Any:
        return hj.step(settings, dynamics, grid, 0.0, value, -duration, False).block_until_ready()

    step(value, 1e-6)  # compiles
    seconds, stops = 0.0, []
    for _ in range(march.intervals):
        began = time.perf_counter()
        value = step(value, march.interval)
        seconds += time.perf_counter() - began
        stops.append(Run(grid.shape[0], seconds, error(value)))
        pause()
    return stops
