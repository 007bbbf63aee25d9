"""The paper's Problem 1: a model from what exists only at given parameters."""

import itertools
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.interpolate import BarycentricInterpolator

from gfi import grassmann
from gfi._fit import estimate, model_arrays
from gfi._fit.approximation import polynomials
from gfi._fit.approximation.polynomials import Polynomial
from gfi._fit.arguments import checked_interval, checked_tol
from gfi._fit.interval import assemble, pieces
from gfi._fit.verdict import ConvergenceWarning
from gfi._model.frames import Frames
from gfi._model.model import Model
from gfi._numerics.error_formulas import largest_error
from gfi._numerics.linalg import SINES_TO_DISTANCE
from gfi._solvers import lowest
from gfi._solvers.request import Request
from gfi._util import host_matrices, timestamps, validation
from gfi.filters import Spectrum

__all__ = ["fit_samples"]

_SAFETY = 2  # rule of thumb, on the change from lowering the degree
# Rounding is in proportion to ‖S‖, which a Spectrum does not tell. So its λ₁ counts as zero up to
# this share of the spread of its eigenvalues, which leaves room for a much larger ‖S‖.
_ZERO_IN_FLOAT32, _ZERO_IN_FLOAT64 = 1e-5, 1e-8


class _Eigenpairs(NamedTuple):
    """The lowest k eigenpairs of one sample."""

    values: np.ndarray
    vectors: np.ndarray
    ends: np.ndarray  # λ₁ and λ_{k+1}, or λ_k if the sample holds no more. They give the spread.
    is_zero: bool  # whether λ₁ is zero but for rounding

    @classmethod
    def of(cls, values: np.ndarray, vectors: np.ndarray, k: int, rounding: float) -> "_Eigenpairs":
        """From k or k + 1 ascending eigenpairs, and the error that rounding leaves in λ₁."""
        return cls(values[:k], vectors[:, :k], values[[0, -1]], abs(values[0]) <= rounding)


