"""The time for one call of the exported C controller, by default on the Lorenz problem."""

import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import hjbpi
from hjbpi.export import export_c
from hjbpi.gridless.solution import AnySolution

LORENZ = Path(__file__).parents[1] / "configs" / "lorenz.yaml"

# The states are spread over the whole box, so the table is read at random. It prints the best round.
DRIVER = r"""
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include "controller.h"

static double states[CALLS][HJBPI_STATES];

int main(void)
{
    double u[HJBPI_CONTROLS], best = 1e9;
    for (int call = 0; call < CALLS; call++)
        for (int k = 0; k < HJBPI_STATES; k++) states[call][k] = 4.0 * rand() / RAND_MAX - 2.0;
    for (int repeat = 0; repeat < 7; repeat++) {
        const clock_t began = clock();
        for (int call = 0; call < CALLS; call++) hjbpi_control(states[call], u);
        const double seconds = (double)(clock() - began) / CLOCKS_PER_SEC / CALLS;
        if (seconds < best) best = seconds;
    }
    printf("%g\n", best);
    return 0;
}
"""


class Timing(NamedTuple):
    seconds: float  # for one call
    table_bytes: int


def time_c_call(solution: AnySolution | None = None, calls: int = 500_000) -> Timing:
    """Built with gcc -O2. The controller is a file of its own, so its call cannot be optimised away."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        export = export_c(solution or hjbpi.solve(LORENZ), folder / "controller.c")
        (folder / "driver.c").write_text(DRIVER)
        command = [
            "gcc",
            "-std=c99",
            "-O2",
            f"-DCALLS={calls}",
            "driver.c",
            "controller.c",
            "-lm",
            "-o",
            "driver",
        ]
        subprocess.run(command, cwd=folder, check=True)
        return Timing(float(subprocess.check_output([folder / "driver"])), export.table_bytes)


if __name__ == "__main__":
    timing = time_c_call()
    print(f"{timing.seconds * 1e9:.0f} ns a call, with a table of {timing.table_bytes / 1e6:.1f} MB")
