"""The commands and their options. Each imports its work only when it runs, so that --help is quick."""

import json
from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Argument, Option

from hjbpi._version import __version__
from hjbpi.cli.options import (
    ConfigFile,
    ImageFormat,
    Json,
    NoPlots,
    Out,
    Overrides,
    Quiet,
    Results,
    Starts,
    Threads,
    Time,
)
from hjbpi.cli.running import running

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Exit status: 0 done; 2 the input is wrong; 3 not converged; 130 interrupted; 1 anything else.",
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"hjbpi {__version__}")
        raise typer.Exit


@app.callback()
def _hjbpi(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Optimal feedback control from a YAML file. Begin with `hjbpi init`."""


@app.command()
def init(
    example: Annotated[str | None, Argument(metavar="[EXAMPLE]", help="Such as lorenz; see --list.")] = None,
    out: Annotated[Path, Option("--out", metavar="PATH", help="A folder, or a .yaml file.")] = Path(),
    list_examples: Annotated[bool, Option("--list", help="Name the examples, and write nothing.")] = False,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Write a commented config to start from."""
    with running(as_json, quiet) as terminal:
        from hjbpi.cli import examples

        if list_examples:
            examples.show(terminal)
        else:
            examples.write(terminal, example, out)


@app.command()
def check(
    config: ConfigFile, overrides: Overrides = None, as_json: Json = False, quiet: Quiet = False
) -> None:
    """Validate a config, and print the problem as understood."""
    with running(as_json, quiet) as terminal:
        from hjbpi.cli import checking

        checking.run(terminal, config, overrides or [])


@app.command()
def solve(
    config: ConfigFile,
    out: Out = None,
    overrides: Overrides = None,
    accuracy: Annotated[
        float | None, Option(metavar="ERROR", help="Choose the grid so that V has this relative error.")
    ] = None,
    resume: Annotated[bool, Option("--resume", help="Go on from the folder's checkpoint.")] = False,
    no_plots: NoPlots = False,
    threads: Threads = None,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Compute the value function and the feedback law."""
    with running(as_json, quiet, threads) as terminal:
        from hjbpi.cli import solving

        changes = [*(overrides or []), *([] if accuracy is None else [f"solver.accuracy={accuracy!r}"])]
        solving.run(terminal, config, changes, out, resume=resume, plots=not no_plots)


@app.command()
def simulate(
    source: Annotated[
        Path | None, Argument(metavar="[CONFIG|DIR]", help="Default: the newest solution under results/.")
    ] = None,
    starts: Starts = None,
    out: Out = None,
    overrides: Overrides = None,
    no_plots: NoPlots = False,
    threads: Threads = None,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Run the closed loop, solving first if need be."""
    with running(as_json, quiet, threads) as terminal:
        from hjbpi.cli import simulating, sources

        request = sources.resolve(source or sources.newest(terminal), overrides or [], starts or [], out)
        simulating.run(terminal, request, plots=not no_plots)


@app.command()
def verify(
    source: Annotated[Path, Argument(metavar="CONFIG|DIR", help="A config or a result folder.")],
    starts: Starts = None,
    accuracy: Annotated[
        float | None, Option(metavar="ERROR", help="The relative error of V to aim for [default: 0.02]")
    ] = None,
    samples: Annotated[
        int | None, Option(metavar="N", help="The number of random starts [default: 200]")
    ] = None,
    out: Out = None,
    overrides: Overrides = None,
    no_plots: NoPlots = False,
    threads: Threads = None,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Tell how far the answer can be trusted."""
    with running(as_json, quiet, threads) as terminal:
        from hjbpi.cli import sources, verifying

        request = sources.resolve(source, overrides or [], starts or [], out)
        verifying.run(terminal, request, accuracy=accuracy, samples=samples, plots=not no_plots)


@app.command()
def density(
    source: Annotated[Path, Argument(metavar="CONFIG|DIR", help="A config or a result folder.")],
    start: Annotated[
        str | None,
        Option("--from", metavar="X1,X2,...|FILE", help="For a law in time: a state, or a density.h5."),
    ] = None,
    time: Annotated[
        float | None, Option("--time", metavar="T", help="Of that law [default: that of `final`]")
    ] = None,
    out: Out = None,
    overrides: Overrides = None,
    no_plots: NoPlots = False,
    threads: Threads = None,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Find the law of the closed loop's state, in the long run or at a time."""
    with running(as_json, quiet, threads) as terminal:
        from hjbpi.cli import density, sources

        density.run(
            terminal, sources.resolve(source, overrides or [], [], out), start, time, plots=not no_plots
        )


@app.command(name="eval")
def evaluate(
    results: Results,
    points: Annotated[list[str], Option("--at", metavar="X1,X2,...", help="A state. Repeatable.")],
    time: Time = 0.0,
    derivatives: Annotated[
        bool, Option("--derivatives", help="Also those of V, by states and parameters.")
    ] = False,
    threads: Threads = None,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Print the value and the control at given states."""
    with running(as_json, quiet, threads) as terminal:
        from hjbpi.cli import evaluating

        evaluating.run(terminal, results, points, time, derivatives=derivatives)


@app.command()
def plot(
    results: Results,
    slices: Annotated[
        list[str] | None,
        Option("--slice", metavar="STATE=VALUE", help="Hold a state at this value. Repeatable."),
    ] = None,
    image_format: Annotated[ImageFormat, Option("--format", help="The file format.")] = "png",
    time: Time = 0.0,
    out: Annotated[Path | None, Option("--out", metavar="DIR", help="Draw into another folder.")] = None,
    threads: Threads = None,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Draw the plots again from the stored files."""
    with running(as_json, quiet, threads) as terminal:
        from hjbpi.cli import plotting

        plotting.run(terminal, results, slices or [], image_format, out, time)


@app.command()
def report(
    results: Annotated[
        Path | None,
        Argument(metavar="[DIR]", help="A result folder or a sweep's. Default: the newest under results/."),
    ] = None,
    out: Annotated[
        Path | None, Option("--out", metavar="PATH", help="A folder, or a .html file [default: DIR]")
    ] = None,
    threads: Threads = None,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Write one offline page about a result or a sweep."""
    with running(as_json, quiet, threads) as terminal:
        from hjbpi.cli import reporting

        reporting.run(terminal, results, out)


@app.command()
def export(
    results: Results,
    file_format: Annotated[Literal["c", "vtk"], Option("--format", help="C99 source, or VTK image data.")],
    out: Annotated[
        Path, Option("--out", metavar="PATH", help="The file, or a folder for controller.c or solution.vti.")
    ] = Path(),
    prefix: Annotated[str, Option(metavar="NAME", help="For C: the function is NAME_control.")] = "hjbpi",
    slices: Annotated[
        list[str] | None,
        Option("--slice", metavar="STATE=VALUE", help="For VTK: hold a state at this value. Repeatable."),
    ] = None,
    time: Annotated[
        float | None, Option("--time", metavar="T", help="With `final`: this time alone.")
    ] = None,
    exact: Annotated[bool, Option("--exact", help="For C: keep every time and digit of the tables.")] = False,
    threads: Threads = None,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Write the feedback law as C, or the solution for ParaView."""
    with running(as_json, quiet, threads) as terminal:
        from hjbpi.cli import exporting

        exporting.run(terminal, results, file_format, out, prefix, slices or [], time, exact)


@app.command()
def sweep(
    config: ConfigFile,
    variations: Annotated[
        list[str], Option("--vary", metavar="KEY=V1,V2,...", help="The values of one key. Repeatable.")
    ],
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster, not on this machine.")
    ] = None,
    out: Annotated[
        Path | None, Option("--out", metavar="DIR", help="The sweep's folder [default: results/NAME-sweep]")
    ] = None,
    time: Annotated[
        float | None, Option("--time", metavar="T", help="Also list V at this time. It needs `final`.")
    ] = None,
    overrides: Overrides = None,
    no_plots: NoPlots = False,
    threads: Threads = None,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Solve and simulate every combination of some settings."""
    with running(as_json, quiet, threads) as terminal:
        from hjbpi.cli import sweeping

        sweeping.run(
            terminal,
            config,
            overrides or [],
            variations,
            out,
            scheduler,
            threads=threads,
            plots=not no_plots,
            time=time,
        )


@app.command()
def schema() -> None:
    """Print the JSON Schema of configs, for editors."""
    from hjbpi.config import json_schema

    print(json.dumps(json_schema(), indent=2))
