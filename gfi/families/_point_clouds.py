"""Check a cloud of n points, measure distances in it, and find each point's nearest neighbours.

`kernel_width` and `rips` build their graphs with these. Real data often holds the same point
several times. Such rows are called copies here, and the place that they share is a location.
"""

from collections.abc import Collection
from typing import TYPE_CHECKING, cast

import numpy as np
import numpy.typing as npt
import scipy.sparse as sp
from scipy.spatial import KDTree

from gfi._operators.edge_sets import Edges
from gfi._util import pandas_objects
from gfi._util.types import Vertex
from gfi.families._graph_inputs import validate_vertices

if TYPE_CHECKING:
    import pandas as pd

# In more dimensions than this, a k-d tree is slower than comparing all pairs of points.
_MAX_TREE_DIMENSION = 12
# The comparison of all pairs holds about this many scores at a time, which is 32 MiB.
_SCORES_PER_BLOCK = 2**22
# Copies may not raise the number of (point, neighbour) pairs above this. Without a limit, c copies
# of one point would give c² pairs.
_MAX_PAIRS_WITH_COPIES = 2**22


def validate_points(
    points: npt.ArrayLike, vertices: Collection[Vertex] | None
) -> tuple[np.ndarray, list[Vertex] | None]:
    """Check that there are at least two points, and that they are finite.

    Returns:
        The points as an (n, dim) array, and their names. Those are `vertices` if given, or else
        the index of a DataFrame, or else None.
    """
    if vertices is None and pandas_objects.is_pandas(points, "DataFrame"):
        vertices = list(cast("pd.DataFrame", points).index)
    array = np.asarray(points, dtype=float)
    if array.ndim == 1:
        array = array[:, None]
    if array.ndim != 2 or len(array) < 2 or not array.size:
        raise ValueError(
            f"The points have shape {array.shape}. Pass an (n, dim) array of at least two points."
        )
    if not (is_finite := np.isfinite(array).all(axis=1)).all():
        raise ValueError(f"Point {is_finite.argmin()} is not finite. Remove NaN and infinite rows.")
    return array, validate_vertices(vertices, len(array))


def squared_distances(points: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """‖points[first[e]] − points[second[e]]‖² for each pair e.

    The coordinates are summed in the same order as in `scipy.spatial.distance.pdist`, so that a
    distance from there can be compared with these exactly.
    """
    squares = np.zeros(len(first))
    for coordinate in np.ascontiguousarray(points.T):
        squares += (coordinate[first] - coordinate[second]) ** 2
    return squares


def nearest_neighbour_graph(points: np.ndarray, neighbors: int) -> tuple[Edges, np.ndarray]:
    """Join each point to the copies at its own location and at the `neighbors` nearest others.

    At a location with very many copies, only the first `max_copies` can be chosen as neighbours.
    That number is as large as `_MAX_PAIRS_WITH_COPIES` allows, and at least 1.

    Returns:
        The edges, and an (n,) mask that is true for the first copy at each location.
    """
    n = len(points)
    location_of_point, copy_number = _group_copies(points)
    is_first_copy = copy_number == 0
    num_locations = int(is_first_copy.sum())

    # Row l of `targets` lists location l itself, and then its nearest other locations.
    targets = np.arange(num_locations)[:, None]
    if num_locations > 1:
        count = min(neighbors, num_locations - 1)
        targets = np.c_[targets, _nearest_neighbours(points[is_first_copy], count)]

    # Row l of `points_at` marks the points at location l that can be chosen.
    max_copies = max(_MAX_PAIRS_WITH_COPIES // (n * (neighbors + 1)), 1)
    eligible = np.flatnonzero(copy_number < max_copies)
    points_at = sp.csr_array(
        (np.ones(len(eligible), bool), (location_of_point[eligible], eligible))
    )

    # Each point takes the targets of its location, which gives a flat list with the same number of
    # choices for each point. The rows of `points_at` for that list mark the points of each choice.
    choices_per_point = targets.shape[1]
    choice, chosen_point = points_at[targets[location_of_point].ravel()].nonzero()
    pairs = np.c_[choice // choices_per_point, chosen_point]  # (who chooses, who is chosen)
    # A point may have chosen itself, and two points each other. `from_pairs` drops the pairs
    # (i, i), and makes one edge of (i, j) and (j, i).
    edges, _ = Edges.from_pairs(pairs, n)
    return edges, is_first_copy


def _group_copies(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Group the points that are exactly equal.

    Returns:
        Two (n,) arrays. The first has the location of each point, numbered from 0 in order of
        appearance. The second has the number of earlier points at that location.
    """
    n = len(points)
    numbers: dict[bytes, int] = {}
    # Adding 0 turns −0 into 0, so that equal points have equal bytes.
    location = np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in points + 0.0])
    # Once the points are sorted by location, a point's number is its offset within its group.
    order = np.argsort(location, kind="stable")
    start_of_group = np.searchsorted(location[order], location[order])
    copy_number = np.empty(n, int)
    copy_number[order] = np.arange(n) - start_of_group
    return location, copy_number


def _nearest_neighbours(points: np.ndarray, count: int) -> np.ndarray:
    """The (n, count) indices of the nearest other points to each point, in no particular order."""
    n, dimension = points.shape
    if dimension <= _MAX_TREE_DIMENSION:
        candidates = KDTree(points).query(points, count + 1)[1]  # indices, with the point's own
        # A point usually finds itself first, but not if another distance rounds to 0 as well. So
        # move it to the end of its row, wherever it is, and drop the last column.
        self_last = np.argsort(candidates == np.arange(n)[:, None], axis=1, kind="stable")
        return np.take_along_axis(candidates, self_last[:, :count], axis=1)

    # Compare all pairs, a block of rows at a time. For a fixed x, the score ‖y‖² − 2 x·y orders the
    # points y as ‖x − y‖² does. Centring the points first reduces the cancellation in it.
    points = points - points.mean(axis=0)
    squared_norms = (points**2).sum(axis=1)
    blocks = []
    for rows in np.array_split(np.arange(n), 1 + n**2 // _SCORES_PER_BLOCK):
        scores = squared_norms - 2 * points[rows] @ points.T
        scores[np.arange(len(rows)), rows] = np.inf  # A point is not its own neighbour.
        # Without `.copy()`, the slice would keep all n columns in memory.
        blocks.append(np.argpartition(scores, count - 1)[:, :count].copy())
    return np.concatenate(blocks)
