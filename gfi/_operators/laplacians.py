"""The adjacency matrix, the degrees and the Laplacians of one graph."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp

from gfi._operators.edge_sets import checked_regularization, require_nonnegative, scalings
from gfi._util import host_matrices, naming, validation

KINDS = ("combinatorial", "normalized", "regularized", "random_walk")


def adjacency(graph: Any) -> Any:
    """The symmetric floating-point adjacency matrix of `graph`, without self-loops.

    A NetworkX graph keeps its order of nodes and uses the edge attribute "weight". The diagonal
    need not be finite, and is not for Fisher's z of a correlation matrix.
    """
    if isinstance(graph, jax.Array):
        host_matrices.require_square(graph.shape, "The adjacency")
        if not validation.is_traced(graph):
            host_matrices.adjacency(graph)
        return jnp.where(np.eye(len(graph), dtype=bool), 0, validation.as_float(graph))
    matrix = host_matrices.adjacency(naming.named(graph)[0])
    if sp.issparse(matrix):
        loops = matrix.diagonal()
        return sp.csr_array(matrix - sp.diags_array(loops)) if loops.any() else matrix
    matrix = matrix.copy()
    np.fill_diagonal(matrix, 0)
    return matrix


def degrees(graph: Any) -> Any:
    """The weighted degree of each vertex: the sum of its absolute edge weights."""
    return abs(adjacency(graph)).sum(axis=1)


def laplacian(
    adjacency: Any, kind: str = "combinatorial", *, signed: bool = False, regularization: Any = None
) -> Any:
    """D − A ("combinatorial"), D^(−1/2) (D − A) D^(−1/2) ("normalized") or D⁻¹ (D − A).

    The "regularized" one is I − (D + τI)^(−1/2) A (D + τI)^(−1/2), for τ = `regularization`, by
    default the mean degree (Chaudhuri et al. 2012; Qin and Rohe 2013). It moves isolated vertices
    and small components away from the low end of the spectrum.

    Self-loops are ignored, and an isolated vertex otherwise has a zero row. Negative weights are
    refused unless `signed` is set; D then sums absolute weights, so that no eigenvalue is negative.

    >>> laplacian(np.array([[0, 2], [2, 0]]), "normalized").round(12).tolist()
    [[1.0, -1.0], [-1.0, 1.0]]
    """
    validation.choice("kind", kind, KINDS)
    matrix = _adjacency(adjacency)
    if not signed and not validation.is_traced(matrix):
        require_nonnegative(host_matrices.entries(matrix))
    degree = (abs(matrix) if signed else matrix).sum(axis=1)
    tau = checked_regularization(regularization, kind)
    diagonal, left, right = scalings(degree, kind, degree.mean() if tau is None else tau)
    if sp.issparse(matrix):
        if kind != "combinatorial":
            data = matrix.data * np.repeat(left, np.diff(matrix.indptr)) * right[matrix.indices]
            matrix = sp.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
        return sp.diags_array(diagonal, format="csr") - matrix
    if kind != "combinatorial":
        matrix = matrix * left[:, None] * right
    if isinstance(matrix, jax.Array):
        return jnp.diag(diagonal) - matrix
    np.negative(matrix, out=matrix)  # the matrix is a copy
    np.fill_diagonal(matrix, diagonal)
    return matrix


_adjacency = adjacency  # `laplacian` has a parameter of that name
