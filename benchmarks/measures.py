"""Each measure yields rows of the table in docs/performance.md."""

import multiprocessing
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

import hjbpi
from benchmarks import large_problems, lorenz
from benchmarks.c_call import time_c_call
from benchmarks.commands import HJBPI, whole_commands
from benchmarks.noisy_paths import time_noisy_paths
from benchmarks.races import Rows
from hjbpi.grid.problem import grid_problem
from hjbpi.runtime.threads import thread_budget
from hjbpi.solver.analysis.a_priori import ProblemAnalysis
from hjbpi.solver.iterate import Iterate
from hjbpi.solver.scheme.equation import discretise
from hjbpi.solver.start.levels import first_guess


def best_time(work: Callable[[], object], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """So that its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_bytes(who: int = resource.RUSAGE_SELF) -> int:
    return resource.getrusage(who).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def _whole_command(points: int) -> tuple[float, int]:
    """`hjbpi solve` on Lorenz, with plots: the seconds of solving, and the peak of memory."""
    sizes = [f"--set=grid.{state}.points={points}" for state in "xyz"]
    with tempfile.TemporaryDirectory() as folder:
        command = [HJBPI, "solve", str(lorenz.CONFIG), "--out", folder, "--quiet", *sizes]
        subprocess.run(command, check=True)
        return hjbpi.load_solution(folder).seconds, peak_bytes(resource.RUSAGE_CHILDREN)


def scaling() -> Rows:
    turns = [(lorenz.run_hjbpi(93).seconds, *in_new_process(_whole_command, 201)) for _ in range(3)]
    small, large, peak = np.median(turns, axis=0)
    ratio = large / 201**3 / (small / 93**3)
    yield ("Lorenz, time per node at 201³ over that at 93³", f"{ratio:.2f} ({large:.1f} s, {small:.1f} s)")
    yield "Lorenz 201³, peak memory of `hjbpi solve`", f"{peak / 201**3:.0f} bytes a node"


def threads() -> Rows:
    turns = [[lorenz.run_hjbpi(121, repeats=1, threads=count).seconds for count in (1, 2)] for _ in range(5)]
    one, two = np.median(turns, axis=0)
    yield "Lorenz 121³, two threads over one", f"{one / two:.2f}× ({one:.1f} s, {two:.1f} s)"


def search() -> Rows:
    """The same cost, with a term that is zero but hides that it is quadratic."""
    exact = lorenz.config(61)
    hidden = exact.updated({"cost": f"{exact.cost} + max(-1, -2 - u^2) + 1"})
    turns = [[hjbpi.solve(config, estimate=False).seconds for config in (exact, hidden)] for _ in range(3)]
    fast, slow = np.median(turns, axis=0)
    yield (
        "Lorenz 61³, global search over exact minimiser",
        f"{slow / fast:.1f}× ({slow:.1f} s, {fast:.2f} s)",
    )


def cartpole() -> Rows:
    solution, known = hjbpi.solve(large_problems.CARTPOLE, estimate=False), large_problems.CARTPOLE_KNOWN
    error = np.linalg.norm(solution.value(known[:, :4]) - known[:, 4]) / np.linalg.norm(known[:, 4])
    yield "Cart and pole, 31⁴", f"{solution.seconds:.0f} s, error {error:.1%}"


def _solve_ring(bound: float | None) -> str:
    solution = hjbpi.solve(large_problems.ring(15, bound), estimate=False)
    near = np.random.default_rng(0).uniform(-0.15, 0.15, (100, 6))
    want = large_problems.ring_value(near)
    error = np.linalg.norm(solution.value(near) - want) / np.linalg.norm(want)
    return f"{solution.seconds:.0f} s, {peak_bytes() / 1e9:.1f} GB, error {error:.0e} near the origin"


def ring() -> Rows:
    yield "Ring, 15⁶, no bounds (the start is exact)", in_new_process(_solve_ring, None)
    yield "Ring, 15⁶, controls in [-0.3, 0.3]", in_new_process(_solve_ring, 0.3)


def noise() -> Rows:
    small, large = (
        min(hjbpi.solve(large_problems.noisy_plane(n), estimate=False).seconds for _ in range(3))
        for n in (101, 401)
    )
    ratio = large / 401**2 / (small / 101**2)
    yield (
        "Strong noise, time per node at 401² over that at 101²",
        f"{ratio:.2f} ({large:.1f} s, {small:.2f} s)",
    )
    timings = [time_noisy_paths() for _ in range(3)]
    ours, theirs = min(t.hjbpi_seconds for t in timings), min(t.numpy_seconds for t in timings)
    yield (
        "10,000 noisy Lorenz paths, against NumPy and SciPy",
        f"{theirs / ours:.1f}× ({theirs:.1f} s, {ours:.2f} s)",
    )


def commands() -> Rows:
    ours, bare = (
        best_time(lambda command=command: subprocess.run(command, check=True, capture_output=True))  # type: ignore[misc]
        for command in ([HJBPI, "--help"], [sys.executable, "-c", "import typer"])
    )
    yield '`hjbpi --help` over `python -c "import typer"`', f"{ours / bare:.1f}×"
    yield from whole_commands()
    yield "One call of the exported C controller, 3-D", f"{time_c_call().seconds * 1e9:.0f} ns"


def bandwidth() -> Rows:
    """Policy improvement against a plain copy. Both on one thread, far beyond the caches."""
    problem = grid_problem(lorenz.config(161))
    equation = discretise(ProblemAnalysis(problem, problem.discount), problem.grid).at_high_order()
    value = first_guess(equation)
    iterate = Iterate(equation, value)
    read = (
        value,
        equation.high_order_mask,
        equation.free,
        equation.stencil.codes,
        equation.coefficients.numbers,
    )
    traffic = sum(array.nbytes for array in (*read, iterate.policy.control, *iterate.policy))
    with thread_budget(1):
        ours = traffic / best_time(iterate.improve)
    source, target = np.ones((2, 20_000_000))
    copy = 2 * source.nbytes / best_time(lambda: np.copyto(target, source))
    yield (
        "Main kernel's memory traffic over that of a copy",
        f"{ours / copy:.0%} ({ours / 1e9:.1f} of {copy / 1e9:.1f} GB/s)",
    )