def fit_samples(
    parameters: Any,
    samples: Sequence[Any],
    k: int | None = None,
    *,
    degree: int = 7,
    tol: float | None = None,
) -> Model:
    """A model from operators or eigenpairs that are known only at `parameters`.

    Between two neighbours it runs Algorithm 1 on the `degree + 1` nearest samples, so that even
    spacing is safe; `degree = N − 1` is the paper's single polynomial. The eigenvalues come from
    interpolating Vᵀ S V with the subspace.

    Nothing can be checked between the samples. The error estimate is the change from lowering
    the degree by one and two, and holds only if the samples resolve the family.

    Args:
        parameters: N ≥ 2 distinct values of t, in any order.
        samples: for each, a symmetric matrix or a `Spectrum`.
        k: how many eigenpairs. By default, all that the spectra hold.
    """
    parameters = timestamps.seconds(parameters)
    validation.distinct("parameters", parameters)
    parameters, tol = np.asarray(parameters, dtype=float), checked_tol(tol)
    if isinstance(samples, Spectrum):
        samples = [Spectrum(*pair) for pair in zip(*samples)]
    if len(samples) != len(parameters) or len(parameters) < 2:
        raise ValueError(
            f"There are {len(parameters)} parameters and {len(samples)} samples. "
            "Give one sample for each parameter, and at least two."
        )
    order = np.argsort(parameters)
    nodes = parameters[order]
    checked_interval(nodes[[0, -1]])
    width = min(validation.integer("degree", degree, 1) + 1, len(nodes))
    pairs = [_eigenpairs(samples[index], k, f"samples[{index}]") for index in order]
    if len({each.vectors.shape for each in pairs}) > 1:
        raise ValueError("The samples differ in size. Give the same n and k at every parameter.")
    values, vectors, ends, is_zero = (np.stack(each) for each in zip(*pairs))
    n, k = vectors.shape[1:]
    frame = np.linalg.qr(np.hstack(list(vectors)))[0]
    vectors = frame.T @ vectors

    bases, tangents, operators, errors = [], [], [], []
    for index, (start, stop) in enumerate(itertools.pairwise(nodes)):
        first = np.clip(index + 1 - width // 2, 0, len(nodes) - width)
        stencil = np.arange(first, first + width)
        base = vectors[stencil[width // 2]]
        with jax.enable_x64():
            logs = np.stack([grassmann.log(base, each) for each in vectors[stencil]])
        projected = pieces.align(vectors[stencil].mT @ base, values[stencil])[1]
        extrema = polynomials.nodes(start, stop, width)
        tangents.append(Polynomial.through(extrema, _through(nodes[stencil], logs, extrema)))
        operators.append(Polynomial.through(extrema, _through(nodes[stencil], projected, extrema)))
        bases.append(base)
        errors.append(_disagreement(nodes[stencil], logs, start, stop))

    error = np.minimum(errors, largest_error(k, n))
    unknown = np.zeros_like(error)
    table = estimate.Estimate(
        nodes[:-1], nodes[1:], error, error, unknown, unknown, unknown + np.inf, unknown > 0
    )
    modelled = [
        np.linalg.eigvalsh(each(np.linspace(each.start, each.stop, 5)))[:, 0] for each in operators
    ]
    parts = assemble.ModelParts(
        Frames(nodes[[0, -1]], frame[None]),
        polynomials.piecewise(tangents),
        np.stack(bases),
        polynomials.piecewise(operators),
        table,
        model_arrays.zero_level(np.concatenate(modelled), ends, tol) if is_zero.all() else 0.0,
        nodes,
    )
    solves = sum(not isinstance(sample, Spectrum) for sample in samples)
    model = assemble.model(parts, k, tol, "samples", solves)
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


def _eigenpairs(sample: Any, k: int | None, name: str) -> _Eigenpairs:
    if isinstance(sample, Spectrum):
        values, vectors = (np.asarray(each, dtype=float) for each in sample)
        if values.shape != vectors.shape[1:] or not np.isfinite(values.sum() + vectors.sum()):
            raise ValueError(f"{name} must hold k finite values and (n, k) finite vectors.")
        grassmann.checked_basis(vectors)
        k = len(values) if k is None else validation.integer("k", k, 1, len(values))
        order = np.argsort(values)[: k + 1]
        values, vectors = values[order], vectors[:, order]
        share = _ZERO_IN_FLOAT32 if _is_float32(values) else _ZERO_IN_FLOAT64
        return _Eigenpairs.of(values, vectors, k, share * np.ptp(values))
    if len(set(np.shape(sample))) > 1:
        raise ValueError(
            f"{name} is not square. For an eigenspace, pass gfi.Spectrum(values, vectors); to "
            "interpolate bases without eigenvalues, use gfi.grassmann.interpolate."
        )
    matrix = host_matrices.symmetric(sample, name)
    k = validation.integer("k", k, 1, matrix.shape[0])
    found = lowest.solve(matrix, Request(k, min(k + 1, matrix.shape[0])))
    eps = np.finfo(np.float32 if _is_float32(host_matrices.entries(matrix)) else float).eps
    rounding = estimate.noise(found.scale, float(eps))
    return _Eigenpairs.of(found.values_with_zeros(), found.vectors, k, rounding)


def _is_float32(numbers: np.ndarray) -> bool:
    """Whether these may have been rounded to float32, even if they were widened afterwards."""
    with np.errstate(over="ignore"):
        return bool((numbers.astype(np.float32) == numbers).all())


def _through(nodes: np.ndarray, values: np.ndarray, t: np.ndarray) -> np.ndarray:
    if len(nodes) == 1:
        return values[[0] * len(t)]
    # At a node, SciPy may divide by zero before it puts the node's own value in place.
    with np.errstate(invalid="ignore", divide="ignore"):
        return BarycentricInterpolator(nodes, values, rng=0)(t)


def _disagreement(nodes: np.ndarray, logs: np.ndarray, start: float, stop: float) -> float:
    """How far the subspace midway from `start` to `stop` moves without the farthest samples."""
    t = np.array([start + (stop - start) / 2])
    nearest = np.argsort(np.abs(nodes - t))
    full = _through(nodes, logs, t)
    fewer = (nearest[: max(1, len(nodes) - dropped)] for dropped in (1, 2))
    change = max(np.linalg.norm(full - _through(nodes[i], logs[i], t)) for i in fewer)
    # A right angle to the base means that eigenvalues k and k + 1 changed places.
    swapped = np.linalg.norm(logs, 2, axis=(1, 2)).max() > 0.9 * np.pi / 2
    return np.inf if swapped else _SAFETY * SINES_TO_DISTANCE * float(change)
