"""A NumPy version of the filter, for a long batch of t (a *sweep*) on the CPU and outside `jit`.

NumPy is faster there than JAX's compiler XLA, for two reasons. XLA takes a second to compile a
query for each new length of t. On a large graph, it also spends two thirds of a sweep on the page
faults of its result, which NumPy avoids on Linux by asking for huge pages.

`filtering.filter_signal` comes here whenever `is_applicable` says so. Both compute
Q Y W h(Λ) Wᵀ Yᵀ Qᵀ x for a signal x and a response h, and their results differ only by rounding.
Here Q is the model's n × r reduced basis (its *frame*), Y(t) is an r × m basis within the frame,
and Λ and W are the lowest k eigenpairs of the model's m × m matrix H(t). Y and H are piecewise
polynomials. The model holds Q in `_frames`, H in `_operator`, and Y in `_subspace`, which is None
if Y is the identity. T is the length of the sweep, and F the number of responses.
"""

from collections.abc import Callable, Iterator
from typing import cast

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

_MIN_SWEEP_LENGTH = 100  # A shorter batch is left to XLA, whose calls cost less once compiled.
_BLOCK_SIZE = 100  # Y(t) and H(t) are formed for this many t at a time, which bounds their memory.


def is_applicable(model: Model, t: Array, signal: Signal) -> bool:
    """Whether `filter_signal` can do this query, and is expected to be faster than XLA."""
    # This leaves out models over a box or at given points, those that store the graph itself, and
    # those that store a Grassmann logarithm in place of Y(t).
    is_supported_model = (
        isinstance(model._frames, Frames)
        and isinstance(model._operator, Piecewise)
        and model._bases is None
    )
    is_supported_signal = not signal.has_columns and signal.mass is None  # one signal, unweighted
    if not (is_supported_model and is_supported_signal and t.size >= _MIN_SWEEP_LENGTH):
        return False
    if validation.is_traced(model, t, signal):
        return False
    arrays = [leaf for leaf in jax.tree.leaves((model, signal)) if isinstance(leaf, jax.Array)]
    devices = t.devices().union(*(array.devices() for array in arrays))
    return [device.platform for device in devices] == ["cpu"]  # All are on one device, a CPU.


def filter_signal(
    model: Model,
    t: Array,
    signal: Signal,
    compute_gains: Callable[[Float[Array, "T k"]], list[Float[Array, "T k"]]],
) -> Float[np.ndarray, "T F n"] | None:
    """Apply F filters to the signal at each t, for a query that `is_applicable`.

    `compute_gains` maps the eigenvalues Λ to the gains h(Λ) of each filter.

    Returns:
        The filtered signals, or None if JAX traces the gains, so that NumPy cannot use them. That
        happens while the caller is being compiled, even if no other argument is traced.
    """
    sweep = _Sweep(model, t)
    values, vectors_of_blocks = sweep.eigenpairs()
    gains_of_filters = compute_gains(validation.to_device(values))
    if validation.is_traced(gains_of_filters):
        return None
    gains = np.stack(gains_of_filters, axis=1)
    projected = sweep.project(signal)[:, None]  # (T, 1, r), beside the (T, F, k) gains
    filtered = np.empty((*gains.shape[:2], model.frame_size), np.result_type(gains, projected))
    # The signals are rows here, so the factors come in the reverse order of the formula.
    for block, vectors in zip(sweep.blocks, vectors_of_blocks):
        if model._subspace is None:  # Y is the identity.
            filtered[block] = gains[block] * (projected[block] @ vectors) @ vectors.mT
        else:
            bases = sweep.evaluate(model._subspace, block)
            vectors = linalg.inverse_sqrt(bases.mT @ bases) @ vectors  # This makes Y W orthonormal.
            modes = projected[block] @ bases @ vectors
            filtered[block] = gains[block] * modes @ vectors.mT @ bases.mT
    return sweep.lift(filtered)


