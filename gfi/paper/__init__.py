"""The paper, as pure JAX: everything here composes with `jit`, `vmap`, `grad` and `jacfwd`.

Nothing here checks the error of the interpolation. For answers that meet a tolerance, use
`gfi.fit`.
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
