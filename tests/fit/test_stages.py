"""Each stage of a fit by itself, on a family with a known answer."""

import threading
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh

from gfi._fit import anchors, tolerance
from gfi._fit.anchors import Solver
from gfi._fit.approximation import breakpoints, polynomials, refinement
from gfi._fit.approximation.refinement import Approximant
from gfi._fit.approximation.sampler import Sampler
from gfi._fit.budget import Budget, WorkCounter
from gfi._fit.estimate import join_estimates
from gfi._fit.interval import missed_modes, stages, subintervals
from gfi._fit.interval.expansion import expand
from gfi._fit.interval.interpolation import interpolate, is_worthwhile
from gfi._fit.reduced_basis import products
from gfi._fit.reduced_basis.basis import Basis
from gfi._fit.reduced_basis.products import Products
from gfi._fit.reduced_basis.projection import Projector
from gfi._numerics.error_formulas import SAMPLING_SAFETY
from gfi._solvers.factorization import Factorizer
from gfi._util import parallel
from gfi.graphs import laplacian
from tests import reference
from tests.fit.stages import TOLERANCES, expanded, reduced

A, B, C = reference.random_laplacians(0, 20)


def value(expansion, t):
    panel = expansion.panel_at(t)
    return np.tensordot(panel.weights(t), [expansion.matrix(key) for key in panel.terms], 1)


def test_the_shares_add_up():
    tolerances = tolerance.divide(1.0)
    assert (
        SAMPLING_SAFETY * (tolerances.frame + 2**0.5 * tolerances.expansion) < tolerances.reduction
    )
    assert tolerances.reduction + tolerances.pieces < tolerances.fit > tolerances.pieces_of_exact
    assert (
        SAMPLING_SAFETY * (tolerances.frame + 2**0.5 * tolerances.expansion_of_box) < tolerances.fit
    )
    assert tolerances.fit + tolerances.compression < 1


def test_an_expansion_takes_one_term_for_each_matrix_of_the_family():
    _, expansion = expanded(lambda t: A + np.exp(t) * B + np.sin(3 * t) * C)
    assert expansion.converged and [len(panel.terms) for panel in expansion.panels] == [3]
    expected = A + np.exp(0.3) * B + np.sin(0.9) * C
    np.testing.assert_allclose(value(expansion, 0.3), expected, rtol=0, atol=1e-10)


def test_an_expansion_finds_a_jump_to_the_last_bit():
    _, expansion = expanded(lambda t: A + (t > 0.3) * B)
    assert expansion.spans == [(0, 0.3), (np.nextafter(0.3, 1), 1)]


@pytest.mark.parametrize(("faint", "expected"), [(0.0, 0.97), (0.01, 0.4)])
def test_a_span_is_cut_near_its_end_only_if_its_middle_has_no_kink(faint, expected):
    sampler = Sampler(
        lambda t: A + abs(t - 0.97) * B + faint * abs(t - 0.4) * C, 0.5, Budget(WorkCounter())
    )
    np.testing.assert_allclose(breakpoints.split(sampler, 0.0, 1.0), expected, atol=1e-5)


@pytest.mark.parametrize("count", [5, 9, 17, 33])
def test_the_error_of_a_polynomial_is_at_least_half_that_of_a_kink_anywhere(count):
    nodes, fine = polynomials.nodes(-1, 1, count), np.linspace(-1, 1, 2001)
    for place in np.linspace(-0.97, 0.97, 211):
        polynomial = polynomials.Polynomial.through(nodes, abs(nodes - place)[:, None])
        assert abs(polynomial(fine)[:, 0] - abs(fine - place)).max() <= 2 * polynomial.error()


def test_refinement_without_a_budget_still_covers_every_span():
    spans = [(i, i + 1.0) for i in range(100)]
    found = refinement.refine(
        spans,
        lambda start, stop, count: Approximant(
            start=start, stop=stop, num_nodes=count, error_ratio=2.0
        ),
        (5,),
        proceed=lambda *_: False,
    )
    assert len(found) < 10 and (found[0].start, found[-1].stop) == (0, 100)
    assert [each.start for each in found[1:]] == [each.stop for each in found[:-1]]


