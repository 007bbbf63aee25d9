"""The checks of a frequency response. The tests of the queries cover the responses' values."""

import numpy as np
import pytest

import gfi


@pytest.mark.parametrize("make", [gfi.responses.heat, gfi.responses.ideal, gfi.responses.tikhonov])
def test_a_response_that_was_not_called_is_refused_with_advice(make):
    spectrum = gfi.Spectrum(np.array([1.0]), np.eye(2, 1))
    with pytest.raises(TypeError, match="Call it"):
        gfi.apply_filter(spectrum, np.ones(2), make)
