"""A table in each form of a formula, against SciPy's interpolation."""

import pickle

import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator, RegularGridInterpolator

from hjbpi.accuracy.comparison import formula_range
from hjbpi.formulas import Formula, evaluate, state_symbol
from hjbpi.formulas.bytecode import Assembler
from hjbpi.formulas.derivatives import derivative
from hjbpi.formulas.interpreter import interpreter, run_lanes
from hjbpi.formulas.table import Data, Table

INTERPOLATIONS = ["linear", "cubic", "previous"]


def random_table(inputs, interpolation):
    random = np.random.default_rng(inputs)
    points = [np.sort(random.uniform(-1, 1, size) ** 3) for size in (9, 2, 5)[:inputs]]
    table = Table(Data(points, random.normal(size=list(map(len, points)))), interpolation)
    formula = Formula("table", tuple(map(state_symbol, range(inputs))), name="f", function=table)
    return formula, random.uniform(-1.2, 1.2, (inputs, 400)) ** 3


def interpreted(formula, arguments):
    assembler = Assembler([state_symbol(k) for k in range(len(arguments))])
    code, (output,) = assembler.assemble([formula])
    registers = np.repeat(assembler.initial_registers[:, None], arguments.shape[1], axis=1)
    registers[: len(arguments)] = arguments
    run_lanes(interpreter(), code, registers, 0, arguments.shape[1])
    return registers[output]


@pytest.mark.parametrize("inputs", [1, 2, 3])
def test_linear_is_scipys_and_holds_the_nearest_value_beyond(inputs):
    formula, x = random_table(inputs, "linear")
    data = formula.table.data
    nearest = np.column_stack(
        [each.clip(*points[[0, -1]]) for each, points in zip(x, data.inputs, strict=True)]
    )
    assert evaluate(formula, x) == pytest.approx(RegularGridInterpolator(data.inputs, data.output)(nearest))


def test_cubic_is_pchip():
    formula, (x,) = random_table(1, "cubic")
    (points,), values = formula.table.data.inputs, formula.table.data.output
    assert evaluate(formula, [x]) == pytest.approx(
        PchipInterpolator(points, values)(x.clip(*points[[0, -1]]))
    )


def test_a_cubic_map_stays_between_the_corners_of_each_cell():
    random, points = np.random.default_rng(0), np.arange(7.0)
    values, (x, y) = random.integers(0, 4, (7, 7)).astype(float), random.uniform(0, 6, (2, 5000))
    corners = [values[x.astype(int) + i, y.astype(int) + j] for i in (0, 1) for j in (0, 1)]
    found = Table(Data([points, points], values), "cubic")(x, y)
    assert (np.min(corners, axis=0) - 1e-12 <= found).all() and (
        found <= np.max(corners, axis=0) + 1e-12
    ).all()


def test_previous_changes_at_its_points_however_they_were_rounded():
    table = Table(Data([np.array([0, 0.1 + 0.2, 1])], np.array([5.0, 7, 6])), "previous")
    assert table([-1, 0.29, 0.3, 0.99, 1, 9]).tolist() == [5, 5, 7, 7, 6, 6]


@pytest.mark.parametrize("interpolation", INTERPOLATIONS)
@pytest.mark.parametrize("inputs", [1, 2, 3])
def test_the_forms_agree(inputs, interpolation):
    formula, x = random_table(inputs, interpolation)
    data, (low, high) = formula.table.data, formula_range(formula, {})
    nodes = np.meshgrid(*data.inputs, indexing="ij", sparse=True)
    assert evaluate(formula, nodes) == pytest.approx(data.output)
    assert (low, high) == (data.output.min(), data.output.max())
    for k, step in enumerate(1e-9 * np.eye(inputs)[..., None]):
        slope = derivative(formula, state_symbol(k))
        differences = (evaluate(formula, x + step) - evaluate(formula, x - step)) / 2e-9
        assert evaluate(slope, x) == pytest.approx(differences, rel=1e-4, abs=1e-4)
        assert interpreted(slope, x) == pytest.approx(evaluate(slope, x))
    x[0, :12] = [np.nan, np.inf, -np.inf, *data.inputs[0]]
    np.testing.assert_allclose(interpreted(formula, x), evaluate(formula, x), atol=1e-12)
    assert np.isnan(evaluate(formula, x)[0]) and pickle.loads(pickle.dumps(formula)) == formula
