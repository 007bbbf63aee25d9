"""Sampling a family S(t), and approximating it by piecewise polynomials in t.

The goal is an *expansion* S(t) ≈ Σ c_j(t) S_j with a few fixed matrices S_j, the *terms*. Once
those are projected on a reduced basis, no further step depends on the size of the graph. Nothing
here knows about eigenvectors. From the first step to the last:

    sketch.py       reduces a matrix to a short random vector with the same norm, its sketch
    sampler.py      calls the user's family, validates the matrices, and caches the sketches
    polynomials.py  interpolates at Chebyshev nodes, and estimates the error
    breakpoints.py  locates the kinks and jumps of the family
    refinement.py   adds nodes or splits spans, until a piecewise polynomial is accurate
    panels.py       fits one polynomial of the expansion (a panel), and chooses its terms

`interval/expansion.py` and `box/expansion.py` put these steps together.
"""