def test_derivatives_get_a_tenth_more_samples_however_many_the_values_took():
    spans, tried = [(i, i + 1.0) for i in range(200)], []

    def fit_span(start, stop, count):
        tried.append(count)
        return Approximant(
            start=start, stop=stop, num_nodes=count, error_ratio=0.5, derivative_ratio=2.0
        )

    refinement.refine(
        spans, fit_span, (5, 9), proceed=lambda *_: True, num_samples=lambda: 5 * len(tried)
    )
    assert len(tried) == pytest.approx(220, abs=2)


def test_a_basis_widens_its_support_and_leaves_the_narrower_one_valid():
    rng = np.random.default_rng(0)
    probes, vectors = rng.standard_normal((2, 100)), np.zeros((100, 4))
    vectors[10:20, :2], vectors[15:40, 2:] = rng.random((10, 2)), rng.random((25, 2))
    narrow = Basis.empty(probes).extended(vectors[:, :2])
    wide = narrow.extended(vectors)
    assert (narrow.support.tolist(), wide.support.tolist()) == ([*range(10, 20)], [*range(10, 40)])
    for basis in narrow, wide:
        (columns,) = basis.lift([np.eye(basis.size)])
        assert reference.d_f(columns, np.linalg.qr(vectors[:, : basis.size])[0]) < 1e-13
        np.testing.assert_allclose(basis.probed, probes @ columns, atol=1e-13)


@pytest.mark.parametrize("form", ["one pattern", "several patterns", "dense"])
@pytest.mark.parametrize("reach", [90, 300])
def test_products_with_a_basis_are_those_of_dense_matrices(form, reach, monkeypatch):
    monkeypatch.setattr(products, "_MAX_BLOCK_SIZE", 16)
    rng, n = np.random.default_rng(0), 300
    hub = sp.csr_array((np.ones(40), (np.zeros(40, int), np.arange(5, 205, 5))), (n, n))
    # Each half of the path has one weight, so the terms are linearly dependent on most blocks.
    graphs = [reference.path(n, np.repeat(rng.random(2), 150)[1:]) + hub + hub.T for _ in range(6)]
    matrices = [sp.csr_array(laplacian(each)) for each in graphs]
    if form == "several patterns":
        matrices[1:3] = sp.csr_array(reference.cycle(n)), sp.csr_array((n, n))
    elif form == "dense":
        matrices = [each.toarray() for each in matrices]
    probes, vectors = rng.standard_normal((3, n)), np.zeros((n, 7))
    vectors[:reach] = np.cos(np.outer(np.arange(reach) / reach, np.arange(1, 22, 3)))
    basis = Basis.empty(probes).extended(vectors)
    (columns,) = basis.lift([np.eye(7)])
    expected = [np.vstack([probes, columns.T]) @ (each @ columns[:, 2:]) for each in matrices]
    np.testing.assert_allclose(Products(matrices, basis)(basis, 2), expected, rtol=0, atol=1e-12)


def test_a_reduction_needs_one_anchor_where_that_spans_every_eigenvector():
    _, reduction = reduced(lambda t: reference.turning(t, 60), 1, first=[0.0])
    assert reduction.anchors() == [0] and not reduction.requests.any
    assert reduction.estimate.error.max() < 1e-9 and reduction.turning == pytest.approx(1)
    (vector,) = reduction.projection.frame.basis.lift([reduction.pairs(0.4).vectors[:, :1]])
    np.testing.assert_allclose(abs(vector[:2, 0]), [np.cos(0.4), np.sin(0.4)], atol=1e-9)


def test_the_estimate_of_a_reduction_is_above_its_error():
    family = reference.smooth_family(n=120)
    _, reduction = reduced(family, 3, fixed=True)
    for t, estimate in zip(reduction.estimate.starts, reduction.estimate.error):
        (found,) = reduction.projection.frame.basis.lift([reduction.pairs(t).vectors[:, :3]])
        assert reference.d_f(found, reference.lowest(family(t), 3)[1]) <= estimate


