"""Two last steps in building a `Model`, which the different kinds of fit have in common."""

from typing import TypeVar

import jax
import numpy as np

from gfi._util import validation

T = TypeVar("T")


def zero_level(modelled: np.ndarray, sampled: np.ndarray, tol: float) -> float:
    """The size up to which a query rounds an eigenvalue to 0.

    A Laplacian has λ₁ = 0, which a model reproduces only up to a small error. A filter response
    with a step at zero would follow the sign of that error.

    Args:
        modelled: the model's λ₁ at a few parameters.
        sampled: a row of the lowest eigenvalues for each of a few parameters.
        tol: the tolerance of the fit.

    Returns:
        Twice the largest |λ₁|, if that λ₁ is at most tol / 4 times the spread of every row.
        Otherwise λ₁ is taken to be really nonzero, and the result is 0.
    """
    error = 2 * float(np.abs(modelled).max())
    return error if error <= tol * np.ptp(sampled, axis=1).min() / 2 else 0.0


def on_device(model: T) -> T:
    """Convert the NumPy arrays of a pytree to JAX arrays: floats in JAX's precision, else int32."""
    dtype = validation.float_dtype()
    return jax.device_put(
        jax.tree.map(lambda a: np.asarray(a, dtype if a.dtype.kind == "f" else np.int32), model)
    )
