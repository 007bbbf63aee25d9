"""Eigenvectors that keep their sign and their place along t. It runs on the host."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike
from scipy.optimize import linear_sum_assignment

from gfi._model import queries
from gfi._model.model import Model
from gfi._solvers import dense
from gfi._util import parallel
from gfi.filters import Spectrum

__all__ = ["track"]

_GRID = 257  # fixed points of the interval, along which the modes are followed
_SAME = 0.9  # the least cosine between a mode before a step and after it
_HALVINGS = 36  # of a step, before what changes in it is taken for a jump

_Modes = tuple[float, np.ndarray, np.ndarray]  # t, values and vectors


def track(model: Model, t: ArrayLike) -> Spectrum:
    """The spectra at an ascending `t`, with columns that each follow one mode with one sign.

    The columns ascend at t[0]. The modes are followed on a grid of the model's own, so the result
    does not depend on the spacing of `t`.

    - Through an exact crossing a column goes straight on. Eigenvalues that come within `tol` times
      the range of all eigenvalues count as crossing, for the model cannot tell them apart.
    - At an avoided crossing it stays on its eigenvalue, and so turns into the other mode.
    - At a jump, the columns go to the modes that overlap most with them.
    - Where a mode leaves the lowest k, its column goes on with the mode that enters.

    A model that was fitted at given points knows nothing between them. Its modes are followed
    through all of those, and each step is treated as a jump.

    >>> import gfi
    >>> model = gfi.fit(lambda t: np.diag([t, 1 - t, 2.0]), 2, (0.0, 1.0))
    >>> track(model, [0.25, 0.75]).values.round(6).tolist()
    [[0.25, 0.75], [0.75, 0.25]]
    """
    if model._point_shape:
        raise ValueError("track follows one parameter. Fit a model along a path through the box.")
    points = queries.ascending(model, t)
    start, stop = model.interval
    grid = np.linspace(start, stop, _GRID) if model.points is None else model.points
    grid = grid.astype(points.dtype)
    values = np.asarray(queries.eigenvalues(model, grid))
    # A point without a filter must not lead the modes of the others astray.
    usable = np.isfinite(values).all(axis=1)
    if model.points is not None:
        usable &= ~np.isin(grid, np.asarray(model.crossings))
    grid, values = grid[usable], values[usable] if usable.any() else np.zeros(1, values.dtype)
    tied = model.tol * np.ptp(values) + 100 * np.finfo(values.dtype).eps * np.abs(values).max()
    most_halvings = _HALVINGS if model.points is None else 0
    reference = np.random.default_rng(0).standard_normal(model.n)  # gives a new mode its sign

    def at(s: float) -> _Modes:
        values, vectors = map(np.asarray, queries.spectrum(model, s))
        return s, values, vectors * np.where(reference @ vectors < 0, -1, 1)

    def follow(before: _Modes, after: _Modes, halvings: int = most_halvings) -> _Modes:
        if np.isnan(before[1] + after[1]).any():
            return after
        moved, is_clear = _matched(before, after, tied)
        middle = before[0] + (after[0] - before[0]) / 2
        if is_clear or not halvings or middle in (before[0], after[0]):
            return moved
        return follow(follow(before, at(middle), halvings - 1), after, halvings - 1)

    with parallel.single_blas():
        # Coming from the right tells the modes apart, should t[0] lie on a crossing.
        ahead = list(grid[grid > points[0]])
        neighbour = [*ahead, *grid[grid < points[0]][::-1], points[0]][0]
        s, values, vectors = follow(at(neighbour), at(points[0]))
        order = np.argsort(np.round(values / (tied or 1)), kind="stable")
        modes, found = (s, values[order], vectors[:, order]), []
        for s in points:
            while ahead and ahead[0] <= s:
                modes = follow(modes, at(ahead.pop(0)))
            found.append(follow(modes, at(s))[1:])
    spectra = Spectrum(*(jnp.asarray(np.stack(each)) for each in zip(*found)))
    return spectra if np.ndim(t) else Spectrum(spectra.values[0], spectra.vectors[0])


def _matched(before: _Modes, after: _Modes, tied: float) -> tuple[_Modes, bool]:
    """`after` in the order and with the signs of `before`, and whether that is beyond doubt."""
    (_, old_values, old), (t, values, vectors) = before, after
    overlaps = vectors.T @ old
    groups = np.cumsum(np.diff(values, prepend=values[0]) > tied)  # of one repeated eigenvalue
    columns = linear_sum_assignment((groups[:, None] == groups) @ overlaps**2, maximize=True)[1]
    rotation = np.zeros_like(overlaps)
    for rows in (np.flatnonzero(groups == group) for group in range(groups[-1] + 1)):
        left, sizes, right = dense.svd(overlaps[np.ix_(rows, columns[rows])])
        is_new = sizes.max() < 1 - _SAME
        rotation[np.ix_(rows, columns[rows])] = np.eye(len(rows)) if is_new else left @ right
    values = values @ rotation**2
    # Modes that changed places may have turned into each other in between.
    swapped = (old_values[:, None] < old_values - tied) & (values[:, None] > values + tied)
    is_clear = (rotation * overlaps).sum(axis=0).min() > _SAME and not swapped.any()
    return (t, values, vectors @ rotation), bool(is_clear)
