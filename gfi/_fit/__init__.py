"""The code behind `gfi.fit` and `gfi.fit_samples`. It runs on the host, in NumPy and float64.

A *family* maps a parameter t to a symmetric n × n matrix S(t). A fit turns it into a `Model` of the
lowest k eigenpairs. Errors are measured in d_F, the Frobenius distance between the model's
projector and the true one. docs/method.md describes the method, and has a glossary.

`fit.py` checks the arguments (`arguments.py`, `family.py`, `options.py`) and takes one of two
routes:

- For given values of t, `points/` solves the eigenproblem at each.
- For a whole range of t, `domain.py` sets up a `Problem` (`problem.py`). It hands that to
  `interval/` if there is one parameter, and to `box/` if there are several.

`from_samples.py` is `gfi.fit_samples`, which has matrices or eigenpairs but no family to call.

The fits over an interval and over a box are built from the same parts:

    approximation/    samples of the family, and its expansion S(t) ≈ Σ c_j(t) S_j
    anchors.py        solves of the full eigenproblem, at parameters that are called anchors
    reduced_basis/    the basis Q that those solves span (the frame), and Rayleigh-Ritz in it
    tolerance.py      how `tol` is divided among the stages
    estimate.py       the sum of the errors of the stages, over an interval
    verdict.py        the warning for a model that misses `tol`
    budget.py         the limits on time, solves and memory

`box_points.py`, `executors.py`, `memo.py` and `model_arrays.py` hold small tools.
"""
