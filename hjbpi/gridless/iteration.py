"""The paper's loop, on samples: evaluate the policy along paths, fit V, and project its gradient."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.gridless.costs import closed_loop_costs, white_noise
from hjbpi.gridless.fitting import Fit, Samples
from hjbpi.gridless.paths import Integrator, Paths
from hjbpi.gridless.records import ITERATIONS, PATHS, Stream
from hjbpi.gridless.ridges import Ridges
from hjbpi.solver.records import Checkpoint, Iteration, Progress

_WIDEST = 1.2  # times the starts: the law is also learnt a little beyond them
_HORIZONS = 10, 30, 300  # the shortest, the first and the longest, in time constants of the regulator
_SETTLED = 2e-4  # a residual that the time steps alone may cause
_FAILURE = 1000  # times a typical cost: what a start that is not stabilised counts as


@dataclass
class Course:
    """Where the iteration stands."""

    best: Ridges
    score: float  # of `best`, on the validation starts
    horizon: float
    reach: float = 1.0  # half of the starts are scaled by this, to where the law holds most of them
    history: list[Iteration] = field(default_factory=list)


class PolicyIteration:
    """Each iteration has a random stream of its own, so resuming changes nothing."""

    def __init__(self, integrator: Integrator, seed: int, most: int) -> None:
        self.integrator, self.seed, self.count = integrator, seed, min(most, ITERATIONS)
        self.task = task = integrator.task
        self.validation = task.starts(np.random.default_rng((seed, Stream.VALIDATION)), PATHS)
        horizon, generator = _HORIZONS[1] * task.time_scale, np.random.default_rng((seed, Stream.FIRST))
        noise = white_noise((seed, Stream.FIRST, 1), task.system.processes, PATHS)
        run = integrator.follow(task.riccati, self.validation, noise, horizon, keep=True)
        is_usable = self._is_usable(run)
        costs = (
            run.totals(task.riccati)[is_usable] if is_usable.any() else task.riccati.value(self.validation)
        )
        self.typical = float(np.median(abs(costs))) or 1.0
        visited = np.hstack(
            [self.validation, *(s.stages[0].offsets[:, is_usable[s.paths]] for s in run.steps)]
        )
        chances = abs(task.riccati.value(visited)) + 1e-9 * self.typical
        visited = visited[:, generator.choice(len(chances), PATHS, p=chances / chances.sum())]
        self.fit = Fit(task, np.hstack([self.validation, visited]), self.typical, generator)
        self.course = Course(task.riccati, self._score(task.riccati, horizon), horizon)

    def run(self, progress: Callable[[Progress], None] | None) -> Course:
        course = self.course
        while (number := len(course.history)) < self.count:
            if number and course.history[-1].residual < _SETTLED and course.reach >= 1:
                break
            old, generator = self.fit.law, np.random.default_rng((self.seed, Stream.TRAINING, number))
            samples, residual = self._evaluate(old.with_units_in(np.float32), generator)
            if len(samples.values) and residual >= _SETTLED:
                self.fit.update(samples, generator, pace=min(1, 2 * (1 - number / self.count)))
            # The iteration is not monotone.
            if (score := self._score(new := self.fit.law, course.horizon)) < course.score:
                course.best, course.score = new, score
            course.history.append(Iteration(self.task.problem.discount, residual, *self._changes(old, new)))
            if progress is not None:
                share = (number + 1) / self.count
                progress(
                    Progress("sampled paths", number + 1, course.history[-1], None, self.checkpoint, share)
                )
        return course

    def _evaluate(self, law: Ridges, generator: np.random.Generator) -> tuple[Samples, float]:
        """The policy's cost and its gradient along fresh paths, and the HJB residual of that cost.

        The residual is what the Hamiltonian lies above its minimum along a path, over the path's cost.
        """
        task, course, system = self.task, self.course, self.task.system
        starts = task.starts(generator, PATHS)
        starts[:, ::2] *= course.reach
        noise = white_noise(tuple(generator.integers(2**32, size=2)), system.processes, PATHS)
        run = self.integrator.follow(law, system.wrapped(starts), noise, course.horizon, keep=True)
        totals, is_usable = run.totals(law), self._is_usable(run)
        sizes, regrets, pieces = abs(totals) + 0.05 * self.typical, np.zeros(PATHS), []
        for step, gradients, miss in self.integrator.adjoint(law, run, law):
            early, kept = step.stages[0], is_usable[step.paths] & np.isfinite(gradients.sum(0) + miss.sum(0))
            paths, time = step.paths[kept], step.length * early.discount
            rest, wanted = totals[paths] - step.accrued[kept], (early.switching + miss)[:, kept]
            used, better = early.controls[:, kept], system.controls(wanted)
            rise = (used - better) * (task.problem.control_weight @ (used + better) + wanted)
            regrets[paths] += time * rise.sum(axis=0) / sizes[paths]
            targets = early.offsets[:, kept].T, rest / early.discount, gradients[:, kept].T
            pieces.append((*targets, time / sizes[paths], np.minimum(abs(rest) / sizes[paths], 1)))

        held = is_usable[::2].mean()
        course.reach = min(course.reach * (1.1 if held > 0.9 else 1 if held > 0.8 else 0.8), _WIDEST)
        if len(arrivals := run.arrivals[np.isfinite(run.arrivals)]):
            shortest, _, longest = np.multiply(_HORIZONS, task.time_scale)
            course.horizon = float(np.clip(2 * np.quantile(arrivals, 0.9), shortest, longest))
        if not len(arrivals) or held <= 0.8:  # perhaps they are only slow
            course.horizon = max(course.horizon, _HORIZONS[1] * task.time_scale)
        samples = Samples(*map(np.concatenate, zip(*pieces, strict=True)))
        return samples, float(np.median(regrets[is_usable])) if is_usable.any() else np.inf

    def _is_usable(self, run: Paths) -> Floats:
        """The cost of a path that wanders has a chaotic gradient, unless the discount has ended it."""
        return ~run.is_lost & ((self.task.distance(run.ends) <= self.task.radius) | (run.discounts < 0.01))

    def _score(self, law: Ridges, horizon: float) -> float:
        """The mean cost on a logarithmic scale, so that each start counts by its relative gap."""
        spans, seed = (horizon / 2, horizon / 2), (self.seed, Stream.VALIDATION)
        costs = closed_loop_costs(
            self.integrator, law.with_units_in(np.float32), self.validation, spans, seed
        )
        return float(np.arcsinh(10 * np.minimum(costs.totals / self.typical, _FAILURE)).mean())

    def _changes(self, old: Ridges, new: Ridges) -> tuple[float, float]:
        system, x = self.task.system, self.validation
        before, after = (system.controls(system.switching(x, law.gradient(x))) for law in (old, new))
        return float(abs(new.value(x) - old.value(x)).max()), float(abs(after - before).max())

    def checkpoint(self) -> Checkpoint:
        course = self.course
        numbers = {"course": [course.score, course.horizon, course.reach], "history": course.history}
        arrays = {f"fit-{k}": array for k, array in enumerate(self.fit.arrays)} | course.best._asdict()
        return arrays | {name: np.array(entries) for name, entries in numbers.items()}

    def restore(self, checkpoint: Checkpoint) -> None:
        self.fit.restore([checkpoint[f"fit-{k}"] for k in range(len(self.fit.arrays))])
        score, horizon, reach = checkpoint["course"].tolist()
        best = Ridges(*(checkpoint[name] for name in Ridges._fields))
        self.course = Course(
            best, score, horizon, reach, [*map(Iteration._make, checkpoint["history"].tolist())]
        )
