"""`gfi.fit_samples`: the paper's Problem 1, in which S(t) is known only at given parameters.

Between each two neighbouring parameters, the model has one polynomial piece. The piece interpolates
the nearest samples (its *stencil*) by the paper's Algorithm 1: it maps their subspaces to tangent
vectors at a base point with the Grassmann logarithm, and interpolates those. A second polynomial
interpolates the k × k matrices Vᵀ S V, which give the eigenvalues. All vectors are stored as
coordinates in one orthonormal basis of the samples' eigenvectors, the *frame*.
"""

from __future__ import annotations  # so that help() shows the short names of the types

import itertools
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from scipy.interpolate import BarycentricInterpolator

from gfi import grassmann
from gfi._fit import estimate, model_arrays
from gfi._fit.approximation import polynomials
from gfi._fit.approximation.polynomials import Polynomial, Span
from gfi._fit.arguments import parse_interval, parse_tol
from gfi._fit.interval import assemble, pieces
from gfi._fit.verdict import ConvergenceWarning
from gfi._model.frames import Frames
from gfi._model.model import Model
from gfi._numerics.error_formulas import largest_error
from gfi._numerics.linalg import SINES_TO_DISTANCE
from gfi._solvers import lowest
from gfi._solvers.request import Request
from gfi._util import host_matrices, timestamps, validation
from gfi._util.types import MatrixLike, Times
from gfi.filters import Spectrum

__all__ = ["fit_samples"]

# Rule of thumb: the error is at most this many times the change from lowering the degree.
_ESTIMATE_SAFETY = 2
# Rounding errors are in proportion to ‖S‖, which is not known for a `Spectrum`. So its λ₁ counts as
# zero up to this fraction of the spread of its eigenvalues, which allows for a much larger ‖S‖.
_ZERO_IN_FLOAT32, _ZERO_IN_FLOAT64 = 1e-5, 1e-8


class _Eigenpairs(NamedTuple):
    """The lowest k eigenpairs of one sample."""

    values: np.ndarray
    vectors: np.ndarray
    extremes: np.ndarray  # λ₁ and λ_{k+1}, or λ₁ and λ_k if the sample holds only k eigenvalues
    is_zero: bool  # whether λ₁ is zero but for rounding

    @classmethod
    def of(cls, values: np.ndarray, vectors: np.ndarray, k: int, rounding: float) -> "_Eigenpairs":
        """Take the lowest k of k or k + 1 ascending eigenpairs. `rounding` is the error in λ₁."""
        return cls(values[:k], vectors[:, :k], values[[0, -1]], abs(values[0]) <= rounding)


class _Piece(NamedTuple):
    """The model between two neighbouring parameters, in the coordinates of the frame."""

    base: np.ndarray  # the base point of the logarithm
    tangent: Polynomial  # the logarithm of the subspace
    operator: Polynomial  # Vᵀ S V
    error: float  # the estimate of d_F


