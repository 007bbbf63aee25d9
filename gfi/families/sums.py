"""Families of several parameters p that are weighted sums of fixed matrices.

Such a family is S(p) = Σ_j c_j(p) S_j. The J matrices S_j are its terms, and the numbers c_j(p) are
its coefficients. `affine` takes both from the user. In `layers`, the terms are the Laplacians of
several graphs, and the coefficients are the parameters themselves.

`gfi.fit` recognizes this form by the attributes `terms` and `coefficients`. Over a *box*, which is
a range for each parameter, it then has to approximate only the coefficients. That is far cheaper
than sampling S.
"""

from __future__ import annotations  # so that help() shows the short names of the types

from collections.abc import Callable, Collection, Sequence

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
import scipy.sparse as sp

from gfi import graphs
from gfi._numerics import linalg
from gfi._operators.edge_sets import require_symmetric_kind, validate_regularization
from gfi._util import host_matrices, naming, validation
from gfi._util.types import GraphLike, MatrixLike, Vertex
from gfi.families._graph_inputs import align_adjacencies, choose_vertex_names


class Sum:
    """The family S(p) = Σ_j c_j(p) S_j that `layers` and `affine` return.

    Attributes:
        terms: the J sparse (n, n) matrices S_j.
        vertices: the name of each row, or None.
    """

    def __init__(
        self,
        terms: list[sp.csr_array],
        coefficients: Callable[[jax.Array], npt.ArrayLike] | None,
        vertices: list[Vertex] | None,
    ) -> None:
        """`coefficients` maps p to the c_j. If it is None, then c_j(p) = p_j."""
        if len({term.shape for term in terms}) != 1:
            raise ValueError(
                "The matrices differ in size, or there are none. Give all the same vertices."
            )
        self.terms = terms
        self.vertices = vertices
        self._coefficient_function = coefficients
        # S(p) has the same sparsity pattern at every p, so a solver can reuse the ordering of a
        # factorization.
        self._entries_by_term, self._indices, self._indptr = _entries_on_common_pattern(terms)

    def __call__(self, p: npt.ArrayLike) -> sp.csr_array:
        """The sparse (n, n) matrix S(p), for one point p."""
        entries = self._entries_by_term @ self.coefficients(p)
        shape = self.terms[0].shape
        return sp.csr_array((entries, self._indices.copy(), self._indptr.copy()), shape)

    @linalg.highest_precision  # for any matrix products in the user's function
    def coefficients(self, p: npt.ArrayLike) -> np.ndarray:
        """The coefficients c_j(p) of the terms.

        Args:
            p: one point, with a value for each parameter.

        Returns:
            A (J,) array. It is computed in float64, even if JAX is set to float32.

        Raises:
            ValueError: if there is not exactly one finite coefficient for each term.
        """
        values = np.asarray(p, float)
        if self._coefficient_function:
            with jax.enable_x64():
                values = np.asarray(self._coefficient_function(jnp.asarray(values)), float)
        if values.size == len(self.terms) and values.ndim <= 1 and np.isfinite(values).all():
            return values.ravel()

        if self._coefficient_function:
            raise ValueError(
                f"At {validation.format_t(p)} the coefficients are {values}. There must be a "
                f"finite one for each of the {len(self.terms)} terms."
            )
        # If the user passes one point as a flat `at`, `fit` takes it for many values of a scalar.
        hint = " For gfi.fit, at must have a row for each point." if np.ndim(p) == 0 else ""
        raise ValueError(
            f"At {validation.format_t(p)} the parameters are {values}. There must be a finite one "
            f"for each of the {len(self.terms)} layers.{hint}"
        )


def _entries_on_common_pattern(
    terms: list[sp.csr_array],
) -> tuple[sp.csr_array, np.ndarray, np.ndarray]:
    """Lay out J sparse matrices on the union of their sparsity patterns.

    Returns:
        `(entries, indices, indptr)`. The last two describe the union in CSR format. `entries` is a
        sparse array with a row for each position in the union and a column for each term, so that
        `entries @ c` is the CSR data of Σ_j c_j S_j.
    """
    n = terms[0].shape[0]
    coo_terms = [term.tocoo() for term in terms]
    # The key row · n + column sorts the positions in the order of the CSR format.
    keys, position_of_entry = np.unique(
        np.concatenate([term.row.astype(np.int64) * n + term.col for term in coo_terms]),
        return_inverse=True,
    )
    term_of_entry = np.repeat(np.arange(len(terms)), [term.nnz for term in coo_terms])
    entries = sp.csr_array(
        (np.concatenate([term.data for term in coo_terms]), (position_of_entry, term_of_entry)),
        shape=(len(keys), len(terms)),
    )
    index_type = sp.get_index_dtype(maxval=max(len(keys), n))
    indices = (keys % n).astype(index_type)
    indptr = np.searchsorted(keys, np.arange(n + 1) * n).astype(index_type)
    return entries, indices, indptr


