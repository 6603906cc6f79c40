"""The sections of a config. The descriptions appear in the JSON Schema, and so in editors."""

import math
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    field_validator,
    model_validator,
)

from hjbpi.config import limits
from hjbpi.config.fields import (
    NOT_NEGATIVE,
    POSITIVE,
    Bounds,
    Choices,
    Extended,
    Formula,
    Range,
    Real,
    TimeStep,
    Values,
    VariableName,
    Whole,
    at_least,
)
from hjbpi.config.likely_keys import likely_meaning
from hjbpi.config.names import quoted, stray_digits_hint, suggestion
from hjbpi.errors import InputError
from hjbpi.formulas.table import Interpolation

Comparison = Literal["unconstrained", "lqr", "uncontrolled", "undisturbed"]

VALUE_MATCH = 1e-9  # of a discrete state's span: a number this near one of its values stands for it
SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86_400, "year": 31_557_600}  # of 365.25 days


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, written: Any) -> Any:
        """Unknown keys are refused before what they leave missing. A null counts as left out."""
        if not isinstance(written, dict):
            return written
        for key in written:
            if key not in cls.model_fields:
                raise InputError(f"Unknown key {quoted(key)}. {cls._remedy(key)}", key=key)
        given = {key: value for key, value in written.items() if value is not None}
        for key, field in cls.model_fields.items():
            if field.is_required() and key not in given:
                raise InputError(f"The key '{key}' is missing or empty. Add it. {field.description}", key=key)
        return given

    @classmethod
    def _remedy(cls, key: str) -> str:
        if ":" in key:
            return "Put a space after the colon."
        if answer := likely_meaning(key, cls.model_fields):
            return answer
        for section, home in _HOMES.items():
            if key in home.model_fields and key not in ("cost", "reward", "parameters"):
                return f"It belongs under '{section}': check the indentation."
        return suggestion(key, cls.model_fields) + stray_digits_hint(key)


