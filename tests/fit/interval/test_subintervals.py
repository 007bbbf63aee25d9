"""Cutting an interval into subintervals, each with its first solves (anchors)."""

from functools import partial

import pytest
import scipy.sparse as sp

from gfi._fit.anchors import Solver
from gfi._fit.budget import Budget, WorkCounter
from gfi._fit.interval import subintervals
from tests import reference


def test_cutting_an_interval_leaves_solves_and_memory_for_the_frames():
    def num_solves(**limits):
        solver, budget = Solver(reference.well, 0.5, 1), Budget(WorkCounter(), **limits)
        subintervals.cut(solver, (0.0, 1.0), min_width=1e-3, accuracy=0, budget=budget)
        return budget.counter.solves

    assert num_solves(max_solves=30) < 25
    assert num_solves(max_bytes=30 * 8 * 240 * 5) <= 30  # An anchor has 5 vectors of 240 entries.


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


def test_subintervals_have_a_least_width_however_fast_the_eigenvectors_move():
    solver = Solver(lambda t: reference.well(1e4 * t % 1), 0.5, 1)
    cuts = subintervals.cut(
        solver, (0.0, 1.0), min_width=0.1, accuracy=0, budget=Budget(WorkCounter())
    )
    assert min(stop - start for start, stop in cuts) == 1 / 8


def test_three_solves_go_to_the_middle_and_the_ends():
    budget = Budget(WorkCounter(), max_solves=3)
    (found,) = subintervals.cut(
        Solver(reference.turning, 0.5, 1), (0.0, 1.0), min_width=1e-3, accuracy=0, budget=budget
    ).values()
    assert list(found) == [0, 0.5, 1]


def test_the_subinterval_whose_eigenvectors_change_most_is_halved_first():
    solver = Solver(lambda t: reference.well(t * t), 0.5, 1)
    found = subintervals.cut(
        solver, (0.0, 1.0), min_width=1e-3, accuracy=0, budget=Budget(WorkCounter(), max_solves=12)
    )
    assert list(found) == [(0, 0.5), (0.5, 0.75), (0.75, 1)]
