"""Two searches: for a minimum without derivatives, and for the runs in a mask."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

_GOLDEN = (5**0.5 - 1) / 2


def golden_section(loss: Callable[[Any], Any], interval: tuple[Any, Any], steps: int) -> Any:
    """A minimizer of `loss` in `interval`, from `steps` + 2 evaluations that stay inside it."""
    start, stop = interval
    left, right = stop - _GOLDEN * (stop - start), start + _GOLDEN * (stop - start)
    at_left, at_right = loss(left), loss(right)
    for _ in range(steps):
        lower = at_left <= at_right
        start, stop = jnp.where(lower, start, left), jnp.where(lower, right, stop)
        kept, at_kept = jnp.where(lower, left, right), jnp.minimum(at_left, at_right)
        new = jnp.where(lower, stop - _GOLDEN * (stop - start), start + _GOLDEN * (stop - start))
        at_new = loss(new)
        left, right = jnp.where(lower, new, kept), jnp.where(lower, kept, new)
        at_left, at_right = jnp.where(lower, at_new, at_kept), jnp.where(lower, at_kept, at_new)
    return jnp.where(at_left <= at_right, left, right)


def runs(mask: np.ndarray) -> np.ndarray:
    """A row (first, one past the last) for each run of True."""
    return np.flatnonzero(np.diff(np.r_[False, mask, False])).reshape(-1, 2)
