"""V between the chain's nodes, as a formula that reads arrays.

It is multilinear, less θ(1 - θ)h²/2 times the curvature along each axis, which in one dimension makes the
cubic through four nodes. Where the curvatures are set to zero it is monotone.
"""

from collections.abc import Collection, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.config.sections import VALUE_MATCH
from hjbpi.formulas import Formula, state_symbol, terms
from hjbpi.formulas.bytecode import cell_of, entry_of, search_table
from hjbpi.solver.chain.mesh import Mesh

DATA = "data"  # the name of the array that begins with the nodal data
_SNAP = 1e-10  # of a cell. A weight that comes of rounding must not bring in an infinite value.


class Link(NamedTuple):
    """A weight on one entry of the nodal data: V at the nodes, and then its curvature along each axis."""

    column: Formula
    weight: Formula


class _Corner(NamedTuple):
    """Along one axis."""

    offset: Formula  # in a flat array
    weight: Formula
    bend: Formula = terms.ZERO  # the curvature's weight, over V's


class Interpolant:
    """With `times`, the time is one more state, and the first axis of the arrays that are read."""

    def __init__(self, mesh: Mesh, times: Floats | None = None, *, is_from_nodes: bool = True) -> None:
        self.mesh, self.has_times, self.is_from_nodes = mesh, times is not None, is_from_nodes
        self._borders = [*map(mesh.borders, range(len(mesh.shape))), *([] if times is None else [times])]
        self._block = mesh.size * (1 if times is None else len(times))
        self.arrays: dict[str, Floats] = {}
        for k, borders in enumerate(self._borders):
            widths = np.diff(borders)
            parts = {
                "cells": search_table(borders),
                "nodes": borders,
                "scales": 1 / widths,
                "areas": widths**2,
            }
            self.arrays |= {f"{name}{k}": array for name, array in parts.items()}

    def links(
        self, point: Sequence[Formula], on_nodes: Collection[int] = (), *, bent: bool = True
    ) -> list[Link]:
        """Beyond the mesh, to its nearest point. Along the axes `on_nodes`, the point lies on a node."""
        links = []
        for corners in product(*(self._corners(k, x, k in on_nodes) for k, x in enumerate(point))):
            node = terms.add(each.offset for each in corners)
            weight = _product([each.weight for each in corners])
            links.append(Link(node, weight))
            bends = [(k, each.bend) for k, each in enumerate(corners) if bent and each.bend != 0]
            links += [Link(node + (1 + k) * self._block, _product([weight, bend])) for k, bend in bends]
        return links

    def multilinear(self, array: str) -> Formula:
        """At the state itself."""
        return value_of(self.links([state_symbol(k) for k in range(len(self._borders))], bent=False), array)

    def spacing(self, k: int, way: int) -> Formula:
        """From a node to the next one that way, or at an end to the one before."""
        cell = self._nearest(k, state_symbol(k)) - (way < 0)
        return entry_of(f"areas{k}", _clip(cell, len(self._borders[k]) - 2)) ** 0.5

    def misses(self, k: int, x: Formula) -> Formula:
        """The condition that x is none of a discrete state's values."""
        miss = terms.call("abs", [x - entry_of(f"nodes{k}", self._nearest(k, x))])
        return terms.compare(">", miss, terms.constant(VALUE_MATCH * self.mesh.grid.axes[k].width))

    def _locate(self, k: int, x: Formula) -> tuple[Formula, Formula]:
        """The cell, and the share of it that lies below x."""
        cell = _clip(cell_of(f"cells{k}", x) - 1, len(self._borders[k]) - 2)
        share = (x - entry_of(f"nodes{k}", cell)) * entry_of(f"scales{k}", cell)
        return cell, _clip(share * (1 + 2 * _SNAP) - _SNAP, 1)

    def _nearest(self, k: int, x: Formula) -> Formula:
        cell, share = self._locate(k, x)
        return cell + terms.call("floor", [share + 0.5])

    def _corners(self, k: int, x: Formula, is_on_node: bool) -> list[_Corner]:
        if k == len(self.mesh.shape):  # the time
            (cell, share), stride = self._locate(k, x), self.mesh.size
            if is_on_node:
                return [_Corner(self._nearest(k, x) * stride, terms.ONE)]
            return [_Corner(cell * stride, -share + 1), _Corner((cell + 1) * stride, share)]
        axis, stride = self.mesh.grid.axes[k], self.mesh.stride(k)
        if is_on_node or axis.is_discrete:
            return [_Corner(self._nearest(k, x) * stride, terms.ONE)]
        if axis.periodic:
            x = terms.call("mod", [x - axis.lower, terms.constant(axis.width)]) + axis.lower
        cell, share = self._locate(k, x)
        following = (
            terms.call("mod", [cell + 1, terms.constant(self.mesh.shape[k])]) if axis.periodic else cell + 1
        )
        rest, area = -share + 1, entry_of(f"areas{k}", cell) * (-1 / 6)
        return [
            _Corner(cell * stride, rest, _product([area, share, rest + 1])),
            _Corner(following * stride, share, _product([area, rest, share + 1])),
        ]


def value_of(links: Sequence[Link], array: str = DATA) -> Formula:
    return terms.add(_product([weight, entry_of(array, column)]) for column, weight in links)


def _clip(x: Formula, most: float) -> Formula:
    return terms.call("min", [terms.call("max", [x, terms.ZERO]), terms.constant(most)])


def _product(factors: list[Formula]) -> Formula:
    """Its factors stay whole, so that a program computes each once."""
    factors = [each for each in factors if each != 1]
    return Formula("*", tuple(factors)) if factors[1:] else factors[0] if factors else terms.ONE
