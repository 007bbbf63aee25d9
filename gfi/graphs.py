"""The matrices of a single graph or mesh: its adjacency matrix, degrees and Laplacians.

Use these to write a family of your own, which is any function from t to a symmetric matrix.
`gfi.families` has ready-made ones.

Wherever gfi asks for a graph or an adjacency, it takes any of these forms:

- a NumPy or JAX array, a `BCOO`, or a SciPy sparse matrix, of any real dtype
- a square DataFrame, whose index and columns name the vertices
- a NetworkX or PyGSP graph
- what `gfi.io.read_graph` returns

The graph must be undirected. Only `gfi.classification.embed` takes a directed one. In the results
of this module, a dense JAX array stays a JAX array, and may be traced. A sparse matrix or a graph
object becomes a SciPy CSR array, and anything else a NumPy array.
"""

from __future__ import annotations  # so that help() shows the short names of the types

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import numpy.typing as npt
from jaxtyping import Array, ArrayLike

from gfi import responses
from gfi._model import queries
from gfi._model.model import Model
from gfi._operators.finite_elements import cotangent_laplacian
from gfi._operators.hodge import hodge_laplacian, triangles
from gfi._operators.laplacians import adjacency, degrees, laplacian
from gfi._util import naming
from gfi._util.types import Vertex

if TYPE_CHECKING:
    import pandas as pd

__all__ = [
    "adjacency",
    "arrange",
    "cotangent_laplacian",
    "degrees",
    "hodge_laplacian",
    "laplacian",
    "random_walk_low_pass",
    "triangles",
]


def arrange(
    values: "Mapping[Any, object] | pd.Series | pd.DataFrame | npt.ArrayLike",
    vertices: Sequence[Vertex],
    *,
    skip_unknown: bool = False,
) -> np.ndarray:
    """Put values that are labelled by vertex into the order of a graph's rows.

    Args:
        values: a mapping from the name of each vertex to its value, or a Series or a DataFrame
            whose index holds those names. An array is taken to be in order already.
        vertices: the names of the n rows, such as `model.vertices`.
        skip_unknown: whether to skip the values of names that are not in `vertices`. By default
            they are an error.

    Returns:
        An array whose row i is the value of `vertices[i]`.

    Raises:
        ValueError: if a vertex has no value or two values, or if a name is not in `vertices` and
            `skip_unknown` is not set.

    Warns:
        UserWarning: if values were skipped, with their number. It also warns if a pandas object is
            taken in the order of its rows although its index might have been meant as names.

    Example:
        >>> import gfi
        >>> gfi.graphs.arrange({"b": 2, "a": 1}, ["a", "b"]).tolist()
        [1, 2]
    """
    names = naming.Names(vertices)
    return np.asarray(naming.in_row_order(values, names, len(vertices), skip_unknown=skip_unknown))


def random_walk_low_pass(  # noqa: PLR0917
    model: Model,
    t: ArrayLike,
    signal: ArrayLike,
    response: responses.Response,
    degrees: ArrayLike,
    *,
    varying: bool = False,
) -> Array:
    """Filter a signal with the random-walk Laplacian, from a model of the normalized one.

    This is an older name for `gfi.low_pass(model, t, signal, response, mass=degrees)`. For the
    lowest k eigenpairs (Λ, V) of the normalized Laplacian and the diagonal matrix D of the degrees,
    it computes::

        D^(−1/2) V h(Λ) Vᵀ D^(1/2) signal

    Args:
        model: a model of a family of normalized Laplacians, from `gfi.fit`.
        t: one value of the parameter, or a batch of T values.
        signal: (n,) values on the vertices, or (n, c) for c signals.
        response: the coefficients h₀, h₁, … of a polynomial h, or a function h of the eigenvalues.
        degrees: the (n,) degrees of the graph at t, or (T, n) with a row for each t.
        varying: whether the signal has a first axis of length T, with a signal for each t.

    Returns:
        The filtered signal, (n,) or (n, c). If `t` is a batch, an axis of length T comes first.

    Raises:
        ValueError: if the model does not cover `t`, if `signal` or `degrees` has the wrong shape or
            is not finite, or if a degree is negative.
        TypeError: if `model` is not a `gfi.Model`, or `t` is not a real number or an array of them.

    Example:
        With k = 1 and h = 1, each vertex gets the mean of the signal, weighted by the degrees.

        >>> import gfi
        >>> path = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
        >>> model = gfi.fit(lambda t: gfi.graphs.laplacian(path, "normalized"), 1, at=[0], tol=1e-3)
        >>> degrees = gfi.graphs.degrees(path)
        >>> mean = gfi.graphs.random_walk_low_pass(model, 0, [0, 4, 0], [1.0], degrees)
        >>> print(mean.round(3))
        [2. 2. 2.]
    """
    return queries.low_pass(model, t, signal, response, mass=degrees, varying=varying)
