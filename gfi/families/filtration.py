"""`rips`: the Laplacians of the Vietoris–Rips filtration of a point cloud.

At the distance t, the Vietoris–Rips complex has an edge between each two points that are at most t
apart, and a filled triangle wherever three edges form one. It grows with t, which makes it a
filtration. B₁ and B₂ are the boundary matrices of its edges and of its triangles, as defined in
`gfi._operators.hodge`.

All edges and triangles up to the largest t are listed once, with the edges sorted by length. The
family at t then only selects those that are present. For the graph Laplacian, it gives them the
weight 1 and the others 0, and the base class `Family` builds the matrix.
"""

from __future__ import annotations  # so that help() shows the short names of the types

from collections.abc import Callable, Collection
from dataclasses import dataclass, field

import numpy as np
import numpy.typing as npt
import scipy.sparse as sp
from scipy.spatial import KDTree

from gfi._operators import hodge
from gfi._operators.edge_sets import Edges
from gfi._util import validation
from gfi._util.types import Vertex
from gfi.families._point_clouds import squared_distances, validate_points
from gfi.families.family import Family

# A larger complex is refused, so that too large a `max_distance` does not exhaust the memory.
_MAX_EDGES = 10_000_000
_MAX_TRIANGLES = 5_000_000
# The k-d tree compares squared distances, and rounding may drop a pair that is exactly at the
# limit. So its search radius is larger by this factor, and the lengths are compared afterwards.
_RADIUS_MARGIN = 1 + 1e-12
# The size of the complex is first estimated from this many points. Rule of thumb.
_FIRST_BATCH_SIZE = 64


@dataclass(frozen=True, eq=False, kw_only=True)
class Filtration(Family):
    """What `rips` returns: a family whose edges enter one by one as t grows.

    At both orders, `adjacency(t)` is the (n, n) adjacency matrix of the points.

    Attributes:
        edges: the (m, 2) pairs i < j, from the shortest to the longest. An edge points from i to j.
        lengths: the (m,) lengths of the edges, which are the values of t at which they enter.
    """

    edges: np.ndarray = field(repr=False)
    lengths: np.ndarray = field(repr=False)
    # Maps t to the matrix of order 1. It is None for order 0, whose matrix `Family` builds.
    _hodge_laplacian: Callable[[float], sp.csr_array] | None = field(repr=False)

    def __call__(self, t: float) -> sp.csr_array:  # type: ignore[override]  # t is never a date
        """The matrix at the distance t, which is (n, n) for order 0 and (m, m) for order 1."""
        return self._hodge_laplacian(t) if self._hodge_laplacian else super().__call__(t)


