"""`gfi.certify`: a proved bound on a model's error, at the cost of an exact solve for each t.

The error is d_F, the Frobenius distance between the model's projector and the projector on the
lowest k eigenvectors of the true matrix. The bound is the sum of two parts.
`gfi._solvers.certificate` bounds the error of one query. `_query_rounding` adds how far another
query at the same t could lie from that one.
"""

import warnings
from operator import itemgetter

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from gfi._fit.estimate import QUERY_ROUNDING
from gfi._model import queries, query_arguments
from gfi._model.eigenpair_tables import Eigenvalues
from gfi._model.model import Model
from gfi._numerics.chebyshev_series import Multivariate, Piecewise
from gfi._numerics.error_formulas import divide_by_gap
from gfi._numerics.linalg import SINES_TO_DISTANCE
from gfi._solvers import certificate
from gfi._solvers.factorization import Factorizer
from gfi._util import host_matrices, parallel, validation
from gfi._util.types import FamilyFunction

__all__ = ["certify"]


def certify(model: Model, family: FamilyFunction, t: ArrayLike) -> Array:
    """A bound on the model's error at t, proved up to rounding.

    The error is d_F, the Frobenius distance between the projectors on the model's subspace V and on
    the lowest k eigenvectors of S = `family(t)`. An eigensolve gives k Ritz vectors U with Ritz
    values Θ, and a factorization shows that only k eigenvalues lie below a level σ. By the theorem
    of Davis and Kahan::

        d_F ≤ d_F(V, U) + √2 ‖S U − U Θ‖_F / (σ − max Θ)

    Unlike `gfi.error_estimate`, this rests on no random vector, and assumes nothing of the family
    at other t. It also allows for the rounding of a query, so it holds for single and batched
    queries alike. It runs in NumPy, so it does not work under `jit`, `vmap` or `grad`.

    Args:
        model: a fitted model.
        family: the function from t to a symmetric matrix that the model was fitted to.
        t: one parameter, or a 1-D batch of T. With d parameters, a point (d,) or a batch (T, d).

    Returns:
        The bound, as a scalar or (T,). It is infinite where the gap after eigenvalue k could not
        be verified.

    Raises:
        ValueError: if `t` has the wrong shape or the model does not cover it, or if `family(t)` is
            not a finite, symmetric matrix of the model's size.
        TypeError: if `model` is not a `Model`, if `t` is traced or not real, or if `family(t)` is
            not a real matrix.

    Warns:
        UserWarning: if a bound is infinite. The warning gives the first such t and the reason: the
            gap is lost in rounding, the model has no answer there, the eigensolver stalled, or the
            graph has over 30,000 vertices and no sparse factor.

    Example:
        >>> import numpy as np
        >>> import gfi
        >>> def family(t):
        ...     return np.array([[0.0, t], [t, 1.0]])
        >>> model = gfi.fit(family, 1, at=[0.3], tol=1e-4)
        >>> bool(gfi.certify(model, family, 0.3) < 1e-4)
        True
    """
    if validation.is_traced(t):
        raise TypeError("t is traced, but certify runs in NumPy. Call it outside of jit.")
    points = np.asarray(query_arguments.as_query_t(model, t))
    # A model of given points stores them. Call the family at those, and not at their float32 forms.
    if model._points:
        points = model._points.values[model._points.index(points, points.dtype)]
    batch = points.reshape(-1, *model._point_shape)  # (T,), or (T, d) for d parameters
    factorize = Factorizer()  # All points share it, and so the ordering of their sparse factors.
    bounds, failures = [], []
    for point in batch:
        name = f"family({validation.format_t(point)})"
        matrix = host_matrices.as_symmetric(
            family(point.astype(float) if point.ndim else float(point)), name
        )
        if matrix.shape[0] != model.n:
            raise ValueError(
                f"{name} has {matrix.shape[0]} rows, but the model has {model.n}. Pass the family "
                "that the model was fitted to."
            )
        basis = np.asarray(queries.spectrum(model, point).vectors, float)
        try:
            if not np.isfinite(basis).all():
                raise certificate.NoCertificate("the model has no answer")
            with parallel.single_threaded_blas():
                bounds.append(certificate.distance_bound(matrix, basis, factorize))
        except certificate.NoCertificate as reason:
            bounds.append(np.inf)
            failures.append(f"For {name}, {reason}")
    if failures:
        warnings.warn(
            f"The gap could not be verified at {len(failures)} of {len(bounds)} parameters, where "
            f"the bound is infinite. {failures[0]}.",
            stacklevel=2,
        )
    totals = np.add(bounds, _query_rounding(model, batch))
    return jnp.asarray(totals.reshape(query_arguments.batch_shape(model, points)))


def _query_rounding(model: Model, points: np.ndarray) -> np.ndarray:
    """How far apart in d_F two queries at each point can be, if they round differently.

    A query forms a small matrix H(t) as a sum of stored terms, solves for its eigenvectors, and
    multiplies them by the model's reduced basis. The first two steps perturb H by about eps times
    the sizes of the terms. That turns the subspace by this perturbation divided by the gap after
    eigenvalue k (Davis and Kahan).

    `model._operator` is H(t). It is a `Piecewise` Chebyshev series in one parameter, or a
    `Multivariate` sum of fixed matrices with polynomial weights, or a small graph's own matrix,
    which counts as one term. At given points it is only a table of `Eigenvalues`.
    """
    operator, k, dtype = model._operator, model.k, model._zero.dtype
    eps = float(np.finfo(dtype).eps)
    distances = np.full(len(points), 8 * eps * k**0.5)  # from the product with the reduced basis
    if isinstance(operator, Eigenvalues):  # A model of given points only looks its eigenpairs up.
        return distances
    term_sizes = 0.0  # the sum of the norms of the terms of H, if it is a sum
    if isinstance(operator, Multivariate):
        # The range of t is divided into cells. Each product of Chebyshev polynomials is at most 1
        # and belongs to one cell, its owner. Take the largest sum on any cell.
        product_sizes = np.abs(operator.weights) @ np.linalg.norm(operator.terms, 2, axis=(1, 2))
        term_sizes = np.bincount(operator.owners, product_sizes).max()
    # `locate` prepares all points at once, and `at` forms H from one point's entry of the result.
    places = jax.device_get(operator.locate(jnp.asarray(points, dtype)))
    for index in range(len(points)):
        place = jax.tree.map(itemgetter(index), places)
        values = np.linalg.eigvalsh(np.asarray(operator.at(place), float))
        if isinstance(operator, Piecewise):
            term_sizes = np.linalg.norm(operator.coefficients[place.piece], 2, axis=(1, 2)).sum()
        if k < len(values):
            # `QUERY_ROUNDING` is the small factor that the fit's own error estimate allows.
            perturbation = QUERY_ROUNDING * eps * np.maximum(term_sizes, np.abs(values).max())
            distances[index] += SINES_TO_DISTANCE * divide_by_gap(
                perturbation, values[k] - values[k - 1]
            )
    return distances
