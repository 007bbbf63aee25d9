"""Chebyshev nodes and barycentric interpolation, against NumPy and known polynomials."""

import jax
import numpy as np
import pytest

from gfi import chebyshev
from tests import reference


def test_nodes_are_of_the_first_kind_and_ascend():
    np.testing.assert_allclose(chebyshev.nodes(9, (2, 5)), reference.first_kind(9, 2, 5))


@pytest.mark.parametrize(
    "nodes", [reference.first_kind(6), np.linspace(-1, 1, 6), np.array([3, -1, 0.5, 0, 2, 7.0])]
)
def test_a_polynomial_and_its_derivatives_are_reproduced_on_and_off_nodes(nodes):
    polynomial = np.polynomial.Polynomial([1, -2, 0.5, 3, 0, -1])

    def function(t):
        return chebyshev.interpolate(nodes, polynomial(nodes), t)

    np.testing.assert_array_equal(function(nodes), polynomial(nodes))
    t = np.r_[nodes, nodes + 1e-15, 0.123]
    for order in range(3):
        np.testing.assert_allclose(jax.vmap(function)(t), polynomial.deriv(order)(t), 1e-10, 1e-10)
        function = jax.grad(function)


def test_two_thousand_nodes_on_a_wide_interval_do_not_overflow():
    nodes = chebyshev.nodes(2000, (0, 1e6))
    assert abs(chebyshev.interpolate(nodes, np.sin(nodes / 1e4), 3e5) - np.sin(30)) < 1e-12


def test_one_node_gives_a_constant():
    np.testing.assert_array_equal(chebyshev.interpolate([2], [[1, 3]], [0, 5]), [[1, 3]] * 2)


def test_wrong_nodes_are_named():
    with pytest.raises(ValueError, match="repeated"):
        chebyshev.interpolate([0, 1, 1], [0, 1, 2], 0.5)
    with pytest.raises(ValueError, match="one value for each node"):
        chebyshev.interpolate([0, 1], [0, 1, 2], 0.5)
    with pytest.raises(ValueError, match="empty"):
        chebyshev.nodes(3, (1, 1))
