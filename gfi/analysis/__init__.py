"""The paper's error analysis, as functions. docs/analysis.md has what they show."""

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