class _Sweep:
    """The steps of a query in NumPy, for one model and one batch of t.

    Attributes:
        blocks: the indices into t, in groups. All t of a block lie in the same polynomial piece, so
            that a single matrix product evaluates Y(t) or H(t) for the whole block.
    """

    def __init__(self, model: Model, t: Array) -> None:
        self._model: Model = jax.tree.map(np.asarray, model)
        self._frames = cast(Frames, self._model._frames)
        self._operator = cast(Piecewise, self._model._operator)
        self._t = np.asarray(t, model._zero.dtype)
        # Y(t) and H(t) have the same pieces, so they can share the table of Chebyshev polynomials.
        # `locate` gives the piece of each t, and its coordinate in [−1, 1] within that piece.
        self._pieces, unit_coordinates = map(np.asarray, self._operator.locate(self._t))
        polynomials = filter(None, (self._operator, self._model._subspace))
        num_coefficients = max(polynomial.coefficients.shape[1] for polynomial in polynomials)
        self._chebyshev = chebvander(unit_coordinates, num_coefficients)
        self.blocks = _group_indices(self._pieces, _BLOCK_SIZE)

    def evaluate(self, polynomial: Piecewise, block: np.ndarray) -> np.ndarray:
        """Evaluate the model's Y(t) or H(t) at each t of a block."""
        coefficients = np.asarray(polynomial.coefficients)[self._pieces[block[0]]]
        return np.tensordot(self._chebyshev[block, : len(coefficients)], coefficients, 1)

    def eigenpairs(self) -> tuple[Float[np.ndarray, "T k"], list[np.ndarray]]:
        """Compute the lowest k eigenvalues of each H(t), and their eigenvectors block by block."""
        k = self._model.k
        values = np.empty((len(self._t), k), self._t.dtype)
        vectors_of_blocks = []
        for block in self.blocks:
            matrices = self.evaluate(self._operator, block)
            # NumPy solves even a float32 problem in float64, so the vectors need no refinement.
            # The copies let the higher eigenvectors be freed.
            lowest, vectors = (array[..., :k].copy() for array in np.linalg.eigh(matrices))
            # An eigenvalue within the model's own error (`_zero`) plus rounding is returned as 0.
            thresholds = self._model._zero + linalg.eigenvalue_rounding(matrices)[:, None]
            values[block] = linalg.snap_to_zero(lowest, thresholds)
            vectors_of_blocks.append(vectors)
        return values, vectors_of_blocks

    def project(self, signal: Signal) -> Float[np.ndarray, "T r"]:
        """Compute Q(t)ᵀ x at each t, for the signal x."""
        values = np.asarray(signal.values)
        result = np.empty((len(self._t), self._frames.size), np.result_type(values, self._t))
        for indices, frame in self._frames_in_use():
            result[indices] = (values[indices] if signal.varying else values) @ frame
        return result

    def lift(self, coordinates: Float[np.ndarray, "T F r"]) -> Float[np.ndarray, "T F n"]:
        """Compute Q(t) y at each t, for each of the F vectors y in `coordinates`."""
        n = self._frames.n
        result = validation.aligned_empty((*coordinates.shape[:2], n), coordinates.dtype)
        for indices, frame in self._frames_in_use():
            stacked = np.concatenate(coordinates[indices])
            if np.ptp(indices) < len(indices):  # They are consecutive, so write in place.
                np.matmul(stacked, frame.T, out=result[indices[0] : indices[-1] + 1].reshape(-1, n))
            else:
                result[indices] = (stacked @ frame.T).reshape(len(indices), -1, n)
        return result

    def _frames_in_use(self) -> Iterator[tuple[np.ndarray, Float[np.ndarray, "n r"]]]:
        """Yield, for each frame that the sweep needs, the indices of its t and the frame itself."""
        frames = self._frames
        frame_of_t = np.asarray(frames.index(self._t))
        for indices in _group_indices(frame_of_t, max_size=len(frame_of_t)):
            index = frame_of_t[indices[0]]
            # A frame may be stored without its zero rows. `positions` then finds each vertex's row.
            stored_rows = slice(None) if frames.positions is None else frames.positions[index]
            yield indices, np.asarray(frames.vectors[index, stored_rows])


def _group_indices(labels: np.ndarray, max_size: int) -> list[np.ndarray]:
    """Group the indices of equal labels, in ascending order and at most `max_size` to a group."""
    order = np.argsort(labels, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
    return [
        group[first : first + max_size]
        for group in groups
        for first in range(0, len(group), max_size)
    ]
