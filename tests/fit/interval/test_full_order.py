"""The full-order problem, which solves at every sample."""

import numpy as np

from gfi._fit.budget import Budget, WorkCounter
from gfi._fit.interval import full_order
from tests.fit.helpers import CHECKS, reduced


def test_the_full_order_problem_adds_no_samples_near_a_narrow_gap():
    problem, _ = reduced(lambda t: np.diag([t, 0.4, 2, 3]), 1)
    # It solves at the checks and at the two ends, though the gap closes at t = 0.4.
    assert len(full_order.from_solves(problem, Budget(WorkCounter())).pairs) == len(CHECKS) + 2
