"""Derives f, g, g1, ℓ, q, R and U from the equations that the user wrote."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import sympy

from hjbpi.arrays import Floats
from hjbpi.config import Config
from hjbpi.config.names import quoted
from hjbpi.config.source import at_key
from hjbpi.errors import InputError
from hjbpi.formulas.terms import ZERO
from hjbpi.problem.constraints import build_control_set
from hjbpi.problem.control_sets import ControlSet
from hjbpi.problem.grid import Axis, Grid
from hjbpi.problem.model import Exit, Problem
from hjbpi.problem.polynomials import Collector, DegreeError, Polynomial

_AFFINE = (
    "is not affine in the controls: {how}. Write it as f(x) + g(x)*u. A control that enters otherwise can "
    "become a state, with its rate of change as the new control."
)
_QUADRATIC = (
    "is not quadratic in the controls: {how}. Write it as l(x) + q(x)*u + R*u^2, with constant R ≥ 0."
)
_STATES_ONLY = "must not depend on the controls, but {how}. Use states and parameters only."
# Eigenvalues of R, scaled to a unit diagonal, that are smaller than this are rounding errors.
_ROUNDING = 1e-12
_FIRST_POINTS = (65, 33, 17, 13, 9, 7)  # where `solver.accuracy` starts, by the number of states


def build_problem(config: Config) -> Problem:
    """Symbolic, and so cheap whatever the size of the grid."""
    controls = range(len(config.controls))
    with config.located_errors():
        rates = [_split(config, f"dynamics.{x}", text, 1, _AFFINE) for x, text in config.dynamics.items()]
        cost = _split(config, "cost", config.cost, 2, _QUADRATIC)
        weight, control_set = _control_weight(config, cost), build_control_set(config)
        _check_convex(weight, control_set, config.controls)
        return Problem(
            grid=_grid(config),
            controls=config.controls,
            drift=tuple(rate.get((), ZERO) for rate in rates),
            input_matrix=tuple(tuple(rate.get((j,), ZERO) for j in controls) for rate in rates),
            noise=_noise(config),
            state_cost=cost.get((), ZERO),
            linear_cost=tuple(cost.get((j,), ZERO) for j in controls),
            control_weight=weight,
            control_set=control_set,
            exits=tuple(_exit(config, number) for number in range(len(config.exits))),
            equilibrium=np.array(config.equilibrium or [0.0] * len(config.states)),
            discounts=config.discounts,
        )


def build_initial_control(config: Config) -> tuple[sympy.Expr, ...] | None:
    """A control that the config leaves out starts at zero."""
    given = config.solver.initial_control
    if not given:
        return None
    with config.located_errors():
        return tuple(
            _state_formula(config, f"solver.initial_control.{name}", given.get(name, "0"))
            for name in config.controls
        )


@contextmanager
def _reading(config: Config, key: str, text: str, complaint: str) -> Iterator[Collector]:
    with at_key(key):
        try:
            yield Collector(config.states, config.controls)
        except DegreeError as error:
            raise InputError(f"{quoted(text)} {complaint.format(how=error)}") from None


def _split(config: Config, key: str, text: str, degree: int, complaint: str) -> Polynomial:
    with _reading(config, key, text, complaint) as collector:
        return collector.polynomial(config.syntax_tree(text), degree)


def _state_formula(config: Config, key: str, text: str) -> sympy.Expr:
    return _split(config, key, text, 0, _STATES_ONLY).get((), ZERO)


def _grid(config: Config) -> Grid:
    sections = [(state, config.grid[state]) for state in config.states]
    first = _FIRST_POINTS[len(sections) - 1]
    return Grid(tuple(Axis(state, *axis.range, axis.points or first, axis.edge) for state, axis in sections))


def _noise(config: Config) -> tuple[tuple[sympy.Expr, ...], ...]:
    """A column for each process that acts on some state, in an order that the file's layout cannot change."""
    columns: dict[str, dict[str, sympy.Expr]] = {}
    for number, state in enumerate(config.states):
        entry = (config.noise or {}).get(state) or {}
        # A state's own process goes by its number, which no named process can have.
        for process, text in [(str(number), entry)] if isinstance(entry, str) else sorted(entry.items()):
            key = f"noise.{state}" if isinstance(entry, str) else f"noise.{state}.{process}"
            if (intensity := _state_formula(config, key, text)) is not ZERO:
                columns.setdefault(process, {})[state] = intensity
    return tuple(tuple(column.get(state, ZERO) for column in columns.values()) for state in config.states)


def _exit(config: Config, number: int) -> Exit:
    region = config.exits[number]
    with _reading(config, f"exits.{number}.where", region.where, _STATES_ONLY) as collector:
        where = collector.condition(config.syntax_tree(region.where))
    return Exit(where, _state_formula(config, f"exits.{number}.cost", region.cost))


def _control_weight(config: Config, cost: Polynomial) -> Floats:
    weight = np.zeros((len(config.controls),) * 2)
    for monomial, coefficient in cost.items():
        if len(monomial) < 2:
            continue
        if not (coefficient.is_Number and coefficient.is_finite):
            raise InputError(
                f"The weight of {'*'.join(config.controls[j] for j in monomial)} is not a finite constant. "
                "The quadratic part in the controls must not depend on the states. For r(x)*u^2, take "
                "sqrt(r(x))*u as the control.",
                key="cost",
            )
        weight[monomial] += float(coefficient) / 2
        weight[monomial[::-1]] += float(coefficient) / 2
    return weight


def _check_convex(weight: Floats, control_set: ControlSet, controls: tuple[str, ...]) -> None:
    if not controls:
        return
    # On a unit diagonal the verdict does not depend on the units of the controls.
    diagonal = np.diag(weight)
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    with np.errstate(over="ignore"):
        scaled = np.clip(weight / scale / scale[:, None], -2, 2)
    eigenvalues, vectors = np.linalg.eigh(scaled)
    culprits = ", ".join(
        name for name, share in zip(controls, vectors[:, 0], strict=True) if abs(share) > 1e-6
    )
    if eigenvalues[0] < -_ROUNDING or weight[diagonal <= 0].any():
        raise InputError(
            f"The cost is not convex in the controls ({culprits}): R is not positive semidefinite. Give each "
            "square a positive weight that outweighs the cross terms. To maximise a reward, negate it.",
            key="cost",
        )
    if eigenvalues[0] <= _ROUNDING and not np.isfinite(control_set.bounds).all():
        raise InputError(
            f"The cost is not strictly convex in the controls ({culprits}): R is singular, and the "
            "control set is unbounded. Add a quadratic term for each control, or bound them all under "
            "'constraints'.",
            key="cost",
        )
