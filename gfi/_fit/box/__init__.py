"""The fit over a *box*, which is the range of a family S(p) with several parameters p.

Nothing is interpolated here. The model stores the small matrix Qᵀ S(p) Q for one reduced basis Q
(the *frame*), and solves it at each query. `box_fit.py` is the entry point, and runs these stages:

1. Expansion (`expansion.py`) approximates the family as S(p) ≈ Σ c_j(p) S_j. The weights c_j are
   sparse Chebyshev series (`sparse_series.py`). If the family has kinks, the box is cut into
   *cells* with a series each (`cells.py`).
2. Reduction (`reduction.py`) grows Q, and searches the box for the largest error of Rayleigh-Ritz
   in it (`search.py`).
3. `missed_modes.py` rules out eigenvectors that Q lacks altogether, with the help of affine lower
   bounds on the family (`minorants.py`).
4. `compression.py` drops the directions of Q that the queries do not need.

The first three stages are repeated until no search finds a fault.
"""
