"""A picture of values on a triangle mesh of n vertices and p triangles.

Each triangle gets one colour from the values at its corners. That colour is then darkened by how
far the triangle turns away from the viewer, which makes the shape visible.
"""

from __future__ import annotations  # so that help() shows the short names of the types

from typing import TYPE_CHECKING

import numpy as np
import numpy.typing as npt

from gfi._operators import finite_elements
from gfi._util import naming, validation
from gfi.plots._axes import axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Colormap
    from mpl_toolkits.mplot3d import Axes3D

_GREY = 0.9  # the red, green and blue of a triangle that has no value
# A triangle that is seen edge-on has the first brightness, and one that faces the viewer has the
# sum of both. They are rules of thumb.
_AMBIENT_LIGHT, _DIRECT_LIGHT = 0.45, 0.55
# A flat mesh needs some depth too, so no axis is shorter than the longest one divided by this.
_MAX_ASPECT_RATIO = 100


def surface(
    positions: npt.ArrayLike,
    triangles: npt.ArrayLike,
    values: npt.ArrayLike | None = None,
    ax: "Axes | None" = None,
    *,
    cmap: "str | Colormap | None" = None,
    limits: tuple[float, float] | None = None,
    colorbar: bool = True,
) -> "Axes":
    """Draw a triangle mesh in space, coloured by a value at each vertex, such as a mode.

    Args:
        positions: (n, 3) coordinates, or (n, 2) for a mesh in the plane.
        triangles: (p, 3) vertex indices from 0.
        values: (n,) numbers, with NaN for a missing one. A triangle takes the mean of the values at
            its corners, and is grey if all three are missing. By default the whole mesh is grey.
        ax: axes that were created with `projection="3d"`. By default those of a new figure. The
            light comes from their point of view, so call `ax.view_init` before this function.
        cmap: a Matplotlib colour map or its name. By default "coolwarm" if the limits have opposite
            signs, and otherwise "viridis".
        limits: the values at the two ends of the colour map. By default the range of `values`,
            which is made symmetric around 0 if they have both signs.
        colorbar: whether to add a colour bar for the values.

    Returns:
        The axes.

    Raises:
        ValueError: if `positions`, `triangles` or `values` has the wrong shape; if a coordinate is
            not finite, a value is infinite, or a vertex index is out of range; or if `ax` is not
            three-dimensional.

    Warns:
        UserWarning: if `values` is a Series whose index is not in the order of the rows. The index
            is ignored.

    Example:
        >>> import gfi
        >>> import matplotlib.pyplot as plt
        >>> corners = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]]
        >>> tetrahedron = [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]
        >>> ax = gfi.plots.surface(corners, tetrahedron, values=[-1, 0, 0, 2])
        >>> _, colour_bar = ax.figure.axes
        >>> [float(limit) for limit in colour_bar.get_ylim()]
        [-2.0, 2.0]
        >>> plt.close(ax.figure)
    """
    from mpl_toolkits.mplot3d import art3d

    positions = finite_elements.validate_positions(positions, "n")
    n, dimension = positions.shape
    positions = np.pad(positions, ((0, 0), (0, 3 - dimension)))  # A planar mesh lies at z = 0.
    triangles = finite_elements.validate_triangles(triangles, n)
    if values is not None and np.shape(values) != (n,):
        raise ValueError(
            f"values has shape {np.shape(values)}. Pass ({n},), with a value for each vertex."
        )
    axes: Axes3D = axes_or_new(ax, "3d")
    if axes.name != "3d":
        raise ValueError(
            'A surface needs three-dimensional axes. Create them with projection="3d".'
        )

    colours = np.full((len(triangles), 3), _GREY)
    if values is not None:
        vertex_values = np.ma.masked_invalid(
            validation.as_finite_signal(naming.in_row_order(values, None, n), allow_missing=True)
        )
        scale = _colour_scale(vertex_values, cmap, limits)
        means = vertex_values[triangles].mean(axis=1)  # masked where all three corners are
        colours[~np.ma.getmaskarray(means)] = scale.to_rgba(means.compressed())[:, :3]
        if colorbar:
            axes.figure.colorbar(scale, ax=axes, shrink=0.7)

    _fit_axes_to_points(axes, positions)  # This comes first, because it changes the projection.
    corners = positions[triangles]
    shaded = colours * _brightness(corners, _line_of_sight(axes))[:, None]
    polygons = art3d.Poly3DCollection(corners, facecolors=shaded, antialiased=False, linewidths=0)
    polygons.set_rasterized(True)
    axes.add_collection3d(polygons)
    axes.set_axis_off()
    return axes


def _colour_scale(
    values: np.ma.MaskedArray, cmap: "str | Colormap | None", limits: tuple[float, float] | None
) -> "ScalarMappable":
    """The map from values to colours, with the defaults for `cmap` and `limits` of `surface`."""
    from matplotlib import cm, colors

    if limits:
        low, high = limits
    elif values.count():
        low, high = values.min(), values.max()
        if low < 0 < high:
            low, high = min(low, -high), max(high, -low)
    else:  # All values are missing.
        low, high = 0, 1
    default_cmap = "coolwarm" if low < 0 < high else "viridis"
    return cm.ScalarMappable(colors.Normalize(low, high), cmap or default_cmap)


def _fit_axes_to_points(axes: "Axes3D", points: np.ndarray) -> None:
    """Set the limits of the axes to the bounding box of (n, 3) points, with one scale for all."""
    low, high = points.min(axis=0), points.max(axis=0)
    centre, extent = (low + high) / 2, high - low
    half_extent = np.maximum(extent, extent.max() / _MAX_ASPECT_RATIO) / 2
    x_range, y_range, z_range = np.column_stack([centre - half_extent, centre + half_extent])
    axes.auto_scale_xyz(x_range, y_range, z_range, had_data=False)
    axes.set_aspect("equal")


def _line_of_sight(axes: "Axes3D") -> np.ndarray:
    """A vector along the direction in which the axes are viewed, in the coordinates of the data."""
    from mpl_toolkits.mplot3d import proj3d

    # Take two points at different depths behind the centre of the picture, and undo the projection.
    inverse = np.linalg.inv(axes.get_proj())
    first, second = (np.ravel(proj3d.inv_transform(0, 0, depth, inverse)) for depth in (-1.0, -1.1))
    return first - second


def _brightness(corners: np.ndarray, light: np.ndarray) -> np.ndarray:
    """The (p,) brightness of triangles with the (p, 3, 3) `corners`, lit along the vector `light`.

    Both sides of a triangle are lit alike, because its orientation is arbitrary.
    """
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    norm_products = np.linalg.norm(normals, axis=1) * np.linalg.norm(light)
    cosines = np.abs(normals @ light) / np.where(norm_products > 0, norm_products, 1)
    return _AMBIENT_LIGHT + _DIRECT_LIGHT * cosines
