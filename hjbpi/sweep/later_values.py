"""V at a later time than 0, read from the solutions that a sweep has stored."""

from collections.abc import Sequence
from pathlib import Path

from hjbpi.errors import InputError
from hjbpi.storage import load_solution
from hjbpi.sweep.points import Point
from hjbpi.sweep.records import Outcome


def check_time(points: Sequence[Point], time: float) -> None:
    for point in points:
        final, settings = point.config.final, ", ".join(map("=".join, point.settings.items()))
        if final is None:
            raise InputError(f"With {settings} there is no `final`, so V has no time. Leave out --time.")
        if not 0 <= time <= final.time:
            raise InputError(f"With {settings} the horizon is {final.time:g}. Give a --time from 0 to that.")


def at_time(point: Point, outcome: Outcome, sweep_folder: Path, time: float) -> Outcome:
    values = []
    if outcome.values:
        solution = load_solution(sweep_folder / point.name)
        values = solution.value(solution.starts, time).tolist()
    return outcome.model_copy(update={"time": time, "values_at_time": tuple(values)})
