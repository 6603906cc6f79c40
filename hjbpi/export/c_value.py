"""The parts of the C export that read V: its value, its gradient and the safety filter."""

import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from hjbpi.arrays import Integers
from hjbpi.formulas import Formula, control_symbol, state_symbol, terms
from hjbpi.formulas.bytecode import Assembler
from hjbpi.formulas.c_code import c_initialiser, c_number, c_registers, c_statements
from hjbpi.formulas.derivatives import derivative
from hjbpi.problem.exits import with_endings
from hjbpi.solution import GridSolution, safety

Part = Callable[..., str]


def value_source(solution: GridSolution, part: Part, words: dict[str, Any]) -> tuple[str, list[Integers]]:
    """The source, and the bytecode in it."""
    problem, value, slope = solution.problem.timed, terms.symbol("value"), terms.symbol("slope")
    states, count = [state_symbol(k) for k in range(words["coordinates"])], len(problem.grid.continuous_axes)
    whole = with_endings(problem, value)
    slopes = [derivative(whole, value) * slope + derivative(whole, x) for x in states[:count]]
    program = _program([*states, value, slope], [whole, *slopes])
    return part("value.c", **words, **program[1], continuous=count, sign=problem.sign), [program[0]]


def safety_source(
    solution: GridSolution, part: Part, words: dict[str, Any], earlier: str
) -> tuple[str, list[Integers]]:
    """Likewise. Its projection is a second minimiser, so the names that the `earlier` one took gain a 2."""
    guard = solution.safety_filter
    states, opposing = solution.problem.grid.dimension, guard.gusts.shape[1]
    inputs = [*map(state_symbol, range(states + 1)), *map(control_symbol, range(len(guard.sizes) + opposing))]
    code, program = _program(inputs, guard.rates, indent=16)
    projection = re.sub(rf"\b({'|'.join(_defined_in(earlier))})\b", r"\1_2", guard.projection.c_source())
    source = part(
        "safety.c",
        **words,
        **program,
        projection_registers=c_registers(guard.projection.initial_registers),
        opposing=opposing,
        gusts=c_initialiser(np.pad(guard.gusts, [(0, 0), (0, 1)])),  # C has no empty arrays
        sizes=c_initialiser(guard.sizes),
        length=c_number(guard.first_length),
        shortest=c_number(guard.shortest),
        horizon=c_number(solution.times[-1]),
        clock_rate=guard.clock_rate,
        most_steps=safety.MOST_STEPS,
        nudge=safety.NUDGE,
        rungs=safety.RUNGS,
        halvings=safety.HALVINGS,
    )
    return projection + source, [code, guard.projection.pack()[1]]


def _program(
    inputs: list[Formula], formulas: list[Formula], indent: int = 4
) -> tuple[Integers, dict[str, str]]:
    assembler = Assembler(inputs)
    code, outputs = assembler.assemble(formulas)
    return code, {
        "registers": c_registers(assembler.initial_registers),
        "statements": c_statements(code, indent),
        "outputs": c_initialiser(outputs),
    }


def _defined_in(source: str) -> Iterator[str]:
    """The macros, types, functions and constants at the level of the file."""
    yield from re.findall(r"^(?:#define|\}) (\w+)", source, re.MULTILINE)
    yield from re.findall(r"^static [\w ]+?\*?(\w+)\(", source, re.MULTILINE)
    for line in re.findall(r"^static const .*", source, re.MULTILINE):
        yield from re.findall(r"(\w+)(?:\[[^=]*\])? =", line)
