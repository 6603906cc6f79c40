"""The bytecode against the evaluation of formulas on arrays."""

import numpy as np
import pytest

from hjbpi.config.expressions import Constants, resolve
from hjbpi.formulas import evaluate, state_symbol, terms
from hjbpi.formulas.bytecode import Assembler
from hjbpi.formulas.functions import FUNCTIONS
from hjbpi.formulas.interpreter import interpreter, run_lanes
from hjbpi.problem.polynomials import Collector

x, y = state_symbol(0), state_symbol(1)
TEXTS = [
    *(f"{name}({', '.join(['x - y/3', 'y'][: each.arguments])})" for name, each in FUNCTIONS.items()),
    *(f"x^{power}" for power in (2, 3, -1, -2, 17, 0.5, 1.5, -0.5, "y")),
    "x",
    "pi",
    "min(x, y, 0.3)*max(x, -y)",
    "min(log(x), y) + max(y, log(x))",
    "x if x < y else log(y) if y >= 1 else 2",
    "(x if x < y else y)^2 if (y > 0) + (x > 0) == 1 else -inf",
    "x <= y and (x > -1 or y >= 1)",
    "not (x < 0 and y < 0)",
    "x == y",
    "x != y",
    "-(x - y)/(2*x*y)^2/(1 + x) - 1/x^3 - (-x)^2",
    "(x^2)^y*2^(-x)*(-3 + x)",
]


def formula_of(text):
    return Collector(["x", "y"], []).formula(resolve(text, Constants({}, {}), ["x", "y"]))


@pytest.mark.parametrize("formula", [*map(formula_of, TEXTS), terms.truth(True)], ids=[*TEXTS, "true"])
def test_program_matches_formula(formula):
    points = np.random.default_rng(0).uniform(-2, 2, (2, 50))
    points[:, :3] = [[0.3, 0.0, 1.0], [0.1 + 0.2, 0.0, 1.0]]
    assembler = Assembler([x, y])
    program = assembler.assemble([formula])
    registers = np.repeat(assembler.initial_registers[:, None], 50, axis=1)
    registers[:2] = points
    run_lanes(interpreter(), program.code, registers, 0, registers.shape[1])
    np.testing.assert_allclose(registers[program.outputs[0]], evaluate(formula, points), rtol=1e-13)


def test_shared_parts_are_computed_once():
    assert len(Assembler([x, y]).assemble([formula_of("sin(x + y)"), formula_of("cos(x + y)")]).code) == 3
