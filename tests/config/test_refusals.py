"""Wrong input names the file, the line or key, the cause and the remedy."""

import pickle

import pytest

from hjbpi.config import as_config, load_config, parse_config
from hjbpi.errors import InputError
from hjbpi.grid.checks import check_on_grid
from hjbpi.grid.problem import grid_problem
from hjbpi.problem.build import build_initial_control

VALID = """\
parameters: {rho: 2, beta: 8/3}
controls: [u, w]
dynamics:
  x: rho*y + w
  y: -x + u
cost: x^2 + u^2 + w^2
constraints:
  box: {u: [-1, 1]}
grid:
  x: {range: [-1, 1], points: 5}
  y: {range: [0, 3], points: 4}
discount: 0.05
# more
"""
BOX = "box: {u: [-1, 1]}"
BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{k + 1}: &a{k + 1} [{f'*a{k}, ' * 9}]\n" for k in range(9))
MERGE_BOMB = "a0: &a0 {}\n" + "".join(f"a{k + 1}: &a{k + 1} {{<<: [{f'*a{k}, ' * 9}]}}\n" for k in range(9))
DOUBLING = ", ".join(f"d{k + 1}: d{k}*d{k}" for k in range(60))

# What is replaced, what replaces it, the place that the message names, and words that it holds.
FAULTS = [
    ("discount", "discont", "line 12, discont", "Did you mean 'discount'?"),
    ("points: 5", "points: 5, egde: open", "line 10, grid.x.egde", "Did you mean 'edge'?"),
    ("points: 5", "points:5", "line 10, grid.x.points:5", "space after the colon"),
    ("points: 5", "points: 5, edge: periodc", "line 10, grid.x.edge", "Did you mean 'periodic'?"),
    ("# more", "scheme: upwind", "line 13, scheme", "belongs under 'solver'"),
    ("# more", "horizon: 5", "line 13, horizon", "For a finite horizon, write final"),
    ("# more", "terminal_cost: x^2", "line 13, terminal_cost", "at a given time as final"),
    ("# more", "disturbances: [d]", "line 13, disturbances", "under 'noise'"),
    ("points: 5", "n: 5", "line 10, grid.x.n", "under 'points'"),
    ("# more", "definitions: {a: b + x, b: a}", "line 13, definitions.a", "in a circle: a -> b -> a"),
    ("# more", "definitions: {unused: z}", "line 13, definitions.unused", "'z' is not defined"),
    ("# more", "definitions: {rho: x}", "line 13, definitions.rho", "as a parameter and a definition"),
    ("# more", "definitions: {a: x, b: 1 if a else 2}", "line 13, definitions.b", "need conditions"),
    ("# more", f"definitions: {{d0: x, {DOUBLING}}}", "line 13, definitions.d14", "written out"),
    ("# more", "cost: 1", "line 13, cost", "Duplicate key 'cost': it is also on line 6"),
    ("  y: -x", "  x: -x", "line 5, dynamics.x", "Duplicate key"),
    ("discount: 0.05", "", "discount", "is missing"),
    ("  y: -x", "\ty: -x", "line 5", "indented with a tab"),
    ("[u, w]", "[u, w", "line 3", "flow sequence from line 2"),
    ("# more", "---\ncost: 1", "line 14", "second YAML document"),
    ("rho*y", "roh*y", "line 4, dynamics.x", "'roh' is not defined. Did you mean 'rho'?"),
    ("rho*y", "xy", "line 4, dynamics.x", "Did you mean 'x*y'?"),
    ("rho*y", "1 if rho > 0 else typo", "line 4, dynamics.x", "'typo' is not defined"),
    ("rho*y", "2y", "line 4, dynamics.x", "write '2*y'"),
    ("rho*y", "rho(y)", "line 4, dynamics.x", "put * before '('"),
    ("rho*y", "arctan(y)", "line 4, dynamics.x", "Did you mean 'atan'?"),
    ("rho*y", "sin y", "line 4, dynamics.x", "sin needs brackets"),
    ("rho*y", "e^y", "line 4, dynamics.x", "write exp(...)"),
    ("rho*y", "(y", "line 4, dynamics.x", "')' is missing"),
    ("rho*y", "0,5*y", "line 4, dynamics.x", "not a decimal comma: 0.5"),
    ("rho*y", "sin(0,5*y)", "line 4, dynamics.x", "not a decimal comma: 0.5"),
    ("0.05", "0,05", "line 12, discount", "not a decimal comma: 0.05"),
    ("0.05", "[0,05]", "line 12, discount", "decimal comma"),
    ("rho: 2", "rho: 2,5", "line 1, parameters.5", "decimal comma"),
    ("[0, 3]", "[0, 3,5]", "line 11, grid.y.range", "decimal comma"),
    ("+ w^2", "- w^2", "line 6, cost", "no lower bound at x = -1, y = 0, or anywhere else"),
    (" + w^2", "", "line 6, cost", "not strictly convex in w, and nothing bounds that"),
    ("cost:", "reward:", "line 6, reward", "not strictly concave in w"),
    ("cost:", "maximize:", "line 6, maximize", "under 'reward'"),
    ("cost:", "Utility:", "line 6, Utility", "under 'reward'"),
    ("cost: x^2 + u^2 + w^2", "", "cost", "is missing"),
    ("# more", "reward: 1", "line 13, reward", "Keep one"),
    ("# more", "exits: [{where: x > 0, reward: 1}]", "line 13, exits.0.reward", "Write 'cost'"),
    ("# more", "exits: [{where: x > 0}]", "line 13, exits.0.cost", "is missing"),
    ("u^2", "sqrt(x)*u^4", "line 6, cost", "at x = -1, y = 0, whatever the controls"),
    (BOX, "box: {u: [0, x]}", "line 8, constraints.box.u", "reversed at x = -1, y = 0"),
    (BOX, "box: {u: [0, 1/x^2]}", "line 8, constraints.box.u", "infinite at x = 0"),
    (BOX, "box: {u: [0, w]}", "line 8, constraints.box.u", "must not depend on the controls"),
    (BOX, "box: {u: [0, z]}", "line 8, constraints.box.u.1", "'z' is not defined"),
    (BOX, "choices: {u: []}", "line 8, constraints.choices.u", "Found 0 choices"),
    (BOX, "choices: {v: [1]}", "line 8, constraints.choices.v", "not a control"),
    (BOX, f"{BOX}\n  choices: {{u: [1]}}", "line 9, constraints.choices.u", "both choices and a box"),
    ("0.05", "x^2", "line 12, discount", "must be above 0, and is not at x = 0"),
    ("points: 5", "points: 5, uniform_in: log(x)", "line 10, grid.x.uniform_in", "does not at x = -1"),
    ("points: 5", "points: 5, uniform_in: x^3", "line 10, grid.x.uniform_in", "does not at x = 0"),
    ("points: 5", "points: 5, uniform_in: x + y", "line 10, grid.x.uniform_in", "on x alone"),
    ("points: 5", "points: 5, uniform_in: 2*x + abs(x)", "line 10, grid.x.uniform_in", "a corner"),
    ("points: 5", "points: 5, edge: [open]", "line 10, grid.x.edge", "Found 1 edges"),
    ("points: 5", "points: 5, edge: [open, periodic]", "line 10, grid.x.edge", "at both ends or at neither"),
    ("points: 5", "points: 5, edge: [open, reflct]", "line 10, grid.x.edge.1", "Did you mean 'reflect'?"),
    ("points: 5", "points: 5, edge: {slope: 1, value: 0}", "line 10, grid.x.edge", "either"),
    ("points: 5", "points: 5, edge: {slope: 1/y}", "line 10, grid.x.edge", "infinite at x = -1, y = 0"),
    ("# more", "noise: {z: 1}", "line 13, noise.z", "'z' is not a state"),
    ("# more", "noise: {x: [1, 2]}", "line 13, noise.x", "Found a list"),
    ("rho: 2, beta: 8/3", "rho: beta, beta: 2*rho", "line 1, parameters.rho", "circle: rho -> beta -> rho"),
    ("rho: 2", "rho: x", "line 1, parameters.rho", "Only numbers and parameters"),
    ("rho: 2", "rho: 1/0", "line 1, parameters.rho", "divides by zero"),
    ("rho: 2", "rho: sqrt(-1)", "line 1, parameters.rho", "not a real number"),
    ("rho: 2", "rho: 2, x: 1", "line 1, parameters.x", "declared twice"),
    ("[u, w]", "u, w", "line 2, controls.0", "list in brackets"),
    ("  x: rho", "  dx/dt: rho", "line 4, dynamics.dx/dt", "the state's own name"),
    ("[u, w]", "[u, w, u]", "line 2, controls", "declared twice"),
    ("[u, w]", "[u, w, value]", "line 2, controls.2", "reserved"),
    ("  y: -x", "  time: -x", "line 5, dynamics.time", "reserved"),
    ("[-1, 1]}", "[1, -1]}", "line 8, constraints.box.u", "reversed, so the control set is empty"),
    ("[-1, 1]}", "[.inf, 1]}", "line 8, constraints.box.u", "control set is empty"),
    ("{u: [", "{v: [", "line 8, constraints.box.v", "'v' is not a control"),
    (BOX, "ball: {radius: -1}", "line 8, constraints.ball.radius", "negative"),
    (BOX, "ball: {radius: 1, center: [0]}", "line 8, constraints.ball.center", "length 1, and needs 2"),
    (BOX, f"{BOX}\n  ball: {{radius: 1}}", "line 7, constraints", "Keep only one"),
    (BOX, "polytope: [u + w <= -1, u >= 0, w >= 0]", "line 8, constraints.polytope", "control set is empty"),
    (BOX, "polytope: [1e-9 <= u <= 0]", "line 8, constraints.polytope", "control set is empty"),
    (BOX, "polytope: [u - u >= 1]", "line 8, constraints.polytope", "control set is empty"),
    (BOX, "polytope: [u <= 1, u*w <= 1]", "line 8, constraints.polytope.1", "not a linear inequality"),
    (BOX, "polytope: [u <= x]", "line 8, constraints.polytope.0", "depends on a state"),
    (BOX, "polytope: [u < 0 or u > 1]", "line 8, constraints.polytope.0", "convex"),
    (BOX, "polytope: [u + w]", "line 8, constraints.polytope.0", "compares nothing"),
    ("[0, 3]", "[3, 0]", "line 11, grid.y.range", "reversed"),
    ("[0, 3]", "[0, .inf]", "line 11, grid.y.range", "infinite"),
    ("[0, 3]", "[-1e308, 1e308]", "line 11, grid.y.range", "too wide or too narrow"),
    ("points: 5", "points: 2", "line 10, grid.x.points", "too few points. Give at least 3"),
    ("points: 5", "points: 1e300", "line 10, grid.x.points", "too many points"),
    ("points: 5", "points: 5.5", "line 10, grid.x.points", "not a whole number"),
    ("0.05", ".nan", "line 12, discount", "Found NaN"),
    ("0.05", "[0.1, -0.05]", "line 12, discount", "negative"),
    ("  y: {range: [0, 3], points: 4}\n", "", "line 9, grid", "The state 'y' has no axis"),
    ("# more", "equilibrium: [0]", "line 13, equilibrium", "length 1, and needs 2"),
    (
        "# more",
        "simulation:\n  initial_states:\n  - [0, 0]\n  - [1]",
        "line 16, simulation.initial_states.1",
        "needs 2",
    ),
    ("# more", "simulation: {horizon: 0}", "line 13, simulation.horizon", "not positive"),
    ("# more", "solver: {dt: 0}", "line 13, solver.dt", "not positive"),
    ("# more", "solver: upwind", "line 13, solver", "'key: value' pairs"),
    (
        "# more",
        "solver: {initial_control: {u: 1/x}}",
        "line 13, solver.initial_control.u",
        "infinite at x = 0",
    ),
    (
        "rho*y",
        "log(y - 1.5)",
        "line 4, dynamics.x",
        "not a number (NaN) at x = -1, y = 0, because of 'log(y - 1.5)'",
    ),
    ("-x + u", "u/(y - 2)", "line 5, dynamics.y", "infinite at x = -1, y = 2"),
    ("x^2", "(log(x) if x > 0 else 1 + 1/y)", "line 6, cost", "because of '1/y'"),
    ("x^2", "1/(x - 0.5)", "line 6, cost", "infinite at x = 0.5, y = 0"),
    ("# more", "noise: {y: sqrt(x)}", "line 13, noise.y", "(NaN) at x = -1"),
    ("# more", "exits: [{where: 0.1 < x < 0.2, cost: 0}]", "line 13, exits.0.where", "contains no node"),
    ("# more", "exits: [{where: x, cost: 0}]", "line 13, exits.0.where", "not a condition"),
    ("# more", "exits: [{where: x > -2, cost: 0}]", "line 13, exits", "cover every node"),
    (
        "# more",
        "exits: [{where: u > 0, cost: 0}]",
        "line 13, exits.0.where",
        "must not depend on the controls",
    ),
    ("# more", "exits: [{where: sqrt(x) > 0.9 or y > 2, cost: 0}]", "line 13, exits.0.where", "of 'sqrt(x)'"),
    ("# more", "exits: [{where: x >= 0, cost: 1/x}]", "line 13, exits.0.cost", "infinite at x = 0"),
    ("# more", "exits: [{where: x >= 0, cost: -.inf}]", "line 13, exits.0.cost", "infinite at x = 0"),
]
NOT_DATA = [
    ("x^2", "__import__('os').getcwd()", "line 6, cost", "is not allowed"),
    ("x^2", "x.real", "line 6, cost", "is not allowed"),
    ("x^2", "eval(x)", "line 6, cost", "not a function"),
    ("0.05", "!!python/object/apply:os.getcwd []", "line 12", "a config is plain data"),
    ("0.05", "!!python/name:os.sep", "line 12", "a config is plain data"),
    ("[u, w]", "[u, w, '*/ f(); /*']", "line 2, controls.2", "is not a name"),
    ("[u, w]", "[u, w, $a$]", "line 2, controls.2", "is not a name"),
    *(
        ("# more", f"name: '{name}'", "line 13, name", "cannot name a folder")
        for name in ("..", "../a", "/a", "a\\b", "")
    ),
    ("x^2", "9^9^9^9", "line 6, cost", "overflows"),
    ("x^2", "1e999", "line 6, cost", "too large"),
    ("points: 5", "points: " + "9" * 5000, "line 10, grid.x.points", "too large"),
    ("x^2", "(" * 9 + "x + x" + ")^999" * 9, "line 6, cost", "infinite at x = -1"),
    ("x^2", "(" * 5000 + "x" + ")" * 5000, "line 6, cost", "nested deeper than the limit"),
    ("x^2", "-" * 5000 + "x", "line 6, cost", "nested deeper than the limit"),
    ("x^2", "x+" * 20_000 + "x", "line 6, cost", "the limit is 20,000"),
    ("x^2", "(0 < " * 25 + "x" + " < 1)" * 25, "line 6, cost", "expand past the limit"),
    ("0.05", "[" * 5000, "line 12", "nested deeper than the limit"),
    ("0.05", "\n" + "- " * 5000, "line 13", "nested deeper than the limit"),
    ("0.05", "&a [*a]", "line 12", "no alias contains itself"),
    ("0.05", "&a {<<: *a}", "line 12", "no alias contains itself"),
    ("# more", BOMB, "line ", "with aliases expanded, the limit"),
    ("# more", MERGE_BOMB, "line ", "with aliases expanded, the limit"),
]


