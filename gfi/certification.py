"""`certify`: a proof in place of an estimate, at the cost of an exact solve for each t."""

import warnings
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from gfi import _checks, _matrices, _threads, queries
from gfi.model import Model
from gfi.solvers import certificate
from gfi.solvers.factorization import Factorizer

__all__ = ["certify"]


def certify(model: Model, family: Callable[[Any], Any], t: ArrayLike) -> Array:
    """A bound on d_F between the model's subspace and that of `family(t)`, proved up to rounding.

    It rests on residuals on the true matrix and a count of its eigenvalues, and on no random
    probe. Where the gap after k cannot be verified, it warns and returns infinity. It runs on the
    host.

    >>> import gfi
    >>> family = lambda t: np.array([[0.0, t], [t, 1.0]])
    >>> bool(certify(gfi.fit(family, 1, (0.0, 1.0), tol=1e-6), family, 0.3) < 1e-6)
    True
    """
    if _checks.is_traced(t):
        raise TypeError("certify calls the family on the host. Call it outside of jit.")
    points = np.asarray(queries.parameters(model, t))
    if model._points:  # as they were given, whatever JAX's precision
        points = model._points.values[model._points.index(points, points.dtype)]
    bounds, reasons, factorize = [], [], Factorizer()
    for point in points.reshape(-1, *model._point_shape):
        name = f"family({_checks.point(point)})"
        matrix = _matrices.symmetric(
            family(point.astype(float) if point.ndim else float(point)), name
        )
        if matrix.shape[0] != model.n:
            raise ValueError(
                f"{name} has {matrix.shape[0]} rows, and the model {model.n}. Pass its own family."
            )
        basis = np.asarray(queries.spectrum(model, point).vectors, float)
        with _threads.single_blas():
            found: float | str = "the model has no answer"
            if np.isfinite(basis).all():
                found = certificate.distance(matrix, basis, factorize)
        bounds.append(np.inf if isinstance(found, str) else found)
        reasons += [f"For {name}, {found}"] * isinstance(found, str)
    if reasons:
        warnings.warn(
            f"The gap could not be verified at {len(reasons)} of {len(bounds)} parameters, where "
            f"the bound is infinite. {reasons[0]}.",
            stacklevel=2,
        )
    return jnp.asarray(np.reshape(bounds, queries.batch_shape(model, points)))
