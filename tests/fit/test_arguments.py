"""Where a fit places its checks. test_fit.py tests the errors for wrong arguments."""

import numpy as np
import pytest

from gfi._fit import arguments


def test_the_checks_are_twice_as_dense_as_the_timescale_of_a_family():
    checks = arguments.place_checks((0, 1000), None, timescale=1.0)
    assert np.diff(checks).max() == pytest.approx(0.5)
    with pytest.raises(ValueError, match="10,000,000 times as long as the family's window"):
        arguments.place_checks((0, 1e7), None, timescale=1.0)


def test_the_checks_do_not_all_fall_on_the_zeros_of_a_round_frequency():
    assert abs(np.sin(2 * np.pi * arguments.place_checks((0, 160), None, np.inf))).min() > 0.1
