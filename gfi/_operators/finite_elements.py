"""Linear finite elements on a triangle mesh: the cotangent matrix and the lumped masses.

They turn the eigenproblem of the Laplace–Beltrami operator into L φ = λ M φ. The stiffness matrix L
is the Laplacian of a graph on the mesh's edges, whose weights are cotangents of the angles. The
mass matrix M is diagonal ("lumped"), and holds a third of the area around each vertex. A mesh has n
vertices and p triangles.

`gfi.graphs` publishes `cotangent_laplacian`, for one mesh. `gfi.families.mesh` uses `Surface`, for
a mesh whose vertices move. The readers and the plots of meshes share the checks.
"""

from __future__ import annotations  # so that help() shows the short names of the types

import numpy as np
import numpy.typing as npt
import scipy.sparse as sp

from gfi._operators.edge_sets import Edges
from gfi._util.host_matrices import EPS

# An area within this many times its rounding error counts as 0. Rule of thumb.
_ROUNDING_MARGIN = 4


def cotangent_laplacian(
    positions: npt.ArrayLike, triangles: npt.ArrayLike
) -> tuple[sp.csr_array, np.ndarray]:
    """The stiffness matrix L and the lumped masses of a triangle mesh.

    An edge has the weight (cot α + cot β) / 2, where α and β are the angles opposite it in its two
    triangles. An edge on the boundary has only the first term. L is D − W, for the matrix W of
    these weights and the diagonal matrix D of its row sums. Obtuse angles can make a weight
    negative, but L is always positive semidefinite.

    The mass of a vertex is a third of the area of its triangles. With M = diag(mass), the solutions
    of L φ = λ M φ approximate the eigenpairs of the Laplace–Beltrami operator, with Neumann
    conditions on a boundary.

    Args:
        positions: (n, 3) coordinates, or (n, 2) for a mesh in the plane.
        triangles: (p, 3) vertex indices from 0, in any orientation. A repeated triangle counts
            once.

    Returns:
        `(stiffness, mass)`: a sparse (n, n) array, and an (n,) array.

    Raises:
        ValueError: if an argument has the wrong shape, a coordinate is not finite, a vertex index
            is not an integer from 0 to n − 1, a triangle has no area, or a vertex belongs to no
            triangle.

    Example:
        This right triangle has the area 3, and the angle opposite its edge 0–1 has the cotangent
        3 / 2.

        >>> import gfi
        >>> corners = [[0, 0], [2, 0], [0, 3]]
        >>> stiffness, mass = gfi.graphs.cotangent_laplacian(corners, [[0, 1, 2]])
        >>> float(stiffness[0, 1]), mass.tolist()
        (-0.75, [1.0, 1.0, 1.0])
    """
    positions = validate_positions(positions, "n")
    surface = Surface(triangles, len(positions))
    weights, mass = surface.weights_and_mass(positions)
    # The method gives M^(−1/2) L M^(−1/2), which is L itself for masses of 1.
    return surface.edges.laplacian(weights, mass=np.ones(len(mass))), mass


class Surface:
    """The connectivity of a mesh on n vertices, which stays the same as the vertices move.

    Attributes:
        triangles: the (p, 3) vertex indices as they were given, with any repeated triangles.
        edges: the distinct sides of the triangles.
    """

    def __init__(self, triangles: npt.ArrayLike, n: int) -> None:
        self.triangles = validate_triangles(triangles, n)
        if (unused := unused_vertices(self.triangles, n)).size:
            raise ValueError(
                f"Vertex {unused[0]} belongs to no triangle, and so has no mass ({unused.size} of "
                f"the {n} vertices are like that). Remove them, and renumber the triangles."
            )
        # Only the first copy of a repeated triangle counts. `_distinct_rows` are the rows of
        # `triangles` that do, and `_corners` has their three vertices in each column.
        first_copies = np.unique(np.sort(self.triangles, axis=1), axis=0, return_index=True)[1]
        self._distinct_rows = np.sort(first_copies)
        self._corners = np.ascontiguousarray(self.triangles[self._distinct_rows].T)
        # The side opposite corner 0 joins corners 1 and 2, and so on. `_sum_by_edge` is the sparse
        # matrix that adds up a number for each of these sides into one for each distinct edge.
        opposite_sides = np.stack([self._corners[[1, 2, 0]], self._corners[[2, 0, 1]]], axis=-1)
        self.edges, self._sum_by_edge = Edges.from_pairs(opposite_sides.reshape(-1, 2), n)

    def weights_and_mass(
        self, positions: np.ndarray, where: str = ""
    ) -> tuple[np.ndarray, np.ndarray]:
        """The cotangent weight of each of the `edges`, and the mass of each vertex.

        Args:
            positions: the (n, 3) or (n, 2) coordinates of the vertices.
            where: text such as " at t = 2", for the error about a triangle without area.
        """
        inner_products, doubled_areas = _corner_products_and_doubled_areas(positions, self._corners)
        if not doubled_areas.all():
            row = self._distinct_rows[doubled_areas.argmin()]
            raise ValueError(
                f"Triangle {row}, with the vertices {self.triangles[row].tolist()}, has no "
                f"area{where}. Move its vertices apart, or merge them and remove the triangle."
            )
        # Each corner gives a third of its triangle's area to its vertex, and half the cotangent of
        # its angle to the opposite side.
        mass = np.bincount(self._corners.ravel(), np.tile(doubled_areas / 6, 3), self.edges.n)
        half_cotangents = inner_products / (2 * doubled_areas)
        return self._sum_by_edge @ half_cotangents.ravel(), mass


