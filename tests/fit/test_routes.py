"""Which route a fit takes, and the work that each shortcut saves. Work is counted, not timed."""

import numpy as np
import pytest
import scipy.sparse as sp

import gfi
from gfi._fit import domain
from gfi._fit.approximation.sampler import Sampler
from gfi._fit.box import cells
from gfi._fit.budget import Budget
from gfi._fit.interval import interval_fit, stages
from gfi._fit.reduced_basis import tangents
from tests import reference
from tests.fit.helpers import fitted, spy_on

A, B, C = reference.random_laplacians(0, 20)


def first_call(monkeypatch, owner, name, *given, **options):
    """The arguments with which a fit first calls this function. The fit ends there."""
    spy = spy_on(monkeypatch, owner, name, side_effect=StopIteration)
    with pytest.raises(StopIteration):
        gfi.fit(*given, **options)
    return *spy.call_args.args, *spy.call_args.kwargs.values()


def test_a_family_that_stands_still_is_not_solved_at_every_check():
    assert gfi.fit(lambda t: A, 2, (0, 1)).num_solves < 10


def test_a_small_graph_gets_a_frame_unless_its_breakpoints_would_fill_that():
    def solves(breakpoints):
        family = reference.smooth_family(n=50)
        return gfi.fit(family, 1, (0, 1), breakpoints=breakpoints, num_queries=1).num_solves

    # Without a frame (a reduced basis), the fit solves at each of its 160 checks.
    assert solves([]) < 30 < 160 < solves(np.linspace(0, 1, 30))


def test_exact_solves_are_not_spent_on_an_error_that_is_rounding():
    axes = reference.orthonormal(np.random.default_rng(0), 200, 200)
    matrix = axes * np.r_[0, 1, np.linspace(2, 3, 198)] @ axes.T
    model = fitted(
        lambda t: np.float32(matrix + t * matrix[::-1, ::-1] / 100),
        1,
        (0, 1),
        tol=1e-7,
        num_queries=1,
    )
    assert not model.converged and model.num_solves < 50


def test_a_piece_through_a_crossing_takes_few_more_solves_than_another():
    def solves(level):
        return gfi.fit(lambda t: np.diag([t, level - t, 3]), 1, (0, 1)).num_solves

    assert solves(0.8) < 1.1 * solves(2.5)


def test_a_subinterval_holds_at_least_two_checks(monkeypatch):
    given = lambda t: reference.well(t, n=200), 1, (0, 1)
    _, _, subintervals, _ = first_call(
        monkeypatch, interval_fit, "_map_subintervals", *given, num_checks=8
    )
    assert min(map(np.ptp, subintervals)) == 2 / 8


@pytest.mark.parametrize(
    "owner, stage, sides",
    [
        (Sampler, "finish_checks", (0, 1)),
        (Sampler, "finish_checks", [(0, 1)] * 2),
        (stages, "expand", (0, 1)),
        (cells, "fit", [(0, 1)] * 2),
        (tangents, "enrich", (0, 1)),
        (tangents, "enrich", [(0, 1)] * 2),
    ],
)
def test_a_stage_that_uses_up_its_time_leaves_some_for_the_others(
    owner, stage, sides, monkeypatch, fake_clock
):
    original = getattr(owner, stage)

    def slow(*given, **named):
        result = original(*given, **named)
        budget = next(a for a in (*given, *named.values()) if isinstance(a, Budget))
        while budget.allows():
            pass
        return result

    monkeypatch.setattr(owner, stage, slow)
    family = lambda t: reference.turning(np.mean(t), 100)  # noqa: E731
    assert gfi.fit(family, 1, sides, tol=1e-3, num_queries=1, max_seconds=20).converged


def test_a_fit_takes_at_most_60000_solves_by_default(monkeypatch):
    budget = first_call(monkeypatch, domain, "fit", reference.turning, 1, (0, 1))[-1]
    assert budget.solves_left == 60_000


def test_a_fit_that_cannot_converge_gets_few_steps_however_small_the_graph(monkeypatch):
    def family(t):
        return gfi.graphs.laplacian(reference.path(4, max(t - 0.3, 0)))

    assert first_call(monkeypatch, interval_fit, "fit", family, 1, (0, 1))[-1].max_steps <= 10_000


def test_a_fit_for_given_points_does_not_follow_the_derivative(monkeypatch):
    spy, t = spy_on(monkeypatch, tangents, "enrich"), np.linspace(0, 1, 40)
    model = gfi.fit(lambda s: reference.turning(s, 160), 1, (0, 1), at=t, tol=0.5, max_solves=26)
    assert model.converged and not spy.called


def test_a_sparse_sum_is_not_evaluated_at_every_check_of_a_box(monkeypatch):
    family = gfi.families.affine([sp.csr_array(A), sp.csr_array(B)], lambda p: p)
    calls, evaluate = [], Sampler._evaluate
    monkeypatch.setattr(Sampler, "_evaluate", lambda *a: calls.append(a) or evaluate(*a))
    assert gfi.fit(family, 2, [(0.9, 1)] * 2, tol=1e-2).converged and len(calls) < 100
