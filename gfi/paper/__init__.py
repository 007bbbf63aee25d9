"""The paper's algorithms and graphs in pure JAX, for use under `jit`, `vmap`, `grad` and `jacfwd`.

A family is a `jax.numpy` function from a number t to a symmetric matrix S(t), dense or `BCOO`.
`interpolant` computes its lowest k eigenvectors at a few values of t. From those, `subspace`
(Algorithm 1), `spectrum` and `low_pass` (Algorithm 2) answer at any other t. `lowest` is the
differentiable eigensolver behind them.

`csbm`, `similarity_corrected` and `dot_product_graphs` build the paper's families, and `laplacian`
builds a sparse matrix for a family of your own. The paper's families are pytrees, so they can be
arguments and results of `jit` and `vmap`. `gfi.analysis` and `gfi.fit` accept them too.

Nothing here checks the error of the interpolation. For answers that meet a tolerance, use
`gfi.fit`. docs/paper.md shows how the functions compose, and where their derivatives fail.
"""

from gfi.paper.algorithms import Interpolant, interpolant, low_pass, spectrum, subspace
from gfi.paper.eigenpairs import lowest
from gfi.paper.families import csbm, dot_product_graphs, laplacian, similarity_corrected

__all__ = [
    "Interpolant",
    "csbm",
    "dot_product_graphs",
    "interpolant",
    "laplacian",
    "low_pass",
    "lowest",
    "similarity_corrected",
    "spectrum",
    "subspace",
]
