"""The paper's loop, on samples: evaluate the policy along paths, fit V, and project its gradient."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from hjbpi.arrays import Floats, Mask
from hjbpi.gridless.costs import Costs, closed_loop_costs, white_noise
from hjbpi.gridless.fitting import Fit, Samples
from hjbpi.gridless.paths import MOST_STEPS, Integrator, Paths
from hjbpi.gridless.records import ITERATIONS, PATHS, Stream
from hjbpi.gridless.ridges import Ridges
from hjbpi.solver.records import Checkpoint, Iteration, Progress

_SCOUTS = 80  # of the starts of an iteration, which look for the hardest ones; the others are fresh
_WIDEST = 1.25  # times a start: how far out a scout goes
_HORIZONS = 10, 30, 300  # the shortest, the first and the longest, in time constants of the regulator
_SETTLED = 1e-4  # a residual that the time steps alone may cause
_FAILURE = 1000  # times a typical cost: what a start that is not stabilised counts as


@dataclass
class Course:
    """Where the iteration stands."""

    best: Ridges
    score: float  # of `best`, on the validation starts
    horizon: float
    rays: Floats  # each scout starts at its reach times its ray
    reaches: Floats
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
        self.course = Course(
            task.riccati,
            self._score(task.riccati, horizon),
            horizon,
            task.starts(generator, _SCOUTS),
            np.ones(_SCOUTS),
        )

    def run(self, progress: Callable[[Progress], None] | None) -> Course:
        course = self.course
        while (number := len(course.history)) < self.count:
            if number and course.history[-1].residual < _SETTLED:
                break
            old, generator = self.fit.law, np.random.default_rng((self.seed, Stream.TRAINING, number))
            samples, residual = self._evaluate(old.with_units_in(np.float32), generator)
            if len(samples.values) and residual >= _SETTLED:
                self.fit.update(samples, generator, pace=min(1, 2 * (1 - number / self.count)))
            # The iteration is not monotone, so every few iterates, and the last few, stand for the best.
            new, left = self.fit.law, self.count - 1 - number
            is_candidate = left < 4 or left % 4 == 0 or residual < _SETTLED
            if is_candidate and (score := self._score(new, course.horizon)) < course.score:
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
        starts = np.hstack([course.reaches * course.rays, task.starts(generator, PATHS - _SCOUTS)])
        noise = white_noise(tuple(generator.integers(2**32, size=2)), system.processes, PATHS)
        run = self.integrator.follow(
            law, system.wrapped(starts), noise, course.horizon, keep=True, typical=self.typical
        )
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

        self._move_scouts(is_usable[:_SCOUTS], generator)
        arrivals, is_fresh = run.arrivals[np.isfinite(run.arrivals)], np.arange(PATHS) >= _SCOUTS
        shortest, first, longest = np.multiply(_HORIZONS, task.time_scale)
        course.horizon = float(
            np.clip(2 * np.quantile(arrivals, 0.9), shortest, longest) if len(arrivals) else first
        )
        samples = Samples(*map(np.concatenate, zip(*pieces, strict=True)))
        return samples, float(np.where(is_usable, np.minimum(regrets, 1), 1)[is_fresh].mean())

    def _move_scouts(self, is_held: Mask, generator: np.random.Generator) -> None:
        """Each moves out along its ray if the law held it, and in if not, as in a staircase test.

        So they gather at the edge of the region of attraction, where the law has most to learn.
        """
        course = self.course
        is_done = (is_held & (course.reaches >= _WIDEST)) | (generator.random(_SCOUTS) < 0.1)
        reaches = np.minimum(course.reaches * np.where(is_held, 1.1, 0.85), _WIDEST)
        course.rays = np.where(is_done, self.task.starts(generator, _SCOUTS), course.rays)
        course.reaches = np.where(is_done, np.quantile(reaches, 0.75), reaches)

    def _is_usable(self, run: Paths) -> Mask:
        """The cost of a path that wanders has a chaotic gradient, unless the discount has ended it."""
        return ~run.is_lost & ((self.task.distance(run.ends) <= self.task.radius) | (run.discounts < 0.01))

    def _score(self, law: Ridges, horizon: float) -> float:
        """The mean cost on a logarithmic scale, so that each start counts by its relative gap."""
        costs = self._validate(law, horizon / 2)
        return float(np.arcsinh(10 * np.minimum(costs.totals / self.typical, _FAILURE)).mean())

    def _validate(self, law: Ridges, duration: float) -> Costs:
        law, seed = law.with_units_in(np.float32), (self.seed, Stream.VALIDATION)
        return closed_loop_costs(
            self.integrator, law, self.validation, (duration, duration), seed, typical=self.typical
        )

    def _changes(self, old: Ridges, new: Ridges) -> tuple[float, float]:
        system, x = self.task.system, self.validation
        before, after = (system.controls(system.switching(x, law.gradient(x))) for law in (old, new))
        return float(abs(new.value(x) - old.value(x)).max()), float(abs(after - before).max())

    def steps_for(self, law: Ridges) -> tuple[Floats, Floats]:
        """Fixed steps for the costs that are reported, so that the cost from a point depends on no other.

        They are half of those that the validation starts need, and each leg lasts twice the horizon.
        """
        duration = 2 * self.course.horizon
        chosen = self._validate(law, duration).steps[0]
        usual = np.sort(chosen)[len(chosen) // 2]
        rest, second = (
            np.full(int(np.clip(np.ceil(time / usual), 0, MOST_STEPS)), usual)
            for time in (duration - chosen.sum(), duration)
        )
        return np.repeat(np.append(chosen, rest) / 2, 2), np.repeat(second / 2, 2)

    def checkpoint(self) -> Checkpoint:
        course = vars(self.course) | self.course.best._asdict()
        arrays = {name: np.array(entry) for name, entry in course.items() if name != "best"}
        return arrays | {f"fit-{k}": array for k, array in enumerate(self.fit.arrays)}

    def restore(self, saved: Checkpoint) -> None:
        self.fit.restore([saved[f"fit-{k}"] for k in range(len(self.fit.arrays))])
        best, history = Ridges(*(saved[name] for name in Ridges._fields)), saved["history"].tolist()
        numbers = float(saved["score"]), float(saved["horizon"])
        self.course = Course(
            best, *numbers, saved["rays"], saved["reaches"], [*map(Iteration._make, history)]
        )
