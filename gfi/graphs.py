"""Shift operators of a graph.

An adjacency is a NumPy, JAX or SciPy sparse matrix of any real dtype, a DataFrame, or a NetworkX
or PyGSP graph. Sparse stays sparse, JAX stays JAX (and can be traced), and graphs become CSR.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Array, ArrayLike

from gfi import responses
from gfi._model import queries
from gfi._model.model import Model
from gfi._operators.finite_elements import cotangent_laplacian
from gfi._operators.hodge import hodge_laplacian, triangles
from gfi._operators.laplacians import adjacency, degrees, laplacian
from gfi._util import naming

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


def arrange(values: Any, vertices: Sequence[Any], *, skip_unknown: bool = False) -> np.ndarray:
    """A mapping or a pandas object with a value for each vertex, in the order of `vertices`.

    With `skip_unknown`, values for other vertices are skipped, with a warning that counts them.

    >>> arrange({"b": 2, "a": 1}, ["a", "b"]).tolist()
    [1, 2]
    """
    names = naming.Names(vertices)
    return np.asarray(naming.arranged(values, names, len(vertices), skip_unknown=skip_unknown))


def random_walk_low_pass(
    model: Model,
    t: ArrayLike,
    signal: ArrayLike,
    response: responses.Response,
    degrees: ArrayLike,
    *,
    varying: bool = False,
) -> Array:
    """An older name for `gfi.low_pass(model, t, signal, response, mass=degrees)`.

    On a model of the normalized Laplacian, that is the filter of the random-walk Laplacian.
    """
    return queries.low_pass(model, t, signal, response, mass=degrees, varying=varying)
