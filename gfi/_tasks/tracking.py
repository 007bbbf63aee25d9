"""`gfi.track`: eigenvectors that keep their sign and their column along t. It runs in NumPy.

A `Model` holds the lowest k eigenpairs, or *modes*, of a symmetric matrix that depends on t. It can
be queried anywhere in `model.interval`, or only at `model.points` if that is not None.

A query returns the modes sorted by eigenvalue and with arbitrary signs. So its columns swap where
two eigenvalues cross. This module walks along t in small steps, and after each step matches the new
modes to the old ones by their inner products. If the match is not clear, it halves the step.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike
from scipy.optimize import linear_sum_assignment

from gfi._model import queries, query_arguments
from gfi._model.model import Model
from gfi._solvers import dense
from gfi._util import parallel
from gfi.filters import Spectrum

__all__ = ["track"]

# Rules of thumb. The modes are followed along this many evenly spaced points of the interval.
_GRID_SIZE = 257
# A match is clear if the cosine between each mode before a step and after it exceeds this.
_MIN_COSINE = 0.9
# A mode counts as new among the lowest k if its cosine with the one it replaces is below this.
_MAX_COSINE_IF_NEW = 1 - _MIN_COSINE
# A change that remains unclear after a step has been halved this often is taken for a jump.
_MAX_HALVINGS = 36


def track(model: Model, t: ArrayLike) -> Spectrum:
    """The eigenpairs at ascending values of t, with each column following one mode with one sign.

    `gfi.spectrum` sorts the eigenvalues at each t, so its columns swap where two of them cross.
    Here they are sorted only at the first t. The modes are followed along a fixed grid of the
    model's interval, which is refined as needed, so the result does not depend on the spacing of
    `t`.

    - Through an exact crossing, a column goes straight on. Two eigenvalues count as crossing if
      they come closer than `model.tol` times the range of all k eigenvalues, because the model
      cannot tell them apart.
    - At an avoided crossing, a column stays on its eigenvalue, and so turns into the other mode.
    - At a jump, the columns go to the modes that overlap most with them.
    - Where a mode leaves the lowest k, its column goes on with the mode that enters.

    A model that was fitted at given points knows nothing between them. Its modes are followed
    through those points, and each step is treated as a jump.

    It runs in NumPy, so it does not work under `jit`, `vmap` or `grad`.

    Args:
        model: a model of a family with one parameter.
        t: one parameter, or T ascending ones.

    Returns:
        A `Spectrum` of the values (T, k) and the vectors (T, n, k), or without the axis T for a
        single t.

    Raises:
        ValueError: if the model has several parameters, or if `t` is empty, has more than one
            axis, does not ascend or is not covered by the model.
        TypeError: if `t` is traced or not real.

    Example:
        The eigenvalues t and 1 − t cross at t = 0.5, and each stays in its column.

        >>> import numpy as np
        >>> import gfi
        >>> model = gfi.fit(lambda t: np.diag([t, 1 - t, 2.0]), 2, at=[0.25, 0.75])
        >>> gfi.track(model, [0.25, 0.75]).values.round(4).tolist()
        [[0.25, 0.75], [0.75, 0.25]]
    """
    if model._point_shape:  # the shape of one t, which is () for a single parameter
        raise ValueError(
            "track follows one parameter, but the model has several. Choose a path through the "
            "box, and fit a model of one parameter along it."
        )
    points = query_arguments.as_ascending_t(model, t)
    grid, tie_distance = _grid_and_tie_distance(model, points.dtype)
    tracker = _Tracker(model, tie_distance)
    with parallel.single_threaded_blas():
        grid_ahead = list(grid[grid > points[0]])
        modes = tracker.first_modes(points[0], _neighbour(grid, points[0]))
        tracked = []
        for point in points:
            while grid_ahead and grid_ahead[0] <= point:
                modes = tracker.advance(modes, grid_ahead.pop(0))
            # The walk goes on from the grid, and not from `point`, so that `t` does not affect it.
            tracked.append(tracker.advance(modes, point))
    values = jnp.asarray(np.stack([modes.values for modes in tracked]))
    vectors = jnp.asarray(np.stack([modes.vectors for modes in tracked]))
    return Spectrum(values, vectors) if np.ndim(t) else Spectrum(values[0], vectors[0])


def _grid_and_tie_distance(model: Model, dtype: np.dtype) -> tuple[np.ndarray, float]:
    """The values of t to walk along, and the distance up to which eigenvalues count as equal."""
    start, stop = model.interval
    grid = np.linspace(start, stop, _GRID_SIZE) if model.points is None else model.points
    grid = grid.astype(dtype)
    values = np.asarray(queries.eigenvalues(model, grid))
    # A point whose eigenvectors are unknown or arbitrary must not lead the later ones astray.
    usable = np.isfinite(values).all(axis=1)
    if model.points is not None:  # At its `crossings`, eigenvalues k and k + 1 are equal.
        usable &= ~np.isin(grid, np.asarray(model.crossings))
    values = values[usable] if usable.any() else np.zeros(1, values.dtype)
    rounding = 100 * np.finfo(values.dtype).eps * np.abs(values).max()
    return grid[usable], model.tol * np.ptp(values) + rounding


def _neighbour(grid: np.ndarray, t: float) -> float:
    """The first grid point above t, or else the last one below it, or else t itself."""
    above, below = grid[grid > t], grid[grid < t]
    if above.size:
        return above[0]
    return below[-1] if below.size else t


class _Modes(NamedTuple):
    """The k eigenvalues and the n × k eigenvectors at one t, in any order."""

    t: float
    values: np.ndarray
    vectors: np.ndarray


class _Tracker:
    """Carries the order and the signs of a model's modes from one t to another.

    Eigenvalues that are at most `tie_distance` apart count as one repeated eigenvalue.
    """

    def __init__(self, model: Model, tie_distance: float) -> None:
        self._model, self._tie_distance = model, tie_distance
        # A model of given points cannot be queried between them.
        self._max_halvings = _MAX_HALVINGS if model.points is None else 0
        self._sign_reference = np.random.default_rng(0).standard_normal(model.n)

    def first_modes(self, t: float, neighbour: float) -> _Modes:
        """The modes at t, sorted by eigenvalue.

        If t lies on a crossing, a query there returns an arbitrary mixture of the modes that cross.
        Following them to t from a `neighbour` tells them apart.
        """
        _, values, vectors = self.advance(self._query(neighbour), t)
        # The rounding lets equal eigenvalues keep the order that they have at the neighbour.
        order = np.argsort(np.round(values / (self._tie_distance or 1)), kind="stable")
        return _Modes(t, values[order], vectors[:, order])

    def advance(self, modes: _Modes, t: float) -> _Modes:
        """The modes at t, in the order and with the signs that continue `modes`."""
        return self._follow(modes, self._query(t), self._max_halvings)

    def _query(self, t: float) -> _Modes:
        """The model's modes at t. A fixed random direction gives a sign to a mode with no past."""
        values, vectors = map(np.asarray, queries.spectrum(self._model, t))
        return _Modes(t, values, vectors * np.where(self._sign_reference @ vectors < 0, -1, 1))

    def _follow(self, before: _Modes, after: _Modes, halvings_left: int) -> _Modes:
        """Match `after` to `before`, by way of the midpoint if the match is not clear."""
        if np.isnan(before.values + after.values).any():  # The model has no answer at one end.
            return after
        matched, is_clear = _match(before, after, self._tie_distance)
        middle = before.t + (after.t - before.t) / 2
        if is_clear or not halvings_left or middle in (before.t, after.t):
            return matched
        halfway = self._follow(before, self._query(middle), halvings_left - 1)
        return self._follow(halfway, after, halvings_left - 1)


