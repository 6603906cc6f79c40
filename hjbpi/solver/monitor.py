"""Keeps the history of a solve, tells the caller of its progress, and packs and unpacks checkpoints."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.errors import InputError
from hjbpi.grid.grid import Grid
from hjbpi.problem.model import Problem
from hjbpi.solver.records import Checkpoint, Iteration, Progress


@dataclass
class Monitor:
    progress: Callable[[Progress], None] | None
    stage: int = 0
    history: list[Iteration] = field(default_factory=list)
    # What the stage would go on from: nothing, the last stage's `value`, or an iterate and more.
    state: Callable[[], Checkpoint] = dict

    def preparing(self, work: str, grid: Grid) -> Callable[[Iteration], None]:
        """A reporter for work that is neither kept in the history nor in checkpoints."""
        activity, count = f"{work}, {' × '.join(map(str, grid.shape))}", 0

        def report(iteration: Iteration) -> None:
            nonlocal count
            count += 1
            if self.progress is not None:
                self.progress(Progress(activity, count, iteration, None, self._checkpoint))

        return report

    def aside(self, work: str, grid: Grid) -> "Monitor":
        """For such work that needs a monitor of its own."""
        report = self.preparing(work, grid)
        return Monitor(lambda progress: report(progress.iteration))

    def record(self, iteration: Iteration, value: Floats) -> None:
        self.history.append(iteration)
        if self.progress is not None:
            activity = f"discount {iteration.discount:g}"
            self.progress(Progress(activity, len(self.history), iteration, value, self._checkpoint))

    def record_step(self, iteration: Iteration, time: float, horizon: float) -> None:
        self.history.append(iteration)
        if self.progress is not None:
            number, share = len(self.history), 1 - time / horizon
            self.progress(Progress(f"t = {time:.4g}", number, iteration, None, self._checkpoint, share))

    def begin_next_stage(self, start: Floats) -> None:
        self.stage += 1
        self.state = lambda: {"value": start}

    def _checkpoint(self) -> Checkpoint:
        history = np.array(self.history, dtype=float).reshape(-1, len(Iteration._fields))
        return {"stage": np.array(self.stage), "history": history, **self.state()}

    def resume(self, checkpoint: Checkpoint, problem: Problem) -> None:
        self.stage = int(take(checkpoint, "stage", np.array(0)))
        rows = len(np.atleast_1d(checkpoint.get("history", ())))
        history = take(checkpoint, "history", np.empty((rows, len(Iteration._fields))))
        if not 0 <= self.stage < len(problem.discounts):
            raise _misfit("stage")
        self.history = [Iteration(*row) for row in history.tolist()]
        state = {name: array for name, array in checkpoint.items() if name not in ("stage", "history")}
        self.state = lambda: state


def take(checkpoint: Checkpoint, name: str, like: np.ndarray) -> np.ndarray:
    """A copy of a stored array. Kernels do not check bounds, so it must have the expected shape."""
    if name not in checkpoint or np.shape(checkpoint[name]) != like.shape:
        raise _misfit(name)
    return np.array(checkpoint[name], dtype=like.dtype)


def _misfit(name: str) -> InputError:
    return InputError(f"The checkpoint's `{name}` does not fit this problem. Solve again without --resume.")
