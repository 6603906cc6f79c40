"""The same problem in other units, and with another origin."""

import re
from dataclasses import dataclass, replace
from typing import Any

from soak.arrays import Floats
from soak.problem import Problem


@dataclass(frozen=True)
class Units:
    """What one old unit measures in the new ones. A state x becomes origin + states x."""

    states: Floats
    origin: Floats
    time: float = 1
    controls: float = 1
    cost: float = 1


def converted(problem: Problem, units: Units) -> Problem:
    old = problem.config
    scales = dict(zip(old["dynamics"], units.states.tolist(), strict=True))
    origins = dict(zip(old["dynamics"], units.origin.tolist(), strict=True))
    meanings = {u: f"({u}/{units.controls})" for u in old.get("controls", ())}
    for x, origin in origins.items():
        meanings[x] = f"(({x} - {origin})/{scales[x]})" if origin else f"({x}/{scales[x]})"

    def reworded(formula: object) -> str:
        return re.sub(r"\b[a-z]\b", lambda name: meanings[name[0]], str(formula))

    def scaled(factor: float, formula: Any) -> Any:
        if isinstance(formula, dict):
            return {key: scaled(factor, entry) for key, entry in formula.items()}
        if isinstance(formula, list):
            return [scaled(factor, entry) for entry in formula]
        return f"{factor}*({reworded(formula)})" if isinstance(formula, str) else factor * formula

    new = old | {
        "dynamics": {x: scaled(scales[x] / units.time, rate) for x, rate in old["dynamics"].items()},
        "cost": scaled(units.cost / units.time, old["cost"]),
        "discount": old["discount"] / units.time,
        "grid": {
            x: axis | {"range": [origins[x] + scales[x] * end for end in axis["range"]]}
            for x, axis in old["grid"].items()
        },
        "simulation": {
            "initial_states": (units.origin + units.states * problem.starts).tolist(),
            "horizon": units.time * old["simulation"]["horizon"],
        },
    }
    if "noise" in old:
        new["noise"] = {x: scaled(scales[x] / units.time**0.5, row) for x, row in old["noise"].items()}
    if "exits" in old:
        new["exits"] = [
            {"where": reworded(e["where"]), "cost": scaled(units.cost, e["cost"])} for e in old["exits"]
        ]
    if "polytope" in old.get("constraints", ()):
        new["constraints"] = {"polytope": [reworded(face) for face in old["constraints"]["polytope"]]}
    elif "constraints" in old:
        new["constraints"] = scaled(units.controls, old["constraints"])
    # People name the equilibrium only where they have to.
    if units.origin.any() and old["discount"] == 0 and "exits" not in old:
        new["equilibrium"] = units.origin.tolist()
    return replace(
        problem,
        config=new,
        value=lambda states: units.cost * problem.value((states - units.origin) / units.states),
        probes=units.origin + units.states * problem.probes,
    )