def _match(before: _Modes, after: _Modes, tie_distance: float) -> tuple[_Modes, bool]:
    """Reorder, flip and rotate the modes `after` a step, to be closest to those `before` it.

    The eigenvalues of `after` must ascend. Vectors are rotated into each other only within a group
    of eigenvalues that follow each other by at most `tie_distance`.

    Returns:
        The matched modes, and whether the match is clear: no mode has turned far, and no two
        distinct eigenvalues have changed places.
    """
    overlaps = after.vectors.T @ before.vectors
    # Number the groups 0, 1, …, and give each new mode the number of its group.
    groups = np.cumsum(np.diff(after.values, prepend=after.values[0]) > tie_distance)
    # Each new mode takes the column of an old mode that lies mostly in the span of its group.
    # Entry (i, j) is the squared length of old mode j in the span of the group of new mode i.
    group_overlaps = (groups[:, None] == groups) @ overlaps**2
    _, columns = linear_sum_assignment(group_overlaps, maximize=True)
    rotation = np.zeros_like(overlaps)  # The matched vectors will be after.vectors @ rotation.
    for group in range(groups[-1] + 1):
        members = np.flatnonzero(groups == group)
        block = np.ix_(members, columns[members])
        left, cosines, right = dense.svd(overlaps[block])
        # A group that has just entered the lowest k has nothing to align with. Any other is aligned
        # by the nearest orthogonal matrix (Procrustes), which for a single mode is a sign.
        is_new = cosines.max() < _MAX_COSINE_IF_NEW
        rotation[block] = np.eye(len(members)) if is_new else left @ right
    values = after.values @ rotation**2  # the Rayleigh quotients of the rotated vectors
    # Eigenvalues that changed places may have crossed. But in a narrow avoided crossing their modes
    # turn into each other, which looks the same from the two ends of a long step.
    was_below = before.values[:, None] < before.values - tie_distance
    is_above = values[:, None] > values + tie_distance
    smallest_cosine = (rotation * overlaps).sum(axis=0).min()
    is_clear = smallest_cosine > _MIN_COSINE and not (was_below & is_above).any()
    return _Modes(after.t, values, after.vectors @ rotation), bool(is_clear)
