"""The checked config."""

import hashlib
import json
import math
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Annotated, Any

import yaml
from pydantic import (
    ConfigDict,
    Discriminator,
    Field,
    PrivateAttr,
    Tag,
    ValidationError,
    ValidationInfo,
    field_validator,
)

from hjbpi.config import limits
from hjbpi.config.consistency import check_consistency, check_members, formulas
from hjbpi.config.declarations import evaluate_constants, resolve_definitions
from hjbpi.config.documents import Document, expand_shorthands, plain_copy, restore_formulas
from hjbpi.config.expressions import Constants, Definition, is_condition, parameters_in, resolve
from hjbpi.config.fields import (
    Discount,
    DiscountFactor,
    Extended,
    FolderName,
    Formula,
    Name,
    Real,
    VariableName,
)
from hjbpi.config.indices import expand_indices
from hjbpi.config.jump_sections import ImpulseSection, JumpSection, MoveSection, ShockSection
from hjbpi.config.messages import first_error
from hjbpi.config.names import suggestion
from hjbpi.config.overrides import dotted_key, set_key
from hjbpi.config.parser import parse
from hjbpi.config.sections import (
    AdversarySection,
    AxisSection,
    ConstraintsSection,
    EndingSection,
    ExitSection,
    FinalSection,
    Section,
    SimulationSection,
    SolverSection,
    SwitchingSection,
    TableSection,
)
from hjbpi.config.source import Source, at_key
from hjbpi.config.tables import TableLoader, expressions_in
from hjbpi.errors import InputError
from hjbpi.formulas import formula
from hjbpi.formulas.table import Data, Table

Noise = Annotated[
    Annotated[Formula, Tag("[own]")] | Annotated[dict[Name, Formula], Tag("[shared]")],
    Discriminator(lambda entry: "[shared]" if isinstance(entry, dict) else "[own]"),
]


@dataclass(frozen=True)
class _Origin:
    """How a config was written. Configs that differ only in this are equal."""

    source: Source = field(default_factory=Source, compare=False)
    document: Document = field(default_factory=dict, compare=False)
    tables: dict[str, Table] = field(default_factory=dict, compare=False)
    definitions: dict[str, Definition] = field(default_factory=dict, compare=False)  # resolved on first use


DEFAULT_ACCURACY = 0.001