def test_a_reduction_follows_an_avoided_crossing_to_its_narrowest():
    def family(t):
        matrix = np.diag(np.r_[t, 0.6 - t, 2:40])
        matrix[0, 1] = matrix[1, 0] = 1e-9
        return matrix

    table = reduced(family, 1)[1].estimate
    assert table.gap.min() == pytest.approx(2e-9, rel=0.3)
    assert table.starts[table.gap.argmin()] == pytest.approx(0.3, abs=1e-7)


def test_a_reduction_asks_for_the_eigenvector_that_it_lacks():
    _, reduction = reduced(lambda t: np.diag(np.r_[:39, 400 * (t - 0.3) ** 2 - 1]), 2)
    assert reduction.requests.maybe_missing and reduction.estimate.error.max() == 2


def test_pieces_hold_the_subspace_to_their_share():
    problem, reduction = reduced(lambda t: reference.turning(t, 60), 1)
    found = interpolate(problem, reduction, Budget(WorkCounter()))
    assert max(table.error.max() for table in found.estimates) < TOLERANCES.fit
    for piece in found.pieces:
        t = 0.37 * piece.start + 0.63 * piece.stop
        (vector,) = reduction.projection.frame.basis.lift([piece.basis(t)])
        assert (
            reference.d_f(vector, np.r_[np.cos(t), np.sin(t), [0] * 58][:, None])
            < TOLERANCES.pieces
        )
        assert piece.operator(t) == pytest.approx(t, abs=1e-7)


def test_a_frame_grows_again_where_the_samples_of_the_pieces_show_too_large_an_error():
    family, budget = reference.smooth_family(n=100), Budget(WorkCounter())
    problem, coarse = reduced(family, 2, first=(0.0, 0.5, 1.0), fixed=True)
    assert coarse.estimate.error.max() > 100 * TOLERANCES.tol
    found = stages.interpolate_subinterval(problem, coarse, budget)
    assert max(table.error.max() for table in found.estimates) < TOLERANCES.fit


def test_checked_pieces_are_kept_if_time_runs_out_while_the_frame_grows_again(monkeypatch):
    family, budget = reference.smooth_family(n=100), Budget(WorkCounter())
    problem, coarse = reduced(family, 2, first=(0.0, 0.5, 1.0), fixed=True)
    expected = stages.interpolate(problem, coarse, budget)

    def runs_out(*_):
        budget.deadline = 0.0
        return []

    monkeypatch.setattr(
        missed_modes, "find_unseen_crossings", runs_out
    )  # the first step of the checks
    found = stages.interpolate_subinterval(problem, coarse, budget)
    assert found.exhausted == "max_seconds" and not found.reduction.unverified
    assert join_estimates(found.estimates).error.max() == pytest.approx(
        join_estimates(expected.estimates).error.max()
    )


@pytest.mark.parametrize("speed, counts", [(0, [1]), (160, [8, 16, 32])])
def test_subintervals_are_as_short_as_the_eigenvectors_are_fast(speed, counts):
    well = partial(reference.well, speed=speed)
    cuts = subintervals.cut(
        Solver(well, 0.5, 1), (0.0, 1.0), min_width=1e-3, accuracy=0, budget=Budget(WorkCounter())
    )
    count = len(cuts)
    assert count in counts and list(cuts) == [(i / count, (i + 1) / count) for i in range(count)]
    assert all(len(anchors) >= 5 for anchors in cuts.values())


def test_a_record_is_cut_though_its_middle_looks_like_its_ends():
    def there_and_back(t):
        return sp.csr_array(reference.well(abs(t % 0.5 - 0.25), speed=40))

    solver = Solver(there_and_back, 0.5, 1, "shift-invert")
    budget = Budget(WorkCounter())
    cuts = subintervals.cut(solver, (0.0, 1.0), min_width=1e-3, accuracy=0, budget=budget)
    assert len(cuts) >= 4


