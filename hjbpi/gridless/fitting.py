"""Fits the ridge functions to sampled values and gradients of a policy's cost, by Adam."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from hjbpi.arrays import Floats
from hjbpi.formulas import state_symbol, terms
from hjbpi.formulas.derivatives import derivative
from hjbpi.formulas.numeric import evaluate_table
from hjbpi.gridless.ridges import Ridges
from hjbpi.gridless.task import Task

_STEPS, _BATCH, _RATE = 150, 256, 0.02
_STEEPNESS = 1.5  # the typical size of w·δ at first
_SOBOLEV = 0.003  # the weight of the plain errors of V and ∇V, beside that of the error in the control
_TRUST = 0.3  # times the fitted gradient: a target is never further from it than this
_ADAM = optax.scale_by_adam()


class Samples(NamedTuple):
    """Points on the closed loop's paths, with a row each."""

    offsets: Floats
    values: Floats  # of the cost to go
    gradients: Floats
    weights: Floats  # the discounted time spent there, over the cost of the path
    shares: Floats  # of that cost, which are still to come


class _Frame(NamedTuple):
    """What stays fixed. Offsets are in units of `sizes`, and V in that of a typical cost."""

    riccati: Ridges
    amplitude: Floats
    freedom: Floats  # 0 keeps V's Taylor quadratic at the equilibrium that of Riccati's, and 1 frees it


def _assemble(frame: _Frame, parameters: Any) -> Ridges:
    directions, biases, amplitudes, kept = parameters
    directions = directions * (
        2 / len(frame.riccati.slope) ** 0.5
    )  # so that a step moves w·δ alike in any size
    taken, roots = frame.amplitude * (amplitudes - frame.freedom * kept), (1 + biases**2) ** 0.5
    return Ridges(
        frame.riccati.constant - taken @ roots,
        frame.riccati.slope - (taken * biases / roots) @ directions,
        frame.riccati.hessian - (directions.T * (taken / roots**3)) @ directions,
        directions,
        biases,
        frame.amplitude * amplitudes,
    )


@jax.jit
def _predict(frame: _Frame, parameters: Any, offsets: Any) -> Any:
    def both(parameters: Any) -> tuple[Floats, Floats]:
        ridges = _assemble(frame, parameters)
        return ridges.value(offsets), ridges.gradient(offsets)

    with jax.default_matmul_precision("highest"):
        return jax.vjp(both, parameters)


@jax.jit
def _descend(parameters: Any, moments: Any, pull_back: Any, slopes: Any, rate: float) -> Any:
    steps, moments = _ADAM.update(pull_back(slopes)[0], moments)
    return jax.tree.map(lambda old, step: old - rate * step, parameters, steps), moments


def _in_units(ridges: Ridges, sizes: Floats, cost: float) -> Ridges:
    """V(sizes·y)/cost, as a function of y."""
    constant, slope, hessian, directions, biases, amplitudes = ridges
    scaled = slope * sizes / cost, hessian * np.outer(sizes, sizes) / cost
    return Ridges(constant / cost, *scaled, directions * sizes, biases, amplitudes / cost)


