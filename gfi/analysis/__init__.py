"""The paper's error analysis for Algorithm 1, as functions that evaluate each of its terms.

Let V(t) be the lowest k eigenvectors of a family of matrices, and B a base point. Algorithm 1
interpolates the tangent vector Δ(t) = Log(B, V(t)) by a polynomial, and maps the result back by
Exp. Its error d_F, the Frobenius distance of the projectors, therefore has two factors:

- The error of the polynomial (Lemma 3.2). `tangent_derivatives` gives the derivatives of Δ(t) that
  `lagrange_bound` needs, and `growth_rate` and `growth_bound` model how they grow.
- The amplification by Exp (Lemma 3.1), which `exp_sensitivity` and `lemma_constant` measure.

`theorem_bound` combines the two as Theorem 3.1 does, and `sharp_bound` with a smaller constant.
`error_bounds` takes all these steps for a family. `margins` and `check_assumptions` test whether
the theorem applies. `check_assumptions` runs on the host, and all other functions are pure JAX.
docs/analysis.md reports what they show.
"""

from gfi.analysis.assumptions import Margins, Report, check_assumptions, margins
from gfi.analysis.bounds import (
    Bounds,
    error_bounds,
    growth_bound,
    growth_rate,
    lagrange_bound,
    sharp_bound,
    theorem_bound,
)
from gfi.analysis.derivatives import tangent_derivatives
from gfi.analysis.sensitivity import exp_sensitivity, lemma_constant

__all__ = [
    "Bounds",
    "Margins",
    "Report",
    "check_assumptions",
    "error_bounds",
    "exp_sensitivity",
    "growth_bound",
    "growth_rate",
    "lagrange_bound",
    "lemma_constant",
    "margins",
    "sharp_bound",
    "tangent_derivatives",
    "theorem_bound",
]
