"""A law as a short table."""

from hjbpi.solution.display import Display, give_or_take
from hjbpi.stationary.records import Density


def display_density(law: Density) -> Display:
    rows = [
        [
            name,
            give_or_take(mean, law.mean_errors[name]),
            give_or_take(law.standard_deviations[name], law.standard_deviation_errors[name]),
        ]
        for name, mean in law.means.items()
    ]
    return Display(
        law.title, ["", "mean", "standard deviation"], rows, law.warnings, notes=describe_exits(law)
    )


def describe_exits(law: Density) -> list[str]:
    notes = [
        f"The run has ended by {key} with probability {give_or_take(share, law.exited_errors[key])}."
        for key, share in law.exited.items()
    ]
    return [*notes, "The moments are those of the runs that go on."] if notes else []
