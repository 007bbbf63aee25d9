"""Expansion: from a family to S(t) ≈ Σ_j c_j(t) S_j on each panel. It knows no eigenvectors."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from gfi._fit.approximation import breakpoints, panels, refinement
from gfi._fit.approximation.panels import Expansion
from gfi._fit.approximation.polynomials import Span
from gfi._fit.approximation.sampler import Sampler
from gfi._fit.budget import Budget

_NODES = (5, 9, 17, 33)


def expand(
    sampler: Sampler,
    spans: Sequence[Span],
    allowed: Callable[[float, float], float],
    max_samples: int,
    budget: Budget,
    slope: float = np.inf,
) -> Expansion:
    """Panels whose error in the Frobenius norm is `allowed(start, stop)`.

    Every sketch taken so far serves as a check on them. It gives up after `max_samples`
    evaluations of the family, beside those that each span needs anyway. Where it is cheap, it also
    brings the relative error of the derivative down to `slope`.
    """
    budget.show("expanding")
    subinterval = spans[0][0], spans[-1][1]
    limit = len(sampler.within(*subinterval)) + max_samples + _NODES[-1] * len(spans)
    found = refinement.refine(
        spans,
        partial(panels.attempt, sampler, allowed, slope),
        _NODES,
        lambda *_: len(sampler.within(*subinterval)) < limit and budget.allows(),
        partial(breakpoints.split, sampler),
        lambda: len(sampler.within(*subinterval)),
    )
    return Expansion(found, sampler.matrix, all(panel.excess <= 1 for panel in found))
