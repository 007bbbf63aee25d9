"""Each term of the error of one polynomial piece."""

from dataclasses import replace

import jax
import numpy as np
import pytest
import scipy.linalg

from gfi._fit.approximation.polynomials import Polynomial
from gfi._fit.interval import pieces
from gfi._fit.memo import Memo
from gfi._fit.reduced_basis.projection import Ritz
from gfi._model.model import MAX_BASIS_ERROR
from tests import reference

EPS, EPS32 = np.finfo(float).eps, float(np.finfo(np.float32).eps)


def exact_pairs(family):
    """A cache of the exact eigenpairs of `family(t)`, whose norm is taken to be 1."""
    return Memo(lambda ts: [Ritz(*np.linalg.eigh(family(t)), 1.0) for t in ts])


def piece_of(family, count, tol=1e-3, derivative_tol=None, kinks=0.0):
    """The piece for k = 1 on [0, 1], its table of errors, and its true errors in those cells."""
    pairs = exact_pairs(family)
    piece = pieces.fit_piece(
        0.0,
        1.0,
        count,
        pairs=pairs,
        k=1,
        tol=tol,
        derivative_tol=derivative_tol,
        roughness=lambda _: kinks,
        eps=EPS,
    )
    table, errors = piece.total_error(pairs, 0.0, len(family(0)), EPS), []
    for t in (table.starts + table.stops) / 2:
        found = piece.basis(t) @ np.linalg.eigh(piece.operator(t))[1][:, :1]
        errors.append(reference.d_f(found, reference.lowest(family(t), 1)[1]))
    return piece, table, np.array(errors)


def avoided_crossing(detuning, coupling=lambda t: 0.01):
    return lambda t: scipy.linalg.block_diag([[detuning(t), coupling(t)], [coupling(t), 0]], 9)


@pytest.mark.parametrize("count, passes", [(5, False), (9, True)])
def test_a_piece_counts_the_rotation_that_an_error_in_its_operator_causes(count, passes):
    family = avoided_crossing(lambda t: np.sin(2 * t - 0.8), lambda t: 1e-3)
    piece, table, errors = piece_of(family, count, tol=0.05)
    assert piece.basis_error < 1e-12 and 1e-6 < errors.max() <= table.error.max()
    assert (errors.max() < 0.05) == (piece.error_ratio <= 1) == passes


def test_a_piece_counts_how_the_rounding_of_t_moves_an_operator_of_high_degree():
    series = np.eye(17)[16]
    operator = Polynomial(-1.0, 1.0, series[:, None, None] * np.diag([1.0, -1.0]))
    piece = replace(piece_of(avoided_crossing(lambda t: t - 0.5), 5)[0], operator=operator)
    with jax.enable_x64(False):
        assert piece.query_rounding >= 1 - np.polynomial.chebyshev.chebval(1 - EPS32 / 2, series)


def test_a_piece_counts_the_rotation_from_its_operator_against_the_derivative():
    family = avoided_crossing(lambda t: np.sin(2 * t - 0.8), lambda t: 1e-3)
    piece, *_ = piece_of(lambda t: family(t) + 1e3 * t * np.eye(3), 9, 0.05, derivative_tol=1e-5)
    assert piece.error_ratio <= 1 < piece.derivative_ratio


KINKED = {
    "eigenvector": lambda kink: lambda t: reference.turning(kink(t)),
    "operator": lambda kink: avoided_crossing(lambda t: t - 0.55, lambda t: 0.01 + kink(t)),
}


@pytest.mark.parametrize("name", KINKED)
def test_a_piece_counts_a_kink_between_its_nodes(name):
    for place in np.linspace(0.5, 0.6, 21):
        family = KINKED[name](lambda t, place=place: 1e-3 * abs(t - place))
        piece, table, errors = piece_of(family, 17, 0.1, kinks=1e-3)
        assert table.error.max() >= errors.max() / 2
        if name == "operator":
            misfit = np.linalg.eigvalsh(piece.operator(place))[0] - exact_pairs(family)(place)[0][0]
            assert piece.operator_error >= abs(misfit) / 2


def test_a_piece_keeps_an_eigenvalue_that_may_dip_below_the_kth_between_its_nodes():
    piece, _, errors = piece_of(lambda t: np.diag([0, 4 * (t - 0.68) ** 2 - 0.01, 9]), 5)
    assert piece.basis.coefficients.shape[2] > 1 and errors.max() < 1e-9


def test_a_piece_is_not_refined_where_k_splits_a_repeated_eigenvalue_throughout():
    pairs = Memo(lambda ts: [Ritz(np.zeros(5), np.eye(9, 5), 1.0) for _ in ts])
    piece = pieces.fit_piece(
        0.0,
        1.0,
        5,
        pairs=pairs,
        k=1,
        tol=1e-3,
        derivative_tol=None,
        roughness=lambda _: 0.0,
        eps=EPS,
    )
    assert piece.error_ratio <= 1


def test_a_piece_follows_the_derivative_of_an_eigenvalue_whose_eigenvector_stands_still():
    piece, *_ = piece_of(
        lambda t: np.diag([1e-5 * np.sin(9 * t), 2, 3]), 5, 1e-2, derivative_tol=0.02
    )
    assert piece.error_ratio <= 1 < piece.derivative_ratio


@pytest.mark.parametrize("speed", [1.0, 1.3, 2.0, 2.8])
def test_a_basis_stays_nearly_orthonormal_however_loose_the_tolerance(speed):
    """A query repairs a defect up to MAX_BASIS_ERROR. A piece that passes uses at most half."""

    def family(t):
        vector = np.r_[np.cos(speed * t), np.sin(speed * t), 0]
        return np.diag([1, 1, 2]) - np.outer(vector, vector)

    piece, *_ = piece_of(family, 5, tol=0.9)
    assert piece.basis_error <= MAX_BASIS_ERROR / (2 if piece.error_ratio <= 1 else 1)
