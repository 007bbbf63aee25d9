"""The search of an interval for eigenvectors (modes) that a reduced basis lacks."""

import numpy as np
import pytest
import scipy.sparse as sp

from gfi._fit.interval import missed_modes
from tests.fit.helpers import CHECKS, reduced, spy_on


def test_a_mode_that_comes_near_the_kth_is_asked_for():
    """The estimate from residuals assumes that nothing is missing so near."""
    _, reduction = reduced(lambda t: np.diag(np.r_[:39, 3.6 * (2 * t - 1) ** 2 + 1.5]), 2)
    assert reduction.requests.maybe_missing


def test_a_brief_mode_is_found_though_the_family_bends_more_elsewhere():
    def family(t):
        dip = 40 * max(0, 1 - abs(t - CHECKS[4]) / 1e-3)
        return sp.diags_array(np.r_[:38, 1e3 + 1e3 * t * (1 - t), 39 - dip], format="csr")

    assert reduced(family, 2)[1].requests.maybe_missing


@pytest.mark.parametrize("n, ripple", [(5, 1), (40, 0)], ids=["whole space", "solved anchors"])
def test_no_missed_mode_is_looked_for_where_that_is_known(n, ripple, monkeypatch):
    spy = spy_on(monkeypatch, missed_modes, "lower_bounds_at")
    _, reduction = reduced(lambda t: np.diag(np.r_[:n]) * (1 + t + ripple * np.sin(9 * t) / 2), 1)
    assert not reduction.unverified and not spy.called
