"""Values that owe nothing to hjbpi, each with its source."""

import math
from typing import Any, NamedTuple


class Reference(NamedTuple):
    value: Any  # a number, or a tuple of them
    source: str


# Open-loop Radau collocation (CasADi, IPOPT), mesh refined to 1e-6 relative.
COLLOCATION = "collocation"
CLOSED_FORM = "closed form"

LINEAR_VALUE_FAR = Reference(7.816411, COLLOCATION)  # from -1.8
LINEAR_VALUE_NEAR = Reference(0.660054, COLLOCATION)  # from 1
LINEAR_UNDISCOUNTED_VALUE = Reference(8.431871, COLLOCATION)  # from -1.8
LINEAR_SATURATION_FAR = Reference(4.3125, COLLOCATION)
LINEAR_SATURATION_NEAR = Reference(1.0936, COLLOCATION)
CUBIC_VALUE = Reference(1.155805, COLLOCATION)  # from -1.611
LINEAR3D_VALUE = Reference(0.991985, COLLOCATION)
LINEAR3D_SATURATION_U1 = Reference(1.0995, COLLOCATION)
LINEAR3D_SATURATION_U2 = Reference(0.3753, COLLOCATION)
LORENZ_VALUE = Reference(5.445934, COLLOCATION)
LORENZ_UNCONSTRAINED_VALUE = Reference(0.419774, COLLOCATION)
LORENZ_SATURATION = Reference(3.3126, COLLOCATION)
UNDISCOUNTED_GAP = Reference(
    100 * (LINEAR_UNDISCOUNTED_VALUE.value / LINEAR_VALUE_FAR.value - 1), COLLOCATION
)

# Test 1 without the constraint has V = P x², where P²/R - (1 - λ) P - 1 = 0, and the drift -(P/R - 1/2) x.
_RICCATI = 0.1 * (0.95 + math.sqrt(0.95**2 + 4 / 0.1)) / 2
_NOISE = 0.005
LINEAR_VALUE_RATIO = Reference(LINEAR_VALUE_FAR.value / (_RICCATI * 1.8**2), "collocation over closed form")
LINEAR_EDGE_VALUE = Reference((2**2 + 0.1) / 0.05, CLOSED_FORM)  # at x = 2, u = -1 holds the state for ever
LINEAR_NOISE_FLOOR = Reference(_NOISE**2 * _RICCATI / 0.05, CLOSED_FORM)
LINEAR_NOISE_SPREAD = Reference(_NOISE / math.sqrt(2 * (_RICCATI / 0.1 - 0.5)), CLOSED_FORM)

# Without control: the eigenvalues of Test 3, and the equilibrium C⁻ of Test 4.
_UNSTABLE = (-11 + math.sqrt(11**2 + 4 * 10 * (1.1 - 1))) / 2
LINEAR3D_RATES = Reference((_UNSTABLE, _UNSTABLE, -8 / 3), CLOSED_FORM)
LORENZ_EQUILIBRIUM = Reference((-math.sqrt(8 / 3), -math.sqrt(8 / 3), 1), CLOSED_FORM)
