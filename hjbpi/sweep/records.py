"""What goes out to a worker for one point of a sweep, and what comes back."""

from dataclasses import dataclass, field
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from hjbpi.errors import InputError
from hjbpi.formulas.table import Data


@dataclass(frozen=True)
class Job:
    config_text: str
    threads: int
    memory: int | None  # the bytes within which `solver.accuracy` must find its grid
    plots: bool
    data: tuple[Data, ...] = ()  # of the config's tables, since a worker may not have their files
    solution: bytes | None = None  # the file of another point, which has solved the same problem


class Outcome(BaseModel):
    """A row of the summary."""

    model_config = ConfigDict(frozen=True, ser_json_inf_nan="strings")

    status: Literal["converged", "not converged", "failed", "pending", "outdated"]
    iterations: int | None = None
    residual: float | None = None
    seconds: float | None = None
    nodes: int | None = None
    values: tuple[float, ...] = ()  # V at each start
    errors: tuple[float, ...] = ()  # the estimate of its error
    costs: tuple[float, ...] = ()  # the mean closed-loop cost from each start
    failures: tuple[float, ...] = ()  # with a `plant` or a `sample_time`, the share of its paths that failed
    average: float | None = None
    average_error: float | None = None
    message: str = ""
    time: float | None = Field(default=None, exclude=True)  # these two are read anew, and not recorded
    values_at_time: tuple[float, ...] = Field(default=(), exclude=True)

    @property
    def converged(self) -> bool:
        return self.status == "converged"


@dataclass(frozen=True)
class Delivery:
    """The files travel with the outcome, because a worker may not share the client's disk."""

    outcome: Outcome
    files: dict[str, bytes] = field(default_factory=dict)


def failure(cause: str | BaseException) -> Delivery:
    message = str(cause) if isinstance(cause, str | InputError) else f"{type(cause).__name__}: {cause}"
    return Delivery(Outcome(status="failed", message=message))
