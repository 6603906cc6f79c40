"""Coarser and wider grids."""

import numpy as np
import pytest

from hjbpi.grid.grid import Axis, Grid
from hjbpi.problem.domain import Side

REGIME = Axis("z", 0, 2, 3, edge="constrain", values=(0, 1, 2))


def box(*shape):
    return Grid(tuple(Axis(f"x{k}", -1, 1 + k, points) for k, points in enumerate(shape)))


def test_half_the_cells_keep_every_other_node():
    grid = Grid((Axis("x", 0, 1, 41), Axis("y", 0, 6, 20, edge="periodic"), Axis("w", 0, 1, 4), REGIME))
    half = grid.scaled(1 / 2)
    assert half.shape == (21, 10, 4, 3)
    assert all(np.allclose(half.axes[k].nodes, grid.axes[k].nodes[::2]) for k in range(2))


@pytest.mark.parametrize(
    ("shape", "nodes", "coarsened"),
    [
        ((30, 20), 600, (30, 20)),
        ((101, 101), 2601, (51, 51)),
        ((10**9, 11), 1100, (100, 11)),
        ((9, 9, 3), 10, (5, 5, 3)),
    ],
)
def test_the_finest_grid_within_a_number_of_nodes(shape, nodes, coarsened):
    assert box(*shape).within(nodes).shape == coarsened


def test_regimes_count_as_nodes_and_are_never_dropped():
    assert Grid((*box(101, 101).axes, REGIME)).within(1200).shape == (20, 20, 3)


def test_a_wider_box_keeps_the_nodes():
    grid = box(11, 6)
    wide = grid.widened({Side(0, -1): 3, Side(1, 1): 2})
    assert np.allclose(wide.axes[0].nodes[3:], grid.axes[0].nodes)
    assert np.allclose(wide.axes[1].nodes[:-2], grid.axes[1].nodes)