class Config(Section):
    """An optimal control problem, with the settings for solving and simulating it."""

    model_config = ConfigDict(title="hjbpi config")

    name: FolderName = Field(
        default="problem", description="The folder under results/. Default: the file's stem."
    )
    parameters: dict[Name, Extended] = Field(
        default={}, description="Named numbers, for use in any expression. They may refer to each other."
    )
    indices: dict[str, Any] | None = Field(
        default=None,
        description="Such as i: [1, 8], or i: {range: [1, 8], periodic: true}. A name like x_i then stands "
        "for x_1 to x_8.",
    )
    tables: dict[Name, TableSection] | None = Field(
        default=None, description="Measured data, each a function for use in any expression."
    )
    controls: tuple[VariableName, ...] = Field(
        default=(), max_length=limits.CONTROLS, description="The names of the controls."
    )
    definitions: Annotated[dict[Name, Formula], Field(max_length=limits.DEFINITIONS)] | None = Field(
        default=None, description="Named expressions of the states, the controls and each other."
    )
    dynamics: dict[VariableName, Formula] = Field(
        default={}, description="The rate of change of each state, such as x: -x + u."
    )
    next: dict[VariableName, Formula] | None = Field(
        default=None, description="In place of dynamics, for discrete time: each state after one step."
    )
    noise: dict[str, Noise | None] | None = Field(
        default=None,
        description="For each noisy state, the intensity of its own Wiener process, or of named ones.",
    )
    switching: dict[VariableName, SwitchingSection] | None = Field(
        default=None, description="Discrete states, which jump between their values at given rates."
    )
    shocks: Annotated[dict[Name, ShockSection], Field(max_length=limits.SHOCKS)] | None = Field(
        default=None, description="Independent random numbers, drawn afresh at each jump or step."
    )
    jumps: tuple[JumpSection, ...] | None = Field(
        default=None, max_length=limits.MOVES, description="Jumps of the state, at a rate or at dates."
    )
    impulses: tuple[ImpulseSection, ...] | None = Field(
        default=None, max_length=limits.MOVES, description="Jumps that the controller may make at any moment."
    )
    cost: Formula | None = Field(default=None, description="The running cost to minimise, such as x^2 + u^2.")
    reward: Formula | None = Field(
        default=None, description="In place of cost: the running reward to maximise, such as log(c)."
    )
    constraints: ConstraintsSection | None = Field(
        default=None, description="The control set. Default: none."
    )
    exits: tuple[ExitSection, ...] = Field(
        default=(), max_length=limits.EXITS, description="Regions where the run stops. The first match wins."
    )
    final: FinalSection | None = Field(
        default=None, description="A finite horizon. The time t may then stand in any expression."
    )
    stopping: EndingSection | None = Field(
        default=None, description="The controller may stop at any time, and pay this."
    )
    adversary: AdversarySection | None = Field(
        default=None, description="An opponent, who maximises the cost."
    )
    equilibrium: tuple[Real, ...] | None = Field(
        default=None, description="The state to stabilise, in the order of dynamics. Default: the origin."
    )
    grid: dict[str, AxisSection] = Field(
        default={}, description="An axis for each state, such as x: {range: [-1, 1], points: 51}."
    )
    discount: Discount | None = Field(
        default=None,
        description="The rate λ, such as 0.05, or a formula; or a schedule such as "
        "[0.05, 0], solved in turn; or average, for the long-run average. With `final` the default is 0.",
    )
    discount_factor: DiscountFactor | None = Field(
        default=None,
        description="In place of discount, with `next`: such as 0.96. With `final` the default is 1.",
    )
    solver: SolverSection = Field(default=SolverSection(), description="Numerical settings.")
    simulation: SimulationSection = Field(default=SimulationSection(), description="What to simulate.")

    _origin: _Origin = PrivateAttr(default_factory=_Origin)

    @field_validator("grid", mode="before")
    @classmethod
    def _check_axis_names(cls, grid: Any, info: ValidationInfo) -> Any:
        """Before the axes themselves, whose faults would hide a mistyped or missing state's name."""
        if isinstance(grid, dict) and (states := info.data.get("dynamics") or info.data.get("next")):
            check_members(grid, states, "", "state")
        return grid

    @property
    def states(self) -> tuple[str, ...]:
        """The continuous ones, and then the discrete ones."""
        return (*self.drifts, *(self.switching or ()))

    @property
    def drifts(self) -> dict[str, str]:
        """Of each continuous state. In discrete time there are none between the steps."""
        stepping = (state for state in self.next or () if state not in (self.switching or ()))
        return self.dynamics or dict.fromkeys(stepping, "0")

    @property
    def moves(self) -> dict[str, MoveSection]:
        """The jumps and the impulses, by their keys."""
        lists = {"jumps": self.jumps or (), "impulses": self.impulses or ()}
        return {f"{key}.{k}": move for key, moves in lists.items() for k, move in enumerate(moves)}

    @property
    def impulse_controls(self) -> tuple[str, ...]:
        """Several impulses may use one name."""
        return tuple(dict.fromkeys(name for each in self.impulses or () for name in each.controls or ()))

    @property
    def coordinates(self) -> tuple[str, ...]:
        """The states, and then the time t if there is a `final` and nothing else has that name."""
        return self.states if self.final is None else self.clocked_states

    @property
    def clocked_states(self) -> tuple[str, ...]:
        """The states, and then the time t if nothing else has that name."""
        taken = (*self.states, *self._choices_and_chances(), *self.parameters)
        return self.states if "t" in (*taken, *(self.definitions or ())) else (*self.states, "t")

    @property
    def opposing_controls(self) -> tuple[str, ...]:
        return self.adversary.controls if self.adversary else ()

    @property
    def endings(self) -> dict[str, EndingSection]:
        """Those of `final` and the two kinds of stopping that are given, by their keys."""
        theirs = self.adversary.stopping if self.adversary else None
        sections = {"final": self.final, "stopping": self.stopping, "adversary.stopping": theirs}
        return {key: section for key, section in sections.items() if section is not None}

    @property
    def payments(self) -> dict[str, EndingSection | MoveSection]:
        """The sections with a cost or a reward that may be left out, by their keys."""
        return {**self.endings, **self.moves}

    @property
    def is_gridless(self) -> bool:
        return self.solver.scheme == "gridless"

    @property
    def is_average(self) -> bool:
        """Whether the long-run average is wanted. A name of the user's own hides the word."""
        is_asked = "average" in (self.discount, self.discount_factor)
        return is_asked and "average" not in (*self._variables(), *(self.definitions or ()))

    @property
    def discounts(self) -> tuple[float, ...]:
        """Empty if the discount depends on the states, or is `average`."""
        if isinstance(self.discount, str):
            return ()
        return self.discount if isinstance(self.discount, tuple) else (self.discount or 0.0,)

    @property
    def objective(self) -> tuple[str, str]:
        """The key, "cost" or "reward", and its expression."""
        return ("cost", self.cost or "0") if self.sign > 0 else ("reward", self.reward or "0")

    @property
    def sign(self) -> int:
        """What turns the objective into a cost."""
        if self.cost is None and any(each.reward is not None for each in self.payments.values()):
            return -1
        return 1 if self.reward is None else -1

    @property
    def constants(self) -> Constants:
        """The parameters' values, and the tables as functions."""
        return Constants(self.parameters, self._origin.tables)

    @property
    def data(self) -> tuple[Data, ...]:
        """The tables' numbers, which `parse_config` needs beside the text of `to_yaml`."""
        return tuple(table.data for table in self._origin.tables.values())

    def syntax_tree(self, text: str) -> formula.Formula:
        """An expression in the states and controls, with the parameters and definitions put in."""
        return resolve(text, self.constants, self._variables(), self._definitions())

    def disturbances(self) -> dict[str, formula.Formula]:
        """The plant's, by state. They may hold the time even without a `final`."""
        trees, variables = {}, (*self.clocked_states, *self.controls, *self.opposing_controls)
        for state, text in self.simulation.plant.disturbance.items() if self.simulation.plant else ():
            with at_key(f"simulation.plant.disturbance.{state}"):
                trees[state] = resolve(text, self.constants, variables, self._definitions())
        return trees

    def control_sets(self) -> list[object]:
        """Equal for configs that give both players the same sets."""
        trees = [self.syntax_tree(text) for key, text in formulas(self) if "constraints." in key]
        return [self.constraints, self.adversary and self.adversary.constraints, trees]

    def is_condition(self, text: str) -> bool:
        return is_condition(parse(text), self._definitions())

    def _variables(self) -> tuple[str, ...]:
        return (*self.coordinates, *self._choices_and_chances())

    def _choices_and_chances(self) -> tuple[str, ...]:
        return (*self.controls, *self.opposing_controls, *self.impulse_controls, *(self.shocks or ()))

    def _definitions(self) -> dict[str, Definition]:
        if self.definitions and not self._origin.definitions:
            resolved = resolve_definitions(self.definitions, self.constants, self._variables())
            self._origin.definitions.update(resolved)
        return self._origin.definitions

    def to_yaml(self) -> str:
        """With defaults filled in and numbers computed, except those that must follow a parameter."""
        return yaml.safe_dump(
            self._document(), sort_keys=False, allow_unicode=True, default_flow_style=None, width=math.inf
        )

    def updated(self, changes: Mapping[str, Any]) -> "Config":
        """A copy with dotted keys changed, such as {"parameters.rho": 3}. None removes a key."""
        return check_document(self._document(), self._origin.source, list(changes.items()), self.data)

    def simulated_as(self, other: "Config") -> "Config":
        """With the name and the runs of another config for the same problem, and all that those refer to."""
        document, keys = other._document(), ("name", "parameters", "tables", "definitions", "simulation")
        own = {key: part for key, part in self._document().items() if key not in keys}
        theirs = {key: document[key] for key in keys if key in document}
        return check_document(own | theirs, other._origin.source, [], other.data)

    @property
    def accuracy(self) -> float | None:
        """That for which hjbpi chooses the grid, or None if the grid is given."""
        is_open = not self.is_gridless and any(axis.points is None for axis in self.grid.values())
        return self.solver.accuracy or (DEFAULT_ACCURACY if is_open else None)

    def fingerprint(self) -> str:
        """The same for configs that state the same problem and solver settings, however they are typed."""
        essence: dict[str, Any] = {
            "formulas": {key: repr(self.syntax_tree(text)) for key, text in formulas(self)},
            "axes": [(state, _without_formulas(self.grid[state])) for state in self.drifts],
            "switching": [(state, each.values) for state, each in (self.switching or {}).items()],
            "controls": _control_set(self.controls, self.constraints),
            "adversary": _control_set(self.opposing_controls, self.adversary and self.adversary.constraints),
            "final": self.final and self.final.time,
            "equilibrium": self.equilibrium or [0.0] * len(self.states),
            "discounts": self.discounts,
            "solver": self.solver.model_dump(exclude={"initial_control", "sample"}),
            "accurate_at": self.accuracy and self.simulation.initial_states,
        }
        if self.moves or self.shocks or self.next is not None:
            essence["moves"] = [
                {name: law.model_dump() for name, law in (self.shocks or {}).items()},
                [each.at for each in self.jumps or ()],
                [
                    {q: _numbers_only(ends) for q, ends in (each.controls or {}).items()}
                    for each in self.impulses or ()
                ],
                _numbers_only((self.discount_factor, self.next is not None)),
            ]
        return hashlib.sha256(json.dumps(essence, sort_keys=True).encode()).hexdigest()

    def located_errors(self) -> AbstractContextManager[None]:
        """Inside the block, an InputError that has a key gains the file, the line and the key."""
        return self._origin.source.locating()

    def _document(self) -> Document:
        checked, names = self.model_dump(exclude_none=True), [*self.parameters, *(self.tables or ())]
        document: Document = restore_formulas(checked, self._origin.document, names)
        return document


