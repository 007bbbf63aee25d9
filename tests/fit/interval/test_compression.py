"""Shrinking the frame (the reduced basis) of a subinterval."""

from types import SimpleNamespace

import numpy as np
import pytest

from gfi._fit.approximation import polynomials
from gfi._fit.approximation.polynomials import Polynomial
from gfi._fit.interval import compression
from tests import reference
from tests.fit.helpers import TOLERANCES, tabulated


def compressed(outside, tol):
    """The basis (1, outside(t)) on [−1, 1], after the compression of its frame."""
    nodes = polynomials.nodes(-1.0, 1.0, 5)
    basis = Polynomial.through(nodes, np.c_[np.ones(5), outside(nodes)][..., None])
    found = SimpleNamespace(
        pieces=[
            SimpleNamespace(basis=basis, allowed_derivative_error=np.inf, derivative_ratio=0.0)
        ],
        estimates=[tabulated(1.0)],
        reduction=SimpleNamespace(projection=None),
    )
    result = compression.compress(found, TOLERANCES._replace(tol=tol))
    return lambda t: result.vectors @ result.bases[0](t)


def test_a_compression_keeps_a_direction_whose_peak_lies_between_the_points_that_it_tries():
    # The second entry peaks at t = 0, where dropping it would just exceed the tolerance.
    peak = np.polynomial.Chebyshev([0, 0, -1, 0, 1])
    basis = compressed(lambda t: 1.01e-3 / 2**0.5 * peak(t) / 2, 1e-3)
    assert reference.d_f(basis(0.0), np.array([[1], [1.01e-3 / 2**0.5]])) < 1e-3


def test_a_compression_leaves_a_basis_nearly_orthonormal_however_loose_the_tolerance():
    assert compressed(lambda t: 0.1 * t, 0.9)(1.0)[1] == pytest.approx(0.1)
