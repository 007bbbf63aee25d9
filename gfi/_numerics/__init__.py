"""Numerical building blocks that know nothing of graphs.

- `linalg`: decompositions of small dense matrices in JAX, and formulas for subspaces.
- `chebyshev_series`: the matrix-valued polynomials that a model stores.
- `error_formulas`: the estimate of a subspace's error from the residuals of its Ritz pairs.
- `searches`: golden-section search, and the runs of True in a mask.
"""
