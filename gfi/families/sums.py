"""Families of several parameters that are sums of fixed matrices."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp

from gfi import graphs
from gfi._numerics import linalg
from gfi._operators.edge_sets import checked_kind, checked_regularization
from gfi._util import host_matrices, naming, validation
from gfi.families.family import own_or_given_vertices


class Sum:
    """p ↦ Σ_j c_j(p) S_j. `gfi.fit` reads the terms, and never has to search for them."""

    def __init__(
        self,
        terms: list[sp.csr_array],
        coefficients: Callable[[Any], Any] | None,
        vertices: list | None,
    ) -> None:
        if len({each.shape for each in terms}) != 1:
            raise ValueError(
                "The matrices differ in size, or there are none. Give all the same vertices."
            )
        self.terms, self.vertices, self._function = terms, vertices, coefficients
        # One pattern for all p, so that a factorization keeps its ordering.
        entries, n = [each.tocoo() for each in terms], terms[0].shape[0]
        keys, places = np.unique(
            np.concatenate([e.row.astype(np.int64) * n + e.col for e in entries]),
            return_inverse=True,
        )
        which = np.repeat(np.arange(len(terms)), [each.nnz for each in entries])
        self._table = sp.csr_array(
            (np.concatenate([e.data for e in entries]), (places, which)), (len(keys), len(terms))
        )
        index = sp.get_index_dtype(maxval=max(len(keys), n))
        self._pattern = (
            (keys % n).astype(index),
            np.searchsorted(keys, np.arange(n + 1) * n).astype(index),
        )

    @linalg.precise
    def coefficients(self, p: Any) -> np.ndarray:
        """The c_j(p), in float64 whatever JAX's precision."""
        values = np.asarray(p, float)
        if self._function:
            with jax.enable_x64():
                values = np.asarray(self._function(jnp.asarray(values)), float)
        if values.size != len(self.terms) or values.ndim > 1 or not np.isfinite(values).all():
            what = "coefficients" if self._function else "parameters"
            fix = " For gfi.fit, at must have a row for each point." * (
                np.ndim(p) == 0 and not self._function
            )
            raise ValueError(
                f"At {validation.point(p)} the {what} are {values}. There must be a finite one for "
                f"each of the {len(self.terms)} {'terms' if self._function else 'layers'}.{fix}"
            )
        return values.ravel()

    def __call__(self, p: Any) -> sp.csr_array:
        parts = self._table @ self.coefficients(p), *(each.copy() for each in self._pattern)
        return sp.csr_array(parts, self.terms[0].shape)


def layers(
    adjacencies: Sequence[Any],
    *,
    kind: str = "combinatorial",
    signed: bool = False,
    regularization: float | None = None,
    vertices: Any = None,
) -> Sum:
    """Σ p_i L_i, over the Laplacians of the layers. Graphs that name their vertices are matched.

    Each layer is normalized or regularized by itself, by default with its own mean degree.
    `vertices` names the rows of matrices, such as those from `io.read_layers`. Negative weights
    need `signed`, as in `gfi.graphs.laplacian`.

    >>> layers([[[0, 1], [1, 0]], [[0, 2], [2, 0]]])([1.0, 0.5]).toarray().tolist()
    [[2.0, -2.0], [-2.0, 2.0]]
    """
    checked_kind(kind)
    tau = checked_regularization(regularization, kind)
    matrices, names = naming.aligned(adjacencies, lambda each, _: host_matrices.adjacency(each))
    vertices = own_or_given_vertices(names, vertices, matrices[0].shape[0] if matrices else 0)
    if kind == "adjacency":
        return Sum([graphs.adjacency(each) for each in matrices], None, vertices)
    return Sum(
        [graphs.laplacian(each, kind, signed=signed, regularization=tau) for each in matrices],
        None,
        vertices,
    )


def affine(terms: Sequence[Any], coefficients: Callable[[Any], Any]) -> Sum:
    """Σ c_j(p) S_j, for symmetric matrices S_j and a `jax.numpy` function that returns the c_j.

    A model holds the c_j as polynomials, so they must be smooth over the box.
    """
    if not callable(coefficients):
        raise TypeError("coefficients must be a function of the parameters that returns the c_j.")
    matrices, vertices = naming.aligned(
        terms, lambda each, j: host_matrices.symmetric(each, f"terms[{j}]")
    )
    return Sum(matrices, coefficients, vertices)
