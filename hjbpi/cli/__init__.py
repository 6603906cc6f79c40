"""The `hjbpi` command."""

import atexit
import gc
import io
import os
import sys


def main() -> None:
    # hjbpi runs its own threads. Those of BLAS would only spin against them, and slow the start.
    # OMP_NUM_THREADS is left to the user, because it limits hjbpi's threads too.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    os.environ.pop("NUMBA_DISABLE_JIT", None)  # it is meant for other programs: ours run only compiled
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a Greek name must not end a run
    gc.set_threshold(1_000_000)  # imports and compiling make many objects, and little garbage
    atexit.register(gc.freeze)  # collecting the libraries' objects on the way out takes almost a second

    from hjbpi.cli.app import app

    app(prog_name="hjbpi")
