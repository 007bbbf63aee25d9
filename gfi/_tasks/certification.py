"""`certify`: a proof in place of an estimate, at the cost of an exact solve for each t."""

import warnings
from collections.abc import Callable
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from gfi._fit.estimate import QUERY_ROUNDING
from gfi._model import queries
from gfi._model.model import Model
from gfi._numerics.chebyshev_series import Multivariate, Piecewise
from gfi._numerics.error_formulas import ratio
from gfi._numerics.linalg import SINES_TO_DISTANCE
from gfi._solvers import certificate
from gfi._solvers.factorization import Factorizer
from gfi._util import host_matrices, parallel, validation

__all__ = ["certify"]


def certify(model: Model, family: Callable[[Any], Any], t: ArrayLike) -> Array:
    """A bound on d_F between the model's subspace and that of `family(t)`, proved up to rounding.

    It rests on residuals on the true matrix and a count of its eigenvalues, and on no random
    probe. It also allows for the rounding of a query, so it holds for single and batched queries
    alike. Where the gap after k cannot be verified, it warns and returns infinity. It runs on the
    host.

    >>> import gfi
    >>> family = lambda t: np.array([[0.0, t], [t, 1.0]])
    >>> bool(certify(gfi.fit(family, 1, (0.0, 1.0), tol=1e-6), family, 0.3) < 1e-6)
    True
    """
    if validation.is_traced(t):
        raise TypeError("certify calls the family on the host. Call it outside of jit.")
    points = np.asarray(queries.parameters(model, t))
    if model._points:  # as they were given, whatever JAX's precision
        points = model._points.values[model._points.index(points, points.dtype)]
    bounds, reasons, factorize = [], [], Factorizer()
    batch = points.reshape(-1, *model._point_shape)
    for point in batch:
        name = f"family({validation.point(point)})"
        matrix = host_matrices.symmetric(
            family(point.astype(float) if point.ndim else float(point)), name
        )
        if matrix.shape[0] != model.n:
            raise ValueError(
                f"{name} has {matrix.shape[0]} rows, and the model {model.n}. Pass its own family."
            )
        basis = np.asarray(queries.spectrum(model, point).vectors, float)
        with parallel.single_blas():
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
    return jnp.asarray(
        np.reshape(np.add(bounds, _spreads(model, batch)), queries.batch_shape(model, points))
    )


def _spreads(model: Model, points: np.ndarray) -> np.ndarray:
    """How far apart, in d_F, two queries at each point can be, if they round differently.

    Each sums the small matrix H and solves for its eigenvectors, which perturbs H by about eps
    times the sizes of the summands. That turns the subspace by as much over the gap (Davis, Kahan).
    """
    operator: Any = model._operator
    k, eps = model.k, float(np.finfo(model._zero.dtype).eps)
    spreads, size = np.full(len(points), 8 * eps * k**0.5), 0.0  # from the product with the frame
    if model._points:
        return spreads
    if isinstance(operator, Multivariate):
        sizes = np.abs(operator.weights) @ np.linalg.norm(operator.terms, 2, axis=(1, 2))
        size = np.bincount(operator.owners, sizes).max()
    places = jax.device_get(operator.locate(jnp.asarray(points, model._zero.dtype)))
    for index in range(len(points)):
        place = jax.tree.map(itemgetter(index), places)
        values = np.linalg.eigvalsh(np.asarray(operator.at(place), float))
        if isinstance(operator, Piecewise):
            size = np.linalg.norm(operator.coefficients[place.piece], 2, axis=(1, 2)).sum()
        if k < len(values):
            perturbation = QUERY_ROUNDING * eps * np.maximum(size, np.abs(values).max())
            spreads[index] += SINES_TO_DISTANCE * ratio(perturbation, values[k] - values[k - 1])
    return spreads
