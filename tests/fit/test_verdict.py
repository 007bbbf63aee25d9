"""The advice in the warning for a model that misses its tolerance."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest

from gfi._fit import verdict
from tests.fit.helpers import tabulated


@pytest.mark.parametrize(
    "x64, family_dtype, remedy",
    [
        (False, np.float64, "Turn on x64"),
        (True, np.float32, "compute it in float64"),
        (True, np.float64, "Choose another k"),
    ],
)
def test_a_gap_so_narrow_that_rounding_decides_may_be_left_out(x64, family_dtype, remedy):
    model, estimate = SimpleNamespace(tol=1e-6), tabulated([1, 1e-11, 1])  # the gap on three cells
    with jax.enable_x64(x64):
        shortfall = verdict.interval_shortfall(
            model, estimate, has_fixed_anchors=False, family_eps=np.finfo(family_dtype).eps
        )
    assert shortfall.t == 1 and "rounding decides" in shortfall.advice
    assert remedy in shortfall.advice
    assert shortfall.advice.endswith("fit an interval without that place")
