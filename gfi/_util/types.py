"""Type aliases for the input that the public functions take, and for arrays of NumPy or JAX.

They serve the reader and the type checker only. The checks at run time are in `validation`,
`host_matrices` and `timestamps`.
"""

from collections.abc import Hashable, Mapping, Sequence
from datetime import date, timedelta
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, TypeVar, Union

import jax
import numpy as np
import numpy.typing as npt
import scipy.sparse as sp
from jax.experimental.sparse import BCOO

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd

AnyArray: TypeAlias = np.ndarray | jax.Array
"""An array of NumPy or of JAX."""

ArrayT = TypeVar("ArrayT", np.ndarray, jax.Array)
"""The array type of a function that returns NumPy arrays for NumPy input, and JAX for JAX."""

MatrixLike: TypeAlias = Union[npt.ArrayLike, sp.sparray, sp.spmatrix, BCOO, "pd.DataFrame"]
"""A square matrix as a user may pass it."""

GraphLike: TypeAlias = Union[MatrixLike, "nx.Graph"]
"""An adjacency matrix or a NetworkX graph. Graphs of PyGSP and of `gfi.io` are taken as well."""

Vertex: TypeAlias = Hashable
"""The name of a vertex."""

VertexSelection: TypeAlias = npt.ArrayLike | Sequence[Vertex]
"""Some of the vertices, given by their row numbers or by their names."""

SignalLike: TypeAlias = Union[
    npt.ArrayLike, Mapping[Vertex, npt.ArrayLike], "pd.Series", "pd.DataFrame"
]
"""Values on the vertices: an array in the order of the rows, or values labelled by vertex."""

Time: TypeAlias = float | date | np.datetime64
"""One value of the parameter t. A date counts as seconds since 1970."""

Duration: TypeAlias = float | timedelta | np.timedelta64
"""A difference of two values of t. A time span counts as seconds."""

Times: TypeAlias = npt.ArrayLike | Time | Sequence[Time]
"""One value of t or an array of them. With d parameters, the last axis has length d."""

Interval: TypeAlias = tuple[float, float]
"""The range (start, stop) of one parameter."""

Box: TypeAlias = tuple[Interval, ...]
"""The range of each of several parameters."""


class FamilyFunction(Protocol):
    """A family in its simplest form: any function from t to a symmetric n × n matrix S(t).

    With one parameter, t is a float. With d parameters, it is an array of shape (d,).
    """

    def __call__(self, t: Any, /) -> MatrixLike: ...
