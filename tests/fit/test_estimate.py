"""Each term and margin of the error estimate, on a problem whose error is mostly that term."""

import warnings
from dataclasses import replace
from types import SimpleNamespace

import jax
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import gfi
from gfi._fit import estimate, model_arrays, tolerance
from gfi._fit.anchors import Solver
from gfi._fit.approximation import polynomials
from gfi._fit.approximation.polynomials import Polynomial
from gfi._fit.approximation.sampler import Sampler
from gfi._fit.budget import Budget, WorkCounter
from gfi._fit.interval import compression, full_order, pieces
from gfi._fit.interval.interpolation import interpolate
from gfi._fit.memo import Memo
from gfi._fit.reduced_basis.frame import Frame
from gfi._fit.reduced_basis.projection import Ritz
from gfi._model.model import MAX_DEFECT
from tests import reference
from tests.fit.contract_checks import inside, rounded
from tests.fit.stages import TOLERANCES, fitted, problem_of

EPS, EPS32 = np.finfo(float).eps, float(np.finfo(np.float32).eps)


def tabulated(gaps, widths=1.0, *, eps=EPS, **errors):
    """The estimate for k = 1 on cells with these gaps, where the frame has no error and ‖S‖ = 1."""
    gaps = np.atleast_1d(gaps)
    ends = np.r_[0, np.cumsum(widths * np.ones(len(gaps)))]
    terms = np.zeros((len(gaps), 3))
    cells = estimate.Cells(
        starts=ends[:-1],
        stops=ends[1:],
        gap=gaps,
        noise=estimate.eigenvalue_noise(1.0, eps),
        residual_terms=terms,
        eps=eps,
    )
    return estimate.sum_errors(cells, k=1, n=2, **{"expansion_error": 0.0, **errors})


def distance(gap, coupling):
    """d_F between the lowest eigenvectors of diag(0, gap), with and without this coupling."""
    return 2**0.5 * np.sin(np.arctan(2 * coupling / gap) / 2)


def assert_estimate_holds(model, family, points):
    assert (reference.errors(model, family, points) <= gfi.error_estimate(model, points)).all()


@pytest.mark.parametrize(
    "source",
    [{"expansion_error": EPS32 / 2}, {"query_rounding": EPS32 / 2}, {"eps": EPS32}],
    ids=str,
)
def test_each_perturbation_turns_an_eigenvector_by_its_size_over_the_gap(source):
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


def exact_pairs(family):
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
def test_a_piece_counts_the_turn_that_an_error_in_its_operator_causes(count, passes):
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


def test_a_piece_counts_the_turn_from_its_operator_against_the_derivative():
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
    peak = np.polynomial.Chebyshev([0, 0, -1, 0, 1])
    basis = compressed(lambda t: 1.01e-3 / 2**0.5 * peak(t) / 2, 1e-3)
    assert reference.d_f(basis(0.0), np.array([[1], [1.01e-3 / 2**0.5]])) < 1e-3


@pytest.mark.parametrize("speed", [1.0, 1.3, 2.0, 2.8])
def test_a_basis_stays_nearly_orthonormal_however_loose_the_tolerance(speed):
    """A query repairs a defect up to MAX_DEFECT. Half of that is left to the compression."""

    def family(t):
        vector = np.r_[np.cos(speed * t), np.sin(speed * t), 0]
        return np.diag([1, 1, 2]) - np.outer(vector, vector)

    piece, *_ = piece_of(family, 5, tol=0.9)
    assert piece.basis_error <= MAX_DEFECT / (2 if piece.error_ratio <= 1 else 1)


def test_a_compression_leaves_a_basis_nearly_orthonormal_however_loose_the_tolerance():
    assert compressed(lambda t: 0.1 * t, 0.9)(1.0)[1] == pytest.approx(0.1)


@pytest.mark.parametrize("degree", [2, 3, 4])
@pytest.mark.parametrize("angle", [np.sin, np.cos, lambda t: 1 / (1 + 2 * t * t)])
def test_the_estimate_from_samples_is_above_the_error(angle, degree):
    def family(t):
        return reference.turning(angle(t) / 2)

    for count in 6, 7:
        nodes = np.linspace(-1, 1, count)
        with warnings.catch_warnings(action="ignore", category=gfi.ConvergenceWarning):
            model = gfi.fit_samples(nodes, [*map(family, nodes)], 1, degree=degree)
        assert_estimate_holds(model, family, np.linspace(-0.99, 0.99, 41))


def test_the_papers_method_has_the_exact_ritz_values_however_loose_the_tolerance():
    family = reference.smooth_family()
    model = fitted(family, 3, (-1, 1), num_anchors=3, method="grassmann", tol=0.5)
    values, vectors = gfi.spectrum(model, 0.3)
    np.testing.assert_allclose(vectors.T @ family(0.3) @ vectors, np.diag(values), atol=1e-12)


@pytest.mark.parametrize("dtype, rounding", [(np.float32, 1e-7), (np.float64, 1e-13)])
def test_a_lowest_eigenvalue_of_samples_that_is_zero_to_their_rounding_gives_zero(dtype, rounding):
    spectrum = gfi.Spectrum(np.array([rounding, 1], dtype), np.eye(3, 2, dtype=dtype))
    assert gfi.eigenvalues(gfi.fit_samples([0, 1], [spectrum] * 2, tol=1e-3), 0.5)[0] == 0


def test_the_sensitivity_of_a_frame_covers_an_eigenvector_between_its_anchors():
    def family(t):
        weights = np.where(np.arange(1599) == 800, 1 - 0.4 * np.sin(np.pi * t), 1)
        return sp.csr_array(gfi.graphs.laplacian(reference.path(1600, weights)))

    sampler = Sampler(family, 0.5, budget := Budget(WorkCounter()))
    sampler.finish_checks([0.0, 0.5, 1.0], budget)
    solver = Solver(sampler.matrix, 0.5, 2)
    ends, middle = (
        Frame.of(solver.solve(t, 1e-6, budget), sampler, solver, accuracy=1e-6)
        for t in ([0, 1], [0.5])
    )
    assert ends.anchor_sensitivity < middle.anchor_sensitivity < ends.sensitivity < 1e-3


@pytest.mark.parametrize("place", [0.23, 0.92])
def test_pieces_through_exact_solves_count_a_kink_that_no_check_came_near(place):
    def family(t):
        return reference.turning(0.5 + 0.01 * abs(t - place))

    tolerances, budget = tolerance.divide(1e-3, derivatives=False), Budget(WorkCounter())
    problem = problem_of(family, 1)._replace(checks=np.zeros(0), tolerances=tolerances)
    found = interpolate(problem, full_order.from_solves(problem, budget), budget)
    for piece, table in zip(found.pieces, found.estimates):
        t = np.clip(place, piece.start, piece.stop)
        assert (
            reference.d_f(piece.basis(t), reference.lowest(family(t), 1)[1]) < 2 * table.error.max()
        )
