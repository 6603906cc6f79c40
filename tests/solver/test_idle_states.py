"""A state that nothing depends on changes nothing, wherever it stands and however it moves."""

import numpy as np
import pytest

import hjbpi
from tests.support.given_solutions import axis

REGULATOR = {
    "controls": ["u"],
    "constraints": {"box": {"u": [-1, 1]}},
    "dynamics": {"x": "x + u"},
    "cost": "x^2 + u^2",
    "discount": 0,
    "grid": {"x": axis(-2, 2, 41)},
}
KINDS = {
    "infinite values": {},
    "a horizon": {"final": {"time": 1, "cost": "x^2"}, "cost": "(x - t)^2 + u^2", "stopping": {"cost": 2}},
    "a game": {
        "dynamics": {"x": "-x + (1 + d)*u"},
        "adversary": {"controls": ["d"], "constraints": {"box": {"d": [-0.2, 0.2]}}},
        "discount": 1,
    },
    "regimes": {
        "dynamics": {"x": "-z*x + u"},
        "switching": {"z": {"values": [1, 2], "rates": [[0, "1 + x^2"], [1, 0]]}},
        "discount": "average",
        "noise": {"x": 0.3},
    },
}


@pytest.mark.parametrize("kind", KINDS)
def test_v_and_the_law_are_those_without_it(kind):
    plain = REGULATOR | KINDS[kind]
    wider = plain | {
        "dynamics": {"idle": "1 + x"} | plain["dynamics"],
        "noise": {"idle": 1} | plain.get("noise", {}),
        "grid": {"idle": axis(0, 1, 4)} | plain["grid"],
    }
    first, second = (hjbpi.solve(each, estimate=False) for each in (plain, wider))
    for name in ("node_values", "node_controls"):
        expected = np.broadcast_to(getattr(first, name), getattr(second, name).shape)
        assert getattr(second, name) == pytest.approx(expected, abs=1e-9)
