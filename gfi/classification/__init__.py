"""Vertex classification on dot product graphs, the paper's second application.

`classify` does everything with good defaults. The other names are the paper's steps.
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
