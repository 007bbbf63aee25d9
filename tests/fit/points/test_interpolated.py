"""The prediction of whether a fit over the range of the points pays."""

from unittest.mock import Mock

import numpy as np
import pytest

from gfi._fit import arguments
from gfi._fit.points import interpolated
from gfi._solvers import work


@pytest.mark.parametrize(
    "cold, entries, pays",
    [(1e8, 1e3, True), (1e9, 1e3, False), (1e8, 1e7, False)],
    ids=["cheap", "dear anchors", "dear calls"],
)
def test_a_fit_over_the_range_pays_unless_its_anchors_or_calls_are_dear(
    cold, entries, pays, monkeypatch
):
    """Solving the 1,000 points would take 1e8 operations each. The subspace stands still."""
    monkeypatch.setattr(work, "product_cost", lambda _: entries)
    monkeypatch.setattr(interpolated, "_angle", lambda *_: 0.0)
    points = arguments.parse_points(np.linspace(0, 1, 1000), None)
    runner = Mock(points=points, k=1, n=100, answers=[Mock(work=cold), Mock(work=1e8)])
    options = Mock(tol=1e-3, breakpoints=np.zeros(0))
    allowed = interpolated._allowed_solves_and_bytes(runner, [np.array([0, 1])], options)
    assert (allowed is not None and allowed[0] > 0) == pays
