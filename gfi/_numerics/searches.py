"""Two small searches that several packages use: for a minimum, and for the runs in a mask."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

_GOLDEN = (5**0.5 - 1) / 2  # 1 / golden ratio: the factor by which each step shrinks the interval


def golden_section(
    loss: Callable[[Any], float | np.ndarray | Array],
    interval: tuple[float | Array, float | Array],
    steps: int,
) -> Array:
    """Find a local minimizer of `loss` in `interval` by golden-section search.

    The search takes no derivatives. It evaluates `loss` at `steps` + 2 points, all of them inside
    the interval. It makes its choices with `jnp.where`, so it works under `jit` and `vmap`.
    """
    start, stop = interval
    left, right = stop - _GOLDEN * (stop - start), start + _GOLDEN * (stop - start)
    left_loss, right_loss = loss(left), loss(right)
    for _ in range(steps):
        # Shrink the interval to the side of the better of the two inner points.
        go_left = left_loss <= right_loss
        start, stop = jnp.where(go_left, start, left), jnp.where(go_left, right, stop)
        # That point is an inner point of the new interval too, so only one new loss is needed.
        best, best_loss = jnp.where(go_left, left, right), jnp.minimum(left_loss, right_loss)
        new = jnp.where(go_left, stop - _GOLDEN * (stop - start), start + _GOLDEN * (stop - start))
        new_loss = loss(new)
        left, right = jnp.where(go_left, new, best), jnp.where(go_left, best, new)
        left_loss = jnp.where(go_left, new_loss, best_loss)
        right_loss = jnp.where(go_left, best_loss, new_loss)
    return jnp.where(left_loss <= right_loss, left, right)


def true_runs(mask: np.ndarray) -> np.ndarray:
    """Find the runs of consecutive True values in a 1-D mask.

    Returns:
        An array with a row (start, stop) for each run, which is `mask[start:stop]`.

    >>> true_runs(np.array([True, True, False, True])).tolist()
    [[0, 2], [3, 4]]
    """
    # With False at both ends, the changes of the mask are in turn the start and the stop of a run.
    return np.flatnonzero(np.diff(np.r_[False, mask, False])).reshape(-1, 2)
