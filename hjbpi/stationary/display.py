"""A stationary law as a short table."""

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
    return Display("Stationary law", ["", "mean", "standard deviation"], rows, law.warnings)
