"""Files as people write them give the same problem as a clean one."""

import json
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
import yaml

from hjbpi.config import as_config, json_schema, load_config, parse_config
from hjbpi.errors import InputError
from hjbpi.formulas import evaluate
from hjbpi.grid.checks import check_on_grid
from hjbpi.grid.problem import grid_problem
from hjbpi.gridless.task import Task

ROOT = Path(__file__).parents[2]
CLEAN = """\
# Réglage à 20 °C… ± 1
parameters: {mu: 0.001, umax: 2}
controls: [u]
dynamics:
  x: -x + v
  v: mu*max(x, 0) + u
cost: x^2 + 0.5*u^2
constraints:
  box: {u: [-umax, umax]}
grid:
  x: {range: [-1, 1], points: 11}
  v: {range: [-1, 1], points: 21}
discount: 0.05
simulation:
  initial_states: [[1, 0]]
"""
AXES = "  x: {range: [-1, 1], points: 11}\n  v: {range: [-1, 1], points: 21}\n"
DYNAMICS = "dynamics:\n  x: -x + v\n  v: mu*max(x, 0) + u"
REFERENCE = parse_config(CLEAN)


def assert_same(config):
    assert config.fingerprint() == REFERENCE.fingerprint()
    assert config.simulation == REFERENCE.simulation


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "utf-32-be", "cp1252", "mac-roman"],
)
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    path = tmp_path / "mon réglage.yml"
    path.write_bytes(CLEAN.replace("\n", line_end).encode(encoding))
    assert_same(load_config(path))
    assert load_config(path).name == "mon réglage"


@pytest.mark.parametrize("layout", [{}, {"indent": "\t"}, {"separators": (",", ":")}])
def test_json(tmp_path, layout):
    document = yaml.safe_load(CLEAN.replace("mu:", "𝜇:").replace("mu*", "μ*")) | {
        "$schema": "schema.json",
        "noise": None,
    }
    (tmp_path / "a.json").write_text(json.dumps(document, **layout))
    assert_same(load_config(tmp_path / "a.json"))


@pytest.mark.parametrize(
    ("clean", "written"),
    [
        ("0.001", "1e-3"),
        ("0.001", "'1.0E-3'"),
        ("0.001", "1×10⁻³"),
        ("0.001", "umax/2000"),
        ("0.001", "!!float 0.001"),
        ("11", '"11"'),
        ("11", "011"),
        ("11", "11.0"),
        ("11", "5*umax + 1"),
        ("x^2", "x**2"),
        ("x^2 + 0.5*u^2", "x² + ½·u²"),
        ("x^2 + 0.5*u^2", "𝑥ˆ2\u00a0+\u200b .5×u^2"),
        ("x^2 + 0.5*u^2", ">\n  x^2\n  + 0.5*u^2"),
        ("-x + v", "−x + v"),
        ("-x + v", "- x + v"),
        ("[-1, 1]", "[–1, +1]"),
        ("mu: 0.001", "mu:\t0.001"),
        ("0.05\n", "[0.05]\t# per year\n\t\n"),
        ("[u]", "u"),
        ("[[1, 0]]", "[1, 0]"),
        ("# R", "%YAML 1.1\n---\n# R"),
        ("[[1, 0]]\n", "[[1, 0]]\n---\n"),
        ("discount", "noise:\nexits:\nsolver: {dt: auto}\nequilibrium: [0, 0]\ndiscount"),
        (DYNAMICS, "dynamics: {x: - x + v, v: mu*max(x, 0) + u}"),
        (AXES, "  v: {range: [-1, 1], points: 21}\n  x: {points: 11, range: [-1, 1]}\n"),
        (AXES, "  x: &axis {range: [-1, 1], points: 11}\n  v: {points: 21, <<: *axis}\n"),
        (
            AXES,
            "  x: {range: &box [-1, 1], points: 11}\n  v: {<<: [{range: *box}, {range: 0}], points: 21}\n",
        ),
    ],
)
def test_other_spellings(clean, written):
    assert clean in CLEAN
    assert_same(parse_config(CLEAN.replace(clean, written)))


