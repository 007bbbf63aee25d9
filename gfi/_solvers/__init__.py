"""Eigensolvers for the lowest eigenpairs of a real symmetric matrix S.

This package knows nothing of the parameter t. It is given matrices, and works on them with NumPy
and SciPy, outside `jit`. It has two entry points:

- `lowest.solve` solves one matrix, to the accuracy that a `request.Request` names. It is behind
  the public `gfi.lowest_eigenpairs`, and behind the eigensolves of a fit over an interval or a box.
- `sequence.SequenceSolver` solves a sequence of similar matrices. It starts each solve from the
  earlier results, and bounds the error of each. It is behind `gfi.fit(family, k, at=t)`.

These files hold the methods:

    method                             for one matrix   for a sequence
    LAPACK                             dense, syevr     dense, syevr
    Lanczos on (S − σI)⁻¹              shift_invert     inverse_lanczos
    Lanczos on S                       lanczos          continuation
    LOBPCG                             lobpcg           lobpcg
    improving approximate vectors      correction       continuation, prediction, restriction
    the choice among the methods       lowest           choice, work
    the test of accuracy               request          ritz

An iteration can converge and still miss an eigenvector, such as the second copy of a repeated
eigenvalue. So the iterative methods also return a *lower bound*: a level below which S has no
eigenvalue that they missed. Each file says how its method obtains that bound.

The other files serve these methods, or other parts of gfi:

    factorization    sparse LDLᵀ factors of S − σI, to solve with and to count eigenvalues
    complement       linear systems with S − θI, orthogonal to the lowest eigenvectors
    components       detects a graph with more than k connected components
    energy           random vectors with which the fit measures residuals in an energy norm
    certificate      the proved error bound of `gfi.certify`
    differentiable   the solvers of `gfi.paper.lowest`, which JAX can trace
"""