def test_a_part_of_a_budget_has_its_share_and_its_own_verdict(fake_clock):
    budget = Budget(WorkCounter(), 100, 10)
    budget.counter.tick(2)
    part = budget.portion(1 / 4)
    assert part.solves_left == 2 and 24 < part.seconds_left <= 25
    assert not part.allows(3) and budget.allows(3)
    assert (part.exhausted, budget.exhausted) == ("max_solves", None)


def test_workers_call_home_and_an_error_ends_them_all():
    home = parallel.CallerThread()
    idents = home.run([lambda: (threading.get_ident(), home.call(threading.get_ident))] * 3)
    assert all(worker != threading.get_ident() == called for worker, called in idents)

    def forever():
        while True:
            home.call(int)

    with pytest.raises(ZeroDivisionError):
        home.run([forever, lambda: home.call(lambda: 1 / 0), forever])


def test_subintervals_have_a_least_width_however_fast_the_eigenvectors_move():
    solver = Solver(lambda t: reference.well(1e4 * t % 1), 0.5, 1)
    cuts = subintervals.cut(
        solver, (0.0, 1.0), min_width=0.1, accuracy=0, budget=Budget(WorkCounter())
    )
    assert min(stop - start for start, stop in cuts) == 1 / 8


def test_a_graph_that_gains_long_edges_is_no_longer_factorized(monkeypatch):
    n, rng = 3000, np.random.default_rng(0)
    shortcuts = sp.random_array((n, n), density=4 / n, rng=rng)
    graphs = [reference.cycle(n), reference.cycle(n) + shortcuts + shortcuts.T]
    solver = Solver(lambda t: sp.csr_array(laplacian(graphs[int(t)])), 0.0, 2)
    assert solver.name == "shift-invert"
    monkeypatch.delattr(Factorizer, "__call__")
    (found,) = solver.solve([1.0], 1e-6, Budget(WorkCounter())).values()
    expected = eigsh(solver.matrix(1.0), 2, which="SA", rng=0)[0]
    np.testing.assert_allclose(found.values[:2], expected, atol=1e-8)
    assert solver._factorizer(solver.matrix(0.0)) and not solver._factorizer(solver.matrix(1.0))


@pytest.mark.parametrize("found, is_clear", [([0, 1, 2], True), ([0, 2, 3], False)])
def test_lobpcg_counts_eigenvalues_where_a_factor_is_too_dear(found, is_clear, monkeypatch):
    monkeypatch.setattr(anchors, "_FACTOR_BEATS_LOBPCG", 0)
    monkeypatch.delattr(Factorizer, "count_below")
    matrix = sp.diags_array(np.arange(200.0), format="csr")
    solver = Solver(lambda t: matrix, 0.0, 2, "lobpcg")
    assert (
        solver.misses_none_below(
            matrix, 2.5, values=np.array(found), vectors=None, budget=Budget(WorkCounter())
        )
        == is_clear
    )


@pytest.mark.parametrize("n, expected", [(100, False), (2000, True)])
def test_interpolation_pays_sooner_where_each_query_would_solve_a_large_graph(n, expected):
    reduction = SimpleNamespace(spans=[(0, 1)] * 50, turning=0.0, projection=None)
    assert is_worthwhile([reduction], 100, 1e-3, n) == expected


def test_a_piece_that_spans_several_panels_counts_the_error_of_the_worst():
    """Without a budget for a piece on each panel, one piece serves several."""
    problem, reduction = reduced(lambda t: reference.turning(t, 60), 1)
    spans = [(i / 64, (i + 1) / 64) for i in range(64)]
    expansion = expand(
        problem.sampler, spans, lambda *_: 1e-10, max_samples=10**4, budget=Budget(WorkCounter())
    )
    panels = [replace(expansion.panels[0], roughness=0.1), *expansion.panels[1:]]
    projection = Projector(replace(expansion, panels=panels))(reduction.projection.frame, None)
    reduction = replace(reduction, spans=spans, projection=projection)
    found = interpolate(problem, reduction, Budget(WorkCounter(), max_bytes=0))
    assert found.pieces[0].stop > spans[2][1] and found.estimates[0].error[0] > 0.05