NAMES = [
    "on",
    "no",
    "y",
    "true",
    "lambda",
    "in",
    "None",
    "beta",
    "E",
    "I",
    "S",
    "θ",
    "ω₁",
    "x̂",
    "pi",
    "sin",
    "inf",
]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("role", ["state", "control", "parameter"])
def test_any_identifier_may_be_a_name(role, name):
    x, u, a = ({"state": "x0", "control": "u", "parameter": "a", role: name}).values()
    config = parse_config(
        f"parameters: {{{a}: 3}}\ncontrols: [{u}]\ndynamics: {{{x}: {a}*sin({x}) + {u}}}\ncost: {a}*{u}^2\n"
        f"constraints: {{box: {{{u}: [-.inf, {a}]}}}}\ngrid: {{{x}: {{range: [0, 1], points: 5}}}}\n"
        "discount: 1"
    )
    problem = grid_problem(parse_config(config.to_yaml()))
    assert (problem.states, problem.controls) == ((x,), (u,))
    assert evaluate(problem.drift[0], [0.5]) == pytest.approx(3 * math.sin(0.5))
    assert np.ravel(problem.control_set.bounds).tolist() == [-math.inf, 3]


def test_dicts_may_hold_numpy_values_and_tuples():
    document = yaml.safe_load(CLEAN)
    document["controls"] = (np.str_("u"),)
    document["parameters"]["umax"] = np.float32(2)
    document["grid"]["x"] = {"range": np.array([-1, 1]), "points": np.int64(11)}
    document["simulation"] = {"initial_states": np.array([[1.0, 0.0]])}
    assert_same(as_config(document))
    assert isinstance(document["grid"]["x"]["range"], np.ndarray)


def test_a_flat_list_holds_several_starts_in_one_dimension():
    config = load_config(ROOT / "configs/linear1d.yaml", ["simulation.initial_states=[-1, 0.5]"])
    assert config.simulation.initial_states == ((-1,), (0.5,))


@pytest.mark.parametrize(
    "changed",
    [
        parse_config(CLEAN, ["parameters.umax=3"]),
        pickle.loads(pickle.dumps(REFERENCE)).updated({"parameters.umax": np.int32(3)}),
        parse_config(REFERENCE.updated({"discount": 1}).to_yaml(), ["parameters.umax=6/2"]),
    ],
)
def test_a_changed_parameter_reaches_the_numbers_that_use_it(changed):
    assert changed.constraints.box == {"u": (-3, 3)}
    assert REFERENCE.constraints.box == {"u": (-2, 2)}


def test_overrides():
    overrides = ["grid.v.points=41", "constraints=null", "noise=null", "solver.dt=.inf", "discount=[0.05,0]"]
    overrides += ["grid.x.range[0]=-b", "parameters.b=4", "simulation.initial_states.0.1=7"]
    config = parse_config(CLEAN, overrides)
    assert (config.grid["v"].points, config.grid["x"].range) == (41, (-4, 1))
    assert (config.constraints, config.noise, config.solver.dt) == (None, None, math.inf)
    assert (config.discounts, config.simulation.initial_states) == ((0.05, 0), ((1, 7),))


def test_overriding_an_anchor_leaves_its_alias_alone():
    text = CLEAN.replace(AXES, "  x: &axis {range: [-1, 1], points: 11}\n  v: *axis\n")
    assert grid_problem(parse_config(text, ["grid.x.points=5"])).grid.shape == (5, 11)


@pytest.mark.parametrize(
    "override",
    [
        "parameters.mu=0.0010000000001",
        "parameters.umax=1",
        "dynamics={v: mu*max(x, 0) + u, x: -x + v}",
        "noise.x=0.1",
        "cost=x^2 + u^2",
        "constraints={ball: {radius: 2}}",
        "exits={where: x > 0, cost: 1}",
        "equilibrium=[0, 0.1]",
        "grid.x.edge=reflect",
        "grid.x.points=12",
        "discount=[0.1, 0.05]",
        "solver.scheme=upwind",
        "solver.initial_control.u=-x",
    ],
)
def test_the_fingerprint_tells_problems_apart(override):
    config = parse_config(CLEAN, [override])
    assert config.fingerprint() != REFERENCE.fingerprint()
    assert parse_config(config.to_yaml()) == config


