"""A search for an accuracy does not stop at grids that agree by chance."""

import pytest

from soak.automatic import search_named


@pytest.mark.parametrize("name", [("cycles", 1), ("kinks", 0)], ids=lambda name: name[0])
def test_the_accuracy_is_met_where_the_first_grid_and_its_half_are_wrong_alike(name):
    [search] = search_named(name, 0.01)
    assert not search.failure
    assert search.error <= 0.01
