"""Pictures of values on a triangle mesh."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gfi._operators import finite_elements
from gfi._util import naming, validation
from gfi.plots._axes import given_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def surface(
    positions: Any,
    triangles: Any,
    values: Any = None,
    ax: "Axes | None" = None,
    *,
    cmap: Any = None,
    limits: tuple[float, float] | None = None,
    colorbar: bool = True,
) -> "Axes":
    """A mesh in space, coloured by a value at each vertex, such as a mode.

    Args:
        positions: (n, 3) coordinates, or (n, 2) for a mesh in the plane.
        triangles: (p, 3) vertex indices.
        values: (n,) numbers. A triangle takes the mean of its corners that are not NaN, and is
            grey if there are none.
        ax: axes with `projection="3d"`. The light falls from near their point of view, so call
            `ax.view_init` first.
        cmap: a colour map. By default it diverges from 0 if the values have both signs.
        limits: the values at the two ends of the colour map.
        colorbar: whether to add one.

    Returns:
        The axes.
    """
    from matplotlib import cm, colors
    from mpl_toolkits.mplot3d import art3d, proj3d

    positions = finite_elements.checked_positions(positions, "n")
    positions = np.pad(positions, ((0, 0), (0, 3 - positions.shape[1])))
    triangles = finite_elements.checked_triangles(triangles, len(positions))
    if values is not None and np.shape(values) != positions.shape[:1]:
        raise ValueError(f"values has shape {np.shape(values)}. Pass ({len(positions)},).")
    axes: Any = given_or_new(ax, "3d")
    if axes.name != "3d":
        raise ValueError('A surface needs axes in space. Create them with projection="3d".')
    faces = np.full((len(triangles), 3), 0.9)
    if values is not None:
        values = naming.arranged(values, None, len(positions))
        values = np.ma.masked_invalid(validation.finite_signal(values, allow_missing=True))
        low, high = limits or ((values.min(), values.max()) if values.count() else (0, 1))
        if low < 0 < high and not limits:
            low, high = min(low, -high), max(high, -low)
        scale = cm.ScalarMappable(
            colors.Normalize(low, high), cmap or ("coolwarm" if low < 0 < high else "viridis")
        )
        means = values[triangles].mean(axis=1)
        faces[~np.ma.getmaskarray(means)] = scale.to_rgba(means.compressed())[:, :3]
        if colorbar:
            axes.figure.colorbar(scale, ax=axes, shrink=0.7)
    low, high = positions.min(axis=0), positions.max(axis=0)
    half = np.maximum(high - low, (high - low).max() / 100) / 2  # a flat mesh needs a depth too
    axes.auto_scale_xyz(*((low + high) / 2 + np.outer([-1, 1], half)).T, had_data=False)
    axes.set_aspect("equal")
    corners = positions[triangles]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    # Both sides of a triangle are lit alike, because its orientation is arbitrary.
    inverse = np.linalg.inv(axes.get_proj())
    near, far = (np.ravel(proj3d.inv_transform(0, 0, z, inverse)) for z in (-1.0, -1.1))
    lengths = np.linalg.norm(normals, axis=1) * np.linalg.norm(near - far)
    light = np.abs(normals @ (near - far)) / np.where(lengths > 0, lengths, 1)
    shaded = faces * (0.45 + 0.55 * light[:, None])
    polygons = art3d.Poly3DCollection(corners, facecolors=shaded, antialiased=False, linewidths=0)
    polygons.set_rasterized(True)
    axes.add_collection3d(polygons)
    axes.set_axis_off()
    return axes
