"""What the paper says of its tests, each with a measure and a rule for the verdict."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hjbpi.arrays import Floats
from reproduce import references
from reproduce.experiments import FIRST_POLICY, Experiment, Study
from reproduce.measures import (
    late_growth_rates,
    late_spread,
    pointwise_residual,
    saturation_time,
    settling_time,
    state_settling_times,
    value_at,
)
from reproduce.references import CLOSED_FORM, Reference

EXACT, ROUGH = 0.05, 0.2  # how far off a time may be, to hold and to hold roughly


class Rule(NamedTuple):
    """Judges a measure. It `holds`, or failing that, may hold `roughly`."""

    text: str
    holds: Callable[[Any], Any]
    roughly: Callable[[Any], Any] = lambda _: False

    def verdict(self, measured: Any) -> str:
        measured = np.asarray(measured)
        return (
            "yes" if np.all(self.holds(measured)) else "roughly" if np.all(self.roughly(measured)) else "no"
        )


class Claim(NamedTuple):
    test: str
    statement: str
    quantity: str
    measure: Callable[[Study], Any]  # a number or a few; None if it does not apply to the scheme
    rule: Rule
    reference: Reference | None = None
    explanation: str = ""  # printed if the claim does not hold


def about(time: float) -> Rule:
    def within(share: float) -> Callable[[float], bool]:
        return lambda measured: abs(measured - time) <= share * time

    return Rule(f"within {EXACT:.0%} of {time:g}".replace("%", " %"), within(EXACT), within(ROUGH))


def below(limit: float) -> Rule:
    return Rule(f"below {limit:g}", lambda measured: abs(measured) < limit)


def _faster_without_constraint(test: str, experiment: Callable[[Study], Experiment]) -> Claim:
    return Claim(
        test,
        "Both controls bring the state to zero, the unconstrained one sooner",
        "time until ‖x‖ is 1 % of its start: constrained, unconstrained",
        lambda study: state_settling_times(experiment(study)),
        Rule("both finite, the second less", lambda times: times[1] < times[0] < np.inf),
    )


def _least_curvatures(study: Study) -> list[float]:
    solutions = (study.linear.solution, study.linear.unconstrained.solution)
    return [np.diff(each.node_values, 2).min() / np.diff(each.axes[0])[0] ** 2 for each in solutions]


def _residuals_of_both_signs(study: Study) -> list[float]:
    solution = study.linear.solution
    return [np.median(np.abs(pointwise_residual(solution, sign))) for sign in (1, -1)]


def _largest_rise(study: Study) -> float | None:
    """The proposition is about the paper's scheme with an infinite step, whatever the study's scheme."""
    if study.linear.config.solver.scheme != "upwind":
        return None
    iterates = np.array(study.linear.varied(FIRST_POLICY | {"solver.dt": np.inf}).iterates())
    return float((np.diff(iterates, axis=0) / iterates[1:]).max())


def _changes_with_step(study: Study) -> list[float] | None:
    if study.cubic.config.solver.scheme != "upwind":
        return None
    others = [study.cubic.varied({"solver.dt": dt}).solution.node_values for dt in (0.02, np.inf)]
    return [np.abs(other / study.cubic.solution.node_values - 1).max() for other in others]


def _undiscounted_gap(study: Study) -> float:
    return 100 * (value_at(study.linear_undiscounted, -1.8) / value_at(study.linear, -1.8) - 1)


def _iterations_undiscounted(experiment: Experiment) -> int:
    return sum(iteration.discount == 0 for iteration in experiment.solution.history)


def _unconstrained_lorenz_control_time(study: Study) -> float:
    run = study.lorenz.run("unconstrained")
    return settling_time(run.time, np.abs(run.controls[0, 0, :, 0]))


def _is_nonzero_equilibrium(state: Floats) -> bool:
    return np.allclose(state, references.LORENZ_EQUILIBRIUM.value, atol=1e-3)


_CONVERGES = Rule("converges", lambda iterations: iterations > 0)

CLAIMS = (
    Claim(
        "1",
        "The printed scheme, with +λV, is the HJB equation",
        "median residual of V: with +λV, with −λV",
        _residuals_of_both_signs,
        Rule("the first is less", lambda residuals: residuals[0] < residuals[1]),
        explanation="The sign is a misprint: discounting gives −λV, which is what hjbpi solves.",
    ),
    Claim(
        "1",
        "Policy iteration lowers V in every step (Proposition 1)",
        "largest relative rise of V, with dt = ∞ and u⁽⁰⁾ = −2x",
        _largest_rise,
        Rule("below 1e-9", lambda rise: rise < 1e-9),
    ),
    Claim(
        "1",
        "Both value functions are convex",
        "least V″: constrained, unconstrained",
        _least_curvatures,
        Rule("positive", lambda curvatures: curvatures > 0),
    ),
    Claim(
        "1",
        "The two differ much outside [−1, 1]",
        "constrained over unconstrained V at −1.8",
        lambda study: value_at(study.linear, -1.8) / value_at(study.linear.unconstrained, -1.8),
        Rule("above 2", lambda ratio: ratio > 2),
        references.LINEAR_VALUE_RATIO,
    ),
    Claim(
        "1",
        "The constrained V tends to infinity at ±2",
        "V(2) at λ = 0.05",
        lambda study: value_at(study.linear, 2),
        Rule("infinite", np.isposinf),
        references.LINEAR_EDGE_VALUE,
        "With a discount, holding u = −1 at x = 2 for ever has a finite cost. Only λ = 0 makes it infinite.",
    ),
    Claim(
        "1",
        "From ±2 the constrained control cannot stabilise",
        "V(2) at λ = 0",
        lambda study: value_at(study.linear_undiscounted, 2),
        Rule("infinite", np.isposinf),
        Reference(np.inf, CLOSED_FORM),
    ),
    _faster_without_constraint("1", lambda study: study.linear),
    Claim(
        "1",
        "The uncontrolled state diverges",
        "its rate of growth",
        lambda study: late_growth_rates(study.linear.run("uncontrolled"))[0],
        Rule("positive", lambda rate: rate > 0),
        Reference(0.5, CLOSED_FORM),
    ),
    Claim(
        "1, λ = 0",
        "It converges from the discounted solution; the paper had to shorten dt",
        "iterations at λ = 0, with dt unchanged",
        lambda study: _iterations_undiscounted(study.linear_undiscounted),
        _CONVERGES,
    ),
    Claim(
        "1, λ = 0",
        "V looks the same as at λ = 0.05",
        "per cent by which V(−1.8) is higher",
        _undiscounted_gap,
        below(1),
        references.UNDISCOUNTED_GAP,
        "The two agree near the origin, but part towards ±2, where one is finite and the other is not.",
    ),
    Claim(
        "1, noise",
        "The controlled state stays near zero, and still moves with the noise",
        "root mean square of x, late in the run",
        lambda study: late_spread(study.linear_noise),
        Rule("between 0.001 and 0.01", lambda spread: 0.001 < spread < 0.01),
        references.LINEAR_NOISE_SPREAD,
    ),
    Claim(
        "1, noise",
        "V(0) = 0, as its theory assumes",
        "V(0), less that without noise",
        lambda study: value_at(study.linear_noise, 0) - value_at(study.linear, 0),
        below(1e-6),
        references.LINEAR_NOISE_FLOOR,
        "Additive noise never dies out, and adds tr(g₁ᵀPg₁)/λ to V. At λ = 0 the cost is infinite.",
    ),
    Claim(
        "2",
        "The undiscounted problem converges from the discounted solution",
        "iterations at λ = 0",
        lambda study: _iterations_undiscounted(study.cubic),
        _CONVERGES,
    ),
    Claim(
        "2",
        "V does not depend on dt (implied; we use 0.1, as the paper's 0.001 is slow)",
        "largest relative change of V when dt goes to 0.02, and to ∞",
        _changes_with_step,
        below(1e-4),
    ),
    _faster_without_constraint("2", lambda study: study.cubic),
    Claim(
        "3",
        "One control is at its bound until t = 1",
        "when u1 leaves it",
        lambda study: saturation_time(study.linear3d, control=0),
        about(1),
        references.LINEAR3D_SATURATION_U1,
    ),
    Claim(
        "3",
        "The other is at its bound until t = 0.5",
        "when u2 leaves it",
        lambda study: saturation_time(study.linear3d, control=1),
        about(0.5),
        references.LINEAR3D_SATURATION_U2,
    ),
    Claim(
        "3",
        "Without control x and y diverge, and z decays",
        "their rates of growth",
        lambda study: late_growth_rates(study.linear3d.run("uncontrolled")),
        Rule("signs +, +, −", lambda rates: np.sign(rates) == [1, 1, -1]),
        references.LINEAR3D_RATES,
    ),
    _faster_without_constraint("3", lambda study: study.linear3d),
    Claim(
        "3, noise",
        "The states go to zero, up to small oscillations",
        "root mean square of ‖x‖, late in the run: constrained, unconstrained",
        lambda study: [late_spread(study.linear3d_noise, name) for name in ("hjb", "unconstrained")],
        below(0.05),
    ),
    Claim(
        "4",
        "The constrained control is at its bound until about t = 3",
        "when u leaves it",
        lambda study: saturation_time(study.lorenz),
        about(3),
        references.LORENZ_SATURATION,
    ),
    Claim(
        "4",
        "The unconstrained control soon dies away",
        "time until u is 1 % of its start",
        _unconstrained_lorenz_control_time,
        below(1.5),
    ),
    Claim(
        "4",
        "Without control the state goes to another equilibrium",
        "the state at the horizon",
        lambda study: study.lorenz.run("uncontrolled").states[0, 0, -1],
        Rule("C⁻ to 0.001", _is_nonzero_equilibrium),
        references.LORENZ_EQUILIBRIUM,
    ),
    _faster_without_constraint("4", lambda study: study.lorenz),
    Claim(
        "4, noise",
        "The results with noise are similar",
        "mean time at the bound, and V at the start, each over that without noise",
        lambda study: [
            saturation_time(study.lorenz_noise) / saturation_time(study.lorenz),
            value_at(study.lorenz_noise, -1, -1, -1) / value_at(study.lorenz, -1, -1, -1),
        ],
        about(1),
    ),
)
