"""How `tol` is shared between the stages.

d_F is a metric, so the errors of the stages add up:

    frame        0.45 at the samples, and 0.54 between them (`SAMPLING_SAFETY`)
    expansion    0.03, which moves d_F by √2 · SAMPLING_SAFETY times that: 0.05
    rounding     0.03, away from crossings
    = reduction  0.62
    pieces       0.25, and 0.03 for the gap that their error hides
    = fit        0.90
    compression  what the fit left over, or 0.07 beside a crossing

The tolerances are aims. Only the sum decides whether a model has converged, and a stage that is over
its share is run again only where the sum fails. An anchor's own error is part of the frame's, and
exact solves leave the whole reduction's share to the pieces. A box has no pieces, and gives their
share to its expansion.

The first derivative in t should be within 5%, whatever `tol` is. The expansion, the frame, the
pieces and the compression each aim at 2% for it. Their errors are unrelated, and add in squares.
"""

import math
from typing import NamedTuple

_SLOPE = 0.02


class Tolerances(NamedTuple):
    """The d_F that each step aims at."""

    tol: float
    anchor: float
    expansion: float
    expansion_of_box: float
    frame: float
    reduction: float
    pieces: float
    pieces_of_exact: float
    fit: float
    compression: float
    derivative: float  # the relative error in the first derivative that each stage aims at


def divide(tol: float, derivatives: bool = True) -> Tolerances:
    """The shares of `tol`, for a model that will be asked for `derivatives` in t or not."""
    parts = 1, 0.05, 0.03, 0.15, 0.45, 0.62, 0.25, 0.8, 0.9, 0.07
    return Tolerances._make([*(tol * part for part in parts), _SLOPE if derivatives else math.inf])
