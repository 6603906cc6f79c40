"""The pendulum's swing-up, whose V jumps and has ridges, with independently known values."""

from pathlib import Path

import numpy as np
from scipy.ndimage import map_coordinates

import hjbpi
from hjbpi.arrays import Floats

CONFIG = Path(__file__).parents[1] / "configs" / "pendulum.yaml"
DISCOUNT, FRICTION, TORQUE, SPEED = 0.05, 0.1, 0.5, 4.0

# theta, omega, V. Source: open-loop Radau collocation (CasADi, IPOPT), mesh refined to 1e-6 relative.
KNOWN = np.array(
    [
        [np.pi, 0.0, 20.24376311],
        [-1.112, 1.378, 0.57046052],
        [1.384, 0.276, 8.09665134],
        [-1.753, -0.692, 7.86316222],
        [-2.498, 0.603, 12.99026768],
        [0.065, 0.451, 0.91531483],
        [-1.027, 0.987, 0.52408195],
        [1.319, -0.214, 8.42992969],
        [-2.409, -0.25, 16.75248542],
    ]
)


def config(points: int) -> hjbpi.Config:
    return hjbpi.load_config(CONFIG).updated({"grid.theta.points": points, "grid.omega.points": points + 1})


def errors(value: Floats) -> float:
    places = (KNOWN[:, :2] + [np.pi, SPEED]) / [2 * np.pi, 2 * SPEED] * len(value)
    got = map_coordinates(np.asarray(value, float), places.T, mode="grid-wrap")
    return got / KNOWN[:, 2] - 1, float(np.linalg.norm(got - KNOWN[:, 2]) / np.linalg.norm(KNOWN[:, 2]))
