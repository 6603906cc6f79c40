"""The sections of a config that move the state at once: shocks, jumps and impulses."""

import math
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from hjbpi.config import limits
from hjbpi.config.fields import NOT_NEGATIVE, POSITIVE, Bounds, Formula, Range, Real, VariableName
from hjbpi.config.sections import Section
from hjbpi.errors import InputError


class NormalSection(Section):
    """A normal law."""

    mean: Real = Field(default=0.0, description="Its mean.")
    sd: Annotated[Real, NOT_NEGATIVE] = Field(description="Its standard deviation.")


class ExponentialSection(Section):
    """An exponential law."""

    mean: Annotated[Real, POSITIVE] = Field(description="Its mean.")


class ShockSection(Section):
    """A random number: one of normal, exponential, uniform and values."""

    normal: NormalSection | None = Field(default=None, description="Such as {mean: 0, sd: 0.2}.")
    exponential: ExponentialSection | None = Field(default=None, description="Such as {mean: 1}.")
    uniform: Range | None = Field(default=None, description="[lower, upper].")
    values: tuple[Real, ...] | None = Field(
        default=None, min_length=1, max_length=limits.CHOICES, description="The only values that it takes."
    )
    probabilities: tuple[Annotated[Real, NOT_NEGATIVE], ...] | None = Field(
        default=None, description="One for each of the values. Default: all equal."
    )

    @model_validator(mode="after")
    def _check_single(self) -> Self:
        if sum(law is not None for law in (self.normal, self.exponential, self.uniform, self.values)) != 1:
            raise InputError(
                "Give one of normal, exponential, uniform and values, as in {normal: {mean: 0, sd: 0.2}}."
            )
        if self.probabilities is not None:
            if len(self.probabilities) != len(self.values or ()):
                raise InputError("Give one probability for each of the 'values'.", key="probabilities")
            if abs((total := math.fsum(self.probabilities)) - 1) > limits.PROBABILITY_ROUNDING:
                raise InputError(f"They add up to {total:.9g}. Make that 1.", key="probabilities")
        return self


class MoveSection(Section):
    to: dict[str, Formula] = Field(description="The new value of each state that moves, such as {x: x + 1}.")
    cost: Formula | None = Field(default=None, description="What is paid each time. Default: 0.")
    reward: Formula | None = Field(
        default=None,
        description="In place of cost, where the problem has a reward: what is gained each time.",
    )

    @property
    def amount(self) -> str:
        return self.cost or self.reward or "0"


class JumpSection(MoveSection):
    """A jump of the state, at random times or at dates."""

    rate: Formula | None = Field(default=None, description="How often it happens in a unit of time.")
    at: tuple[Annotated[Real, NOT_NEGATIVE], ...] | None = Field(
        default=None, min_length=1, description="In place of rate: a date, or a list of dates."
    )

    @field_validator("at", mode="before")
    @classmethod
    def _listed(cls, dates: Any) -> Any:
        return dates if isinstance(dates, list | tuple) else [dates]

    @model_validator(mode="after")
    def _check_single(self) -> Self:
        if (self.rate is None) == (self.at is None):
            raise InputError("Give either 'rate' or 'at', as in {rate: 0.5, to: {x: x - 1}}.")
        return self


class ImpulseSection(MoveSection):
    """A jump that the controller may make at any moment."""

    controls: dict[VariableName, Bounds] | None = Field(
        default=None, description="[lower, upper] for each size to choose, which may depend on the states."
    )
