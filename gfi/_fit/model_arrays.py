"""The last steps from the results of a fit to a model, which every kind of fit takes."""

from typing import TypeVar

import jax
import numpy as np

from gfi._util import validation

T = TypeVar("T")


def zero_level(modelled: np.ndarray, sampled: np.ndarray, tol: float) -> float:
    """Twice the error in a lowest eigenvalue that is zero throughout, or else 0.

    `modelled` holds that eigenvalue as the model gives it, and `sampled` rows of eigenvalues.
    """
    error = 2 * float(np.abs(modelled).max())
    return error if error <= tol * np.ptp(sampled, axis=1).min() / 2 else 0.0


def on_device(model: T) -> T:
    """A model, or a part of one, of NumPy arrays as JAX arrays in JAX's precision."""
    dtype = validation.float_dtype()
    return jax.device_put(
        jax.tree.map(lambda a: np.asarray(a, dtype if a.dtype.kind == "f" else np.int32), model)
    )
