"""The interpolation of a reduction, and when it pays."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from gfi._fit import tolerance
from gfi._fit.budget import Budget, WorkCounter
from gfi._fit.interval import full_order
from gfi._fit.interval.expansion import expand
from gfi._fit.interval.interpolation import interpolate, is_worthwhile
from gfi._fit.reduced_basis.projection import Projector
from tests import reference
from tests.fit.helpers import TOLERANCES, problem_of, reduced


def test_pieces_hold_the_subspace_to_their_tolerance():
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


def test_interpolation_pays_later_where_the_subspace_turns_far():
    def pays(turning):
        reduction = SimpleNamespace(spans=[(0, 1)], turning=turning, projection=True)
        return is_worthwhile([reduction], 100, 1e-3, 1000)

    assert pays(turning=1.0) and not pays(turning=100.0)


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
