"""Shift-invert Lanczos orders the rows of a matrix only once."""

import numpy as np

import gfi
from gfi._solvers import factorization
from gfi.graphs import laplacian
from tests import reference


def test_shift_invert_counts_eigenvalues_with_the_ordering_that_it_solved_with(monkeypatch):
    ordered, order = [], factorization.qdldl.Solver

    def counted(matrix, **options):
        ordered.append(matrix)
        return order(matrix, **options)

    monkeypatch.setattr(factorization.qdldl, "Solver", counted)
    values = gfi.lowest_eigenpairs(laplacian(reference.path(400)), 3, solver="shift-invert").values
    np.testing.assert_allclose(values, 2 - 2 * np.cos(np.pi * np.arange(3) / 400), atol=1e-12)
    assert len(ordered) == 1
