"""The fit of the lowest k eigenpairs of a symmetric matrix S(t), the *family*, over an interval.

`interval_fit.py` is the entry point of the default method. It cuts the interval into subintervals
(`subintervals.py`), and `stages.py` takes each of them through three stages:

1. Expansion (`expansion.py`) approximates the family as S(t) ≈ Σ c_j(t) S_j, with one polynomial on
   each *panel*, which is a part of the subinterval.
2. Reduction (`reduction.py`) grows an orthonormal basis Q of eigenvectors, the *frame*, until
   Rayleigh-Ritz in it is accurate. `gaps.py` estimates the error, and `missed_modes.py` rules out
   eigenvectors that Q lacks altogether. `reduction_result.py` holds the result. Where a frame would
   not help, `full_order.py` takes its place and solves S(t) itself at every sample.
3. Interpolation (`interpolation.py`) fits polynomial *pieces* to the Ritz vectors (`pieces.py`).
   `compression.py` then drops the directions of Q that the pieces hardly use.

If few queries are expected, `uninterpolated.py` replaces the third stage, and stores Qᵀ S(t) Q or
S(t) itself. `assemble.py` turns either result into a `Model`.

`paper_method.py` is the entry point of `method="grassmann"`.
"""
