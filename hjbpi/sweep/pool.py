"""What the dispatcher needs of workers, whether they are on this machine or on a cluster."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Protocol

from hjbpi.sweep.records import Delivery, Job


@dataclass(frozen=True)
class Worker:
    threads: int
    usable_bytes: int | None = None  # None for no limit
    is_paused: bool = False  # it begins no job for now


class Loss(Enum):
    """How a job can end without a delivery."""

    DIED = auto()
    WITHDRAWN = auto()  # from a paused worker, before it began


class Pool(Protocol):
    def workers(self) -> dict[str, Worker]:
        """Those that are there now, by name."""

    def start(self, name: str, job: Job) -> None:
        """The worker must have no other job."""

    def collect(self, name: str) -> Delivery | Loss | None:
        """The end of the worker's job, which is told once, or None while it goes on."""