def _control_set(controls: tuple[str, ...], constraints: Any) -> dict[str, Any]:
    """All of it that is no formula."""
    given = constraints or ConstraintsSection()
    box, ball = given.box or {}, given.ball
    return {
        "box": [(name, _numbers_only(box.get(name, (-math.inf, math.inf)))) for name in controls],
        "ball": ball and (ball.radius, ball.center or [0.0] * len(controls)),
        "choices": {name: sorted(set(each)) for name, each in (given.choices or {}).items()},
    }


def _numbers_only(sides: Iterable[float | str | None]) -> list[float | None]:
    return [None if isinstance(side, str) else side for side in sides]


def _without_formulas(axis: AxisSection) -> dict[str, Any]:
    words = [end if isinstance(end, str) else None for _, end in axis.ends()]
    return {"range": axis.range, "points": axis.points, "edge": words[0] if words[0] == words[1] else words}


def check_document(
    document: Document, source: Source, changes: list[tuple[str, Any]], held: Iterable[Data] = ()
) -> Config:
    """Applies the changes to the document, which the config then owns."""
    changes = [(dotted_key(key), value) for key, value in changes]
    source = source.overriding(*(key for key, _ in changes))
    declared = list(document["parameters"]) if isinstance(document.get("parameters"), dict) else []
    with source.locating():
        document.pop("$schema", None)  # points an editor at the JSON Schema
        expand_shorthands(document)
        loader = TableLoader(source, held)
        for key, value in changes:
            loader.release(document.get("tables"), key)
            set_key(document, key, plain_copy(value, key))
            expand_shorthands(document)
        expand_indices(document)
        _choose_scheme(document)
        constants = evaluate_constants(document, loader)
        try:
            config = Config.model_validate(document, context=constants)
        except ValidationError as failure:
            raise first_error(failure) from None
        config._origin = _Origin(source, document, constants.tables)
        check_consistency(config)
        _refuse_stray_parameters(config, [key for key, _ in changes], declared)
    return config