def layers(
    adjacencies: Sequence[GraphLike],
    *,
    kind: str = "combinatorial",
    signed: bool = False,
    regularization: float | None = None,
    vertices: Collection[Vertex] | None = None,
) -> Sum:
    """A graph of several layers on the same vertices, with a parameter for the weight of each.

    With the Laplacian L_j of layer j, the family is::

        S(p) = Σ_j p_j L_j

    For the combinatorial Laplacian, that is the graph with the weights W(p) = Σ_j p_j W_j. For the
    other Laplacians, each layer is normalized or regularized by itself before the sum is taken.

    Args:
        adjacencies: a graph for each of the J layers. Graphs that name their vertices are matched
            by name. Plain matrices must have one size.
        kind: which matrix to take of each layer, as listed in `gfi.families`.
        signed: whether a Laplacian may have negative weights, as in `gfi.graphs.laplacian`.
        regularization: τ of the regularized Laplacian. By default each layer has its own, which is
            its mean degree.
        vertices: a name for each row, if the graphs are plain matrices, such as those from
            `gfi.io.read_layers`.

    Returns:
        A family that maps J parameters to a sparse matrix. It has the attributes `terms`, which
        lists the L_j, and `vertices`. It has no interval, so pass `gfi.fit` either points or a box.
        A box may have up to eight parameters. Calling the family raises ValueError unless p is J
        finite numbers.

    Raises:
        ValueError: if there are no graphs, they differ in size, or one is not symmetric and finite;
            if a Laplacian has a negative weight and `signed` is not set; if `vertices` does not
            name each row once, or the graphs have names already; or if `kind` or `regularization`
            is not valid.

    Example:
        >>> import gfi
        >>> family = gfi.families.layers([[[0, 1], [1, 0]], [[0, 2], [2, 0]]])
        >>> family([1.0, 0.5]).toarray().tolist()
        [[2.0, -2.0], [-2.0, 2.0]]
    """
    require_symmetric_kind(kind)
    tau = validate_regularization(regularization, kind)
    matrices, names_in_graphs = align_adjacencies(adjacencies)
    n = matrices[0].shape[0] if matrices else 0  # `Sum` refuses an empty list.
    vertices = choose_vertex_names(names_in_graphs, vertices, n)
    if kind == "adjacency":
        terms = [graphs.adjacency(matrix) for matrix in matrices]
    else:
        terms = [
            graphs.laplacian(matrix, kind, signed=signed, regularization=tau) for matrix in matrices
        ]
    return Sum(terms, coefficients=None, vertices=vertices)


def affine(terms: Sequence[MatrixLike], coefficients: Callable[[jax.Array], npt.ArrayLike]) -> Sum:
    """A weighted sum of fixed symmetric matrices, whose coefficients depend on the parameters p.

    Reduced-basis methods call this an affine decomposition, although the c_j need not be linear::

        S(p) = Σ_j c_j(p) S_j

    Args:
        terms: the J symmetric (n, n) matrices S_j. They are used as they are, so pass Laplacians to
            get a Laplacian. DataFrames are matched by the names of their rows.
        coefficients: a function from the parameters p, as a JAX array, to the J numbers c_j(p).
            Write it in `jax.numpy`. A model over a box approximates it by polynomials, so it must
            be smooth there.

    Returns:
        A family that maps p to a sparse matrix. It has the attributes `terms` and `vertices`, and
        the method `coefficients(p)`. It has no interval, so pass `gfi.fit` either points or a box.
        A box may have up to eight parameters. Calling the family raises ValueError unless
        `coefficients` returns J finite numbers.

    Raises:
        ValueError: if there are no terms, they differ in size, or one is not symmetric and finite.
        TypeError: if `coefficients` is not callable, or a term is not a real matrix.

    Example:
        >>> import gfi
        >>> import jax.numpy as jnp
        >>> terms = [[[1, 0], [0, 1]], [[0, 1], [1, 0]]]
        >>> family = gfi.families.affine(terms, lambda p: jnp.array([p[0] + p[1], p[0] * p[1]]))
        >>> family([2.0, 3.0]).toarray().tolist()
        [[5.0, 6.0], [6.0, 5.0]]
    """
    if not callable(coefficients):
        raise TypeError(
            "coefficients must be a function of the parameters that returns a number for each term."
        )
    matrices, vertices = naming.on_common_vertices(
        terms, lambda term, index: host_matrices.as_symmetric(term, f"terms[{index}]")
    )
    return Sum(matrices, coefficients, vertices)
