"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

ImageFormat = Literal["png", "pdf", "svg"]

ConfigFile = Annotated[Path, Argument(metavar="CONFIG", help="A YAML or JSON config.")]
Results = Annotated[Path, Argument(metavar="DIR", help="A result folder, or the solution file in it.")]
Out = Annotated[Path | None, Option("--out", metavar="DIR", help="The result folder [default: results/NAME]")]
Overrides = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change the config, as in grid.x.points=81. Repeatable."),
]
Starts = Annotated[
    list[str] | None,
    Option("--from", metavar="X1,X2,...", help="An initial state, in place of the config's. Repeatable."),
]
Time = Annotated[float, Option("--time", metavar="T", help="The time, for a problem with `final`.")]
NoPlots = Annotated[bool, Option("--no-plots", help="Draw no plots.")]
Threads = Annotated[
    int | None,
    Option("--threads", metavar="N", min=1, help="Use at most N threads [default: the cores allowed]"),
]
Json = Annotated[bool, Option("--json", help="Print one JSON object in place of the summary.")]
Quiet = Annotated[bool, Option("--quiet", help="Print no progress and no summary. Warnings remain.")]
