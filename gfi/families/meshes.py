"""`mesh`: the Laplace–Beltrami operator of a triangle mesh whose vertices move.

The mesh has n vertices and p triangles, and its coordinates are given at T times. As in animation,
the mesh at one of those times is called a frame here, which has nothing to do with the frame Q of
a model. At each t, `gfi._operators.finite_elements` computes the cotangent matrix L and the
diagonal mass matrix M, and the family is the symmetric matrix M^(−1/2) L M^(−1/2).
"""

from __future__ import annotations  # so that help() shows the short names of the types

from functools import cached_property

import numpy as np
import numpy.typing as npt
import scipy.sparse as sp
from scipy.interpolate import BSpline, make_interp_spline

from gfi._operators import finite_elements
from gfi._util import timestamps, validation
from gfi._util.types import Time, Times


def mesh(times: Times, positions: npt.ArrayLike, triangles: npt.ArrayLike) -> "MovingMesh":
    """The Laplace–Beltrami operator of a deforming triangle mesh, as a symmetric matrix.

    With the angles α and β opposite the edge ij in its two triangles at time t, the family is::

        w_ij(t) = (cot α + cot β) / 2
        S(t)    = M^(−1/2) L M^(−1/2)

    L is the Laplacian of these weights. The diagonal matrix M holds the mass of each vertex, which
    is a third of the area of its triangles. `gfi.graphs.cotangent_laplacian` gives both for a
    single mesh.

    The eigenvalues of S(t) are those of L φ = λ M φ, in units of 1 / length². An eigenvector v of
    S(t) gives the mode φ = v / √mass. To filter a function on the surface, pass
    `mass=family.mass(t)` to `gfi.low_pass`.

    The mesh at one of the `times` is called a frame. Between frames, each vertex follows a cubic
    spline with not-a-knot ends. Three frames give a parabola, and two a line. A fit at the frames,
    `gfi.fit(family, k, at=times)`, is usually far cheaper than one over the whole interval.
    docs/shapes.md has a longer example.

    Args:
        times: T distinct numbers or dates, in any order.
        positions: (T, n, 3) coordinates, or (T, n, 2) for a mesh in the plane.
        triangles: (p, 3) vertex indices from 0, which all frames share.

    Returns:
        A family with the attributes `triangles`, `breakpoints`, which are the times in ascending
        order, and `interval`, which is their range, or None for a single frame. Its method
        `mass(t)` gives the (n,) diagonal of M, and `positions(t)` gives the coordinates. For an
        array of t, both add its axes in front. The family and both methods raise ValueError for a t
        outside the range of the times. The family and `mass` also do so if a triangle has no area
        at t.

    Raises:
        ValueError: if the times are not distinct and finite, or not one for each frame; if
            `positions` or `triangles` has the wrong shape; if a coordinate is not finite, or a
            vertex index is out of range; or if a vertex belongs to no triangle.

    Example:
        A triangle of area 3 grows to three times its size. Halfway, its area is 12.

        >>> import gfi
        >>> import numpy as np
        >>> corners = np.array([[0, 0, 0], [2, 0, 0], [0, 3, 0]])
        >>> family = gfi.families.mesh([0, 1], [corners, 3 * corners], [[0, 1, 2]])
        >>> family.mass(0.5).round(6).tolist()
        [4.0, 4.0, 4.0]
    """
    seconds = timestamps.to_seconds(times)
    validation.require_distinct("times", seconds)
    seconds = np.asarray(seconds, float)
    frames = finite_elements.validate_positions(positions, "T", "n")  # its two leading axes
    if len(seconds) != len(frames):
        raise ValueError(
            f"There are {len(seconds)} times for {len(frames)} frames. Give one for each."
        )
    order = np.argsort(seconds)
    surface = finite_elements.Surface(triangles, n=frames.shape[1])
    return MovingMesh(seconds[order], frames[order], surface)


class MovingMesh:
    """The family that `mesh` returns.

    Attributes:
        triangles: the (p, 3) vertex indices.
        interval: the first and the last time, or None for a single frame.
        breakpoints: the times of the frames in ascending order. The spline is a polynomial between
            each two of them.
    """

    def __init__(
        self, times: np.ndarray, frames: np.ndarray, surface: finite_elements.Surface
    ) -> None:
        self._frames = frames  # the coordinates at each of the ascending times
        self._surface = surface  # the triangles and their edges, which all frames share
        self.triangles = surface.triangles
        self.breakpoints = times
        self.interval = (float(times[0]), float(times[-1])) if len(times) > 1 else None

    def __call__(self, t: Time) -> sp.csr_array:
        """The sparse (n, n) matrix M^(−1/2) L M^(−1/2) at one time t."""
        weights, mass = self._weights_and_mass(self._validate_times(t).item())
        return self._surface.edges.laplacian(weights, mass)

    def mass(self, t: Times) -> np.ndarray:
        """The mass of each vertex, which is the diagonal of M. The masses sum to the mesh's area.

        Args:
            t: one time or an array of times, within the range of the frames.

        Returns:
            An (n,) array for one time. The axes of an array of times come first.

        Raises:
            ValueError: if a time is out of range, or a triangle has no area at that time.
            TypeError: if `t` is traced by JAX.
        """
        times = self._validate_times(t)
        masses = [self._weights_and_mass(time)[1] for time in times.ravel()]
        return np.reshape(masses, (*times.shape, self._frames.shape[1]))

    def positions(self, t: Times) -> np.ndarray:
        """The coordinates of the vertices.

        Args:
            t: one time or an array of times, within the range of the frames.

        Returns:
            An (n, 3) array for one time, or (n, 2) for a mesh in the plane. The axes of an array of
            times come first.

        Raises:
            ValueError: if a time is out of range.
            TypeError: if `t` is traced by JAX.
        """
        times = self._validate_times(t)
        frame_indices = self.breakpoints.searchsorted(times)
        # At the frames themselves, the data is exact and the spline need not be built.
        if np.array_equal(self.breakpoints[frame_indices], times):
            return self._frames.take(frame_indices, axis=0)
        return self._spline(times)

    @cached_property
    def _spline(self) -> BSpline:
        degree = min(3, len(self._frames) - 1)
        return make_interp_spline(self.breakpoints, self._frames, degree, check_finite=False)

    def _weights_and_mass(self, t: float) -> tuple[np.ndarray, np.ndarray]:
        """The cotangent weight of each edge and the mass of each vertex, at one time."""
        where = f" at t = {validation.format_t(t)}"
        return self._surface.weights_and_mass(self.positions(t), where)

    def _validate_times(self, t: Times) -> np.ndarray:
        """Return `t` as numbers in float64, after checking that the frames cover it.

        In float32, the first or the last time may have been rounded to just outside the range. Such
        a t is accepted, and moved back to the end of the range.
        """
        if validation.is_traced(t):
            raise TypeError(
                "The masses and positions of a mesh are computed in NumPy, so t cannot be traced. "
                "Compute family.mass(t) outside of jit, vmap and grad, and pass the array in."
            )
        times = np.asarray(timestamps.to_seconds(t))
        ends = self.breakpoints[[0, -1]]
        start, stop = ends.astype(np.float32) if times.dtype == np.float32 else ends
        is_outside = ~((start <= times) & (times <= stop))  # This is true for NaN too.
        if is_outside.any():
            raise ValueError(
                f"t = {validation.format_t(times[is_outside][0])} is outside the times of the "
                f"frames, {validation.format_t(ends)}. Pass a value between those."
            )
        return np.clip(times.astype(float), *ends)
