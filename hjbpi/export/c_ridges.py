"""The law of a gridless solution in C: the gradient of its ridge functions, and the minimiser."""

from collections.abc import Callable, Iterator
from typing import Any

from hjbpi.formulas.c_code import c_array, c_registers, data_arrays, with_helpers
from hjbpi.gridless.solution import GridlessSolution


def ridges_source(
    solution: GridlessSolution, part: Callable[..., str], words: dict[str, Any]
) -> Iterator[str]:
    law, count = solution.law, len(solution.result.ridges.biases)
    yield part("ridges_preamble.c", **words, controls=len(solution.controls), ridges=count)
    for name, numbers in ({"law": law.table} | data_arrays([law.minimiser.pack()[1]])).items():
        yield from c_array(name, numbers)
    registers, derivatives = (
        c_registers(law.minimiser.initial_registers),
        len(solution.problem.controlled_axes),
    )
    yield with_helpers(
        law.minimiser.c_source() + part("ridges.c", **words, registers=registers, derivatives=derivatives)
    )