def flat_triangles(positions: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """The indices of the triangles whose area is zero to within rounding."""
    _, doubled_areas = _corner_products_and_doubled_areas(positions, triangles.T)
    return np.flatnonzero(doubled_areas == 0)


def unused_vertices(triangles: np.ndarray, n: int) -> np.ndarray:
    """The indices of the vertices that belong to no triangle."""
    return np.flatnonzero(np.bincount(triangles.ravel(), minlength=n) == 0)


def validate_positions(positions: npt.ArrayLike, *leading_axes: str) -> np.ndarray:
    """Check that `positions` are finite points in 2 or 3 dimensions, and return them in float64.

    `leading_axes` names the axes that must come before the axis of the coordinates: "n" for one
    mesh, or "T", "n" for T meshes. The names appear in the error message.
    """
    array = np.asarray(positions, float)
    if array.ndim != len(leading_axes) + 1 or array.shape[-1] not in (2, 3) or not array.size:
        raise ValueError(
            f"The positions have shape {array.shape}. Pass a ({', '.join(leading_axes)}, 3) array."
        )
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0, :-1].tolist()
        raise ValueError(f"positions{index} is not finite. Correct that vertex.")
    return array


def validate_triangles(triangles: npt.ArrayLike, n: int) -> np.ndarray:
    """Return `triangles` as a (p, 3) array, after checking that it holds integers in [0, n)."""
    array = np.asarray(triangles)
    if array.ndim != 2 or array.shape[1] != 3 or array.dtype.kind not in "iu" or not array.size:
        raise ValueError(
            f"triangles must be (p, 3) vertex indices, not {array.dtype} {array.shape}. Split "
            "larger faces into triangles."
        )
    is_out_of_range = ((array < 0) | (array >= n)).any(axis=1)
    if is_out_of_range.any():
        row = is_out_of_range.argmax()
        raise ValueError(
            f"Triangle {row} has the vertices {array[row].tolist()}, but there are {n} positions. "
            f"Number the vertices from 0 to {n - 1}."
        )
    return array.astype(np.intp)


def _corner_products_and_doubled_areas(
    positions: np.ndarray, corners: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The numerator and the denominator of the cotangent of each angle.

    For the two sides u and v that leave a corner, the cotangent is u·v / ‖u × v‖, and ‖u × v‖ is
    twice the area of the triangle.

    Args:
        positions: the (n, 3) or (n, 2) coordinates of the vertices.
        corners: (3, p) vertex indices, with a column for each triangle.

    Returns:
        The (3, p) inner products u·v, and the (p,) doubled areas. An area that is within rounding
        of zero is returned as exactly 0.
    """
    coordinates = np.zeros((3, len(positions)))  # With a row for each axis, NumPy is faster.
    coordinates[: positions.shape[1]] = positions.T
    a, b, c = (coordinates.take(corner, axis=1) for corner in corners)
    ab, bc, ca = b - a, c - b, a - c
    # Of the two sides at a corner, one points towards it. The minus sign turns that one around.
    inner_products = -np.stack([(u * v).sum(axis=0) for u, v in ((ca, ab), (ab, bc), (bc, ca))])
    doubled_areas = np.linalg.norm(np.cross(ab, bc, axis=0), axis=0)
    # Rounding moves a corner by eps times the size of its coordinates, and that changes the area by
    # about as much times the length of a side. The three inner products add up to half the sum of
    # the squared sides, which gives a typical length.
    side_length = np.sqrt(inner_products.sum(axis=0))
    rounding = _ROUNDING_MARGIN * EPS * side_length * (side_length + np.abs(a).max(axis=0))
    return inner_products, np.where(doubled_areas > rounding, doubled_areas, 0)
