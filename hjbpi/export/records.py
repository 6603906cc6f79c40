"""What an export returns."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Export:
    files: tuple[Path, ...]
    table_bytes: int  # the size of the numbers on the grid, in memory
    notes: tuple[str, ...] = ()  # sentences for the user
