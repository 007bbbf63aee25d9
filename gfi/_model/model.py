"""The `Model` class, which holds the result of a fit.

A model approximates the lowest k eigenpairs of a symmetric n × n matrix S(t) in three parts. The
*frame* Q is an n × r orthonormal reduced basis. Y(t) is an r × m basis of the lowest m ≥ k
eigenvectors, in the frame's coordinates. H(t) is the m × m matrix of S(t) in the basis Q Y(t). If
the lowest k eigenpairs of H(t) are Λ and W, those of the model are Λ and Q Y(t) W.

Y and H are usually Chebyshev series on each of P *pieces* of the interval (`Piecewise`). The
docstring of the package `gfi._model` lists the other forms, and `queries` evaluates all of them.
"""

from dataclasses import dataclass
from typing import Any, cast

import jax
import numpy as np
from jaxtyping import Array, Float

from gfi import grassmann
from gfi._model.eigenpair_tables import Eigenvalues, Eigenvectors
from gfi._model.estimates import ResidualEstimate, TabulatedEstimate
from gfi._model.frames import Frames
from gfi._model.given_points import Points
from gfi._model.stored_operators import StoredGraph
from gfi._numerics import linalg
from gfi._numerics.chebyshev_series import Multivariate, Piecewise, Place
from gfi._util import validation
from gfi._util.naming import Names
from gfi._util.types import AnyArray
from gfi._util.validation import static_field

__all__ = ["Model"]

MAX_BASIS_ERROR = 0.05
"""The largest interpolation error that the fit may leave in the basis Y(t).

That error makes Y(t) lose its orthonormality. A query restores it by the few fixed steps of
`linalg.inverse_sqrt`, which are only accurate if Yᵀ Y is close to the identity.
"""

_CROSSINGS_SHOWN = 6  # The summary of a model lists at most this many.
_MEDIAN_SAMPLES = 101  # The summary gives the median error estimate at this many evenly spaced t.


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False, eq=False)
class Model:
    """The lowest k eigenpairs of a family of matrices, as a function of its parameter t.

    `gfi.fit`, `gfi.fit_samples` and `gfi.load` return a model. Pass it to `gfi.low_pass`,
    `gfi.spectrum` and the other queries, or print it for a summary. It answers either at given
    points, or over an interval of one parameter, or over a box of several.

    A model is an immutable JAX pytree, so it can be an argument of a compiled function. It is
    self-contained: no query calls the family. Its fields with a leading underscore are private, and
    may change between releases.

    Below, d_F is the Frobenius distance between the projector on the model's k eigenvectors and the
    true one, and the gap is the distance from eigenvalue k to eigenvalue k + 1.

    Attributes:
        anchors: the values of t at which the eigenproblems were solved that the model is built
            from, of shape (N,), or (N, d) for d parameters. They include those at which
            approximate eigenvectors were only corrected.
        crossings: the values of t at which the fit found that the gap closes, so that the filter
            jumps. Their shape is (X,), or (X, d) for d parameters.
        k: the number of eigenpairs.
        interval: the range (start, stop) of t, or a tuple of such ranges for a box. For given
            points, it is the range that they span.
        tol: the tolerance on d_F that the fit was asked to meet.
        method: how the model was made: "refined" or "grassmann" as passed to `gfi.fit`, "points"
            for a fit at given points, or "samples" for `gfi.fit_samples`.
        converged: whether d_F ≤ tol at each of the given points, or everywhere in the interval but
            at the `crossings`. In a box, the gap can close on whole curves. There it means that
            d_F ≤ tol wherever the gap is at least 1% of the distance from eigenvalue k to the last
            one that was solved for, and that `gfi.error_estimate` exceeds tol at no more than 2% of
            the points that the fit checked. In float32, each of these statements holds for t as it
            is rounded to float32. docs/guarantees.md says what this verdict rests on.
        num_solves: how many eigenproblems of the full n × n matrix the fit solved. A correction of
            approximate eigenvectors at one value of t counts as a solve.

    Example:
        >>> import gfi
        >>> import numpy as np
        >>> model = gfi.fit(lambda t: np.diag([t, 5.0, 9.0]), k=2, at=[1.0, 2.0])
        >>> model.converged, model.k, model.n, model.interval
        (True, 2, 3, (1.0, 2.0))
    """

    # The names of the fields, here and in the parts, are the format of saved models. Where the
    # frames or the pieces differ in size, Q and Y are padded with zeros. H is padded with a large
    # diagonal, so that the padding is never among its lowest eigenpairs.

    # Q, or None for the identity. At given points, the eigenvectors of each point are its frame.
    _frames: Frames | Eigenvectors | None
    # Y(t), or None for the identity. With `_bases`, it is the Grassmann logarithm of Y(t) instead.
    _subspace: Piecewise | None
    # The base point of that logarithm on each piece. Only the paper's Algorithm 1 uses it.
    _bases: Float[AnyArray, "P r m"] | None
    # H(t): a polynomial on an interval or on a box, a small graph's S(t) itself, or the eigenvalues
    # at given points.
    _operator: Piecewise | Multivariate | StoredGraph | Eigenvalues
    # What `gfi.error_estimate` evaluates.
    _estimate: TabulatedEstimate | ResidualEstimate
    # An eigenvalue this small cannot be told from zero, and is returned as 0. The dtype of this
    # scalar also serves as the dtype of the model.
    _zero: Float[AnyArray, ""]
    anchors: Float[AnyArray, "N ..."]
    crossings: Float[AnyArray, "X ..."]
    k: int = static_field()
    interval: tuple[Any, ...] = static_field()  # an `Interval` or a `Box`
    tol: float = static_field()
    method: str = static_field()
    converged: bool = static_field()
    num_solves: int = static_field()
    _names: Names | None = static_field(None)  # the names of the vertices, if they have any
    _points: Points | None = static_field(None)  # None unless it was fitted at given points

    @property
    def points(self) -> np.ndarray | None:
        """The given points, distinct and ascending, or None for a model over an interval or a box.

        The shape is (T,), or (T, d) for d parameters. Dates are in seconds since 1970.
        """
        return self._points.values if self._points else None

    @property
    def vertices(self) -> list | None:
        """The names of the vertices in the order of the rows, or None if the family had none."""
        return self._names.names if self._names else None

    @property
    def n(self) -> int:
        """The number of vertices, which is the size of the family's matrices."""
        return self._frames.n if self._frames else cast(StoredGraph, self._operator).n

    @property
    def frame_size(self) -> int:
        """The number of vectors in the largest frame, or n if the model stores the graph itself.

        A frame is an orthonormal reduced basis, in which the model expresses its eigenvectors. At
        a given point that was solved, the k eigenvectors themselves are the frame.
        """
        return self._frames.size if self._frames else self.n

    @property
    def num_frames(self) -> int:
        """The number of frames, each of which is the reduced basis for a part of the range of t."""
        return self._frames.count if self._frames else 1

    @property
    def num_pieces(self) -> int:
        """The number of parts of the interval that have a polynomial of their own.

        It is 1 for a model over a box or at given points.
        """
        operator = self._operator
        polynomial = operator.table if isinstance(operator, StoredGraph) else operator
        return len(polynomial.coefficients) if isinstance(polynomial, Piecewise) else 1

    @property
    def _point_shape(self) -> tuple[int, ...]:
        """The shape of one value of t: () for a single parameter, and (d,) for d of them."""
        return np.shape(self.interval)[:-1]

    def _locate_in_subspace(self, t: Float[Array, "T"]) -> Place | None:
        """Find each t in the pieces of Y(t). The result is None if the model stores no Y(t)."""
        return self._subspace.locate(t) if self._subspace else None

    def _vectors_in_frame(
        self, place: Place | None, eigenvectors: Float[Array, "m k"]
    ) -> Float[Array, "r k"]:
        """Compute Y(t) W, which expresses the `eigenvectors` W of H(t) in the frame's coordinates.

        `place` holds the piece of one t and its coordinate there, from `_locate_in_subspace`.
        """
        if self._subspace is None or place is None:
            return eigenvectors
        if self._bases is not None:
            tangent = self._subspace.at(place)
            return grassmann.exp(self._bases[place.piece], tangent) @ eigenvectors
        # The polynomial is only nearly orthonormal, whereas Y (Yᵀ Y)^(−1/2) is orthonormal.
        basis = self._subspace.at(place)
        return basis @ (linalg.inverse_sqrt(basis.T @ basis) @ eigenvectors)

    def __repr__(self) -> str:
        # The leaves may be tracers, or after `jax.tree.map` any objects at all.
        if validation.is_traced(self) or not hasattr(self._zero, "shape"):
            return f"gfi.Model(k={self.k}, interval={self.interval})"
        return _summary(self)


