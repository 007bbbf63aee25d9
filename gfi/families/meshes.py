"""The Laplace–Beltrami operator of a triangle mesh whose vertices move."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.interpolate import BSpline, make_interp_spline

from gfi._operators import finite_elements
from gfi._util import timestamps, validation


def mesh(times: Any, positions: Any, triangles: Any) -> "MovingMesh":
    """M^(−1/2) L M^(−1/2), for the cotangent matrix L and the masses M of a deforming mesh.

    Its eigenvalues are those of L φ = λ M φ, in units of 1 / length². An eigenvector v of the
    family gives the mode φ = v / √mass. To filter a function on the surface, pass
    `mass=family.mass(t)` to `gfi.low_pass`.

    Between frames, each vertex follows a cubic spline with not-a-knot ends. Three frames give a
    parabola, and two a line. A fit at the frames, `gfi.fit(family, k, at=times)`, is usually far
    cheaper than one over the whole interval.

    Args:
        times: T distinct numbers or dates, in any order.
        positions: (T, n, 3) coordinates, or (T, n, 2) for a mesh in the plane.
        triangles: (p, 3) vertex indices from 0, which all frames share.

    Returns:
        A family with `mass(t)`, `positions(t)`, `triangles` and `interval`.

    Raises:
        ValueError: if a vertex belongs to no triangle. A triangle without area raises when the
            family is called at that t.

    >>> corners = np.array([[0, 0, 0], [2, 0, 0], [0, 3, 0]])
    >>> mesh([0, 1], [corners, 3 * corners], [[0, 1, 2]]).mass(0.5).round(12).tolist()
    [4.0, 4.0, 4.0]
    """
    times = timestamps.seconds(times)
    validation.distinct("times", times)
    times, positions = (
        np.asarray(times, float),
        finite_elements.checked_positions(positions, "T", "n"),
    )
    if len(times) != len(positions):
        raise ValueError(
            f"There are {len(times)} times for {len(positions)} frames. Give one for each."
        )
    order = np.argsort(times)
    surface = finite_elements.Surface(triangles, positions.shape[1])
    return MovingMesh(times[order], positions[order], surface)


class MovingMesh:
    """What `mesh` returns. Calling it with t gives M^(−1/2) L M^(−1/2) as a sparse array.

    Attributes:
        triangles: the (p, 3) vertex indices.
        interval: the first and the last time, or None for a single frame.
        breakpoints: the times of the frames, where the pieces of the spline meet.
    """

    def __init__(
        self, times: np.ndarray, frames: np.ndarray, surface: finite_elements.Surface
    ) -> None:
        self._frames, self._surface = frames, surface
        self.triangles, self.breakpoints = surface.triangles, times
        self.interval = (float(times[0]), float(times[-1])) if len(times) > 1 else None

    def __call__(self, t: float) -> sp.csr_array:
        return self._surface.edges.laplacian(*self._weights_and_mass(self._inside(t).item()))

    def mass(self, t: Any) -> np.ndarray:
        """The diagonal of M: (n,) for one t, and (T, n) for several. It sums to the area."""
        t = self._inside(t)
        masses = [self._weights_and_mass(each)[1] for each in t.ravel()]
        return np.reshape(masses, (*t.shape, self._frames.shape[1]))

    def positions(self, t: Any) -> np.ndarray:
        """The coordinates: (n, 3) for one t, and (T, n, 3) for several."""
        t = self._inside(t)
        frames = self.breakpoints.searchsorted(t)
        if np.array_equal(self.breakpoints[frames], t):
            return self._frames.take(frames, axis=0)
        return self._spline(t)

    @cached_property
    def _spline(self) -> BSpline:
        degree = min(3, len(self._frames) - 1)
        return make_interp_spline(self.breakpoints, self._frames, degree, check_finite=False)

    def _weights_and_mass(self, t: float) -> tuple[np.ndarray, np.ndarray]:
        return self._surface.weights_and_mass(self.positions(t), f" at t = {validation.point(t)}")

    def _inside(self, t: Any) -> np.ndarray:
        """`t` in float64, if it lies within the frames' times, as far as its own dtype can tell."""
        if validation.is_traced(t):
            raise TypeError(
                "A mesh is measured in NumPy, so t cannot be traced. Compute family.mass(t) "
                "outside of jit, vmap and grad, and pass the array in."
            )
        t, ends = np.asarray(timestamps.seconds(t)), self.breakpoints[[0, -1]]
        start, stop = ends.astype(np.float32) if t.dtype == np.float32 else ends
        if (outside := ~((start <= t) & (t <= stop))).any():
            raise ValueError(
                f"t = {validation.point(t[outside][0])} is outside the times of the frames, "
                f"{validation.point(ends)}. Pass a value between those."
            )
        return np.clip(t.astype(float), *ends)
