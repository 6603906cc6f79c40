"""The bytecode against the evaluation of formulas on arrays."""

import numpy as np
import pytest
import sympy

from hjbpi.formulas import evaluate, state_symbol
from hjbpi.formulas.bytecode import Assembler
from hjbpi.formulas.functions import FUNCTIONS
from hjbpi.formulas.interpreter import run

x, y = state_symbol(0), state_symbol(1)
FORMULAS = [
    *(each.node(*[x - y / 3, y][: each.arguments]) for each in FUNCTIONS.values()),
    sympy.cot(x),
    *(x**power for power in (2, 3, -1, -2, 2.0, 17, 1.5, -0.5, y)),
    x,
    sympy.pi,
    sympy.atan2(x, y),
    sympy.Min(x, y, 0.3) * sympy.Max(x, -y),
    sympy.Piecewise((x, x < y), (sympy.log(y), y >= 1), (2, True)),
    sympy.Piecewise((1, x > 0)),
    (x <= y) & ((x > -1) | (y >= 1)),
    ~((x < 0) & (y < 0)),
    sympy.Eq(x, y),
    sympy.Ne(x, y),
    sympy.ITE(x > 0, y > 0, y < 1),
    sympy.true,
]


@pytest.mark.parametrize("formula", FORMULAS, ids=str)
def test_program_matches_formula(formula):
    points = np.random.default_rng(0).uniform(-2, 2, (2, 50))
    points[:, :3] = [[0.3, 0.0, 1.0], [0.1 + 0.2, 0.0, 1.0]]
    assembler = Assembler([x, y])
    program = assembler.assemble([formula])
    registers = np.repeat(assembler.initial_registers[:, None], 50, axis=1)
    registers[:2] = points
    run(program.code, registers)
    np.testing.assert_allclose(registers[program.outputs[0]], evaluate(formula, points), rtol=1e-13)


def test_shared_parts_are_computed_once():
    assert len(Assembler([x, y]).assemble([sympy.sin(x + y), sympy.cos(x + y)]).code) == 3