def _summary(model: Model) -> str:
    """Describe a model in four lines: its domain, its accuracy, its size and its crossings."""
    ranges = " × ".join(f"[{a:g}, {b:g}]" for a, b in np.reshape(model.interval, (-1, 2)))
    verdict = f"{'converged' if model.converged else 'NOT converged'} to tol = {model.tol:g}"
    errors = _sampled_errors(model)
    if model._points and errors is not None:
        domain = f"at {_counted(len(errors), 'point')} in {ranges}"
        if not model.converged:
            verdict += f" at {(errors > model.tol).sum():,} of them"
        contents = _counted(model.num_solves, "solve")
    else:
        domain = f"for t in {ranges}"
        frames = "a frame" if model.num_frames == 1 else f"{model.num_frames} frames"
        form = f"{model.num_pieces} pieces" if model._subspace else "solved at each query"
        contents = (
            f"method {model.method}: {model.num_solves} solves, {frames} of {model.frame_size}, "
            f"{form}"
        )
    if errors is not None:
        verdict += f"; median error estimate {np.median(errors):.1e}"
    megabytes = sum(leaf.nbytes for leaf in jax.tree.leaves(model)) / 1e6
    crossings = [validation.format_t(t) for t in np.asarray(model.crossings)[:_CROSSINGS_SHOWN]]
    if len(model.crossings) > _CROSSINGS_SHOWN:
        crossings.append("…")
    return (
        f"gfi.Model: lowest {model.k} of {model.n:,} eigenpairs {domain}\n"
        f"  {verdict}\n"
        f"  {contents}, {megabytes:.3g} MB\n"
        f"  crossings: {', '.join(crossings) or 'none'}"
    )


def _sampled_errors(model: Model) -> np.ndarray | None:
    """The error estimate at each given point, or at evenly spaced t in the interval.

    It is None for a model over a box, which stores no values of its estimate.
    """
    if not isinstance(model._estimate, TabulatedEstimate):
        return None
    errors = np.asarray(model._estimate.errors)
    if model._points:
        return errors
    t = np.linspace(model.interval[0], model.interval[1], _MEDIAN_SAMPLES)
    # The estimate is a step function, with the value errors[i] from starts[i] on.
    return errors[np.searchsorted(model._estimate.starts[1:], t)]


def _counted(count: int, noun: str) -> str:
    """Write a count with its noun, such as "1 point" or "2,000 points"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"
