"""`hjbpi verify`."""

import textwrap
from typing import Any

import hjbpi.plots
from hjbpi.cli.solving import format_error
from hjbpi.cli.sources import Request, solved
from hjbpi.cli.steps import draw
from hjbpi.cli.terminal import Terminal, format_state, table
from hjbpi.verification import verify
from hjbpi.verification.assessment import check_class, check_options
from hjbpi.verification.display import describe_total
from hjbpi.verification.records import StartReport, Verification

_WIDTH = 100


def run(
    terminal: Terminal, request: Request, *, accuracy: float | None, samples: int | None, plots: bool
) -> None:
    check_options(accuracy, samples)  # before the long work of solving
    check_class(request.config)
    options = {"accuracy": accuracy, "samples": samples}
    given: dict[str, Any] = {name: option for name, option in options.items() if option is not None}
    with solved(terminal, request, plots=plots) as (folder, solution):
        with terminal.activity("Verifying"):
            verification = verify(solution, **given)
        terminal.wrote(*folder.save_verification(solution, verification))
        terminal.record(**verification.as_dict())
        _report(terminal, verification, solution.problem.objective)
        if plots:
            draw(terminal, lambda: hjbpi.plots.plot_verification(solution, verification, folder.path))


def _report(terminal: Terminal, verification: Verification, objective: str) -> None:
    for question, answer in verification.answers.items():
        terminal.summarise(f"\n{question}\n{_indented(answer)}")
    if verification.starts:
        header = ["start", "V", "error", "from the edge", objective, f"LQR {objective}", "arrives", "verdict"]
        terminal.summarise("\n" + table(header, [_row(start) for start in verification.starts]))
    for start in verification.starts:
        if not start.trusted:
            terminal.summarise(f"\n{format_state(start.state)} is not trusted:")
        for failure in start.failures:
            terminal.summarise(_indented(f"{failure.reason} {failure.remedy}"))
    terminal.summarise("")


def _row(start: StartReport) -> list[str]:
    return [
        format_state(start.state),
        f"{start.value:.6g}",
        format_error(start.value, start.error_estimate),
        f"{100 * start.edge_share:.1f} %",
        describe_total(start.closed_loop_cost, start.standard_error),
        describe_total(start.lqr_cost),
        "yes" if start.reached else "no",
        "trusted" if start.trusted else "NOT trusted",
    ]


def _indented(text: str) -> str:
    return textwrap.fill(text, _WIDTH, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False)
