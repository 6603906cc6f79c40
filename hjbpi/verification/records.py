"""What a verification gives back."""

import math
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np

from hjbpi.arrays import Floats, Mask

Check = Literal["convergence", "discretisation", "edge", "closed_loop", "stabilisation"]


@dataclass(frozen=True)
class Failure:
    check: Check
    reason: str  # a sentence
    remedy: str  # a sentence on what to change


@dataclass(frozen=True)
class StartReport:
    """The four answers at one initial state. Costs include the tail, and are NaN if that is unknown."""

    state: tuple[float, ...]
    value: float
    error_estimate: float  # absolute, from the grid and the edge
    edge_share: float  # the part of that from the edge, as a share of the value, from 0 to 1
    closed_loop_cost: float
    standard_error: float  # of the closed-loop cost; 0 without noise
    lqr_cost: float | None  # None where there is no LQR
    reached: bool  # the equilibrium or a target
    failures: tuple[Failure, ...]

    @property
    def trusted(self) -> bool:
        return not self.failures


@dataclass(frozen=True, eq=False)
class Samples:
    """The closed loop from seeded random starts in the box. Arrays run over the starts."""

    states: Floats  # (start, state)
    value: Floats
    cost: dict[str, Floats]  # for "hjb", and for "lqr" where there is one; with the tail; may be +∞ or NaN
    reached: dict[str, Mask]  # the equilibrium or a target, for the same controllers


@dataclass(frozen=True, eq=False)
class Verification:
    starts: tuple[StartReport, ...]
    samples: Samples
    node_errors: Floats  # the absolute error estimate on the grid; +∞ where there is none
    node_edge_shares: Floats  # on the grid, from 0 to 1
    relative_error: float  # the median over the nodes
    observed_order: float | None
    accuracy: float  # the requested relative error of V
    suggested_points: dict[str, int] | None  # for each state, to reach that accuracy
    answers: dict[str, str]  # a few plain sentences under each of the four questions

    @property
    def trusted(self) -> bool:
        """Whether there are starts, and all of them are trusted."""
        return bool(self.starts) and all(start.trusted for start in self.starts)

    def as_dict(self) -> dict[str, Any]:
        """The contents of verification.json. Numbers that are not finite are None, as JSON has none."""
        return _plain(
            {
                "trusted": self.trusted,
                "accuracy": self.accuracy,
                "relative_error": self.relative_error,
                "observed_order": self.observed_order,
                "suggested_points": self.suggested_points,
                "answers": self.answers,
                "starts": [asdict(start) | {"trusted": start.trusted} for start in self.starts],
                "samples": asdict(self.samples),
            }
        )

    def __repr__(self) -> str:
        return f"<Verification: {self.tally}>"

    def _repr_html_(self) -> str:
        from hjbpi.verification.display import display_verification

        return display_verification(self).html()

    @property
    def tally(self) -> str:
        """For hjbpi's own messages."""
        trusted = sum(start.trusted for start in self.starts)
        return f"{trusted} of {len(self.starts)} starts trusted to {100 * self.accuracy:g} %"


def _plain(item: Any) -> Any:
    if isinstance(item, np.ndarray | np.generic):
        return _plain(item.tolist())
    if isinstance(item, dict):
        return {key: _plain(entry) for key, entry in item.items()}
    if isinstance(item, list | tuple):
        return [_plain(entry) for entry in item]
    return None if isinstance(item, float) and not math.isfinite(item) else item
