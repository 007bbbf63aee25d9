"""The reduced basis Q, which gfi calls a *frame*, and Rayleigh-Ritz in it.

A frame is an orthonormal n × r basis of the eigenvectors at a few parameters, the *anchors*. Given
an expansion S(t) ≈ Σ c_j(t) S_j of the family, the small matrices Qᵀ S_j Q yield Ritz pairs at any
t. A few random vectors Ω, the *probes*, yield the norms of their residuals from Ωᵀ S_j Q. Neither
step depends on n. From the first step to the last:

    basis.py           stores Q and Ω, and orthogonalizes new vectors against Q
    frame.py           adds the eigenvectors of anchors, and records what is known there
    products.py        computes [Ω, Q]ᵀ S_j Q, which is most of the work of a large fit
    projection.py      holds those products, and gives Ritz pairs and their errors at any t
    growth.py          adds anchors greedily, where the error is largest
    tangents.py        adds the directions that derivatives in t need
    bounds_outside.py  verifies at single parameters that the frame misses no low eigenvalue

`interval/reduction.py` and `box/reduction.py` put these steps together.
"""
