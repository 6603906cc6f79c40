"""Recognises singular controls: those that are all but unbounded, and act in proportion to their size."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas import Formula, control_symbol, controls_in, evaluate, terms
from hjbpi.problem.control_sets import Range
from hjbpi.problem.domain import Domain
from hjbpi.problem.moves import Push

_FAST = 200  # times the problem's other rates. A bound that lets a control cross the box so fast is as none.
_SIZES = np.array([1e-6, 1e-3, 0.37, 29, 1e4, 1e9])
_SAMPLES = 32


def find_pushes(
    domain: Domain,
    ranges: Sequence[Range],
    equations: Sequence[Formula],
    noise: Sequence[Sequence[Formula]],
    others: Sequence[Formula],
    pace: float,
) -> Iterator[Push]:
    """`equations` are the drifts and then the cost. A singular control stands in none of the `others`.

    `pace` is the discount, or one over the horizon. The domain has the time as an axis if there is one.
    """
    taken = {j for each in (*others, *(entry for row in noise for entry in row)) for j in controls_in(each)}
    for j, allowed in enumerate(ranges):
        if j in taken or allowed.choices or allowed.varies:
            continue
        lower, upper = float(allowed.lower), float(allowed.upper)
        rest = min(max(0.0, lower), upper)
        parts = [terms.add(p for p in terms.summands(each) if j in controls_in(p)) for each in equations]
        if any(controls_in(part) - {j} for part in parts) or all(part == 0 for part in parts[:-1]):
            continue
        states = sample_states(domain)
        found = [_push(j, rest, bound, parts, states) for bound in (upper, lower) if bound != rest]
        if None in found:
            continue
        pushes = [push for push in found if push is not None]
        if pushes[1:] and all(np.all(evaluate(up + down, states) == 0) for up, down in _pairs(*pushes)):
            continue  # a move that can be undone for free leaves no value to its state
        if all(_is_fast(push, domain, ranges, equations, noise, pace) for push in pushes):
            yield from pushes
        else:  # the other direction stays with the search
            yield from (push for push in pushes if np.isinf(push.bound))


def _pairs(up: Push, down: Push) -> Iterator[tuple[Formula, Formula]]:
    return zip((*up.motion, up.cost), (*down.motion, down.cost), strict=True)


def with_reflections(domain: Domain, pushes: Sequence[Push]) -> Domain:
    """A `constrain` edge from which an unbounded control pushes straight back reflects, at its price."""
    axes = list(domain.axes)
    for k, axis in enumerate(axes):
        edges, slopes = list(axis.edges), list(axis.slopes)
        for end, way in enumerate((-1, 1)):
            prices = [
                push.cost / abs(push.motion[k].number)
                for push in pushes
                if np.isinf(push.bound)
                and way * push.motion[k].number < 0
                and sum(g != 0 for g in push.motion) == 1
            ]
            if edges[end] == "constrain" and prices:
                edges[end], slopes[end] = "reflect", way * terms.call("min", prices)
        if tuple(edges) != axis.edges:
            edge = edges[0] if edges[0] == edges[1] else (edges[0], edges[1])
            axes[k] = replace(axis, edge=edge, slopes=(slopes[0], slopes[1]))
    return Domain(tuple(axes))


def sample_states(domain: Domain) -> list[Floats]:
    """Both corners of the box, and random points."""
    shares = np.random.default_rng(0).uniform(0, 1, (domain.dimension, _SAMPLES))
    shares[:, :2] = 0, 1
    return [axis.at_shares(row) for axis, row in zip(domain.axes, shares, strict=True)]


def _push(j: int, rest: float, bound: float, parts: list[Formula], states: list[Floats]) -> Push | None:
    """None unless every part grows in proportion to the control, from its rest towards that bound."""
    u, way = control_symbol(j), float(np.sign(bound - rest))
    at_rest = [terms.substitute(part, {u: terms.constant(rest)}) for part in parts]
    slopes = [
        terms.substitute(part, {u: terms.constant(rest + way)}) - start if part != 0 else part
        for part, start in zip(parts, at_rest, strict=True)
    ]
    sizes = _SIZES[:, None] * max(abs(rest), 1)
    for part, start, slope in zip(parts, at_rest, slopes, strict=True):
        with np.errstate(all="ignore"):
            line = evaluate(start, states) + sizes * evaluate(slope, states)
        if not np.allclose(
            evaluate(part, states, [rest + way * sizes] * (j + 1)), line, 1e-9, 0, equal_nan=True
        ):
            return None
    *motion, cost = (each if each.symbols else terms.constant(float(evaluate(each, []))) for each in slopes)
    return Push(j, rest, bound, tuple(motion), cost)


def _is_fast(
    push: Push,
    domain: Domain,
    ranges: Sequence[Range],
    equations: Sequence[Formula],
    noise: Sequence[Sequence[Formula]],
    pace: float,
) -> bool:
    if np.isinf(push.bound):
        return True
    states = sample_states(domain)
    controls = [np.array(float(each.lower) if each.lower.is_number else 0.0).clip(0) for each in ranges]

    def rate(formula: Formula, k: int) -> float:
        return (
            float(np.median(abs(np.nan_to_num(evaluate(formula, states, controls))))) / domain.axes[k].width
        )

    own = abs(push.bound) * max(rate(each, k) for k, each in enumerate(push.motion))
    rates = [rate(each, k) for k, each in enumerate(equations[:-1])]
    rates += [rate(entry, k) ** 2 for k, row in enumerate(noise) for entry in row]
    # Without a price or a clock it is a plain bang-bang control, in whatever units.
    return push.cost != 0 and pace > 0 and max(rates) > 0 and own >= _FAST * max(*rates, pace)
