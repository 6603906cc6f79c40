"""How near a point mass in the plane can come to the origin in a given time, against hj_reachability."""

import time

import numpy as np
from scipy.ndimage import map_coordinates

import hjbpi
from benchmarks.races import Rows, Run, race
from hjbpi.arrays import Floats

SIDES, HORIZON, ACCURACY = {"x": 4, "y": 4, "vx": 2.6, "vy": 2.6}, 1.5, 5e-3
HALF = np.array(list(SIDES.values()))


def reach() -> Rows:
    figure = race(
        lambda: [run_peer(n) for n in (27, 33, 39)],
        lambda: [run_hjbpi(n) for n in (27, 33, 39)],
        ACCURACY,
        turns=1,
    )
    yield "Reachability in four dimensions, time to an error of 5e-3, against hj_reachability", figure


def error(value: Floats) -> float:
    """At 30 states, where each axis is a double integrator of its own. Both solvers share this spline."""
    states = np.random.default_rng(3).uniform(-1, 1, (200, 4)) * [2.5, 2.5, 1, 1]
    t = np.linspace(0, HORIZON, 3001)[:, None, None]
    exact = np.linalg.norm(np.maximum(abs(states[:, :2] + t * states[:, 2:]) - t**2 / 2, 0), axis=-1).min(
        axis=0
    )
    states, exact = states[exact > 0.4][:30], exact[exact > 0.4][:30]
    places = (states + HALF) / (2 * HALF) * (len(value) - 1)
    got = map_coordinates(np.asarray(value, float), places.T, mode="nearest")
    return float(np.linalg.norm(got - exact) / np.linalg.norm(exact))


def run_hjbpi(points: int) -> Run:
    config = {
        "controls": ["ax", "ay"],
        "constraints": {"box": {"ax": [-1, 1], "ay": [-1, 1]}},
        "dynamics": {"x": "vx", "y": "vy", "vx": "ax", "vy": "ay"},
        "final": {"time": HORIZON, "cost": "hypot(x, y)"},
        "stopping": {"cost": "hypot(x, y)"},
        "grid": {x: {"range": [-side, side], "points": points} for x, side in SIDES.items()},
    }
    solution = hjbpi.solve(config, estimate=False)
    return Run(points, solution.seconds, error(solution.node_values))


def run_peer(points: int) -> Run:
    """Its fastest settings: WENO5, the least dissipation, and long steps of second order."""
    import hj_reachability as hj
    import jax.numpy as jnp

    class PointMass(hj.ControlAndDisturbanceAffineDynamics):
        def open_loop_dynamics(self, state, time):
            return jnp.array([state[2], state[3], 0.0, 0.0])

        def control_jacobian(self, state, time):
            return jnp.eye(4)[:, 2:]

        def disturbance_jacobian(self, state, time):
            return jnp.zeros((4, 1))

    dynamics = PointMass("min", "max", *(hj.sets.Box(-each, each) for each in (jnp.ones(2), jnp.zeros(1))))
    settings = hj.SolverSettings(
        time_integrator=hj.time_integration.second_order_total_variation_diminishing_runge_kutta,
        artificial_dissipation_scheme=hj.artificial_dissipation.local_local_lax_friedrichs,
        hamiltonian_postprocessor=hj.solver.backwards_reachable_tube,
        CFL_number=1.4,
    )
    grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(hj.sets.Box(-HALF, HALF), (points,) * 4)
    distance = jnp.linalg.norm(grid.states[..., :2], axis=-1)

    def march(duration: float) -> Floats:
        return hj.step(settings, dynamics, grid, 0.0, distance, -duration, False).block_until_ready()

    march(1e-6)  # compiles
    began = time.perf_counter()
    value = march(HORIZON)
    return Run(points, time.perf_counter() - began, error(value))
