"""Changes to a problem that must leave V as it is, and how far they move the computed one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from soak.arrays import Floats
from soak.families import QUADRATIC_FAMILIES, generate
from soak.measuring import attempt
from soak.problem import Problem
from soak.report import markdown, share
from soak.units import Units, converted

LIMIT = 1e-4  # of V, at each start
LEGEND = f"""\
Holds: V moves by at most {LIMIT:g} of itself at every start.
Within the error: it holds, or moves by less than the true error of the unchanged problem."""


@dataclass(frozen=True)
class Change:
    name: str
    kind: str
    size: float  # relative, at the worst start
    error: float  # likewise, of the unchanged problem


def changes_named(name: tuple[str, int], scale: float) -> list[Change]:
    problem = generate(*name).refined(scale)
    values = _values(problem)
    error = float(abs(values / problem.value(problem.starts) - 1).max())
    return [
        Change(problem.name, kind, float(np.nan_to_num(abs(ratios - 1), nan=np.inf).max()), error)
        for kind, ratios in _ratios(problem, values)
    ]


def _ratios(problem: Problem, values: Floats) -> Iterator[tuple[str, Floats]]:
    config, size = problem.config, float(f"{abs(values).max():.2g}")
    if isinstance(rate := config.get("discount", 0), float | int) and (rate or {"final", "next"} & {*config}):
        yield "a constant", (_values(_raised(problem, 100 * size)) - 100 * size) / values
    if (wider := _widened(problem)).config != config:
        yield "a wider box", (on_wider := _values(wider)) / values
        if not (problem.leaves_box or {"noise", "shocks", "adversary"} & {*config}):
            yield "a far penalty", _values(_penalised(wider, problem, 1e4 * size)) / on_wider
    if "dynamics" in config and len(config["grid"]) < 3 and "switching" not in config:
        yield "an idle state", _values(_with_idle_state(problem)) / values
    if problem.family in QUADRATIC_FAMILIES:
        states = np.full(len(config["grid"]), 1e3)
        yield (
            "other units",
            _values(converted(problem, Units(states, 0 * states, 1e-2, 10, 1e5))) / 1e5 / values,
        )


def _values(problem: Problem) -> Floats:
    solution, failure = attempt(problem, estimate=False)
    return np.full(len(problem.starts), np.nan) if failure or not solution else solution.value(problem.starts)


def _plus(section: dict[str, Any], key: str, term: object) -> dict[str, Any]:
    old = section.get(key, 0)
    return section | {key: old if old in (np.inf, -np.inf) else f"({old}) + {term}"}


def _objective(problem: Problem) -> str:
    return "reward" if "'reward':" in str(problem.config) else "cost"


def _raised(problem: Problem, constant: float) -> Problem:
    """V rises by the constant."""
    config, key = problem.config, _objective(problem)
    rate = 1 - config.get("discount_factor", 1) if "next" in config else config.get("discount", 0)
    config = _plus(config, key, rate * constant)
    config |= {name: _plus(config[name], key, constant) for name in ("final", "stopping") if name in config}
    if "stopping" in (adversary := config.get("adversary", {})):
        config["adversary"] = adversary | {"stopping": _plus(adversary["stopping"], key, constant)}
    if "exits" in config:
        config["exits"] = [_plus(each, key, constant) for each in config["exits"]]
    return replace(problem, config=config)


def _widened(problem: Problem) -> Problem:
    """By a quarter on each open side that faces away from zero, with the old nodes kept."""

    def wider(axis: dict[str, Any]) -> dict[str, Any]:
        (lower, upper), cells = axis["range"], axis["points"] - 1
        if axis.keys() != {"range", "points"}:
            return axis
        below, above = (cells // 4 * bool(faces_away) for faces_away in (lower < 0, upper > 0))
        spacing = (upper - lower) / cells
        return {
            "range": [lower - below * spacing, upper + above * spacing],
            "points": cells + below + above + 1,
        }

    return replace(
        problem, config=problem.config | {"grid": {x: wider(a) for x, a in problem.config["grid"].items()}}
    )


def _penalised(wider: Problem, problem: Problem, price: float) -> Problem:
    """Halfway from the old box to the new upper end of the first state."""
    key, state = _objective(problem), next(iter(problem.config["grid"]))
    near, far = (each.config["grid"][state]["range"][1] for each in (problem, wider))
    if near == far:
        return wider
    term = f"{price if key == 'cost' else -price}*max(0, ({state} - {(near + far) / 2})/{far - near})^2"
    return replace(wider, config=_plus(wider.config, key, term))


def _with_idle_state(problem: Problem) -> Problem:
    config, starts = problem.config, np.pad(problem.starts, ((0, 0), (0, 1)))
    changes = {
        "dynamics": config["dynamics"] | {"idle": 0},
        "grid": config["grid"] | {"idle": {"range": [-1, 1], "points": 5}},
        "simulation": config["simulation"] | {"initial_states": starts.tolist()},
    }
    if "equilibrium" in config:
        changes["equilibrium"] = [*config["equilibrium"], 0]
    return replace(problem, config=config | changes)


COLUMNS: dict[str, Callable[[Sequence[Change]], str]] = {
    "Problems": lambda group: str(len(group)),
    "Holds": lambda group: share([each.size <= LIMIT for each in group]),
    "Within the error": lambda group: share([each.size <= max(LIMIT, each.error) for each in group]),
    "Median": lambda group: f"{np.median([each.size for each in group]):.0e}",
}


def line(change: Change) -> str:
    return f"{change.name:<18}{change.kind:<15}moves V by {change.size:7.1e}  error {change.error:7.1e}"


def report(changes: Sequence[Change]) -> str:
    beyond = [line(each) for each in changes if each.size > max(LIMIT, each.error)]
    table = markdown("Change", changes, lambda change: change.kind, COLUMNS)
    return "\n\n".join([table, LEGEND, *(["\n".join(["Beyond the error:", *beyond])] if beyond else [])])
