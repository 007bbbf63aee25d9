"""The parameters at which a model was fitted, and how a query finds its own among them."""

from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.spatial import KDTree

from gfi._util import validation

_ROUNDINGS = 4  # by which a t may differ from a point, as 0.1 + 0.2 does from 0.3
_SHARE = 1e-3  # of the distance to the next point: the most by which it may differ in any case
_FEW = 2000  # points, among which a linear search is fast enough and compiles sooner


class Points:
    """Distinct parameters, (T,) or (T, d), in ascending order.

    They stay in float64 on the host, as a part of the model's structure and not as a leaf. If they
    were given as dates, `dated` makes the messages of the fit show them so.
    """

    def __init__(self, values: np.ndarray, dated: bool = False) -> None:
        self.values, self.dated = np.array(values, float), dated
        self.values.flags.writeable = False
        self._table = self.values.reshape(len(values), -1)
        self._hash = hash(self.values.tobytes())

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Points) and np.array_equal(self.values, other.values)

    def __reduce__(self) -> tuple[type, tuple]:
        return Points, (self.values,)  # another process hashes bytes differently

    @cached_property
    def extent(self) -> np.ndarray:
        """The range of each parameter, or 1 where it is constant."""
        ranges = np.ptp(self._table, axis=0)
        return np.where(ranges > 0, ranges, 1)

    @cached_property
    def tree(self) -> KDTree:
        """A k-d tree of the points, scaled by `extent`."""
        return KDTree(self._scaled(self._table), leafsize=1)

    def index(self, t: np.ndarray, dtype: Any, dated: bool = False) -> np.ndarray:
        """The index of each t, for a model of this dtype.

        It raises for a t that is not a point, and shows it as a date if `dated`.
        """
        rows = np.reshape(t, (-1, self._table.shape[1]))
        if not np.isfinite(rows).all():
            raise ValueError("t is not finite. Pass values from model.points.")
        index = self.tree.query(self._scaled(rows))[1]
        apart = np.abs(rows.astype(dtype) - self._table[index].astype(dtype))
        unknown = (apart > self._slack(t.dtype, dtype)[index]).any(axis=1)
        if unknown.any():
            asked, nearest = (
                each[unknown.argmax()].reshape(self.values.shape[1:]).tolist()
                for each in (rows, self._table[index])
            )
            if dated:
                asked, nearest = validation.point(asked, dated), validation.point(nearest, dated)
            raise ValueError(
                f"t = {asked} is not one of the {len(self.values):,} points of this model. The "
                f"nearest is {nearest}. Add it to at=, or fit over an interval to get answers at "
                "every t: gfi.fit(family, k, interval)."
            )
        return index.reshape(t.shape[: t.ndim - self.values.ndim + 1])

    def position(self, t: Array, dtype: Any) -> Float[Array, "T"]:
        """`index` for a traced t, as a flat batch of floats, with NaN where it would raise."""
        slack = jnp.asarray(self._slack(t.dtype, dtype), dtype)
        table = jnp.asarray(self._table.astype(dtype))
        rows = _without_derivative(t).astype(dtype).reshape(-1, table.shape[1])
        if table.shape[1] == 1:
            ends = self._table[:, 0].astype(dtype)
            breaks = np.maximum(ends[:-1] + np.diff(ends) / 2, np.nextafter(ends[:-1], ends[1:]))
            method = "compare_all" if len(ends) <= _FEW else "scan"
            index = jnp.searchsorted(breaks, rows[:, 0], side="right", method=method)
        else:
            extent = self.extent.astype(dtype)
            index = jax.lax.map(lambda row: (((table - row) / extent) ** 2).sum(1).argmin(), rows)
        known = (abs(rows - table[index]) <= slack[index]).all(axis=1)
        return jnp.where(known, index, jnp.nan).astype(dtype)

    def _scaled(self, rows: np.ndarray) -> np.ndarray:
        return (rows - self._table[0]) / self.extent

    @cached_property
    def _spacing(self) -> np.ndarray:
        """The distance from each point to the next, in units of `extent`."""
        return self.tree.query(self.tree.data, [2])[0]

    def _slack(self, *dtypes: Any) -> np.ndarray:
        """How far a t may be from each point in each parameter, and still mean that point."""
        eps = max(np.finfo(each).eps for each in dtypes)
        rounding = _ROUNDINGS * eps * np.abs(self._table).max(axis=0)
        return np.minimum(rounding, _SHARE * self._spacing * self.extent)


@jax.custom_jvp
def _without_derivative(t: Array) -> Array:
    return t


@_without_derivative.defjvp
def _refuse_derivative(*_: Any) -> Any:
    raise TypeError(
        "A model that was fitted at given points has no derivative in t. Fit over an interval for "
        "that: gfi.fit(family, k, interval). Derivatives in the signal and the response do work."
    )
