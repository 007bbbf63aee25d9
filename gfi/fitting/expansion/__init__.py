"""Expansion: from a family to S(t) ≈ Σ_j c_j(t) S_j on each panel. It knows no eigenvectors."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from gfi.fitting import refinement
from gfi.fitting.budget import Budget
from gfi.fitting.expansion import breakpoints, panels
from gfi.fitting.expansion.panels import Expansion
from gfi.fitting.expansion.sampler import Sampler
from gfi.fitting.polynomials import Span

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
    evaluations of the family, beside those that each span needs anyway. The first half as many
    again may also go to the derivative, to bring its relative error down to `slope`.
    """
    budget.show("expanding")
    stretch = spans[0][0], spans[-1][1]
    needed = len(sampler.within(*stretch)) + _NODES[-1] * len(spans)
    spare = max_samples // 2 if slope < np.inf else 0

    def slope_on(start: float, stop: float) -> float:
        has_room = len(sampler.within(*stretch)) < needed + spare
        return slope if has_room and stop - start > refinement.FINEST * np.ptp(stretch) else np.inf

    found = refinement.refine(
        spans,
        partial(panels.attempt, sampler, allowed, slope_on),
        _NODES,
        lambda *_: len(sampler.within(*stretch)) < needed + spare + max_samples and budget.allows(),
        partial(breakpoints.split, sampler, 0.0),
    )
    return Expansion(found, sampler.matrix, all(panel.excess <= 1 for panel in found))
