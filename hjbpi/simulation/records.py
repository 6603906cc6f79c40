"""What a simulation gives back."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers, Mask

if TYPE_CHECKING:
    from xarray import Dataset

    from hjbpi.problem.model import Problem


@dataclass(frozen=True, eq=False)
class Trajectories:
    """The paths of one controller. After a path has stopped, its records hold their last values.

    For a problem with a `reward`, what `simulate` returns as a cost is that reward.
    """

    time: Floats  # equally spaced, from 0 to the horizon

    # The first paths of each start, in full: all of them unless there are very many.
    states: Floats  # (start, kept path, time, state); wrapped on periodic axes
    controls: Floats  # (start, kept path, time, control)
    accrued_cost: Floats  # (start, kept path, time): the discounted cost so far

    # Every path, shaped (start, path).
    cost: Floats  # discounted, up to the horizon or the exit, whose cost is included; +∞ for a failed path
    exit_index: (
        Integers  # the position in the config's `exits` entered, with the stops after them; -1 for none
    )
    exit_time: Floats  # NaN without an exit
    blow_up_time: Floats  # NaN without a blow-up
    left_grid: Mask  # at any time, through an `open` or `constrain` edge
    broke_constraint: Mask  # went over half a cell past a `constrain` edge

    # (start, kept path), where the discount depends on the state. It is not stored in files.
    final_discount_factor: Floats | None = None

    adversary_controls: Floats | None = None  # like `controls`, where the adversary has any

    @property
    def all_controls(self) -> Floats:
        """For hjbpi's own use: the controller's, and then the adversary's."""
        theirs = self.adversary_controls
        return self.controls if theirs is None else np.concatenate([self.controls, theirs], axis=-1)

    @property
    def initial_states(self) -> Floats:
        return self.states[:, 0, 0]

    @property
    def blew_up(self) -> Mask:
        return ~np.isnan(self.blow_up_time)

    @property
    def stop_time(self) -> Floats:
        """When each path ended: at its exit, its blow-up or the horizon."""
        return np.fmin(np.fmin(self.exit_time, self.blow_up_time), self.time[-1])

    @property
    def is_running(self) -> Mask:
        """Whether each path met no exit, and did not blow up."""
        return (self.exit_index < 0) & ~self.blew_up

    @cached_property
    def is_cut_short(self) -> Mask:
        """For each start, whether much of the cost lies beyond the horizon."""
        return np.zeros(len(self.cost), bool)

    def with_cut_short(self, starts: Mask) -> Trajectories:
        """For hjbpi's own use. It takes V to tell, so this is no field: see `tails`."""
        judged = replace(self)
        vars(judged)["is_cut_short"] = starts
        return judged

    @property
    def cost_so_far(self) -> Floats:
        """For each start, the mean of `cost`."""
        with np.errstate(invalid="ignore", over="ignore"):
            return self.cost.mean(axis=1)

    @property
    def mean_cost(self) -> Floats:
        """For each start, the total that can be compared with V. NaN where the horizon cuts it short."""
        is_unpriced = (self.broke_constraint & np.isfinite(self.cost)).any(axis=1)  # in earlier files
        return np.where(self.is_cut_short | is_unpriced, np.nan, self.cost_so_far)

    @property
    def standard_error(self) -> Floats:
        """Of each start's `cost_so_far`: 0 for a single path, and NaN where that is infinite."""
        return standard_error(self.cost)

    @property
    def left_grid_share(self) -> Floats:
        """Of each start's paths."""
        return self.left_grid.mean(axis=1)

    def __repr__(self) -> str:
        from hjbpi.simulation.display import describe_paths

        return f"<Trajectories: {describe_paths(self)}>"


def standard_error(samples: Floats) -> Floats:
    """Of the mean along the last axis."""
    count = samples.shape[-1]
    with np.errstate(invalid="ignore", over="ignore"):
        return samples.std(axis=-1, ddof=min(count - 1, 1)) / np.sqrt(count)


class Labels(NamedTuple):
    """The user's words for what the trajectories hold."""

    states: tuple[str, ...]
    controls: tuple[str, ...]  # with the adversary's last
    objective: str

    @classmethod
    def of(cls, problem: Problem) -> Labels:
        return cls(problem.states, (*problem.controls, *problem.opposing_controls), problem.objective)


@dataclass(frozen=True, eq=False)
class Runs(Mapping[str, Trajectories]):
    """The trajectories of each controller by its name, `hjb` first."""

    trajectories: Mapping[str, Trajectories]
    seed: int
    notes: tuple[str, ...]  # sentences for the user: skipped comparisons, paths that went astray
    labels: Labels  # for hjbpi's own use
    follows_model: bool = True  # false with a `sample_time` or a `plant`, whose costs V does not predict

    def to_xarray(self, controller: str = "hjb") -> Dataset:
        """One controller's paths and costs, labelled as in trajectories.h5."""
        from hjbpi.simulation.display import label_paths

        return label_paths(self, controller)

    def __getitem__(self, controller: str) -> Trajectories:
        return self.trajectories[controller]

    def __iter__(self) -> Iterator[str]:
        return iter(self.trajectories)

    def __len__(self) -> int:
        return len(self.trajectories)

    def __repr__(self) -> str:
        from hjbpi.simulation.display import describe_paths

        return f"<Runs of {', '.join(self)}: {describe_paths(self['hjb'])}>"

    def _repr_html_(self) -> str:
        from hjbpi.simulation.display import display_runs

        return display_runs(self).html()
