"""From fitted pieces on the host to the arrays of a Model."""

from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.polynomial.chebyshev import chebvander

from gfi import _checks
from gfi.fitting import segments
from gfi.fitting.estimate import Estimate
from gfi.fitting.problem import Fitted
from gfi.fitting.segments import Polynomial
from gfi.model import MAX_DEFECT, Model, Piecewise
from gfi.solvers import dense

_COMPRESS = 0.07  # of the tolerance, at least
_LEFT_OVER = 0.9  # between 4d nodes, a polynomial of degree d is at most 1.09 times larger


class Parts(NamedTuple):
    """The representation of a Model, in NumPy."""

    frame: np.ndarray
    subspace: Piecewise
    bases: np.ndarray | None
    operator: Piecewise
    estimate: Estimate


def parts(fitted: Fitted, tol: float) -> Parts:
    """Pad the pieces to one dimension, and drop the directions of the frame that none needs."""
    m = max(piece.operator.coefficients.shape[-1] for piece in fitted.pieces)
    subspace = segments.piecewise([_padded_basis(piece.basis, m) for piece in fitted.pieces])
    operator = segments.piecewise([_padded_operator(piece.operator, m) for piece in fitted.pieces])
    values = np.asarray(subspace.coefficients)
    # A smaller frame makes every query faster, so it gets the tolerance that the fit left over.
    errors = fitted.estimate.error
    left = max(_COMPRESS * tol, _LEFT_OVER * (tol - errors.max()))
    kept, lost = _compress(values, min(left, MAX_DEFECT / 10) / 2**0.5)
    frame = kept if fitted.rows is None else fitted.rows.T @ kept
    table = fitted.estimate._replace(error=errors + 2**0.5 * lost)
    return Parts(frame, subspace._replace(coefficients=kept.T @ values), None, operator, table)


def model(parts: Parts, anchors: Any, k: int, tol: float, method: str, num_solves: int) -> Model:
    """The Model in JAX's precision, with its verdict."""
    dtype, table = _checks.float_dtype(), parts.estimate
    crossings, failing = table.crossings(tol)

    def upward(breaks: Any) -> Any:
        """Rounded up, so that every t of this dtype stays on its side of a jump."""
        near = np.asarray(breaks, dtype)
        return np.where(near < breaks, np.nextafter(near, dtype.type(np.inf)), near)

    arrays = (
        parts.frame,
        parts.subspace._replace(breaks=upward(parts.subspace.breaks)),
        parts.bases,
        parts.operator._replace(breaks=upward(parts.operator.breaks)),
        upward(table.starts),
        table.error,
        np.unique(anchors),
        crossings,
    )
    on_device: tuple[Any, Any, Any, Any, Any, Any, Any, Any] = jax.device_put(
        jax.tree.map(lambda a: np.asarray(a, dtype), arrays)
    )
    return Model(
        *on_device,
        k=k,
        interval=(float(table.starts[0]), float(table.stops[-1])),
        tol=tol,
        method=method,
        converged=not failing.any(),
        num_solves=num_solves,
    )


def _padded_basis(basis: Polynomial, m: int) -> Polynomial:
    missing = m - basis.coefficients.shape[-1]
    return Polynomial(
        basis.start, basis.stop, np.pad(basis.coefficients, ((0, 0), (0, 0), (0, missing)))
    )


def _padded_operator(operator: Polynomial, m: int) -> Polynomial:
    size = operator.coefficients.shape[-1]
    padded = np.pad(operator.coefficients, ((0, 0), (0, m - size), (0, m - size)))
    above = 1.5 * np.abs(np.linalg.eigvalsh(operator.coefficients)).max(axis=1).sum()
    padded[0, range(size, m), range(size, m)] = above or 1.0
    return Polynomial(operator.start, operator.stop, padded)


def _compress(coefficients: np.ndarray, allowed: float) -> tuple[np.ndarray, float]:
    """The fewest directions that hold every basis to `allowed`, and the largest loss."""
    count, size = coefficients.shape[1:3]
    triangle: Any = np.linalg.qr(coefficients.mT.reshape(-1, size), mode="r")
    directions = dense.svd(triangle)[2].T
    at_nodes = chebvander(segments.nodes(-1, 1, 4 * count), count - 1)
    lost = np.zeros(directions.shape[1] + 1)
    for piece in coefficients:
        energy = (np.tensordot(at_nodes, piece.mT @ directions, 1) ** 2).sum(axis=1)
        lost[:-1] = np.maximum(
            lost[:-1], np.cumsum(energy[:, ::-1], axis=1).max(axis=0)[::-1] ** 0.5
        )
    keep = int(np.argmax(lost <= allowed))
    return directions[:, :keep], float(lost[keep])
