"""What a fit leaves behind: small polynomials in the coordinates of a few frames."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from gfi import grassmann
from gfi._model.eigenpair_tables import Eigenvalues, Eigenvectors
from gfi._model.estimates import Residuals, Steps
from gfi._model.frames import Frames
from gfi._model.given_points import Points
from gfi._model.stored_operators import StoredGraph
from gfi._numerics import linalg
from gfi._numerics.chebyshev_series import Multivariate, Piecewise, Place
from gfi._util import validation
from gfi._util.naming import Names
from gfi._util.validation import static

__all__ = ["Model"]

MAX_DEFECT = 0.05
"""How far from orthonormal an interpolated basis may be. `Model._vectors` repairs up to this."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False, eq=False)
class Model:
    """The lowest k eigenpairs of a family, at given points or over an interval or a box.

    It is a self-contained pytree.

    Attributes:
        k, interval, tol, method: what was asked for. A box is a tuple of intervals. For given
            points, `method` is "points" and `interval` is their range.
        points: the given points, distinct and ascending, or None for an interval or a box. Dates
            are in seconds since 1970.
        converged: whether d_F ≤ tol at each of the points, or else everywhere in the interval but
            at the `crossings`. In a box, the gap after eigenvalue k can close on whole curves.
            There it means that d_F ≤ tol wherever that gap is at least 1% of the distance from
            eigenvalue k to the last one that was solved for, and that `error_estimate` exceeds tol
            at no more than 2% of the points that the fit checked. In float32, each of these
            statements holds at t as it is rounded to float32.
        num_solves: how many eigenproblems of the full operator were solved. A correction of
            approximate eigenvectors at one parameter counts as a solve.
        anchors: the parameters of the solves and corrections that the model is built from.
        crossings: parameters at which the gap after eigenvalue k closes.
        vertices: the labels of the rows, if the family had any.
        n, frame_size, num_frames, num_pieces: the sizes of the model.

    Fields with a leading underscore are the representation, which may change between releases.
    At each t it gives a frame Q, a basis Y of m ≥ k vectors in it, and H = Yᵀ Qᵀ S Q Y. Without
    frames Q is the identity, and without a subspace Y is. Where m or the frame is smaller, Q and
    Y are padded with zeros, and H with a large diagonal. At given points, Q holds the
    eigenvectors themselves and H is diagonal.
    """

    _frames: Frames | Eigenvectors | None
    _subspace: Piecewise | None  # Y itself, or its Log at the piece's base point if there is one
    _bases: Float[Array, "P r m"] | None
    _operator: Piecewise | Multivariate | StoredGraph | Eigenvalues  # H
    _estimate: Steps | Residuals
    _zero: Float[Any, ""]  # an eigenvalue this small cannot be told from zero
    anchors: Float[Array, "N ..."]
    crossings: Float[Array, "X ..."]
    k: int = static()
    interval: Any = static()
    tol: float = static()
    method: str = static()
    converged: bool = static()
    num_solves: int = static()
    _names: Names | None = static(None)
    _points: Points | None = static(None)

    @property
    def points(self) -> np.ndarray | None:
        return self._points.values if self._points else None

    @property
    def vertices(self) -> list | None:
        return self._names.names if self._names else None

    @property
    def n(self) -> int:
        operator: Any = self._operator
        return self._frames.n if self._frames else operator.n

    @property
    def frame_size(self) -> int:
        return self._frames.size if self._frames else self.n

    @property
    def num_frames(self) -> int:
        return self._frames.count if self._frames else 1

    @property
    def num_pieces(self) -> int:
        pieces = getattr(self._operator, "table", self._operator)
        return len(pieces.coefficients) if isinstance(pieces, Piecewise) else 1

    @property
    def _point_shape(self) -> tuple[int, ...]:
        """() for an interval, and (d,) for a box."""
        return np.shape(self.interval)[:-1]

    def _locate(self, t: Array) -> Place | None:
        return self._subspace.locate(t) if self._subspace else None

    def _vectors(self, place: Place | None, rotation: Float[Array, "m k"]) -> Float[Array, "r k"]:
        """Y · rotation at a place of the subspace, with Y made orthonormal."""
        if self._subspace is None or place is None:
            return rotation
        value = self._subspace.at(place)
        if self._bases is not None:
            return grassmann.exp(self._bases[place.piece], value) @ rotation
        return value @ (linalg.inverse_root(value.T @ value) @ rotation)

    def __repr__(self) -> str:
        if validation.is_traced(self) or not hasattr(self._zero, "shape"):
            return f"gfi.Model(k={self.k}, interval={self.interval})"
        sides = " × ".join(f"[{a:g}, {b:g}]" for a, b in np.reshape(self.interval, (-1, 2)))
        crossings = ", ".join(map(validation.point, np.asarray(self.crossings)[:6]))
        crossings = f"{crossings or 'none'}{', …' if len(self.crossings) > 6 else ''}"
        verdict = f"{'converged' if self.converged else 'NOT converged'} to tol = {self.tol:g}"
        size = f"{sum(leaf.nbytes for leaf in jax.tree.leaves(self)) / 1e6:.3g} MB"
        title = f"gfi.Model: lowest {self.k} of {self.n:,} eigenpairs"
        if self._points and isinstance(self._estimate, Steps):
            errors = np.asarray(self._estimate.errors)
            missed = "" if self.converged else f" at {(errors > self.tol).sum():,} of them"
            return (
                f"{title} at {len(errors):,} point{'s' * (len(errors) > 1)} in {sides}\n"
                f"  {verdict}{missed}; median error estimate {np.median(errors):.1e}\n"
                f"  {self.num_solves:,} solve{'s' * (self.num_solves != 1)}, {size}\n"
                f"  crossings: {crossings}"
            )
        median = ""
        if isinstance(self._estimate, Steps):
            cells = np.searchsorted(
                self._estimate.starts[1:], np.linspace(self.interval[0], self.interval[1], 101)
            )
            errors = np.asarray(self._estimate.errors)[cells]
            median = f"; median error estimate {np.median(errors):.1e}"
        frames = "a frame" if self.num_frames == 1 else f"{self.num_frames} frames"
        form = f"{self.num_pieces} pieces" if self._subspace else "solved at each query"
        return (
            f"{title} for t in {sides}\n"
            f"  {verdict}{median}\n"
            f"  method {self.method}: {self.num_solves} solves, {frames} of {self.frame_size}, "
            f"{form}, {size}\n"
            f"  crossings: {crossings}"
        )
