"""The files in a result folder."""

import os
from pathlib import Path

RESULTS = Path("results")

SOLUTION = "solution.h5"
UNCONVERGED = "unconverged.h5"  # a last iterate that may not take the place of a good solution
CHECKPOINT = "checkpoint.h5"
TRAJECTORIES = "trajectories.h5"
VERIFICATION = "verification.json"
VERIFICATION_DATA = "verification.h5"  # what its plots are drawn from
DENSITY = "density.h5"
SWEEP_POINT = "point.json"
SWEEP_SUMMARY = "summary.csv"
REPORT = "report.html"
LOCK = ".hjbpi-lock"

FORMAT_VERSION = 3
TEXTS = "checked-text"  # the group in each HDF5 file that holds its text, as arrays of bytes
DATA = "measured-data"  # the group that holds the config's tables

# What each group of plots may write.
IMAGE_FORMATS = ("png", "pdf", "svg")
SOLUTION_PLOTS = ("value", "control_law", "residual", "convergence")
GRIDLESS_PLOTS = ("against_lqr",)
HORIZON_PLOTS = ("value_in_time", "control_in_time")
RUN_PLOTS = ("states", "controls", "costs", "phase_portrait")
TABLE_PLOTS, DEFINITION_PLOTS = ("tables",), ("definitions",)  # only of a config that has some
VERIFICATION_PLOTS = ("error_estimate", "edge_dependence", "cost_against_value", "region_of_attraction")
DENSITY_PLOTS = ("density", "joint_density", "density_in_time")
SWEEP_PLOTS = ("comparison",)


def default_folder(name: str) -> Path:
    """Where the results of this name go. A name that the locale cannot spell is stored in UTF-8."""
    try:
        os.fsencode(name)
    except UnicodeEncodeError:
        name = os.fsdecode(name.encode())
    return RESULTS / name