def test_the_fingerprint_ignores_the_name_and_the_simulation():
    changed = REFERENCE.updated({"name": "other", "simulation.horizon": "T", "parameters.T": 3})
    assert changed.fingerprint() == REFERENCE.fingerprint()


def test_the_resolved_config_is_plain_yaml():
    stored = yaml.safe_load(parse_config(CLEAN, ["parameters.mu=1e-7", "grid.x.range=[-pi, 1/4]"]).to_yaml())
    assert list(stored["dynamics"]) == ["x", "v"]
    assert stored["parameters"] == {"mu": 1e-7, "umax": 2}
    assert stored["grid"]["x"] == {"range": [-math.pi, 0.25], "points": 11, "edge": "open"}
    assert stored["solver"] == {
        "scheme": "high_order",
        "dt": "auto",
        "tolerance": 1e-6,
        "max_iterations": 500,
    }


@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda path: path.stem)
def test_examples_are_valid_and_start_inside_their_grids(path):
    config = load_config(path)
    if config.is_gridless:
        Task(config)
    else:
        check_on_grid(grid_problem(config))
    ranges = [config.grid[state].range for state in config.next or config.dynamics]
    ranges += [(min(each.values), max(each.values)) for each in (config.switching or {}).values()]
    lower, upper = np.transpose(ranges)
    starts = np.array(config.simulation.initial_states)
    assert starts.size and ((lower <= starts) & (starts <= upper)).all()


def test_every_key_is_described_in_the_schema_and_in_the_reference():
    schema = json.loads(json.dumps(json_schema(), allow_nan=False))
    reference = "".join(
        (ROOT / "docs" / page).read_text("utf-8") for page in ("config.md", "tables.md", "jumps.md")
    )
    for section in (schema, *schema["$defs"].values()):
        assert section["additionalProperties"] is False
        for key, entry in section["properties"].items():
            assert entry["description"]
            assert f"`{key}`" in reference
    assert schema["$defs"]["AxisSection"]["properties"]["range"]["items"]["type"] == ["number", "string"]


def test_the_example_in_the_reference_is_valid():
    example = (ROOT / "docs/config.md").read_text(encoding="utf-8").split("```yaml\n")[1].split("```")[0]
    problem = grid_problem(parse_config(example))
    check_on_grid(problem)
    assert problem.has_noise and problem.exits


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16-le", "utf-32-be"])
@pytest.mark.parametrize("name", ["θ", "é", "µ", "ж", "制", "ω₁"])
def test_unicode_is_never_taken_for_a_code_page(tmp_path, name, encoding):
    text = f"dynamics: {{{name}: −{name}}}\ncost: ½·{name}²\ngrid: {{{name}: {{range: [0, 1], points: 5}}}}"
    (tmp_path / "a.yaml").write_bytes(f"{text}\ndiscount: 1".encode(encoding))
    assert load_config(tmp_path / "a.yaml").states == (name,)


def test_a_formula_saved_by_windows_reads(tmp_path):
    (tmp_path / "a.yaml").write_bytes(CLEAN.replace("x^2 + 0.5*u^2", "x² + ½·u²").encode("cp1252"))
    assert_same(load_config(tmp_path / "a.yaml"))


@pytest.mark.parametrize(
    ("comment", "encoding"),
    [("Регулятор… Ѓ", "cp1251"), ("制御の表、ソ", "shift_jis"), ("≤≥√∞ ∂θ/∂t ░▒▓", "utf-8")],
)
def test_comments_in_any_code_page(tmp_path, comment, encoding):
    (tmp_path / "a.yaml").write_bytes(f"# {comment}\n{CLEAN.partition(chr(10))[2]}".encode(encoding))
    assert_same(load_config(tmp_path / "a.yaml"))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode()[:-20] + bytes(20),
        CLEAN.encode("utf-16")[:-1],
        CLEAN.encode().replace(b"0.05", b"0.\x815"),
    ],
    ids=["zeroed", "cut", "garbled"],
)
def test_a_damaged_file_is_refused(tmp_path, content):
    (tmp_path / "a.yaml").write_bytes(content)
    with pytest.raises(InputError, match=r"damaged|unknown encoding"):
        load_config(tmp_path / "a.yaml")
