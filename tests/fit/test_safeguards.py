"""The safeguards of a fit, each on a family that the other safeguards would get wrong."""

import warnings
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse as sp

import gfi
from gfi._fit.approximation import breakpoints
from gfi._fit.approximation.sketch import Sketcher
from gfi._fit.box.search import LogCoordinates
from gfi._fit.budget import Budget, WorkCounter
from gfi._fit.interval.reduction import reduce
from gfi._fit.interval.reduction_result import Requests
from gfi._fit.reduced_basis import growth
from gfi._fit.reduced_basis.basis import Basis
from gfi._fit.reduced_basis.projection import Projector
from gfi._solvers import correction
from tests import reference
from tests.fit.stages import CHECKS, expanded, reduced, sampled

A, B = reference.random_laplacians(0, 20, 2)


def test_a_sketch_keeps_the_norm_of_a_matrix_whose_entries_are_all_alike():
    ones = np.ones((300, 300))
    assert np.linalg.norm(Sketcher(ones)(ones)[0]) == pytest.approx(300, rel=0.25)


@pytest.mark.parametrize("weight", [lambda t: np.exp(5 * t), np.sqrt], ids=["smooth", "root"])
def test_a_span_without_a_kink_inside_is_cut_in_the_middle(weight):
    assert breakpoints.split(sampled(lambda t: A + weight(t) * B), 0.0, 1.0) == (0.5, 0.5)


@pytest.mark.parametrize("place", [0.0, 0.25])
def test_a_given_breakpoint_belongs_to_the_side_that_it_continues(place):
    """JAX reads the floats next to zero as zero."""
    sampler = sampled(lambda t: A + float(jnp.asarray(t) > place) * B)
    (_, end), (beginning, _) = breakpoints.spans(
        sampler, (-1.0, 1.0), [place], Budget(WorkCounter())
    )
    assert end == place < beginning < place + 1e-16


def test_a_kink_is_not_taken_for_noise_where_the_noise_is_measured():
    """The first of the places at which `measure_noise` looks begins at 0.382."""
    sampler = sampled(lambda t: A + 0.01 * abs(t - 0.382005) * B)
    sampler.measure_noise(0.0, 1.0)
    assert sampler.eps == np.finfo(float).eps


def test_a_fast_oscillation_is_not_taken_for_noise():
    sampler = sampled(lambda t: A + np.sin(3e6 * t) * B)
    sampler.measure_noise(0.0, 1.0)
    assert sampler.eps == np.finfo(float).eps


def test_a_basis_stays_orthonormal_on_vectors_that_are_all_but_dependent():
    rng = np.random.default_rng(0)
    axes = reference.orthonormal(rng, 200, 30)
    vectors = axes * np.logspace(0, -17, 30) @ reference.orthonormal(rng, 30, 30)
    first = Basis.empty(np.empty((0, 200))).extended(vectors)
    assert first.size < 30  # The last directions are rounding.
    for basis in first, first.extended(vectors, 1e-18):
        (columns,) = basis.lift([np.eye(basis.size)])
        np.testing.assert_allclose(columns.T @ columns, np.eye(basis.size), rtol=0, atol=1e-14)
        np.testing.assert_allclose(columns @ (columns.T @ vectors), vectors, rtol=0, atol=1e-14)


def test_a_basis_keeps_neighbours_together_however_the_vertices_are_numbered():
    place = np.random.default_rng(0).permutation(4096) / 4096
    basis = Basis.empty(np.empty((0, 4096))).extended(np.cos(np.pi * np.outer(place, [0, 1])))
    assert np.ptp(place[basis.support].reshape(4, -1), axis=1).max() < 0.3


def test_a_frame_grows_by_eigensolves_if_corrections_add_nothing(monkeypatch):
    monkeypatch.setattr(correction, "directions", lambda matrix, *_: np.zeros((matrix.shape[0], 1)))
    family = reference.smooth_family(n=200)
    model = gfi.fit(family, 2, (0, 2), solver="shift-invert", num_queries=1, max_solves=100)
    assert model.converged


def test_a_frame_stops_growing_after_a_few_rounds_that_add_nothing():
    problem, reduction = reduced(lambda t: reference.turning(t, 60), 1)
    projection, budget = reduction.projection, Budget(WorkCounter(), max_solves=100)
    candidates = growth.Candidates(lambda _: CHECKS.tolist(), lambda _: 1.0)
    options = {
        "inaccurate": (),
        "maybe_missing": (),
        "aim": 1e-30,
        "budget": budget,
    }
    projector = Projector(projection.expansion)
    _, reached = growth.grow(
        projection, projector, problem.solver, candidates=candidates, **options
    )
    assert not reached and budget.counter.solves < 10


