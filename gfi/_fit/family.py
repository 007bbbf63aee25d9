"""What a family can tell `gfi.fit` about itself.

A family is a function from a parameter t to a symmetric matrix S(t). It may also carry attributes
that make a fit faster or safer, which the protocols here describe. `gfi.fit` wraps the user's
function in a `CompletedFamily` once, so that the rest of the fit can rely on every attribute.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, cast

import numpy as np
import scipy.sparse as sp

from gfi._model.stored_operators import StoredGraph
from gfi._util.types import Box, FamilyFunction, Interval, MatrixLike, Vertex


class FamilyLike(FamilyFunction, Protocol):
    """A function from t to a matrix, with the facts about it that `fit` can use.

    The ready-made families of `gfi.families` have all four attributes. A user's function may have
    some of them or none, and `CompletedFamily.of` supplies the rest.
    """

    @property
    def interval(self) -> Interval | Box | None:
        """The range of t over which to fit, if the caller names none."""

    @property
    def breakpoints(self) -> Sequence[float] | np.ndarray:
        """The values of t at which the matrix has a kink or a jump."""

    @property
    def timescale(self) -> float:
        """The length of the briefest event. `fit` checks the family twice in each such length."""

    @property
    def vertices(self) -> Sequence[Vertex] | None:
        """The names of the rows."""


class SumOfMatrices(Protocol):
    """A family of several parameters that has the form S(p) = Σ_j coefficients(p)[j] · terms[j].

    `fit` then approximates only the coefficients, which is far cheaper than sampling S.
    """

    @property
    def terms(self) -> Sequence[sp.csr_array]: ...

    def coefficients(self, parameters: np.ndarray, /) -> np.ndarray: ...


@dataclass(frozen=True)
class CompletedFamily:
    """A user's function as a `FamilyLike`, with a default for each attribute that it lacks."""

    function: FamilyFunction
    interval: Interval | Box | None = None
    breakpoints: Sequence[float] | np.ndarray = ()
    timescale: float = np.inf
    vertices: Sequence[Vertex] | None = None
    # The method of this name of `gfi.families.Family`. See `stored_graph`.
    _stored_graph: Callable[[], StoredGraph | None] = lambda: None
    as_sum: SumOfMatrices | None = None  # `function` itself, if it is such a sum

    def __call__(self, t: float | np.ndarray, /) -> MatrixLike:
        return self.function(t)

    @classmethod
    def of(cls, function: FamilyFunction) -> "CompletedFamily":
        """Read the optional attributes of `function`. No other code looks for them.

        `isinstance` with a protocol would not do: from Python 3.12 on, it overlooks attributes
        that a wrapper forwards through `__getattr__`, and the breakpoints would be lost unnoticed.
        """
        optional = "interval", "breakpoints", "timescale", "vertices", "_stored_graph"
        present = {name: getattr(function, name) for name in optional if hasattr(function, name)}
        is_sum = hasattr(function, "terms") and hasattr(function, "coefficients")
        return cls(function, **present, as_sum=cast(SumOfMatrices, function) if is_sum else None)

    def stored_graph(self) -> StoredGraph | None:
        """The family as a list of edges and a table of their weights in t, if it can give those.

        On a small graph with few queries, the model stores that and solves it at each query, which
        is cheaper than interpolating the eigenvectors.
        """
        return self._stored_graph()
