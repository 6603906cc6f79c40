"""Builds the discrete states, and their rates of switching, from the `switching` section."""

from collections.abc import Iterator, Sequence

import numpy as np

from hjbpi.config import Config
from hjbpi.formulas import Formula, state_symbol, terms
from hjbpi.problem.domain import StateRange
from hjbpi.problem.model import Switch
from hjbpi.problem.polynomials import any_formula


def discrete_axes(config: Config) -> Iterator[StateRange]:
    for name, section in (config.switching or {}).items():
        values = tuple(sorted(section.values))
        yield StateRange(name, values[0], values[-1], edge="reflect", values=values)


def build_switches(config: Config, kind: str = "rates") -> Iterator[Switch]:
    """From the "rates", or from the "probabilities", with which staying is a switch too."""
    for name, section in (config.switching or {}).items():
        if (rows := getattr(section, kind)) is None:
            continue
        k, order, values = config.states.index(name), np.argsort(section.values), sorted(section.values)
        for shift in range(kind == "rates", len(values)):
            rates = [
                terms.ZERO
                if rows[i][j] == "0"
                else any_formula(config, f"switching.{name}.{kind}.{i}.{j}", rows[i][j])
                for i, j in zip(order, np.roll(order, -shift), strict=True)
            ]
            if any(rate != 0 for rate in rates):
                targets = list(map(terms.constant, np.roll(values, -shift).tolist()))
                yield Switch(k, shift, _by_value(k, values, rates), _by_value(k, values, targets))


def _by_value(k: int, values: Sequence[float], formulas: Sequence[Formula]) -> Formula:
    """Each formula where state k has the matching one of the ascending values."""
    if len(set(formulas)) == 1:
        return formulas[0]
    half = len(values) // 2
    is_low = terms.compare("<", state_symbol(k), terms.constant((values[half - 1] + values[half]) / 2))
    low, high = (_by_value(k, values[part], formulas[part]) for part in (slice(half), slice(half, None)))
    return terms.choose(is_low, low, high)