class Fit:
    """The offsets are typical points of the closed loop, and the cost is a typical V."""

    def __init__(self, task: Task, offsets: Floats, cost: float, generator: np.random.Generator) -> None:
        size = len(offsets)
        self.task, self._cost = task, cost
        self._sizes = np.maximum(np.sqrt((offsets**2).mean(axis=1)), task.spread / 10)
        count = min(max(8 * size, 256), 512)
        known = generator.permutation(_directions_of(task) * self._sizes)
        directions = np.vstack(
            [np.resize(known, (count // 2, size)), generator.normal(size=(count // 2, size))]
        )
        reach = np.sqrt(((directions @ (offsets / self._sizes[:, None])) ** 2).mean(axis=1))
        reach = np.maximum(reach, np.linalg.norm(directions, axis=1) / 4) + 1e-12
        directions *= _STEEPNESS * size**0.5 / 2 / reach[:, None]

        riccati = _in_units(task.riccati, self._sizes, cost)
        self._frame = _Frame(
            riccati, np.array((count * size) ** -0.5), np.array(1.0 - task.is_riccati_nearby)
        )
        parameters = _single([directions, generator.normal(size=count), np.zeros(count), np.zeros(count)])
        self._state = parameters, _ADAM.init(parameters)
        curvatures, axes = np.linalg.eigh(riccati.hessian / 2)
        self._metric = (axes / (abs(curvatures) + 1e-3 / size)) @ axes.T  # makes a squared gradient a cost

    @property
    def law(self) -> Ridges:
        ridges = _assemble(self._frame, [np.asarray(each, float) for each in self._state[0]])
        return _in_units(ridges, 1 / self._sizes, 1 / self._cost)

    @property
    def arrays(self) -> list[Floats]:
        """All that changes."""
        return [np.asarray(leaf) for leaf in jax.tree.leaves(self._state)]

    def restore(self, arrays: list[Floats]) -> None:
        self._state = jax.tree.unflatten(jax.tree.structure(self._state), map(jnp.asarray, arrays))

    def update(self, samples: Samples, generator: np.random.Generator, pace: float) -> None:
        """A few steps from the present fit, and so a damped step of policy iteration.

        The loss is chiefly Fenchel and Young's, of the minimised Hamiltonian. It is convex in ∇V, and its
        slope by the switching function is the error of the projected control, so it ignores errors that
        saturation hides. That slope needs the exact projection, and JAX takes it from there.
        """
        system, frame, to_scaled = self.task.system, _single(self._frame), self._sizes[:, None] / self._cost
        offsets, targets = samples.offsets, self._trusted(samples)
        switching = system.switching(offsets.T, targets.T).T.copy()
        controls = system.controls(switching.T).T
        unconstrained = _SOBOLEV * np.linalg.inv(2 * system.problem.control_weight)
        plain = _SOBOLEV * self._cost / self.task.time_scale
        chances = samples.weights * np.sqrt(samples.shares + 1e-3)  # early errors cost more
        chances /= chances.sum()
        for number, rows in enumerate(generator.choice(len(chances), (_STEPS, _BATCH), p=chances)):
            x = offsets[rows].T
            fitted, pull_back = _predict(frame, self._state[0], (x / self._sizes[:, None]).astype(np.float32))
            value, gradient = np.asarray(fitted[0], float), np.asarray(fitted[1], float) / to_scaled
            s = system.switching(x, gradient)
            by_switching = controls[rows].T - system.controls(s) + unconstrained @ (s - switching[rows].T)
            by_gradient = system.switching.adjoint(by_switching, x, gradient)[1] / to_scaled
            by_gradient += plain * self._metric @ (to_scaled * (gradient - targets[rows].T))
            wanted = samples.values[rows] / self._cost
            by_value = plain * (value - wanted) / (abs(wanted) + abs(value) + 0.1)
            weights = samples.weights[rows] / chances[rows] / _BATCH**2
            slopes = tuple((weights * each).astype(np.float32) for each in (by_value, by_gradient))
            rate = _RATE * pace * min(1, 2 * (1 - number / _STEPS))
            self._state = _descend(*self._state, pull_back, slopes, rate)

    def _trusted(self, samples: Samples) -> Floats:
        """As Huber's loss would have them. The gradient is huge on a path that nearly fails."""
        fitted = self.law.with_units_in(np.float32).gradient(samples.offsets.T).T
        errors = samples.gradients - fitted
        size, error = (
            ((each @ self._metric) * each).sum(1) for each in (fitted * self._sizes, errors * self._sizes)
        )
        return fitted + errors * np.minimum(1, _TRUST * np.sqrt(size / (error + 1e-300)))[:, None]


_single = partial(jax.tree.map, partial(jnp.asarray, dtype=jnp.float32))


def _directions_of(task: Task) -> Floats:
    """Those along which the problem bends: the regulator's gains, and linear arguments of its functions."""
    problem, states = task.problem, [state_symbol(k) for k in range(len(task.spread))]
    parts = (part for formula in problem.formulas for part in formula.parts() if part.kind not in ("+", "*"))
    arguments = dict.fromkeys(each for part in parts for each in part.operands if terms.degree(each) == 1)
    rows = [[derivative(each, x) if each.has(x) else terms.ZERO for x in states] for each in arguments]
    slopes = evaluate_table(rows, problem.equilibrium).reshape(-1, len(states))
    return np.unique(np.vstack([slopes, task.gain]), axis=0)
