"""The numbers on the grid that go into one C file."""

from collections.abc import Iterator

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.export.compression import SMALL, at_time, can_pack, needed_bits, needed_levels, pack, shortfall
from hjbpi.formulas.c_code import c_array
from hjbpi.solution import GridSolution

_MARGIN_BITS = 4
_LOOSEST = 3e-3  # of the law's table


class Tables:
    """The law's table and perhaps V, at the `times`; and perhaps the margins for safety."""

    def __init__(
        self,
        solution: GridSolution,
        law: Floats,
        has_value: bool,
        has_filter: bool,
        only: float | None,
        exact: bool,
    ) -> None:
        tables, times = {"gradient": law}, solution.times
        if has_value:
            tables["value"] = solution.evaluator.continued_levels[..., None]
        if only is not None:
            tables, times = (
                {name: at_time(each, times, only)[None] for name, each in tables.items()},
                np.array([only]),
            )
        margins = {"margin": solution.safety_filter.margins[..., None]} if has_filter else {}
        self.bits: dict[str, int] = {}  # of each table's mantissa; empty if they are doubles
        if (
            not exact
            and sum(each.size for each in tables.values()) > SMALL
            and all(map(can_pack, tables.values()))
        ):
            # The cost is of second order in an error of the law, so this adds a tenth to that of V.
            error = _relative_error(solution)
            tolerance = min((error / 10) ** 0.5, _LOOSEST)
            levels = needed_levels(list(tables.values()), times, tolerance)
            # Differences of V magnify its rounding by the number of cells.
            finest = min(error, tolerance / max(solution.problem.grid.shape)) / 4
            self.bits = {
                "gradient": needed_bits(tolerance / 8),
                "value": needed_bits(finest),
                "margin": _MARGIN_BITS,
            }
            for name, each in margins.items():
                lost = shortfall(tables["value"], times, levels, self.bits["value"])
                margins[name] = (1 + 2.0**-_MARGIN_BITS) * (each + lost)
            tables, times = {name: each[levels] for name, each in tables.items()}, times[levels]
        self.times, self.columns = times if solution.problem.horizon else None, law.shape[-1]
        self._arrays = {}
        for name, table in (tables | margins).items():
            if table.size:
                numbers = np.moveaxis(table, -1, 0).ravel()
                self._arrays[name] = (
                    pack(numbers, self.bits[name]) if self.bits else numbers,
                    table[..., 0].size,
                )
        self.bytes = sum(array.nbytes for array, _ in self._arrays.values())

    def source(self) -> Iterator[str]:
        for name, (array, nodes) in self._arrays.items():
            yield from c_array(f"{name}_table", array)
            place = f"(size_t)column * {nodes} + node"
            entry = (
                f"unpack({name}_table, {self.bits[name]}, {place})" if self.bits else f"{name}_table[{place}]"
            )
            yield f"static double {name}_entry(size_t node, int column) {{ return {entry}; }}\n\n"


def _relative_error(solution: GridSolution) -> float:
    """Of V, at the typical node."""
    value, errors = abs(solution.result.value), solution.estimate.errors
    known = np.isfinite(value + errors) & (value > 0)
    return float(np.median(errors[known] / (value[known] + np.median(value[known])))) if known.any() else 0.0