def fit_samples(
    parameters: Times,
    samples: Sequence[MatrixLike | Spectrum] | Spectrum,
    k: int | None = None,
    *,
    degree: int = 7,
    tol: float | None = None,
) -> Model:
    """Fit a model to matrices or eigenpairs that are known only at given parameters.

    This is the paper's Problem 1. Between two neighbouring parameters, it runs Algorithm 1 on the
    `degree + 1` nearest samples V_i, with their Lagrange polynomials ℓ_i and the middle one as the
    base point B::

        V(t) = Exp_B(Σ ℓ_i(t) Log_B(V_i))

    A low degree makes evenly spaced samples safe, and `degree = N − 1` gives the paper's single
    polynomial. The eigenvalues come from interpolating Vᵀ S V along with the subspace.

    Nothing can be checked between the samples. The error estimate is based on the change from
    lowering the degree by one and by two, and holds only if the samples resolve the family.

    Args:
        parameters: N ≥ 2 distinct values of t, in any order. Dates count as seconds since 1970.
        samples: a symmetric n × n matrix or a `Spectrum` for each parameter. One `Spectrum` whose
            arrays have a leading axis of length N will also do.
        k: the number of eigenpairs. It is required for matrices. For spectra, the default is all
            that they hold.
        degree: the degree of the polynomials. It is lowered to N − 1 if it is larger.
        tol: the bound on d_F, the Frobenius distance between the model's projector and the true
            one. It decides `converged`, and does not change the interpolation. By default it is
            1e-6, or 1e-3 when JAX is in float32.

    Returns:
        A `Model` over the interval from the least parameter to the greatest.

    Raises:
        TypeError: if `k` or `degree` is not an integer, which includes a missing `k` for matrices,
            or if `tol` is not a number.
        ValueError: if the parameters are fewer than two, repeated, not finite, or too far from zero
            for JAX's precision. If there is not one sample for each, or the samples differ in size.
            If a matrix is not square, finite and symmetric, or a `Spectrum` is not finite and
            orthonormal. If `k`, `degree` or `tol` is out of range.

    Warns:
        ConvergenceWarning: if the estimated error exceeds `tol` between two of the samples.

    Example:
        The lowest eigenvalue of these matrices is t², which is 0.09 at t = 0.3.

        >>> import gfi
        >>> import numpy as np
        >>> parameters = [0.0, 0.5, 1.0]
        >>> model = gfi.fit_samples(parameters, [np.diag([t**2, 2.0]) for t in parameters], 1)
        >>> round(float(gfi.eigenvalues(model, 0.3)[0]), 4)
        0.09
    """
    seconds = timestamps.to_seconds(parameters)
    validation.require_distinct("parameters", seconds)
    nodes = np.asarray(seconds, dtype=float)
    tol = parse_tol(tol)
    if isinstance(samples, Spectrum):
        samples = [Spectrum(*pair) for pair in zip(*samples)]
    if len(samples) != len(nodes) or len(nodes) < 2:
        raise ValueError(
            f"There are {len(nodes)} parameters and {len(samples)} samples. "
            "Give one sample for each parameter, and at least two."
        )
    order = np.argsort(nodes)
    nodes = nodes[order]
    parse_interval(nodes[[0, -1]])  # raises if JAX's precision cannot resolve t
    stencil_size = min(validation.as_integer("degree", degree, 1) + 1, len(nodes))
    pairs = [_eigenpairs(samples[index], k, f"samples[{index}]") for index in order]
    if len({pair.vectors.shape for pair in pairs}) > 1:
        raise ValueError("The samples differ in size. Give the same n and k at every parameter.")
    values, vectors, extremes, is_zero = (np.stack(field) for field in zip(*pairs))
    n, k = vectors.shape[1:]
    frame = np.linalg.qr(np.hstack(list(vectors)))[0]
    vectors = frame.T @ vectors

    fitted = []
    for index, span in enumerate(itertools.pairwise(nodes)):
        # The stencil is centred on the span, but shifted inwards near the ends.
        first = np.clip(index + 1 - stencil_size // 2, 0, len(nodes) - stencil_size)
        stencil = np.arange(first, first + stencil_size)
        base = vectors[stencil[stencil_size // 2]]
        fitted.append(
            _fit_piece(nodes[stencil], values[stencil], vectors[stencil], base=base, span=span)
        )

    error = np.minimum([piece.error for piece in fitted], largest_error(k, n))
    operators = [piece.operator for piece in fitted]
    parts = assemble.ModelParts(
        frames=Frames(nodes[[0, -1]], frame[None]),  # a single frame, for the whole interval
        subspace=polynomials.piecewise([piece.tangent for piece in fitted]),
        bases=np.stack([piece.base for piece in fitted]),
        operator=polynomials.piecewise(operators),
        estimate=_step_function(nodes, error),
        zero_level=_zero_level(operators, extremes, tol) if is_zero.all() else 0.0,
        anchors=nodes,
    )
    num_solves = sum(not isinstance(sample, Spectrum) for sample in samples)
    model = assemble.build_model(parts, k=k, tol=tol, method="samples", num_solves=num_solves)
    if not model.converged:
        worst = error.argmax()
        warnings.warn(
            f"The model did not converge to tol = {tol:g}: the estimated error reaches "
            f"{error[worst]:.2g} between t = {nodes[worst]:g} and {nodes[worst + 1]:g}. Add "
            "samples there, choose a k with a clearer gap, or fit gfi.families.snapshots of the "
            "graphs.",
            ConvergenceWarning,
            stacklevel=2,
        )
    return model


def _fit_piece(
    nodes: np.ndarray, values: np.ndarray, vectors: np.ndarray, *, base: np.ndarray, span: Span
) -> _Piece:
    """Interpolate the eigenpairs at the `nodes` of one stencil, for use on `span`."""
    with jax.enable_x64():
        logs = np.stack([grassmann.log(base, basis) for basis in vectors])
    # Vᵀ S V at each node, with V rotated to be nearest to the base, as Exp(Log V) is.
    _, projected = pieces.align(vectors.mT @ base, values)
    # A model stores Chebyshev series, so the interpolants are sampled at Chebyshev nodes.
    extrema = polynomials.nodes(*span, len(nodes))
    return _Piece(
        base=base,
        tangent=Polynomial.through(extrema, _interpolate(nodes, logs, extrema)),
        operator=Polynomial.through(extrema, _interpolate(nodes, projected, extrema)),
        error=_estimate_error(nodes, logs, *span),
    )


def _step_function(nodes: np.ndarray, error: np.ndarray) -> estimate.Estimate:
    """The `error` between each two nodes as an `Estimate`. Nothing is known about the gap."""
    zeros = np.zeros_like(error)
    return estimate.Estimate(
        starts=nodes[:-1],
        stops=nodes[1:],
        error=error,
        frame_error=error,
        expansion_error=zeros,
        rounding_error=zeros,
        gap=np.full_like(error, np.inf),
        closed=np.zeros(len(error), bool),
    )


def _zero_level(operators: Sequence[Polynomial], extremes: np.ndarray, tol: float) -> float:
    """The size up to which a query rounds an eigenvalue to 0, from λ₁ at five t on each piece."""
    lowest_values = [
        np.linalg.eigvalsh(operator(np.linspace(operator.start, operator.stop, 5)))[:, 0]
        for operator in operators
    ]
    return model_arrays.zero_level(np.concatenate(lowest_values), extremes, tol)


def _eigenpairs(sample: MatrixLike | Spectrum, k: int | None, name: str) -> _Eigenpairs:
    """Validate one sample, and solve it if it is a matrix. Error messages call it `name`."""
    if isinstance(sample, Spectrum):
        values, vectors = (np.asarray(array, dtype=float) for array in sample)
        if values.shape != vectors.shape[1:] or not np.isfinite(values.sum() + vectors.sum()):
            raise ValueError(f"{name} must hold k finite values and (n, k) finite vectors.")
        grassmann.as_basis(vectors)  # raises if they are not orthonormal
        k = len(values) if k is None else validation.as_integer("k", k, 1, len(values))
        order = np.argsort(values)[: k + 1]
        values, vectors = values[order], vectors[:, order]
        fraction = _ZERO_IN_FLOAT32 if _is_float32(values) else _ZERO_IN_FLOAT64
        return _Eigenpairs.of(values, vectors, k, fraction * np.ptp(values))
    if len(set(np.shape(sample))) > 1:
        raise ValueError(
            f"{name} is not square. For an eigenspace, pass gfi.Spectrum(values, vectors); to "
            "interpolate bases without eigenvalues, use gfi.grassmann.interpolate."
        )
    matrix = host_matrices.as_symmetric(sample, name)
    k = validation.as_integer("k", k, 1, matrix.shape[0])
    solution = lowest.solve(matrix, Request(k, min(k + 1, matrix.shape[0])))
    eps = np.finfo(np.float32 if _is_float32(host_matrices.entries(matrix)) else float).eps
    rounding = estimate.eigenvalue_noise(solution.scale, float(eps))
    return _Eigenpairs.of(solution.snapped_values(), solution.vectors, k, rounding)


def _is_float32(numbers: np.ndarray) -> bool:
    """Whether these may have been rounded to float32, even if they were widened afterwards."""
    with np.errstate(over="ignore"):
        return bool((numbers.astype(np.float32) == numbers).all())


def _interpolate(nodes: np.ndarray, values: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Evaluate at `t` the polynomial that has these `values` at the `nodes`."""
    if len(nodes) == 1:
        return np.repeat(values, len(t), axis=0)
    # At a node, SciPy may divide by zero before it puts the node's own value in place.
    with np.errstate(invalid="ignore", divide="ignore"):
        return BarycentricInterpolator(nodes, values, rng=0)(t)


def _estimate_error(nodes: np.ndarray, logs: np.ndarray, start: float, stop: float) -> float:
    """Estimate d_F midway from `start` to `stop`, for the interpolant of `logs` at the `nodes`.

    It measures how far the interpolant moves when the farthest one or two samples are left out.
    The result is infinite if a sample is nearly at a right angle to the base point.
    """
    t = np.array([start + (stop - start) / 2])
    nearest = np.argsort(np.abs(nodes - t))
    full = _interpolate(nodes, logs, t)
    subsets = (nearest[: max(1, len(nodes) - dropped)] for dropped in (1, 2))
    change = max(np.linalg.norm(full - _interpolate(nodes[i], logs[i], t)) for i in subsets)
    # Nearly a right angle to the base means that eigenvalues k and k + 1 changed places.
    has_crossing = np.linalg.norm(logs, 2, axis=(1, 2)).max() > 0.9 * np.pi / 2
    return np.inf if has_crossing else _ESTIMATE_SAFETY * SINES_TO_DISTANCE * float(change)