def rips(
    points: npt.ArrayLike,
    max_distance: float,
    *,
    order: int = 0,
    kind: str = "combinatorial",
    regularization: float | None = None,
    vertices: Collection[Vertex] | None = None,
) -> Filtration:
    """A Laplacian of the Vietoris–Rips complex, which joins the points that are at most t apart.

    Two points at the Euclidean distance d have the weight w_ij(t) = 1 if d ≤ t, and 0 otherwise.
    The comparison has no tolerance. Three points that are joined in pairs form a filled triangle.
    With the boundary matrices B₁ of the edges and B₂ of the triangles at t, the family is

    - for order 0, the graph Laplacian B₁ B₁ᵀ. It has a zero eigenvalue for each component.
    - for order 1, the Hodge Laplacian B₁ᵀ B₁ + B₂ B₂ᵀ. It has a zero eigenvalue for each hole.

    So that its size does not change with t, order 1 has a row for each edge up to `max_distance`.
    The row of an edge that has not entered yet holds only a diagonal entry. That entry is 1 plus
    the largest number of points that are joined to either end of one edge. It exceeds all
    eigenvalues of the complex by at least 1, at every t.

    The family is constant between the lengths of its edges and jumps at each, so fit it at given
    points, with `gfi.fit(family, k, at=t)`. docs/shapes.md has a longer example.

    Args:
        points: an (n, dim) array or DataFrame, or (n,) for points on a line. Copies of a point are
            joined from t = 0 on.
        max_distance: the largest t.
        order: 0 for signals on the points, or 1 for flows on the edges.
        kind: for order 0, which matrix the family returns, as listed in `gfi.families`.
        regularization: τ of the regularized Laplacian. By default the mean degree, averaged over t.
        vertices: for order 0, a name for each point. By default the index of a DataFrame.

    Returns:
        A `Family` with the `interval` (0, max_distance) and two more attributes. `edges` holds the
        (m, 2) pairs i < j from the shortest to the longest, and a flow is positive from i to j.
        `lengths` holds their lengths. The `breakpoints` are the distinct lengths. Calling the
        family raises ValueError for a t outside its interval.

    Raises:
        ValueError: if there are fewer than two points, or one is not finite; if `max_distance` is
            not positive and finite; if `order`, `kind`, `regularization` or `vertices` is not
            valid, or one of the last three is given for order 1; or if there are more than 10
            million edges. Order 1 also needs at least one edge, and allows at most 5 million
            possible triangles, where each pair of edges that share a point counts as a third of
            one. Both limits are checked before any edge is stored.
        TypeError: if `max_distance` is not a number, or `order` is not an integer.

    Example:
        The sides of a unit square enclose a hole from t = 1 on, until the diagonals fill it at √2.

        >>> import gfi
        >>> import numpy as np
        >>> square = gfi.families.rips([[0, 0], [1, 0], [1, 1], [0, 1]], 1.5, order=1)
        >>> [int((np.linalg.eigvalsh(square(t).toarray()) < 1e-9).sum()) for t in (0.5, 1, 1.5)]
        [0, 1, 0]
    """
    order = validation.as_integer("order", order, low=0, high=1)
    if order == 1 and (kind != "combinatorial" or vertices is not None):
        raise ValueError(
            "kind= and vertices= are for order 0. Order 1 is the Hodge Laplacian, whose rows are "
            "family.edges. Leave them out."
        )
    max_distance = validation.as_positive("max_distance", max_distance)
    if max_distance == np.inf:
        raise ValueError("max_distance must be finite. Pass the largest t that you need.")
    if order == 1:
        points = np.asarray(points)  # The rows are edges, so a DataFrame's index cannot name them.
    points, vertices = validate_points(points, vertices)
    pairs, lengths = _edges_by_length(points, max_distance, order)
    edges = Edges(pairs[:, 0], pairs[:, 1], len(points))
    # A caller who works in float32 may pass max_distance rounded up, and that t is allowed too.
    in_float32 = float(np.float32(min(max_distance, np.finfo(np.float32).max.item())))
    largest_t = max(max_distance, in_float32)

    def is_present(t: float) -> np.ndarray:
        """Whether each edge has entered by t."""
        if not 0 <= float(t) <= largest_t:
            fix = "Raise max_distance." if t > 0 else "Pass a distance in that range."
            raise ValueError(f"t = {t} is not between 0 and max_distance = {max_distance}. {fix}")
        return lengths <= float(t)

    if kind == "regularized" and regularization is None:
        # An edge is present on the fraction 1 − length / max_distance of the interval. That gives
        # the mean degree in closed form, whereas `Family` would integrate between all breakpoints.
        mean_degree = 2 * (1 - lengths / max_distance).sum() / len(points)
        regularization = mean_degree or 1.0
    return Filtration(
        _graph=lambda t: (edges, is_present(t).astype(float)),
        kind=kind,
        interval=(0.0, max_distance),
        breakpoints=np.unique(lengths),
        regularization=regularization,
        vertices=vertices,
        edges=pairs,
        lengths=lengths,
        _hodge_laplacian=_hodge_laplacian_family(pairs, is_present) if order == 1 else None,
    )


def _edges_by_length(
    points: np.ndarray, max_distance: float, order: int
) -> tuple[np.ndarray, np.ndarray]:
    """The (m, 2) pairs that are at most `max_distance` apart, shortest first, and their lengths.

    Both arrays are read-only, because the family uses them and also shows them to the user.
    """
    tree = KDTree(points)
    _require_within_limits(tree, max_distance, count_triangles=order == 1)
    pairs = tree.query_pairs(max_distance * _RADIUS_MARGIN, output_type="ndarray")
    first, second = pairs.T
    lengths = np.sqrt(squared_distances(points, first, second))
    by_length = np.lexsort((second, first, lengths))  # Equal lengths are ordered by their vertices.
    selected = by_length[: np.count_nonzero(lengths <= max_distance)]
    if order == 1 and not selected.size:
        # These are the distances to the second nearest point. The nearest is the point itself.
        closest = tree.query(points, k=[2])[0].min()
        raise ValueError(
            f"No two points are within max_distance = {max_distance:g}, so order 1 has no rows. "
            f"Raise it: the closest two are {closest:g} apart."
        )
    pairs, lengths = pairs[selected], lengths[selected]
    pairs.flags.writeable = lengths.flags.writeable = False
    return pairs, lengths


