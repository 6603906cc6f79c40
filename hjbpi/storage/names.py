"""The files in a result folder."""

from pathlib import Path

RESULTS = Path("results")

SOLUTION = "solution.h5"
UNCONVERGED = "unconverged.h5"  # a last iterate that may not take the place of a good solution
CHECKPOINT = "checkpoint.h5"
TRAJECTORIES = "trajectories.h5"
VERIFICATION = "verification.json"
VERIFICATION_DATA = "verification.h5"  # what its plots are drawn from
SWEEP_POINT = "point.json"
SWEEP_SUMMARY = "summary.csv"
LOCK = ".hjbpi-lock"

FORMAT_VERSION = 1
