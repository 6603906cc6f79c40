"""The page on one solution."""

from collections.abc import Iterator

from hjbpi.gridless.solution import AnySolution, GridlessSolution
from hjbpi.report.charts import Gallery
from hjbpi.report.diagnostics import convergence_gallery, density_gallery, sample_gallery
from hjbpi.report.findings import display_average, display_values, judge
from hjbpi.report.many_states import field_gallery, trial_gallery
from hjbpi.report.page import MOST_BYTES, Page
from hjbpi.report.paths import ClosedLoop
from hjbpi.report.repeating import repeat_solution
from hjbpi.report.results import Results
from hjbpi.report.sensitivities import display_sensitivities
from hjbpi.report.settings import display_grid, display_solver
from hjbpi.report.slices import slices
from hjbpi.report.statement import state_problem
from hjbpi.report.tables import table_gallery
from hjbpi.simulation.display import display_runs
from hjbpi.solution.display import Display
from hjbpi.solution.wording import grid_size, percent
from hjbpi.stationary.display import display_density
from hjbpi.verification.display import display_verification

_SLICE_OVERHEAD = 300_000  # bytes at most, beside the fields: the axes, the starts and the script


def solution_page(results: Results) -> Page:
    solution: AnySolution = results.solution
    if isinstance(solution, GridlessSolution):
        return _gridless_page(results, solution)
    config, size = solution.config, grid_size(solution.problem.grid.shape)
    loop = None if results.runs is None else ClosedLoop(results, results.runs)
    page = Page(
        title=config.name,
        subtitle=f"Solved by hjbpi {results.outline.release} on {size} nodes",
        verdict=judge(results),
        problem=state_problem(config),
        tables=list(_tables(results)),
        galleries=[*([loop.gallery()] if loop else []), *_galleries(results)],
        phase_paths=list(loop.phase_paths()) if loop else [],
        settings=[
            display_grid(config, "Grid" if solution.request is None else "Grid, chosen for the accuracy"),
            display_solver(solution.request or config, _work(results)),
        ],
        recipe=repeat_solution(results),
    )
    return page._replace(slices=slices(results, MOST_BYTES - _SLICE_OVERHEAD - len(page.html().encode())))


def _gridless_page(results: Results, solution: GridlessSolution) -> Page:
    config, runs = solution.config, results.runs
    work = {"iterations": solution.iterations, "seed": config.solver.seed or 0, "V": solution.resolution}
    work["time to solve"] = f"{solution.seconds:.3g} s"
    ranges = [[state, f"[{axis.range[0]:g}, {axis.range[1]:g}]"] for state, axis in config.grid.items()]
    starts = Display("Starts", ["state", "range"], ranges)
    if config.solver.sample:
        starts = Display("Starts", [], [], notes=["They follow `solver.sample`, in the config below."])
    return Page(
        title=config.name,
        subtitle=f"Solved by hjbpi {results.outline.release} without a grid",
        verdict=judge(results),
        problem=state_problem(config),
        tables=list(_tables(results)),
        galleries=[
            trial_gallery(solution),
            *([field_gallery(runs)] if runs else []),
            *([table_gallery(config)] if config.tables else []),
        ],
        settings=[Display("Solver", [], [[key, str(figure)] for key, figure in work.items()]), starts],
        recipe=repeat_solution(results),
    )


def _tables(results: Results) -> Iterator[Display]:
    if results.solution.average is not None:
        yield display_average(results.solution, results.solution.average)
    yield display_values(results)
    yield from display_sensitivities(results)
    # The verdict has the warnings.
    if results.verification is not None:
        yield display_verification(results.verification)._replace(warnings=())
    if results.runs is not None:
        yield display_runs(results.runs)
    if results.density is not None:
        yield display_density(results.density)._replace(warnings=())


def _galleries(results: Results) -> Iterator[Gallery]:
    solution = results.solution
    if solution.config.tables:
        yield table_gallery(solution.config)
    if results.density is not None:
        yield density_gallery(solution, results.density)
    if results.verification is not None:
        yield sample_gallery(solution, results.verification.samples)
    if solution.problem.horizon is None:  # a march has nothing to converge
        yield convergence_gallery(solution)


def _work(results: Results) -> dict[str, str]:
    solution = results.solution
    figures = {"steps in time": f"{solution.iterations:,}"}
    if solution.problem.horizon is None:
        figures = {
            "tolerance": f"{solution.config.solver.tolerance:.3g}",  # a search for an accuracy sets its own
            "iterations": f"{solution.iterations:,}",
            "residual": f"{abs(solution.residual):.1e}",
        }
    figures["time to solve"] = f"{solution.seconds:.3g} s"
    if share := solution.result.first_order_share:
        figures["first order"] = f"on {percent(share)} of the nodes"
    return figures