def refusal(path, overrides=()):
    with pytest.raises(InputError) as caught:
        config = load_config(path, overrides)
        with config.located_errors():
            check_on_grid(grid_problem(config), build_initial_control(config))
    message = str(pickle.loads(pickle.dumps(caught.value)))
    assert len(message) < 600 and message.count(str(path)) <= 1
    return message


@pytest.mark.parametrize(("right", "wrong", "place", "words"), FAULTS + NOT_DATA, ids=lambda text: text[:25])
def test_faults(tmp_path, right, wrong, place, words):
    path = tmp_path / "a.yaml"
    path.write_text(VALID.replace(right, wrong, 1))
    message = refusal(path)
    assert message.startswith(f"{path}, {place}")
    assert words in message


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "is empty"),
        (b"# only a comment\n", "is empty"),
        (b"- a\n- b\n", "not a config"),
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
        (bytes(range(1, 256)) + b"\x00.", "not a text file"),
        (b"#" * 1_000_001, "larger than the limit"),
    ],
    ids=range(6),
)
def test_files_that_are_no_config(tmp_path, content, words):
    path = tmp_path / "a.yaml"
    path.write_bytes(content)
    assert refusal(path).startswith(f"{path}: ")
    assert words in refusal(path)


def test_missing_file(tmp_path):
    (tmp_path / "lorenz.yaml").touch()
    assert "does not exist. Did you mean 'lorenz.yaml'?" in refusal(tmp_path / "lorentz.yml")
    assert "does not exist" in refusal(tmp_path / "no folder" / "a.yaml")
    assert "is a folder" in refusal(tmp_path)


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("discount", "Write KEY=VALUE"),
        ("discount=[1", "--set 'discount=[1'"),
        ("discount=[1, -1]", "as overridden, discount: The discount -1 is negative"),
        ("parameters.roh=3", "Did you mean 'rho'?"),
        ("parameters.roh=null", "parameters.roh"),
        ("nosie=null", "Did you mean 'noise'?"),
        ("solver.sheme=upwind", "Did you mean 'scheme'?"),
        ("grid.z.points=5", "'z' is not a state"),
        ("grid.points=5", "'points' is not a state"),
        ("grid.x.range.2=5", "no item '2'"),
        ("cost.x=1", "Set the whole value"),
        ("grid..x=1", "is not a key"),
    ],
)
def test_wrong_overrides(tmp_path, override, words):
    (tmp_path / "a.yaml").write_text(VALID)
    assert words in refusal(tmp_path / "a.yaml", [override])


@pytest.mark.parametrize("value", [True, float("nan"), 1j, print, {True: 1}, 10**400], ids=range(6))
def test_python_values_that_are_no_numbers(value):
    with pytest.raises(InputError, match="discount: "):
        parse_config(VALID).updated({"discount": value})


def test_a_dict_that_holds_itself():
    document = {}
    document["grid"] = document
    with pytest.raises(InputError, match="nested deeper"):
        as_config(document)


def test_a_config_changed_behind_its_checks():
    with pytest.raises(InputError, match="length 1, and needs 2"):
        as_config(parse_config(VALID).model_copy(update={"equilibrium": (0.0,)}))


def test_seven_states():
    states = "abcdefg"
    grid = {state: {"range": [0, 1], "points": 3} for state in states}
    with pytest.raises(InputError, match="7 states"):
        as_config(
            {
                "dynamics": dict.fromkeys(states, 1),
                "cost": 1,
                "grid": grid,
                "solver": {"scheme": "high_order"},
                "discount": 1,
            }
        )
