"""A stabilisation problem, with its linear-quadratic regulator and the scales that follow from that."""

import numpy as np
import scipy

from hjbpi.arrays import Floats
from hjbpi.config import Config
from hjbpi.gridless.admission import admit
from hjbpi.gridless.ridges import Ridges
from hjbpi.gridless.starts import Starts
from hjbpi.gridless.system import System

_NEAR = 0.02  # of the starts' spread: where the Riccati V takes over, if the control is free there
_DEVIATIONS = 5  # of lasting noise, within which a state counts as near
_STIFF = 30  # the control's fastest rate over the loop's slowest


class Task:
    """Making one runs every check. Offsets from the equilibrium have a column for each point."""

    def __init__(self, config: Config) -> None:
        with config.located_errors():
            self.problem, local, model, self.can_rest = admit(config)
            self.system, self._starts = System(self.problem), Starts(config)
            sample = self.starts(np.random.default_rng(0), 1000)
        discount, size = self.problem.discount, len(model.center)
        self.resting_cost, self.gain = local.cost, model.gain
        self.resting_value = local.cost / discount if discount else 0.0
        constant, none = np.array(model.constant - self.resting_value), np.zeros(0)
        self.riccati = Ridges(constant, model.slope, 2 * model.weight, np.zeros((0, size)), none, none)

        poles, feedback = np.linalg.eigvals(model.closed_loop), model.closed_loop - local.jacobian
        is_stable, fastest = poles.real.max() < 0, abs(np.linalg.eigvals(feedback)).max()
        self.time_scale = 1 / max(discount / 2 - poles.real.max(), discount / 2)
        is_stiff = fastest * self.time_scale > _STIFF
        self.linear_part = model.closed_loop if is_stiff else local.jacobian
        self.longest_step = 1 / max(3 / self.time_scale, abs(poles.imag).max(), 0 if is_stiff else fastest)
        self.first_step = self.longest_step / 2 ** max(
            np.ceil(np.log2(self.longest_step * abs(poles).max())), 3
        )

        # Where nothing can rest, the regulator's stationary law says what is near.
        lasting = np.zeros(size)
        if is_stable and not self.can_rest:
            push = local.drift + local.input_matrix @ (model.control - local.control)
            variance = scipy.linalg.solve_continuous_lyapunov(model.closed_loop, -local.noise.T @ local.noise)
            lasting = (
                abs(np.linalg.solve(model.closed_loop, push)) + _DEVIATIONS * abs(np.diag(variance)) ** 0.5
            )
        widths = np.array([axis.width for axis in self.problem.domain.axes])
        self.spread = np.max([np.sqrt((sample**2).mean(axis=1)), widths / 30, lasting / _DEVIATIONS], axis=0)
        slack = float(self.problem.control_set.slack(model.control))
        free = slack / (np.linalg.norm(model.gain * self.spread, axis=1).max() + 1e-300)
        self.radius = float(np.clip(free, _NEAR / 20, _NEAR) + (lasting / self.spread).max())
        self.is_riccati_nearby = self.can_rest and slack > 0

    def starts(self, generator: np.random.Generator, count: int) -> Floats:
        return self.system.offsets(self._starts.draw(generator, count))

    def distance(self, offsets: Floats) -> Floats:
        """From the equilibrium, in spreads of the starts, along the axis where that is most."""
        return abs(offsets / self.spread[:, None]).max(axis=0)
