"""The check of Theorem 3.1's assumptions, on families that are known to violate them."""

import jax
import numpy as np

from gfi import analysis
from tests import reference
from tests.analysis.example import LEVELS


def test_the_check_says_which_assumption_fails_and_where():
    crossing = analysis.check_assumptions(
        lambda t: np.diag([t, 0.6 - t, 2]), 1, np.eye(3)[:, :1], (0, 1)
    )
    assert "closes at t = 0.3." in str(
        crossing
    ) and "cut locus of the base point for t from 0.3" in str(crossing)
    laplacians = reference.smooth_family()
    report = analysis.check_assumptions(
        laplacians, 3, reference.lowest(laplacians(0), 3)[1], (-0.3, 0.3)
    )
    assert report.failures == ("Δ is rank-deficient (σ_min = 0) at every t.",)
    found = jax.jit(analysis.margins)(LEVELS, np.eye(5)[:, :2])
    np.testing.assert_allclose(found, [2.5, np.pi / 2, 0], atol=1e-14)
