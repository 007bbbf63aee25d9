"""The adjacency matrix, the degrees and the Laplacians of a single graph.

`gfi.graphs` publishes these functions. They keep the storage of their input: a sparse matrix stays
sparse, and a dense JAX array stays in JAX, where it may be traced. A family that needs a Laplacian
at many t on the same edges uses `edge_sets.Edges` instead, which is faster for that.
"""

from __future__ import annotations  # so that help() shows the short names of the types

from typing import overload

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jax.typing import ArrayLike

from gfi._operators.edge_sets import (
    laplacian_scalings,
    require_nonnegative,
    validate_regularization,
)
from gfi._util import host_matrices, naming, validation
from gfi._util.host_matrices import Matrix
from gfi._util.types import AnyArray, GraphLike

_LAPLACIAN_KINDS = ("combinatorial", "normalized", "regularized", "random_walk")


@overload
def adjacency(graph: jax.Array) -> jax.Array: ...
@overload
def adjacency(graph: GraphLike) -> Matrix: ...
def adjacency(graph: GraphLike) -> Matrix | jax.Array:
    """The adjacency matrix of a graph, in floating point and without self-loops.

    Args:
        graph: an undirected graph in any of the forms that `gfi.graphs` lists. A NetworkX graph
            keeps its order of nodes, and its weights are the edge attribute "weight". The diagonal
            of a matrix is ignored, so it may be infinite or NaN, as it is after Fisher's
            z-transformation of a correlation matrix.

    Returns:
        The symmetric (n, n) matrix, with a zero diagonal. It is a JAX array for a dense JAX array,
        a SciPy CSR array for a sparse matrix or a graph object, and otherwise a NumPy array. The
        last two are in float64.

    Raises:
        ValueError: if the matrix is empty, not square, not symmetric, or not finite off its
            diagonal. Of a traced JAX array, only the shape is checked.
        TypeError: if its entries are not real numbers, or if it is a traced `BCOO`.

    Example:
        >>> import gfi
        >>> gfi.graphs.adjacency([[5, 2], [2, 0]]).tolist()
        [[0.0, 2.0], [2.0, 0.0]]
    """
    if isinstance(graph, jax.Array):
        host_matrices.require_square(graph.shape, "The adjacency")
        if not validation.is_traced(graph):
            host_matrices.as_adjacency(graph)  # called only for its checks
        return jnp.where(np.eye(len(graph), dtype=bool), 0, validation.as_float(graph))
    # Take the matrix without its names, check it, and convert it to NumPy or CSR in float64.
    matrix = host_matrices.as_adjacency(naming.matrix_and_names(graph)[0])
    if sp.issparse(matrix):
        loops = matrix.diagonal()
        return sp.csr_array(matrix - sp.diags_array(loops)) if loops.any() else matrix
    matrix = matrix.copy()
    np.fill_diagonal(matrix, 0)
    return matrix


_adjacency = adjacency  # Within `laplacian`, an argument hides the name `adjacency`.


def degrees(graph: GraphLike) -> AnyArray:
    """The weighted degree of each vertex: the sum of the absolute weights of its edges.

    Args:
        graph: an undirected graph in any of the forms that `gfi.graphs` lists. Self-loops do not
            count.

    Returns:
        The (n,) degrees, as a JAX array for a dense JAX array, and otherwise as a NumPy array.

    Raises:
        ValueError: if the matrix is empty, not square, not symmetric, or not finite off its
            diagonal.
        TypeError: if its entries are not real numbers.

    Example:
        >>> import gfi
        >>> gfi.graphs.degrees([[0, 2, 0], [2, 0, -1], [0, -1, 0]]).tolist()
        [2.0, 3.0, 1.0]
    """
    return abs(adjacency(graph)).sum(axis=1)


@overload
def laplacian(
    adjacency: jax.Array,
    kind: str = ...,
    *,
    signed: bool = ...,
    regularization: ArrayLike | None = ...,
) -> jax.Array: ...
@overload
def laplacian(
    adjacency: GraphLike,
    kind: str = ...,
    *,
    signed: bool = ...,
    regularization: ArrayLike | None = ...,
) -> Matrix: ...
def laplacian(
    adjacency: GraphLike,
    kind: str = "combinatorial",
    *,
    signed: bool = False,
    regularization: ArrayLike | None = None,
) -> Matrix | jax.Array:
    """A Laplacian of an undirected graph.

    With the adjacency matrix A and the diagonal matrix D of the degrees, the four kinds are::

        "combinatorial"   D − A
        "normalized"      D^(−1/2) (D − A) D^(−1/2)
        "regularized"     I − (D + τI)^(−1/2) A (D + τI)^(−1/2)
        "random_walk"     D⁻¹ (D − A)

    The regularized Laplacian (Chaudhuri et al. 2012; Qin and Rohe 2013) moves isolated vertices
    and small components away from the low end of the spectrum. In the other three, an isolated
    vertex has a row of zeros. The random-walk Laplacian is not symmetric, so `gfi.fit` does not
    take it: fit the normalized one, and pass the degrees as `mass` to `gfi.low_pass`.

    Args:
        adjacency: the graph, in any of the forms that `gfi.graphs` lists. Self-loops are ignored.
        kind: one of the four names above.
        signed: whether to allow negative weights. D then sums their absolute values, so that no
            eigenvalue is negative.
        regularization: τ > 0, for the regularized Laplacian only. By default the mean degree.

    Returns:
        The (n, n) Laplacian. It is a JAX array for a dense JAX array, a SciPy CSR array for a
        sparse matrix or a graph object, and otherwise a NumPy array.

    Raises:
        ValueError: if `kind` is unknown; if the matrix is empty, not square, not symmetric, or not
            finite off its diagonal; if a weight is negative and `signed` is not set; or if
            `regularization` is not positive and finite, or comes with another `kind`. The values
            of traced arrays are not checked.
        TypeError: if the weights or `regularization` are not real numbers.

    Example:
        >>> import gfi
        >>> gfi.graphs.laplacian([[0, 2], [2, 0]]).tolist()
        [[2.0, -2.0], [-2.0, 2.0]]
        >>> gfi.graphs.laplacian([[0, 2], [2, 0]], "normalized").round(6).tolist()
        [[1.0, -1.0], [-1.0, 1.0]]
    """
    validation.require_choice("kind", kind, _LAPLACIAN_KINDS)
    matrix = _adjacency(adjacency)
    if not signed and not validation.is_traced(matrix):
        require_nonnegative(host_matrices.entries(matrix))
    degree = (abs(matrix) if signed else matrix).sum(axis=1)
    tau = validate_regularization(regularization, kind)
    # The Laplacian is diag(diagonal) − diag(left) A diag(right).
    diagonal, left, right = laplacian_scalings(degree, kind, degree.mean() if tau is None else tau)
    if isinstance(matrix, sp.csr_array):
        if kind != "combinatorial":
            # Scale each stored entry by `left` at its row and `right` at its column.
            data = matrix.data * np.repeat(left, np.diff(matrix.indptr)) * right[matrix.indices]
            matrix = sp.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
        return sp.diags_array(diagonal, format="csr") - matrix
    if kind != "combinatorial":
        matrix = matrix * left[:, None] * right
    if isinstance(matrix, jax.Array):
        return jnp.diag(diagonal) - matrix
    np.negative(matrix, out=matrix)  # This is safe, because `_adjacency` copies a dense matrix.
    np.fill_diagonal(matrix, diagonal)
    return matrix
