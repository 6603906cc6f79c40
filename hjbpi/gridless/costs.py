"""The closed loop's cost over all time, and how much of it improving each path would save."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Mask
from hjbpi.gridless.paths import Integrator, Noise, Paths, Span
from hjbpi.gridless.ridges import Ridges

_IMPROVEMENTS = 12


class Costs(NamedTuple):
    totals: Floats  # above the cost of resting; infinite for a path that runs away, or that never ends
    is_stabilised: Mask
    savings: Floats  # zero unless they were looked for
    steps: tuple[Floats, Floats]  # the lengths in each leg


def white_noise(seed: tuple[int, ...], processes: int, paths: int, copies: int = 1) -> Noise:
    generator = np.random.default_rng(seed)
    return lambda: np.tile(generator.standard_normal((processes, paths)), copies)


def closed_loop_costs(
    integrator: Integrator,
    law: Ridges,
    starts: Floats,
    spans: tuple[Span, Span],
    seed: tuple[int, ...],
    *,
    copies: int = 1,
    improve: bool = False,
    typical: float = np.inf,
) -> Costs:
    """Paths that have not come to rest go on for a second leg. If they still have not, it recurs for ever.

    The starts fall into so many `copies` of equal size, each of which meets the same noise.
    """
    task, count = integrator.task, starts.shape[1]
    totals, savings, factors = np.zeros(count), np.zeros(count), np.ones(count)
    going, ends, steps = np.arange(count), starts.copy(), []
    for leg, span in enumerate(spans):

        def noise(leg: int = leg, going: np.ndarray = going) -> Noise:
            draw = white_noise((*seed, leg), task.system.processes, count // copies, copies)
            return lambda: draw()[:, going]

        run = integrator.follow(law, ends[:, going], noise(), span, keep=improve, typical=typical)
        rests = np.isfinite(run.arrivals) & task.can_rest
        with np.errstate(all="ignore"):
            weights = factors[going] / np.where(rests | (leg == 0), 1, 1 - run.discounts)
            paid = np.where(rests | run.is_lost, run.totals(task.riccati), run.accrued)
            totals[going] += np.where(np.isfinite(weights * paid), weights * paid, np.inf)
            if improve and len(going):
                savings[going] += weights * _savings(integrator, law, run, noise)
        ends[:, going], factors[going] = run.ends, run.discounts
        going = going[~rests & ~run.is_lost]
        steps.append(np.array(run.lengths))
    is_finite = np.isfinite(totals)
    is_stabilised = is_finite & (task.distance(ends) <= task.radius)
    return Costs(totals, is_stabilised, np.where(is_finite, savings, np.inf), (steps[0], steps[1]))


def _savings(integrator: Integrator, law: Ridges, run: Paths, noise: Callable[[], Noise]) -> Floats:
    """Improves each path by Pontryagin's principle, with a damped method of successive approximations.

    The switching function moves towards the one of the path's own costate, and the feedback stays on to keep
    the path stable. A noisy path is improved knowing its noise, which the martingale in its cost makes nearly
    worthless (Brown, Smith and Sun's information relaxation).
    """
    starts, lengths = run.steps[0].stages[0].offsets, np.array(run.lengths)
    shifts = np.zeros((len(lengths), len(run.steps[0].stages[0].controls), starts.shape[1]))
    directions, damping = np.zeros_like(shifts), np.full(starts.shape[1], 0.5)
    first = best = run.totals(law)
    is_better = np.isfinite(best)
    for _ in range(_IMPROVEMENTS):
        directions[..., is_better] = 0
        for number, found in zip(
            reversed(range(len(run.steps))), integrator.adjoint(law, run, law), strict=True
        ):
            is_new = is_better[found.step.paths]
            directions[number][:, found.step.paths[is_new]] = found.switching[:, is_new]
        trial = shifts + damping * directions
        run = integrator.follow(law, starts, noise(), lengths, trial, keep=True)
        is_better = (totals := run.totals(law)) < best
        best, shifts = np.where(is_better, totals, best), np.where(is_better, trial, shifts)
        damping *= np.where(is_better, 1.4, 0.3)
    return first - best
