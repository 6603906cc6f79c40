"""The files that each group of plots may write. Importing this does not import Matplotlib.

No name comes from a config, so stale plots can be told from the user's own files.
"""

IMAGE_FORMATS = ("png", "pdf", "svg")

SOLUTION_PLOTS = ("value", "control_law", "residual", "convergence")
RUN_PLOTS = ("states", "controls", "costs", "phase_portrait")
VERIFICATION_PLOTS = ("error_estimate", "edge_dependence", "cost_against_value", "region_of_attraction")
SWEEP_PLOTS = ("comparison",)
