"""Linear finite elements on a triangle mesh: the cotangent matrix and the lumped masses."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from gfi._operators.edge_sets import Edges


def cotangent_laplacian(positions: Any, triangles: Any) -> tuple[sp.csr_array, np.ndarray]:
    """The stiffness matrix L and the lumped masses of a triangle mesh.

    An edge weighs (cot α + cot β) / 2, for the angles that face it, and L = D − W. The mass of a
    vertex is a third of the area of its triangles. With M = diag(mass), the solutions of
    L φ = λ M φ approximate the eigenpairs of the Laplace–Beltrami operator, with Neumann
    conditions on a boundary. Obtuse angles can make a weight negative, but L is always positive
    semidefinite.

    Args:
        positions: (n, 3) coordinates, or (n, 2) for a mesh in the plane.
        triangles: (p, 3) vertex indices from 0, in any orientation. A repeated one counts once.

    Returns:
        `(stiffness, mass)`: a sparse (n, n) array, and an (n,) array.

    Raises:
        ValueError: if a triangle has no area, or a vertex belongs to no triangle.

    >>> stiffness, mass = cotangent_laplacian([[0, 0], [2, 0], [0, 3]], [[0, 1, 2]])
    >>> float(stiffness[0, 1]), mass.tolist()
    (-0.75, [1.0, 1.0, 1.0])
    """
    positions = checked_positions(positions, "n")
    surface = Surface(triangles, len(positions))
    weights, mass = surface.weights_and_mass(positions)
    return surface.edges.laplacian(weights, np.ones(len(mass))), mass


class Surface:
    """The triangles of a mesh on n vertices, with what does not change as the vertices move."""

    def __init__(self, triangles: Any, n: int) -> None:
        self.triangles = checked_triangles(triangles, n)
        if (unused := unused_vertices(self.triangles, n)).size:
            raise ValueError(
                f"Vertex {unused[0]} belongs to no triangle, and so has no mass ({unused.size} of "
                f"the {n} vertices are like that). Remove them, and renumber the triangles."
            )
        distinct = np.unique(np.sort(self.triangles, axis=1), axis=0, return_index=True)[1]
        self._numbers = np.sort(distinct)
        self._corners = np.ascontiguousarray(self.triangles[self._numbers].T)
        facing = np.stack([self._corners[[1, 2, 0]], self._corners[[2, 0, 1]]], axis=-1)
        self.edges, self._sum_by_edge = Edges.from_pairs(facing.reshape(-1, 2), n)

    def weights_and_mass(
        self, positions: np.ndarray, where: str = ""
    ) -> tuple[np.ndarray, np.ndarray]:
        """The cotangent weight of each edge, and the mass of each vertex.

        `where` names the frame in the message about a triangle without area.
        """
        products, doubled_areas = _measure(positions, self._corners)
        if not doubled_areas.all():
            number = self._numbers[doubled_areas.argmin()]
            raise ValueError(
                f"Triangle {number}, with the vertices {self.triangles[number].tolist()}, has no "
                f"area{where}. Move its vertices apart, or merge them and remove the triangle."
            )
        mass = np.bincount(self._corners.ravel(), np.tile(doubled_areas / 6, 3), self.edges.n)
        return self._sum_by_edge @ (products / (2 * doubled_areas)).ravel(), mass


def flat_triangles(positions: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """The indices of the triangles whose area cannot be told from zero."""
    return np.flatnonzero(_measure(positions, triangles.T)[1] == 0)


def unused_vertices(triangles: np.ndarray, n: int) -> np.ndarray:
    """The indices of the vertices that belong to no triangle."""
    return np.flatnonzero(np.bincount(triangles.ravel(), minlength=n) == 0)


def checked_positions(positions: Any, *axes: str) -> np.ndarray:
    """Finite coordinates in float64, with these axes before a last one of length 2 or 3."""
    array = np.asarray(positions, float)
    if array.ndim != len(axes) + 1 or array.shape[-1] not in (2, 3) or not array.size:
        raise ValueError(
            f"The positions have shape {array.shape}. Pass a ({', '.join(axes)}, 3) array."
        )
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0, :-1].tolist()
        raise ValueError(f"positions{index} is not finite. Correct that vertex.")
    return array


def checked_triangles(triangles: Any, n: int) -> np.ndarray:
    """A (p, 3) array of indices of n vertices."""
    array = np.asarray(triangles)
    if array.ndim != 2 or array.shape[1] != 3 or array.dtype.kind not in "iu" or not array.size:
        raise ValueError(
            f"triangles must be (p, 3) vertex indices, not {array.dtype} {array.shape}. Split "
            "larger faces into triangles."
        )
    if (outside := ((array < 0) | (array >= n)).any(axis=1)).any():
        raise ValueError(
            f"Triangle {outside.argmax()} has the vertices {array[outside.argmax()].tolist()}, but "
            f"there are {n} positions. Number the vertices from 0 to {n - 1}."
        )
    return array.astype(np.intp)


def _measure(positions: np.ndarray, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inner products (3, p) of the two sides at each corner, and twice the areas (p,).

    Their ratio is the cotangent of the angle. An area within rounding of zero is returned as 0.
    """
    coordinates = np.zeros((3, len(positions)))  # rows of coordinates are faster than columns
    coordinates[: positions.shape[1]] = positions.T
    a, b, c = (coordinates.take(corner, axis=1) for corner in corners)
    ab, bc, ca = b - a, c - b, a - c
    products = -np.stack([(u * v).sum(axis=0) for u, v in ((ca, ab), (ab, bc), (bc, ca))])
    doubled_areas = np.linalg.norm(np.cross(ab, bc, axis=0), axis=0)
    # Rounding moves a corner by eps times its coordinates, across sides of about this length.
    length = np.sqrt(products.sum(axis=0))
    rounding = 4 * np.finfo(float).eps * length * (length + np.abs(a).max(axis=0))
    return products, np.where(doubled_areas > rounding, doubled_areas, 0)
