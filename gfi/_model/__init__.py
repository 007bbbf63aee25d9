"""The `Model` that a fit returns, and the queries on it.

A *family* maps a parameter t to a symmetric n × n matrix S(t). A model approximates the lowest k
eigenpairs of S(t) without holding the family: a query uses only the arrays stored in the model.

The representation
------------------
For each t, a model provides three matrices:

- The *frame* Q, n × r, is an orthonormal reduced basis that nearly contains the wanted
  eigenvectors. It is constant on each *subinterval* of the range of t.
- Y(t), r × m with m ≥ k, is an orthonormal basis of the lowest m eigenvectors, in the coordinates
  of the frame. The fit takes m > k where eigenvalues k and k + 1 come close, so that Y(t) is
  smooth even if they cross.
- H(t) = Y(t)ᵀ Qᵀ S(t) Q Y(t), m × m, is the operator in that basis.

If the lowest k eigenpairs of H(t) are Λ and W, the model's eigenpairs are Λ and V = Q Y(t) W.
The kinds of model differ in what they store. A matrix that is not stored is the identity.

=========================  ==============  ===========  =========================
kind of model              Q               Y(t)         H(t)
=========================  ==============  ===========  =========================
interpolated               `Frames`        `Piecewise`  `Piecewise`
not interpolated           `Frames`        none         `Piecewise`
over a box of parameters   `Frames`        none         `Multivariate`
a small graph itself       none            none         `StoredGraph`
at given points            `Eigenvectors`  none         `Eigenvalues`, a diagonal
=========================  ==============  ===========  =========================

`Piecewise` and `Multivariate` are the polynomials of `gfi._numerics.chebyshev_series`. A model
also stores an estimate of its error (`estimates`).

The steps of a query
--------------------
The public functions are in `queries` and `sweeps`. To filter a signal x with a response h, they:

1. Check t (`query_arguments`), and put x in the order of the model's rows (`query_signals`).
2. Evaluate H(t) and solve its eigenproblem, for Λ and W (`evaluation`).
3. *Project* the signal into the frame, as Qᵀ x.
4. Apply the filter there, as Y W h(Λ) Wᵀ Yᵀ Qᵀ x (`filtering`).
5. *Lift* the result back to the n vertices, by a product with Q.

Where there is a frame, only the products with Q have a cost that grows with n. Steps 2 to 5 are
written in JAX. `numpy_sweep` repeats them in NumPy, which is faster for a long batch of t outside
`jit`.

In the shapes of arrays, T is the number of values of t in a query, d the number of parameters, and
c the number of signals that are filtered together.
"""
