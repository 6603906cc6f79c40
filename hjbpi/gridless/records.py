"""What the gridless solver returns, and the sizes and random streams that it works with."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
import scipy

from hjbpi.arrays import Floats, Mask
from hjbpi.gridless.ridges import Ridges
from hjbpi.solution.wording import percent
from hjbpi.solver.records import Outcome

ITERATIONS = 40
PATHS = 256  # in each policy evaluation, and in the validation and the trial


class Stream(IntEnum):
    FIRST, TRAINING, VALIDATION, TRIAL, VALUE = range(5)


class Trial(NamedTuple):
    """The law and clipped LQR from fresh starts, which played no part in the fit or in its choice."""

    starts: Floats  # [start, state]
    costs: Floats  # infinite where the total is; with noise, each is that of a single path
    lqr_costs: Floats
    is_stabilised: Mask
    is_stabilised_by_lqr: Mask
    gaps: Floats  # for the first few: what improving the path saved, as a share of what was left

    def figures(self) -> dict[str, Any]:
        """The shares that are stabilised, with 95 % intervals, the cost beside LQR's, and the gap."""
        both, known = np.isfinite(self.costs + self.lqr_costs), self.gaps[np.isfinite(self.gaps)]
        return {
            "starts": len(self.costs),
            "stabilised": float(self.is_stabilised.mean()),
            "stabilised_interval": _clopper_pearson(self.is_stabilised),
            "lqr_stabilised": float(self.is_stabilised_by_lqr.mean()),
            "lqr_stabilised_interval": _clopper_pearson(self.is_stabilised_by_lqr),
            "mean_cost": float(self.costs[both].mean()) if both.any() else np.nan,
            "lqr_mean_cost": float(self.lqr_costs[both].mean()) if both.any() else np.nan,
            "mean_gap": float(known.mean()) if len(known) else np.inf,
            "largest_gap": float(known.max()) if len(known) else np.inf,
        }

    def sentences(self, objective: str, sign: int) -> Iterator[str]:
        figures = self.figures()

        def share(key: str) -> str:
            low, high = figures[f"{key}_interval"]
            return f"{100 * figures[key]:.1f} % ({100 * low:.1f} to {100 * high:.1f} %)"

        yield (
            f"Of {len(self.costs)} fresh starts, the law stabilises {share('stabilised')} and clipped LQR "
            f"{share('lqr_stabilised')}, with 95 % confidence intervals."
        )
        if np.isfinite(figures["mean_cost"]):
            yield (
                f"Where both totals are finite, the mean {objective} is {sign * figures['mean_cost']:.4g}, "
                f"against LQR's {sign * figures['lqr_mean_cost']:.4g}."
            )
        if count := np.isfinite(self.gaps).sum():
            yield (
                f"Improving {count} paths locally puts the gap to the optimum at "
                f"{percent(figures['mean_gap'])} on average, and {percent(figures['largest_gap'])} at most."
            )
        yield "V is the closed loop's own total. None of this proves stability, or a global optimum."


def _clopper_pearson(successes: Mask) -> tuple[float, float]:
    yes, no = successes.sum(), (~successes).sum()
    low, high = scipy.special.betaincinv([yes, yes + 1], [no + 1, no], [0.025, 0.975])
    return float(low) if yes else 0.0, float(high) if no else 1.0


@dataclass(frozen=True, eq=False)
class GridlessResult(Outcome):
    ridges: Ridges  # the fitted V, whose gradient gives the law
    steps: tuple[Floats, Floats]  # their lengths, in the two legs of a path
    trial: Trial
