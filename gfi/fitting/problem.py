"""What the ways of fitting share: the problem, the result, and the building of pieces."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from gfi.fitting import breakpoints, pieces, segments
from gfi.fitting.anchors import Anchors
from gfi.fitting.estimate import Estimate
from gfi.fitting.frame import Ritz
from gfi.fitting.pieces import Piece
from gfi.fitting.sampler import Sampler
from gfi.fitting.segments import Samples, Span

_CROWDED = 50  # with more spans than this, pieces get fewer nodes, to keep the model small


@dataclass
class Problem:
    """What to fit, and the tools to do it with."""

    sampler: Sampler
    anchors: Anchors
    interval: Span
    spans: list[Span]
    checks: np.ndarray
    tol: float
    map: Callable[..., Iterable]

    @property
    def k(self) -> int:
        return self.anchors.k


class Fitted(NamedTuple):
    """Pieces in the coordinates of `rows` (Qᵀ; None for the identity), and their error."""

    rows: np.ndarray | None
    pieces: list[Piece]
    estimate: Estimate


def interpolate(
    problem: Problem,
    samples: Samples[Ritz],
    spans: list[Span],
    tolerance: Callable[[list[Ritz], float], float],
    size: int,
    direct: bool,
) -> list[Piece]:
    """Pieces through `samples`, whose vectors have `size` rows. With `direct`, each is a solve."""
    sampler = problem.sampler
    sampler.budget.announce("interpolating")
    counts = (5, 9) if len(spans) > _CROWDED else (5, 9, 17)
    roughness = sampler.roughness if direct else lambda _: 0.0
    node_bytes = 8 * size * problem.anchors.count
    return segments.refine(
        spans,
        partial(pieces.attempt, samples, problem.k, tolerance, roughness, sampler.eps),
        counts,
        lambda number: sampler.budget.allows(
            2 * counts[1] if direct else 0, node_bytes * (len(samples) + 4 * number * counts[-1])
        ),
        partial(breakpoints.split, sampler, problem.tol) if direct else segments.halve,
    )
