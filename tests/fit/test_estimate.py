"""Each term and margin of the error estimate, on a problem whose error is mostly that term."""

import jax
import numpy as np
import pytest
import scipy.linalg

import gfi
from gfi._fit import estimate, model_arrays
from tests import reference
from tests.fit.contract_checks import assert_estimate_holds, inside, rounded
from tests.fit.helpers import TOLERANCES, fitted, tabulated

EPS, EPS32 = np.finfo(float).eps, float(np.finfo(np.float32).eps)


def distance(gap, coupling):
    """d_F between the lowest eigenvectors of diag(0, gap), with and without this coupling."""
    return 2**0.5 * np.sin(np.arctan(2 * coupling / gap) / 2)


@pytest.mark.parametrize(
    "source",
    [{"expansion_error": EPS32 / 2}, {"query_rounding": EPS32 / 2}, {"eps": EPS32}],
    ids=str,
)
def test_each_perturbation_turns_an_eigenvector_by_its_size_over_the_gap(source):
    """`tabulated` gives the estimate for a 2 × 2 matrix with this gap and this source of error."""
    assert 1 < tabulated(1e-3, **source).error / distance(1e-3, EPS32 / 2) < 1.5


def test_an_error_in_the_eigenvalues_narrows_the_gap():
    assert tabulated(1.0, expansion_error=1e-3, eigenvalue_error=0.3).error > distance(
        1 - 2 * 0.3, 1e-3
    )


def test_a_gap_that_a_query_rounds_away_is_closed():
    assert tabulated([1e-8, 1e-6], query_rounding=1e-7).closed.tolist() == [True, False]


def test_the_copies_of_an_eigenvalue_differ_by_less_than_the_noise():
    axes = reference.orthonormal(np.random.default_rng(0), 400, 400)
    values = np.linalg.eigvalsh(axes * np.repeat([1, -1], 200) @ axes.T)
    assert np.ptp(values[:200]) < estimate.eigenvalue_noise(1.0, EPS)


def test_rounding_is_excused_beside_a_crossing_though_other_errors_add_to_it():
    gaps = np.r_[0, np.geomspace(1e-8, 1, 200)]
    table = tabulated(
        gaps, np.diff(gaps, append=1), query_rounding=1e-12, basis_error=TOLERANCES.tol / 2
    )
    assert (table.error > TOLERANCES.tol).sum() > 10 and not table.failing_cells(
        TOLERANCES.tol
    ).any()


def test_the_cell_that_ends_the_zone_of_a_crossing_is_excused():
    """The search for narrow gaps leaves a cell whole if its gaps are up to 1.1 `crossing_gap`."""
    gap = 1.1 * estimate.crossing_gap(estimate.eigenvalue_noise(1.0, EPS), TOLERANCES.tol)
    table = tabulated([0, gap, 1], np.r_[1e-9, 1e-9, 1], expansion_error=1e-10)
    assert table.error[1] > TOLERANCES.tol and not table.failing_cells(TOLERANCES.tol).any()


def mixed(values, n=200):
    """A dense matrix with these lowest eigenvalues, and all others from 2 to 3."""
    axes = reference.orthonormal(np.random.default_rng(0), n, n)
    return axes * np.r_[values, np.linspace(2, 3, n - len(values))] @ axes.T


@pytest.mark.parametrize("where", [{"interval": (0, 1)}, {"at": [0.25, 0.5]}], ids=str)
def test_the_estimate_counts_the_rounding_of_the_eigenvectors_to_float32(where):
    matrix = mixed([0] * 16, 40)
    with jax.enable_x64(False):
        assert_estimate_holds(gfi.fit(lambda t: matrix, 16, **where), lambda t: matrix, [0.25])


@pytest.mark.parametrize("interval", [(0, 1), [(0, 1)] * 2], ids=["interval", "box"])
@pytest.mark.parametrize("in_float32", ["model", "family"])
def test_the_estimate_counts_float32_over_a_narrow_gap(in_float32, interval):
    first, second = mixed([1, 1.001]), mixed([1, 1.001])[::-1, ::-1]

    def family(t):
        matrix = first + 1e-3 * np.sum(t) * second
        return matrix.astype(np.float32) if in_float32 == "family" else matrix

    with jax.enable_x64(in_float32 == "family"):
        model = fitted(family, 1, interval, tol=0.01, num_queries=1)
        assert_estimate_holds(model, family, rounded(inside(interval, 8)))


@pytest.mark.parametrize("num_queries, speed", [(1, 20), (None, 9)])
def test_the_estimate_counts_how_float32_rounds_t_where_the_subspace_turns_fast(num_queries, speed):
    def family(t):
        detuning = np.sin(speed * (t - 0.777))
        return scipy.linalg.block_diag([[detuning, 1e-3], [1e-3, -detuning]], 1.1)

    with jax.enable_x64(False):
        model = fitted(family, 1, (0.003, 1), tol=0.05, num_queries=num_queries)
        assert_estimate_holds(model, family, rounded(0.777 + np.linspace(-1e-4, 1e-4, 101)))


def test_only_a_lowest_eigenvalue_within_tol_of_zero_counts_as_zero():
    """The model's value may be somewhat larger between the points at which it was read."""
    sampled = np.array([[0.0, 1.0]])
    assert 1.5e-9 < model_arrays.zero_level(np.array([-1e-9]), sampled, 1e-6) < 1e-6
    assert model_arrays.zero_level(np.array([1e-5]), sampled, 1e-6) == 0
