"""Vertex classification on dot product graphs, the paper's second application.

A few vertices of a graph have labels, and a low-pass filter spreads those to the others. The paper
does not filter on the given graph itself. It embeds the vertices in a few dimensions, and joins
each pair whose dot product exceeds a threshold δ. That gives a family of graphs G(δ). Interpolation
makes it cheap to try many δ, and labels that were held out choose one.

`classify` does all of this with good defaults. The other functions are the paper's steps:

1. `embed`, `suggest_interval` and `dot_product_graphs` build G(δ), and `interpolate` models its
   lowest eigenpairs.
2. `one_vs_all` turns labels into signals. `ridge_taps` or `logistic_taps` fits the taps, which are
   the coefficients of the filter's polynomial response. `scores` applies the filter.
3. `draw_splits` divides the vertices, and `sweep` or `golden_search` compares values of δ.

docs/classification.md has the measured accuracies.
"""

from gfi.classification.classifier import Classification, classify
from gfi.classification.dot_product import (
    Embedding,
    dot_product_graphs,
    embed,
    interpolate,
    suggest_interval,
)
from gfi.classification.selection import Splits, Sweep, draw_splits, golden_search, sweep
from gfi.classification.taps import logistic_taps, one_vs_all, ridge_taps, scores

__all__ = [
    "Classification",
    "Embedding",
    "Splits",
    "Sweep",
    "classify",
    "dot_product_graphs",
    "draw_splits",
    "embed",
    "golden_search",
    "interpolate",
    "logistic_taps",
    "one_vs_all",
    "ridge_taps",
    "scores",
    "suggest_interval",
    "sweep",
]