def _require_within_limits(tree: KDTree, max_distance: float, *, count_triangles: bool) -> None:
    """Raise ValueError if the complex would have too many edges or possible triangles.

    Both numbers follow from the degrees of the points, so no edge has to be stored. The degrees are
    counted in random batches of doubling size. A complex that is far too large is then refused
    after a few batches, from which the message estimates its full size.
    """
    shuffled = np.random.default_rng(0).permutation(tree.n)
    num_counted, num_edges, num_triangles = 0, 0.0, 0.0
    while num_counted < tree.n:
        batch = shuffled[num_counted : 2 * num_counted + _FIRST_BATCH_SIZE]
        # In the tree's own order, consecutive queries read the same memory, which is faster.
        centres = tree.data[tree.indices[np.sort(batch)]]
        radius = max_distance * _RADIUS_MARGIN
        # Each ball also holds its own centre, which is no neighbour.
        degrees = tree.query_ball_point(centres, radius, return_length=True) - 1.0
        num_counted += len(batch)
        num_edges += degrees.sum() / 2
        if count_triangles:
            # d (d − 1) / 2 pairs of edges meet at a point of degree d, and a triangle uses three
            # such pairs. A pair that no triangle fills is an entry of the Hodge Laplacian, so this
            # bounds the size of the matrix too.
            num_triangles += (degrees * (degrees - 1)).sum() / 6
        for count, limit, noun in (
            (num_edges, _MAX_EDGES, "edges"),
            (num_triangles, _MAX_TRIANGLES, "possible triangles"),
        ):
            if count > limit:
                about = "about " if num_counted < tree.n else ""
                raise ValueError(
                    f"max_distance = {max_distance:g} gives {about}"
                    f"{count * tree.n / num_counted:,.0f} {noun}, and the limit is {limit:,}. "
                    "Lower max_distance, or take fewer points."
                )


def _hodge_laplacian_family(
    edges: np.ndarray, is_present: Callable[[float], np.ndarray]
) -> Callable[[float], sp.csr_array]:
    """The function from t to the (m, m) Hodge Laplacian of the complex at t.

    Args:
        edges: the (m, 2) edges of the largest complex, sorted by length.
        is_present: maps t to an (m,) mask of the edges that have entered.
    """
    b1, b2 = hodge.boundary_matrices(edges, hodge.triangles(edges))
    # B₂ is stored by columns, so these are the indices of the three edges of each triangle.
    sides = b2.indices.reshape(-1, 3)
    longest_side = sides.max(axis=1)  # A triangle enters together with this edge.

    # The diagonal entry of an absent edge must lie above all eigenvalues of the complex. For an
    # edge uv that is in T triangles, the absolute row sum is d_u + d_v − T, with the degrees d.
    # That is the number of points joined to u or v, so it grows with t. By Gershgorin's theorem,
    # its maximum in the largest complex bounds every eigenvalue at every t.
    degree_sums = np.bincount(edges.ravel())[edges].sum(axis=1)
    triangle_counts = np.bincount(sides.ravel(), minlength=len(edges))
    absent_diagonal = 1.0 + (degree_sums - triangle_counts).max()

    def hodge_laplacian(t: float) -> sp.csr_array:
        present = is_present(t)
        b1_at_t = b1 @ sp.diags_array(present.astype(float))
        b2_at_t = b2[:, present[longest_side]]
        matrix = sp.csr_array(
            b1_at_t.T @ b1_at_t + b2_at_t @ b2_at_t.T + sp.diags_array(absent_diagonal * ~present)
        )
        matrix.sum_duplicates()
        return matrix

    return hodge_laplacian
