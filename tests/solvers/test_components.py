"""The count of connected components that give a Laplacian an eigenvalue of zero."""

import numpy as np
import pytest

from gfi._solvers import components
from gfi.graphs import laplacian
from tests import reference


@pytest.mark.parametrize("size", [5, 150])
@pytest.mark.parametrize("bridge", [0, 1e-15])
def test_components_are_counted_where_they_give_a_zero_eigenvalue(size, bridge):
    # Six paths of `size` vertices each are joined end to end by edges of weight `bridge`.
    graph = reference.path(6 * size, np.where(np.arange(1, 6 * size) % size, 1, bridge))
    for kind, count in ("combinatorial", 6), ("normalized", 6), ("regularized", 0):
        assert len(components.components_if_more_than(laplacian(graph, kind), 5)) == count
    # The result 0 is a flag, here for exactly k components, and for an indefinite matrix.
    assert len(components.components_if_more_than(laplacian(graph), 6)) == 0
    assert len(components.components_if_more_than(graph, 5)) == 0
