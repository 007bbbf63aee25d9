"""What a fit leaves behind: small piecewise polynomials in the coordinates of one frame."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gfi import _checks, grassmann

__all__ = ["Model"]

MAX_DEFECT = 0.05
"""How far from orthonormal an interpolated basis may be. `Model._vectors` repairs up to this."""


class Place(NamedTuple):
    """A piece, and a point in it between −1 and 1."""

    piece: Array
    unit: Array


class Piecewise(NamedTuple):
    """One polynomial on each [breaks[p], breaks[p + 1]), by its d Chebyshev coefficients."""

    breaks: Float[Array, "P+1"]
    coefficients: Float[Array, "P d rows columns"]

    def locate(self, t: Float[Array, "T"]) -> Place:
        piece = (self.breaks[1:-1] <= t[:, None]).sum(axis=1)
        start, stop = self.breaks[piece], self.breaks[piece + 1]
        return Place(piece, 2 * (t - start) / jnp.where(stop > start, stop - start, 1) - 1)

    def at(self, place: Place) -> Float[Array, "rows columns"]:
        """The value at one place. Written out as a sum, it compiles to one pass over the piece."""
        coefficients = jax.lax.dynamic_index_in_dim(
            self.coefficients, place.piece, keepdims=False, allow_negative_indices=False
        )
        previous, current = jnp.ones_like(place.unit), place.unit
        total = coefficients[0]
        for degree in range(1, len(coefficients)):
            total += current * coefficients[degree]
            previous, current = current, 2 * place.unit * current - previous
        return total


def _static() -> Any:
    return field(metadata={"static": True})


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False, eq=False)
class Model:
    """The lowest k eigenpairs of a family, over an interval. A self-contained pytree.

    Attributes:
        k, interval, tol, method: what was asked for.
        converged: whether d_F ≤ tol over the whole interval, the `crossings` aside.
        num_solves: how many eigenproblems of the full operator were solved.
        anchors: the parameters of the solves that the model is built from.
        crossings: the parameters at which the gap after eigenvalue k closes.
        n, frame_size, num_pieces: the sizes of the model.

    Fields with a leading underscore are the representation, which may change between releases.
    At each t it gives a basis Y of m ≥ k eigenvectors, in the coordinates of the frame, and
    H = Yᵀ S Y. Pieces with a smaller m are padded: Y with zeros, H with a large diagonal.
    """

    _frame: Float[Array, "n r"]
    _subspace: Piecewise  # Y itself, or its Log at the piece's base point if there is one
    _bases: Float[Array, "P r m"] | None
    _operator: Piecewise  # H
    _cells: Float[Array, "C"]  # the error estimate is _errors[c] from _cells[c] on
    _errors: Float[Array, "C"]
    anchors: Float[Array, "N"]
    crossings: Float[Array, "X"]
    k: int = _static()
    interval: tuple[float, float] = _static()
    tol: float = _static()
    method: str = _static()
    converged: bool = _static()
    num_solves: int = _static()

    @property
    def n(self) -> int:
        return self._frame.shape[0]

    @property
    def frame_size(self) -> int:
        return self._frame.shape[1]

    @property
    def num_pieces(self) -> int:
        return len(self._operator.coefficients)

    def _vectors(self, place: Place, rotation: Float[Array, "m k"]) -> Float[Array, "r k"]:
        """Y · rotation at a place of the subspace, with Y made orthonormal."""
        value = self._subspace.at(place)
        if self._bases is not None:
            return grassmann.exp(self._bases[place.piece], value) @ rotation
        # (YᵀY)^(−1/2) by Newton–Schulz steps, each of which squares the defect.
        gram = value.T @ value
        identity = jnp.eye(len(gram), dtype=gram.dtype)
        root = 1.5 * identity - 0.5 * gram
        for _ in range(2):
            root = root @ (1.5 * identity - 0.5 * root @ gram @ root)
        return value @ (root @ rotation)

    def __repr__(self) -> str:
        if _checks.is_traced(self) or not hasattr(self._errors, "shape"):
            return f"gfi.Model(k={self.k}, interval={self.interval})"
        start, stop = self.interval
        crossings = ", ".join(f"{t:.9g}" for t in np.asarray(self.crossings)[:6])
        cells = np.searchsorted(self._cells[1:], np.linspace(start, stop, 101))
        megabytes = sum(leaf.nbytes for leaf in jax.tree.leaves(self)) / 1e6
        return (
            f"gfi.Model: lowest {self.k} of {self.n:,} eigenpairs for t in [{start:g}, {stop:g}]\n"
            f"  {'converged' if self.converged else 'NOT converged'} to tol = {self.tol:g}; "
            f"median error estimate {np.median(np.asarray(self._errors)[cells]):.1e}\n"
            f"  method {self.method}: {self.num_solves} solves, a frame of {self.frame_size}, "
            f"{self.num_pieces} pieces, {megabytes:.3g} MB\n"
            f"  crossings: {crossings or 'none'}{', …' if len(self.crossings) > 6 else ''}"
        )
