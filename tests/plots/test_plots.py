"""Each function of `gfi.plots` hands the right numbers to Matplotlib."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import gfi
from tests import reference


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


def test_a_box_is_shown_over_two_of_its_sides():
    model = gfi.fit(lambda p: np.diag([p[0], p[1] + p[2], 5]), 1, [(0, 1), (1, 2), (0, 1)])
    x, y = np.meshgrid(*[np.linspace(0, 1, 41)] * 2)
    for plot, expected in (gfi.plots.eigenvalues, x), (gfi.plots.gap, 2 + y - x):
        (mesh,) = plot(model, Figure().subplots(), sides=(0, 2), at=[0, 2, 0]).collections
        np.testing.assert_allclose(mesh.get_array(), expected, atol=1e-12)
    (mesh,) = gfi.plots.error_estimate(model, Figure().subplots(), at=[0, 1, 0]).collections
    assert np.argwhere(mesh.get_array() > 1).tolist() == [[0, 40]]


def test_a_negative_flow_points_against_its_edge(ax):
    arrows = gfi.plots.flow([[0, 1], [1, 2]], [2, -1], [[0, 0], [1, 0], [1, 1]], ax).collections[1]
    assert (arrows.U.tolist(), arrows.V.tolist()) == ([1, 0], [0, -0.5])


def test_clusters_are_sorted_and_absent_vertices_left_blank(ax):
    (mesh,) = gfi.plots.clusters([0, 1, 2], [[1, 0, -1], [1, 0, 0], [0, 0, 0]], ax).collections
    assert mesh.get_array().tolist() == [[None, 0, 0], [0, 0, 0], [1, 1, 0]]


def test_a_surface_colours_each_triangle_by_its_corners():
    ax = Figure().add_subplot(projection="3d")
    square, halves = [[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2], [0, 3, 2]]
    gfi.plots.surface(square, halves, [0, 3, np.nan, -3], ax, cmap="bwr", limits=(-1, 1))
    colours = ax.collections[0].get_facecolor()[:, :3]
    assert sorted((colours > 0.1).tolist()) == [[False, False, True], [True, False, False]]
    assert colours.max(axis=1)[0] == pytest.approx(colours.max(axis=1)[1])  # whatever their sides
    with pytest.raises(ValueError, match="3d"):
        gfi.plots.surface(square, halves, ax=Figure().add_subplot())