def test_an_eigenvalue_in_the_frame_that_dips_below_the_kth_at_one_check_is_found():
    """The frame is the whole space, so only a count of eigenvalues shows the dip."""

    def family(t):
        return np.diag(np.r_[:19, 1e6 * (t - CHECKS[11]) ** 2 - 1])

    problem, first = reduced(family, 1, fixed=True)
    frame, budget = (
        replace(first.projection.frame, lower_bounds={}).completed(),
        Budget(WorkCounter()),
    )
    options = {"requests": Requests(), "may_request": True, "budget": budget}
    table = reduce(problem, expanded(family)[1], frame, **options).estimate
    assert table.find_crossings(1e-6)[0] == pytest.approx(
        CHECKS[11] + np.array([-1e-3, 1e-3]), abs=1e-5
    )


def test_a_jump_that_swaps_two_eigenvectors_is_no_crossing():
    _, reduction = reduced(lambda t: np.diag(np.r_[t > 0.3, t <= 0.3, 2:40]), 1)
    assert reduction.estimate.gap.min() == pytest.approx(1)


def test_two_crossings_between_neighbouring_checks_are_found():
    model = gfi.fit(lambda t: np.diag([0, (t - 0.5031) ** 2 - 1e-6, 2]), 1, (0, 1))
    assert model.crossings == pytest.approx([0.5021, 0.5041], abs=1e-6)


def test_eigenvalues_meet_the_tolerance_where_the_eigenvectors_stand_still():
    model = gfi.fit(lambda t: np.diag([np.sin(9 * t), 2, 3]), 1, (0, 1), tol=1e-10)
    t = np.linspace(0, 1, 41)
    np.testing.assert_allclose(gfi.eigenvalues(model, t)[:, 0], np.sin(9 * t), rtol=0, atol=1e-9)


def test_a_gap_that_stays_closed_is_reported_long_before_the_solves_run_out():
    def family(t):
        turn = np.linalg.qr(np.eye(4) + np.sin(t + np.arange(16.0)).reshape(4, 4))[0]
        return turn * [0, max(0, t - 0.5), 2, 3] @ turn.T

    with pytest.warns(gfi.ConvergenceWarning, match="splits a repeated eigenvalue"):
        model = gfi.fit(family, 1, (0, 1), breakpoints=[0.5], max_solves=3000)
    assert model.num_solves < 1500


def test_a_repeated_eigenvalue_is_named_with_its_last_copy():
    complete = 20 * np.eye(21) - np.pad(np.ones((20, 20)), (0, 1)) + np.diag(9 * np.eye(21)[-1])
    for interval in (0, 1), [(0, 1)] * 2:
        with pytest.raises(ValueError, match=r"k = 1 or k = 20\."):
            gfi.fit(lambda t: (1 + np.sum(t)) * complete, 2, interval)


def test_a_box_whose_gap_is_closed_in_a_large_part_does_not_converge():
    def family(p):
        return np.diag([1, 1 + max(0, p[0] - 0.5), 2, 3, 4])

    with pytest.warns(gfi.ConvergenceWarning, match="splits a repeated eigenvalue"):
        gfi.fit(family, 1, [(0, 1)] * 2)


def test_the_samples_of_a_box_reach_its_faces():
    box = np.array([[0.0, 1.0]] * 2)
    points = np.array(LogCoordinates(box, np.full((2, 2), 0.25)).samples(64, seed=0))
    assert (points == 0).any(axis=0).all() and (points == 1).any(axis=0).all()


def test_a_graph_without_a_cheap_factor_is_refused_if_it_falls_apart_anywhere():
    def family(t):
        weights = np.where(np.arange(59) % 20 == 19, max(0.0, t - 0.4), 1)
        return sp.csr_array(gfi.graphs.laplacian(reference.path(60, weights)))

    with pytest.raises(ValueError, match=r"3 components.*With at="):
        gfi.fit(family, 2, (0, 1), solver="lanczos", max_solves=10)


def test_samples_on_both_sides_of_a_crossing_are_not_trusted_between_them():
    nodes = np.linspace(0, 1, 10)
    with warnings.catch_warnings(action="ignore", category=gfi.ConvergenceWarning):
        model = gfi.fit_samples(nodes, [np.diag([t, 1 - t, 2]) for t in nodes], 1)
    t = np.linspace(0, 1, 181)
    errors = reference.errors(model, lambda s: np.diag([s, 1 - s + 1e-9, 2]), t)
    assert (errors <= np.asarray(gfi.error_estimate(model, t)) + 1e-9).all()


def test_all_eigenvalues_from_fixed_anchors_meet_the_tolerance():
    def family(t):
        return (2 + np.sin(9 * t)) * reference.turning(t)

    model, t = gfi.fit(family, 3, (0, 1), num_anchors=3), np.linspace(0, 1, 41)
    expected = [np.linalg.eigvalsh(family(each)) for each in t]
    np.testing.assert_allclose(gfi.eigenvalues(model, t), expected, rtol=0, atol=1e-6)
