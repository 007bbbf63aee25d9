"""The points of a model from `gfi.fit(family, k, at=points)`, and the search for a t among them.

Such a model has answers only at its points, so a query first finds the index of each t. A t that
differs from a point only by rounding, as 0.1 + 0.2 does from 0.3, counts as that point.

There are two searches. `Points.index` runs in NumPy, and raises an error for a t that is no point.
`Points.position` runs in JAX, where the value of t may be unknown until the compiled function runs.
It cannot raise an error, and gives NaN instead.
"""

from functools import cached_property
from typing import NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.spatial import KDTree

from gfi._util import validation

# A t matches a point if they differ by at most this many times eps · max |point| in each parameter.
# The factor is a rule of thumb that allows for a few arithmetic operations.
_ROUNDING_FACTOR = 4

# They must also differ by at most this fraction of the distance from that point to its nearest
# neighbour, so that points which lie very close together are still told apart.
_MAX_SPACING_FRACTION = 1e-3

# Up to this many points, a linear search is fast enough, and it compiles sooner than a binary one.
_MAX_LINEAR_SEARCH = 2000


class Points:
    """The P distinct values of t at which a model was fitted.

    They are static data of the model's pytree, and not one of its leaves. So they stay in float64
    NumPy even if the model is float32, and the class must be hashable.

    Attributes:
        values: the points in ascending order, of shape (P,), or (P, d) for d parameters.
        dated: whether they were given as dates, so that the fit's messages show them as dates.
    """

    def __init__(self, values: np.ndarray, dated: bool = False) -> None:
        self.values, self.dated = np.array(values, float), dated
        self.values.flags.writeable = False
        self._rows = self.values.reshape(len(values), -1)  # (P, d), also if d = 1
        self._hash = hash(self.values.tobytes())

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Points) and np.array_equal(self.values, other.values)

    def __reduce__(self) -> tuple[type, tuple]:
        # The hash must not be pickled, because another process hashes bytes differently.
        return Points, (self.values,)

    @cached_property
    def extent(self) -> np.ndarray:
        """The length of the range of each parameter, or 1 for a parameter that is constant."""
        ranges = np.ptp(self._rows, axis=0)
        return np.where(ranges > 0, ranges, 1)

    @cached_property
    def tree(self) -> KDTree:
        """A k-d tree of the points, with each parameter in units of its `extent`."""
        return KDTree(self._scaled(self._rows), leafsize=1)

    def index(self, t: np.ndarray, dtype: np.dtype, dated: bool = False) -> np.ndarray:
        """Find the index of each t among the points.

        Args:
            t: one value of t or a batch of them, as floats.
            dtype: the dtype of the model. Both t and the points are rounded to it to be compared.
            dated: whether an error message shows t as a date.

        Returns:
            The indices, of shape () for one t and (T,) for a batch.

        Raises:
            ValueError: if a t is not finite, or is none of the points.
        """
        rows = np.reshape(t, (-1, self._rows.shape[1]))
        if not np.isfinite(rows).all():
            raise ValueError("t is not finite. Pass values from model.points.")
        _, index = self.tree.query(self._scaled(rows))
        differences = np.abs(rows.astype(dtype) - self._rows[index].astype(dtype))
        is_unknown = (differences > self._tolerances(t.dtype, dtype)[index]).any(axis=1)
        if is_unknown.any():
            first = is_unknown.argmax()
            asked, nearest = (self._format(row[first], dated) for row in (rows, self._rows[index]))
            raise ValueError(
                f"t = {asked} is not one of the {len(self.values):,} points of this model. The "
                f"nearest is {nearest}. Add it to at=, or fit over an interval to get answers at "
                "every t: gfi.fit(family, k, interval)."
            )
        batch_ndim = t.ndim - (self.values.ndim - 1)
        return index.reshape(t.shape[:batch_ndim])

    def position(self, t: Array, dtype: np.dtype) -> Float[Array, "T"]:
        """Find the index of each t among the points, in JAX, for a model of this dtype.

        The result is always 1-D. It holds the indices as floats, so that it can hold NaN for a t
        that is none of the points. Differentiating it in t raises TypeError.
        """
        tolerances = jnp.asarray(self._tolerances(t.dtype, dtype), dtype)
        points = jnp.asarray(self._rows.astype(dtype))
        rows = _without_derivative(t).astype(dtype).reshape(-1, points.shape[1])
        # Find the nearest point: by the midpoints for one parameter, or else by all distances.
        if points.shape[1] == 1:
            values = self._rows[:, 0].astype(dtype)
            lower, upper = values[:-1], values[1:]
            # The midpoint of two adjacent floats can round to the lower one, but must lie above it.
            midpoints = np.maximum(lower + (upper - lower) / 2, np.nextafter(lower, upper))
            method = "compare_all" if len(values) <= _MAX_LINEAR_SEARCH else "scan"
            index = jnp.searchsorted(midpoints, rows[:, 0], side="right", method=method)
        else:
            extent = self.extent.astype(dtype)
            index = jax.lax.map(lambda row: (((points - row) / extent) ** 2).sum(1).argmin(), rows)
        is_known = (abs(rows - points[index]) <= tolerances[index]).all(axis=1)
        return jnp.where(is_known, index, jnp.nan).astype(dtype)

    def _format(self, row: np.ndarray, dated: bool) -> str:
        """Write one value of t for a message. A number is shown with all its digits."""
        value = row.reshape(self.values.shape[1:]).tolist()
        return validation.format_t(value, dated) if dated else str(value)

    def _scaled(self, rows: np.ndarray) -> np.ndarray:
        """Convert values of t, of shape (T, d), to the coordinates of the `tree`."""
        return (rows - self._rows[0]) / self.extent

    @cached_property
    def _spacing(self) -> Float[np.ndarray, "P 1"]:
        """The distance from each point to its nearest neighbour, in the coordinates of the tree."""
        # k=[2] asks for the second nearest point only. The nearest is the point itself.
        distances, _ = self.tree.query(self.tree.data, k=[2])
        return distances

    def _tolerances(self, *dtypes: np.dtype) -> Float[np.ndarray, "P d"]:
        """How far a t may be from each point, in each parameter, and still count as that point.

        The least precise of the `dtypes` sets the size of a rounding error.
        """
        eps = max(np.finfo(dtype).eps for dtype in dtypes)
        rounding = _ROUNDING_FACTOR * eps * np.abs(self._rows).max(axis=0)
        return np.minimum(rounding, _MAX_SPACING_FRACTION * self._spacing * self.extent)


@jax.custom_jvp
def _without_derivative(t: Array) -> Array:
    """Return t unchanged, but raise TypeError when JAX differentiates through it.

    The derivative of a look-up would otherwise be zero, which is wrong for the family.
    """
    return t


@_without_derivative.defjvp
def _refuse_derivative(*_: object) -> NoReturn:
    raise TypeError(
        "A model that was fitted at given points has no derivative in t. Fit over an interval for "
        "that: gfi.fit(family, k, interval). Derivatives in the signal and the response do work."
    )
