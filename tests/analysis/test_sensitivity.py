"""The sensitivity of Exp, against finite differences of a NumPy version."""

import numpy as np
import pytest

from gfi import analysis
from tests import reference


@pytest.mark.parametrize("angles", [[0, 0], [0.8, 0.8], [1e-9, 1.2], [0, np.pi / 2], [0.3, 1.4]])
@pytest.mark.parametrize("n, matrix_free", [(4, False), (9, False), (9, True)])
def test_the_sensitivity_matches_finite_differences(angles, n, matrix_free):
    base, tangent, _ = reference.at_angles(np.random.default_rng(0), angles, n)
    changes = (np.eye(n) - base @ base.T) @ np.eye(2 * n).reshape(-1, n, 2)
    ahead, behind = (
        np.stack([reference.exp(base, tangent + h * c) for c in changes]) for h in (1e-6, -1e-6)
    )
    for projector in (False, True):
        moved = ahead @ ahead.mT - behind @ behind.mT if projector else ahead - behind
        expected = np.linalg.norm(moved.reshape(2 * n, -1) / 2e-6, 2)
        found = analysis.exp_sensitivity(
            base, tangent, projector=projector, matrix_free=matrix_free
        )
        assert abs(found - expected) < 1e-7
    assert analysis.lemma_constant(base, tangent) == 0