def _choose_scheme(document: Document) -> None:
    states, solver = document.get("dynamics"), document.get("solver") or {}
    if isinstance(states, dict) and len(states) > limits.GRID_STATES and isinstance(solver, dict):
        document["solver"] = solver | {"scheme": solver.get("scheme") or "gridless"}


def _refuse_stray_parameters(config: Config, changed: list[str], declared: list[str]) -> None:
    """A mistyped `--set parameters.rho=3` would otherwise change nothing, and say nothing."""
    for name in config.parameters:
        if name in declared or f"parameters.{name}" not in changed:
            continue
        others = {other: value for other, value in config.parameters.items() if other != name}
        if not _mentions(config, name):
            raise InputError(
                f"There is no parameter '{name}', and no expression uses one. {suggestion(name, others)}",
                key=f"parameters.{name}",
            )


def _mentions(config: Config, name: str) -> bool:
    checked, written = config.model_dump(), config._origin.document
    in_numbers = restore_formulas(checked, written, [name]) != restore_formulas(checked, written, [])
    texts = [*(text for _, text in formulas(config)), *(config.definitions or {}).values()]
    texts += config.simulation.plant.disturbance.values() if config.simulation.plant else ()
    texts += expressions_in(list((written.get("tables") or {}).values()))
    return in_numbers or any(parameters_in(text, [name]) for text in texts)


def describe_table(config: Config, name: str) -> str:
    """Such as: 24 values in prices.csv, for hour from 0 to 23; interpolation: previous."""
    section, inputs = (config.tables or {})[name], config.constants.tables[name].data.inputs
    ranges = [f"{label} from {x[0]:g} to {x[-1]:g}" for label, x in zip(section.labels, inputs, strict=False)]
    size, origin = " × ".join(f"{len(x):,}" for x in inputs), f" in {section.file}" * bool(section.file)
    return f"{size} values{origin}, for {' and '.join(ranges)}; interpolation: {section.interpolation}"


def json_schema() -> dict[str, Any]:
    schema = Config.model_json_schema()
    schema["properties"]["$schema"] = {
        "type": "string",
        "description": "The path of this schema, for editors.",
    }
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}
