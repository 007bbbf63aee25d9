"""`gfi.track` through crossings, avoided crossings and jumps."""

import numpy as np
import pytest

import gfi
from tests import reference


@pytest.mark.parametrize("t", [np.linspace(-0.5, 0.5, 101), [-0.5, 0.5], [0, 0.3]])
def test_tracked_modes_go_straight_through_a_crossing(t):
    # These are the Laplacians of a grid's edges in each direction. Modes 2 and 3 cross at t = 0.
    across, down = reference.grid(8, 8)
    model = gfi.fit(lambda t: (1 + t / 2) * across + (1 - t / 2) * down, 3, (-0.5, 0.5))
    values, vectors = gfi.track(model, t)
    np.testing.assert_allclose(vectors, np.broadcast_to(vectors[0], vectors.shape), atol=1e-6)
    slopes = (values[-1] - values[0]) / (t[-1] - t[0])
    np.testing.assert_allclose(
        np.sort(slopes), (1 - np.cos(np.pi / 8)) * np.r_[-1, 0, 1], atol=1e-9
    )


def test_a_narrow_avoided_crossing_is_followed_at_any_spacing():
    model = gfi.fit(lambda t: [[t, 1e-4, 0], [1e-4, -t, 0], [0, 0, 2]], 2, (-1, 1.1))
    coarse, fine = (gfi.track(model, t) for t in ([-1, 1], np.r_[-1, -1e-4:1e-4:9j, 1]))
    np.testing.assert_allclose(coarse.values[-1], [-1, 1], atol=1e-7)
    np.testing.assert_allclose(coarse.vectors[-1], fine.vectors[-1], atol=1e-9)
    assert (np.einsum("tnk,tnk->tk", fine.vectors[1:], fine.vectors[:-1]) > 0.9).all()


def test_a_column_goes_on_after_a_jump_and_with_the_mode_that_enters():
    # The first eigenvalue jumps over the second at t = 0.2, and the third replaces it at t = 0.625.
    model = gfi.fit(lambda t: np.diag([1.5 * (t > 0.2), 1, 4 - 4 * t]), 2, (0, 1))
    found = gfi.track(model, [0, 0.5, 1])
    np.testing.assert_allclose(found.values, [[0, 1], [1.5, 1], [0, 1]], atol=1e-9)
    np.testing.assert_allclose(
        found.vectors[-1], gfi.track(model, np.linspace(0, 1, 30)).vectors[-1]
    )


@pytest.fixture(scope="module")
def model():
    return gfi.fit(reference.smooth_family(), 5, (-1, 1), tol=1e-9)


def test_a_falling_t_is_refused(model):
    with pytest.raises(ValueError, match="ascend"):
        gfi.track(model, [0.1, 0])
