"""The `hjbpi` command."""

import atexit
import gc
import io
import os
import sys
from contextlib import AbstractContextManager, nullcontext


def main() -> None:
    # hjbpi runs its own threads. Those of BLAS would only spin against them, and slow the start.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    os.environ.pop("NUMBA_DISABLE_JIT", None)  # it is meant for other programs: ours run only compiled
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a Greek name must not end a run
    gc.set_threshold(1_000_000)  # imports and compiling make many objects, and little garbage
    atexit.register(gc.freeze)  # collecting the libraries' objects on the way out takes almost a second

    with _head_start_for_plots(sys.argv[1:]):
        from hjbpi.cli.app import app

        app(prog_name="hjbpi")


def _head_start_for_plots(arguments: list[str]) -> AbstractContextManager[object]:
    """Parsing takes a fifth of a second, in which a second core can load Matplotlib. So this guesses."""
    options = {argument.partition("=")[0] for argument in arguments}
    if arguments[:1] != ["solve"] or options & {"--no-plots", "--threads", "--help", "-h"}:
        return nullcontext()
    from hjbpi.cli.drawing_process import drawing_process
    from hjbpi.runtime.threads import available_cores

    return drawing_process(available_cores() > 1)
