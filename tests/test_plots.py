import numpy as np
import pytest
import reference
from matplotlib.figure import Figure

import gfi


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def model():
    return gfi.fit(lambda t: np.diag([t, 1 - t, 2]), 1, (0, 1))


def test_the_eigenvalue_plot_marks_anchors_and_crossings(model, ax):
    assert gfi.plots.eigenvalues(model, ax) is ax
    t, values = ax.lines[0].get_data()
    np.testing.assert_allclose(values, np.minimum(t, 1 - t), atol=1e-9)
    assert ax.get_legend_handles_labels()[1] == ["anchors", "crossings"]


def test_the_error_plot_shows_the_peak_at_a_crossing(model, ax):
    t, errors = gfi.plots.error_estimate(model, ax=ax).lines[0].get_data()
    assert errors.max() > 1 and abs(t[errors.argmax()] - 0.5) < 1e-9


@pytest.mark.parametrize("n", [12, 1500])
def test_a_signal_colours_the_vertices(n, ax):
    edges, points = gfi.plots.signal(reference.cycle(n), np.arange(n), ax=ax).collections
    assert len(edges.get_segments()) == n
    np.testing.assert_array_equal(points.get_array(), np.arange(n))
