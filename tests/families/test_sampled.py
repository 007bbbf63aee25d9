"""The family of snapshots, against SciPy's Laplacian of the interpolated weights."""

import numpy as np
import pytest
from scipy.sparse import csgraph

import gfi
from gfi import families
from tests import reference


def test_snapshots_are_linear_in_between_and_fit():
    graphs = [-each + np.diag(each.diagonal()) for each in reference.random_laplacians(0, 20)]
    family = families.snapshots([0, 1, 3], graphs, kind="normalized")
    expected = csgraph.laplacian(0.75 * graphs[1] + 0.25 * graphs[2], normed=True)
    np.testing.assert_allclose(family(1.5).toarray(), expected, atol=1e-14)
    reference.assert_contract(gfi.fit(family, 3, family.interval), family, also=[0, 1, 3])
    with pytest.raises(ValueError, match="outside the sampled times"):
        gfi.fit(family, 3, (0, 4))
