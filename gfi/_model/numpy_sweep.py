"""Long sweeps outside of `jit` on the CPU, which NumPy works out faster than XLA.

XLA takes a second to compile a query for each new number of parameters. On a large graph, it also
spends two thirds of a sweep on the page faults of its result, which NumPy avoids on Linux by asking
for huge pages. The steps are those of `queries.low_pass`, for a block of parameters at a time.
"""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial.chebyshev import chebvander

from gfi._model.frames import Frames
from gfi._model.model import Model
from gfi._model.query_signals import Signal
from gfi._numerics import linalg
from gfi._numerics.chebyshev_series import Piecewise
from gfi._util import validation

_BLOCK = 100  # parameters at a time. A shorter batch is left to XLA, whose calls cost less.


def is_applicable(model: Model, t: Array, signal: Signal) -> bool:
    """Whether this is a long sweep of one signal on the CPU, with a model over an interval."""
    is_polynomial = isinstance(model._operator, Piecewise) and model._bases is None
    is_plain = isinstance(model._frames, Frames) and not signal.has_columns and signal.mass is None
    if (
        not (is_polynomial and is_plain)
        or t.size < _BLOCK
        or validation.is_traced(model, t, signal)
    ):
        return False
    arrays = [each for each in jax.tree.leaves((model, signal)) if isinstance(each, jax.Array)]
    devices = t.devices().union(*(each.devices() for each in arrays))
    return [each.platform for each in devices] == ["cpu"]


def filtered(
    model: Model,
    t: Array,
    signal: Signal,
    respond: Callable[[Float[Array, "T k"]], list[Float[Array, "T k"]]],
) -> Float[np.ndarray, "T F n"] | None:
    """The signal after each of the F filters whose gains `respond` gives for the eigenvalues.

    It returns None if the gains are traced, as they are while the caller is being compiled.
    """
    sweep = _Sweep(model, t)
    values, rotations = sweep.eigenpairs()
    responses = respond(validation.to_device(values))
    if validation.is_traced(responses):
        return None
    gains, inside = np.stack(responses, axis=1), sweep.project(signal)[:, None]
    small = np.empty((*gains.shape[:2], model.frame_size), np.result_type(gains, inside))
    for rows, rotation in zip(sweep.blocks, rotations):
        if model._subspace is None:
            small[rows] = gains[rows] * (inside[rows] @ rotation) @ rotation.mT
        else:
            bases = sweep.evaluate(model._subspace, rows)
            rotation = linalg.inverse_root(bases.mT @ bases) @ rotation
            small[rows] = gains[rows] * (inside[rows] @ bases @ rotation) @ rotation.mT @ bases.mT
    return sweep.lift(small)


class _Sweep:
    """A model in NumPy, with the parameters in `blocks` that each lie in one of its pieces."""

    def __init__(self, model: Model, t: Array) -> None:
        self._model: Any = jax.tree.map(np.asarray, model)
        self._t = np.asarray(t, model._zero.dtype)
        tables = [each for each in (self._model._operator, self._model._subspace) if each]
        self._pieces, units = tables[0].locate(self._t)  # Both tables have the same pieces.
        self._chebyshev = chebvander(units, max(each.coefficients.shape[1] for each in tables))
        self.blocks = _groups(self._pieces, _BLOCK)

    def evaluate(self, table: Piecewise, block: np.ndarray) -> np.ndarray:
        """The value of `table` at each parameter of a block."""
        coefficients = np.asarray(table.coefficients)[self._pieces[block[0]]]
        return np.tensordot(self._chebyshev[block, : len(coefficients)], coefficients, 1)

    def eigenpairs(self) -> tuple[Float[np.ndarray, "T k"], list[np.ndarray]]:
        """The lowest eigenvalues of H, and for each block their eigenvectors."""
        model = self._model
        values, rotations = np.empty((len(self._t), model.k), self._t.dtype), []
        for rows in self.blocks:
            matrices = self.evaluate(model._operator, rows)
            # NumPy works in float64 here, so float32 vectors need no refinement.
            found, vectors = (each[..., : model.k].copy() for each in np.linalg.eigh(matrices))
            thresholds = model._zero + linalg.rounding(matrices)[:, None]
            values[rows] = linalg.snap_to_zero(found, thresholds)
            rotations.append(vectors)
        return values, rotations

    def project(self, signal: Signal) -> Float[np.ndarray, "T r"]:
        """Q(t)ᵀ times the signal."""
        values = np.asarray(signal.values)
        inside = np.empty((len(self._t), self._model.frame_size), np.result_type(values, self._t))
        for rows, frame in self._frames():
            inside[rows] = (values[rows] if signal.varying else values) @ frame
        return inside

    def lift(self, small: Float[np.ndarray, "T F r"]) -> Float[np.ndarray, "T F n"]:
        """Q(t) times each of the F vectors."""
        n = self._model.n
        result = validation.aligned_empty((*small.shape[:2], n), small.dtype)
        for rows, frame in self._frames():
            left = np.concatenate(small[rows])
            if np.ptp(rows) < len(rows):  # Consecutive rows are written in place.
                np.matmul(left, frame.T, out=result[rows[0] : rows[-1] + 1].reshape(-1, n))
            else:
                result[rows] = (left @ frame.T).reshape(len(rows), -1, n)
        return result

    def _frames(self) -> Iterator[tuple[np.ndarray, Float[np.ndarray, "n r"]]]:
        """The indices of the parameters in each subinterval, and the frame of that subinterval."""
        frames = self._model._frames
        subintervals = frames.index(self._t)
        for rows in _groups(subintervals, len(subintervals)):
            index = subintervals[rows[0]]
            vertices = slice(None) if frames.positions is None else frames.positions[index]
            yield rows, frames.vectors[index, vertices]


def _groups(labels: np.ndarray, size: int) -> list[np.ndarray]:
    """The ascending indices of equal labels, in groups of at most `size`."""
    order = np.argsort(labels, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
    return [each[first : first + size] for each in groups for first in range(0, len(each), size)]