class TableSection(Section):
    """Measured data, as a function of one to three arguments."""

    file: str | None = Field(default=None, description="A CSV file in the config's folder, or below it.")
    inputs: Any = Field(default=None, description="Their columns, or without a file their points.")
    output: Any = Field(default=None, description="Its column, or without a file the values.")
    interpolation: Interpolation = Field(default="linear", description="cubic keeps the shape of the data.")
    unit: Literal["second", "minute", "hour", "day", "year"] | None = Field(
        default=None, description="In which dates and times count, from the earliest."
    )
    dates: Literal["day_first", "month_first"] | None = Field(
        default=None, description="How to read 01/02/2024, if the file does not show it."
    )
    decimal: Literal["point", "comma"] | None = Field(
        default=None, description="The decimal mark, if the file does not show it."
    )
    checksum: str | None = Field(default=None, description="Written by hjbpi: it identifies the numbers.")

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the inputs and then the output. A matrix, or a table without a file, may have none."""
        if self.file is None or (self.inputs is None and self.output is None):
            return ()
        return (*(self.inputs if isinstance(self.inputs, list) else [self.inputs]), self.output)

    @property
    def labels(self) -> tuple[str, ...]:
        """For the inputs, and perhaps more."""
        return self.columns[:-1] or ("input 1", "input 2", "input 3")

    @model_validator(mode="after")
    def _check_columns(self) -> Self:
        names = self.columns
        if not all(isinstance(name, str) for name in names) or len(names) not in (0, 2, 3, 4):
            raise InputError(
                f"With a 'file', name 1 to {limits.TABLE_INPUTS} columns as 'inputs' and one as 'output', as "
                "in inputs: [hour], output: price."
            )
        return self


class EndSection(Section):
    """An end of an axis at which V or its slope is known."""

    slope: Formula | None = Field(
        default=None, description="The derivative of V along the axis, at this end."
    )
    value: Formula | None = Field(default=None, description="V at this end, where the run then stops.")

    @model_validator(mode="after")
    def _check_single(self) -> Self:
        if (self.slope is None) == (self.value is None):
            raise InputError("Give either 'slope' or 'value', such as {value: 0}.")
        return self


End = Annotated[
    Annotated[Literal["open", "periodic", "constrain", "reflect"], Tag("[word]")]
    | Annotated[EndSection, Tag("[given]")],
    Discriminator(lambda end: "[given]" if isinstance(end, dict | EndSection) else "[word]"),
]
Ends = Annotated[
    Annotated[End, Tag("[both]")] | Annotated[tuple[End, End], Tag("[each]")],
    Discriminator(lambda edge: "[each]" if isinstance(edge, list | tuple) else "[both]"),
]


class AxisSection(Section):
    """The nodes along one state."""

    range: Range = Field(description="The ends of the axis: [lower, upper].")
    points: Annotated[Whole, at_least(limits.FEWEST_POINTS, "points")] | None = Field(
        default=None,
        description="The number of nodes, both ends included. A periodic axis leaves out its upper end. "
        "Left out, hjbpi chooses it. With solver.accuracy it is only the first grid.",
    )
    edge: Ends = Field(
        default="open",
        description="open: the box truncates a whole-space problem. periodic: the axis wraps. "
        "constrain: the state must stay inside. reflect: zero normal slope. {slope: ...} or {value: ...}: "
        "that of V. A pair gives the lower end and the upper one.",
    )
    uniform_in: Formula | None = Field(
        default=None,
        description="An increasing expression of this state in which the nodes are evenly spaced.",
    )

    def ends(self) -> list[tuple[str, End]]:
        """The key and the edge of the lower end, and of the upper one."""
        if isinstance(self.edge, tuple):
            return [("edge.0", self.edge[0]), ("edge.1", self.edge[1])]
        return [("edge", self.edge)] * 2

    @field_validator("edge", mode="before")
    @classmethod
    def _check_pair(cls, edge: Any) -> Any:
        if isinstance(edge, list | tuple) and len(edge) != 2:
            raise InputError(f"Found {len(edge)} edges. Give one for both ends, or [lower end, upper end].")
        return edge

    @model_validator(mode="after")
    def _check_periodic(self) -> Self:
        wraps = [end == "periodic" for _, end in self.ends()]
        if any(wraps) and not all(wraps):
            raise InputError("An axis wraps at both ends or at neither. Write edge: periodic.", key="edge")
        if any(wraps) and self.uniform_in is not None:
            raise InputError("A periodic axis cannot be graded. Remove 'uniform_in'.", key="uniform_in")
        return self

    @model_validator(mode="after")
    def _check_scale(self) -> Self:
        """Differences divide by the square of the spacing, and need nodes that rounding keeps apart."""
        lower, upper = self.range
        if not 1e-100 < upper - lower < 1e100 or math.isclose(lower, upper, rel_tol=1e-10):
            raise InputError(
                f"The range [{lower!r}, {upper!r}] is too wide or too narrow for floating point. Shift or "
                "rescale the state.",
                key="range",
            )
        return self


class BallSection(Section):
    """A Euclidean ball of controls."""

    radius: Annotated[Extended, NOT_NEGATIVE] = Field(description="The largest distance from the center.")
    center: tuple[Real, ...] | None = Field(default=None, description="One number a control. Default: zero.")


class ConstraintsSection(Section):
    """The control set: one of box, ball and polytope. Beside a box, other controls may have choices."""

    box: dict[str, Bounds] | None = Field(
        default=None,
        description="[lower, upper] for each bounded control, which may depend on the states. null or .inf "
        "leaves a side open.",
    )
    choices: dict[str, Choices] | None = Field(
        default=None, description="For each control that takes only a few values, the list of them."
    )
    ball: BallSection | None = Field(default=None, description="A bound on the length of the control vector.")
    polytope: tuple[Formula, ...] | None = Field(
        default=None, description="Linear inequalities in the controls, such as u1 + u2 <= 1."
    )

    @model_validator(mode="after")
    def _check_single(self) -> Self:
        given = [kind for kind, value in self if value is not None]
        for name in (self.choices or {}).keys() & (self.box or {}).keys():
            raise InputError(f"'{name}' has both choices and a box. Keep one.", key=f"choices.{name}")
        if len(given) > 1 and given != ["box", "choices"]:
            raise InputError(
                f"Found {' and '.join(given)}. Keep only one; bounds can be written as rows of a polytope."
            )
        return self


class EndingSection(Section):
    """A way for the run to end."""

    cost: Formula | None = Field(default=None, description="What is paid then.")
    reward: Formula | None = Field(
        default=None, description="In place of cost, where the problem has a reward: what is gained then."
    )

    @property
    def amount(self) -> str:
        return self.cost or self.reward or "0"


class ExitSection(EndingSection):
    """A region where the run stops."""

    where: Formula = Field(description="A condition on the states, such as x^2 + y^2 <= 1.")
    cost: Formula | None = Field(
        default=None, description="What is paid on entering: 0 for a target, large or .inf for an obstacle."
    )


class FinalSection(EndingSection):
    """A finite horizon."""

    time: Annotated[Real, POSITIVE] = Field(description="The time at which the problem ends, such as 2.")


class AdversarySection(Section):
    """An opponent, who maximises the cost."""

    controls: tuple[VariableName, ...] = Field(
        default=(), max_length=limits.CONTROLS, description="The names of the opponent's controls."
    )
    constraints: ConstraintsSection | None = Field(
        default=None, description="The opponent's control set. Default: none."
    )
    stopping: EndingSection | None = Field(
        default=None, description="The opponent may end the game, at this cost to the controller."
    )


class SwitchingSection(Section):
    """A discrete state."""

    values: Values = Field(description="The values that it takes, such as [0, 1] or {from: 0, to: 10}.")
    rates: tuple[tuple[Formula, ...], ...] | None = Field(
        default=None,
        description="rates[i][j] leads from value i to value j, and may depend on the states and the "
        "controls. The diagonal is ignored.",
    )
    probabilities: tuple[tuple[Formula, ...], ...] | None = Field(
        default=None, description="In place of rates, with `next`: the chance of value j after value i."
    )

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        count, ordered = len(self.values), sorted(self.values)
        if not 2 <= count <= limits.VALUES_OF_A_STATE:
            raise InputError(f"Found {count} value(s). List 2 to {limits.VALUES_OF_A_STATE}.", key="values")
        for low, high in pairwise(ordered):
            if high - low <= 100 * VALUE_MATCH * (ordered[-1] - ordered[0]):
                raise InputError(f"The value {low:g} stands twice. Give each regime its own.", key="values")
        for key, rows in (("rates", self.rates), ("probabilities", self.probabilities)):
            if rows is not None and [len(row) for row in rows] != [count] * count:
                raise InputError(
                    f"There are {count} values, so the {key} need {count} rows of {count} entries each. Row "
                    f"i holds the {key} from value i.",
                    key=key,
                )
        return self


def _relative_error(number: float) -> float:
    if not 1e-12 <= number < 1:
        raise InputError(
            f"Found {number:g}. Give a relative error from 1e-12 to below 1, such as 0.01 for 1 %."
        )
    return number


class SolverSection(Section):
    """Numerical settings. The defaults need no tuning."""

    scheme: Literal["high_order", "upwind", "gridless"] = Field(
        default="high_order",
        description="high_order: up to fifth order where V is smooth. upwind: first order and monotone. "
        "gridless: on sampled paths, which is the default above six states.",
    )
    dt: TimeStep = Field(
        default="auto",
        description="The pseudo-time step; .inf is plain policy iteration. With `final`, the longest step in "
        "time.",
    )
    tolerance: Annotated[Real, POSITIVE] = Field(
        default=1e-6, description="The largest relative HJB residual that counts as converged."
    )
    max_iterations: Annotated[Whole, at_least(1, "iterations")] = Field(
        default=500, description="The most iterations for each stage of the discount schedule."
    )
    initial_control: dict[str, Formula] | None = Field(
        default=None, description="The first policy: a formula in the states for each control."
    )
    accuracy: Annotated[Real, AfterValidator(_relative_error)] | None = Field(
        default=None,
        description="The relative error of V to reach at the initial states, or without any at the typical "
        "node. hjbpi then chooses the grid. Default: 0.001 if an axis has no `points`.",
    )
    absolute_accuracy: Annotated[Real, POSITIVE] | None = Field(
        default=None, description="An absolute error of V that is enough, as where V is near zero."
    )
    max_nodes: Annotated[Whole, at_least(limits.FEWEST_POINTS, "nodes")] | None = Field(
        default=None,
        description="The largest grid that `accuracy` may choose. Default: what takes a few minutes, "
        "and at most 5,000,000.",
    )
    sample: dict[str, Formula] | None = Field(
        default=None,
        description="For gridless: the law of the starts, as a formula in `shocks` for each state. Default: "
        "uniform over its range.",
    )
    seed: Annotated[Whole, NOT_NEGATIVE] | None = Field(
        default=None, description="For gridless: the seed of the starts and of the fit. Default: 0."
    )


class PlantSection(Section):
    """The true system, where it differs from the model."""

    parameters: dict[str, Extended] = Field(default={}, description="The plant's own values of parameters.")
    disturbance: dict[str, Formula] = Field(
        default={}, description="What is added to the rates of these states. It may hold the time t."
    )


class SimulationSection(Section):
    """The closed-loop runs."""

    initial_states: tuple[tuple[Real, ...], ...] = Field(
        default=(), description="The starts, each with one number a state, in the order of dynamics."
    )
    horizon: Annotated[Real, POSITIVE] = Field(
        default=10.0, description="The time at which each run ends. With `final`, they end at its time."
    )
    paths: Annotated[Whole, at_least(1, "paths")] = Field(
        default=1000, description="The number of paths from each start, where there is noise."
    )
    seed: Annotated[Whole, NOT_NEGATIVE] = Field(default=0, description="The seed of the noise.")
    compare: Annotated[tuple[Comparison, ...], AfterValidator(lambda names: tuple(dict.fromkeys(names)))] = (
        Field(default=(), description="Other controllers to run from the same starts.")
    )
    sample_time: Annotated[Real, NOT_NEGATIVE] | None = Field(
        default=None, description="The control is held for this long after each sample of the state."
    )
    plant: PlantSection | None = Field(default=None, description="The true system. Default: the model.")

    @property
    def differences(self) -> list[str]:
        """In words, what sets the runs apart from those that V stands for."""
        plant = self.plant or PlantSection()
        parts = [f"a sample time of {self.sample_time:g}"] if self.sample_time else []
        parts += [f"{name} = {value:g}" for name, value in plant.parameters.items()]
        return parts + [f"{text} added to the rate of {name}" for name, text in plant.disturbance.items()]


_HOMES: dict[str, type[Section]] = {
    "solver": SolverSection,
    "simulation": SimulationSection,
    "constraints": ConstraintsSection,
    "simulation.plant": PlantSection,
    "constraints.ball": BallSection,
    "grid.<state>": AxisSection,
}
