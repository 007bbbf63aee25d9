"""The first stage on a subinterval: approximating the family as S(t) ≈ Σ_j c_j(t) S_j.

The *family* is the user's matrix S(t), and the S_j are its values at a few t. The weights c_j are
polynomials on each *panel*, which is a part of the subinterval. Panels get more nodes, or are split
at kinks and jumps, until they are accurate. This stage knows nothing about eigenvectors.
`stages.py` tells it which error is allowed.
"""

from collections.abc import Callable, Sequence
from functools import partial

from gfi._fit.approximation import breakpoints, panels, refinement
from gfi._fit.approximation.panels import Expansion, Panel
from gfi._fit.approximation.polynomials import Span
from gfi._fit.approximation.sampler import Sampler
from gfi._fit.budget import Budget

_NODE_COUNTS = (5, 9, 17, 33)  # each set of Chebyshev nodes contains the one before


def expand(
    sampler: Sampler,
    spans: Sequence[Span],
    allowed: Callable[[float, float], float],
    *,
    max_samples: int,
    budget: Budget,
    derivative_tol: float | None = None,
) -> Expansion[Panel]:
    """Cover `spans` with panels. Every sample of the family so far serves as a check on them.

    If the samples or the time run out, the panels are returned as they are, with `converged` False.

    Args:
        sampler: evaluates the family.
        spans: adjacent spans, cut at the known breakpoints. Each is refined separately.
        allowed: takes the ends of a panel, and returns its allowed error in the Frobenius norm.
        max_samples: the number of new calls of the family after which to give up, not counting one
            full set of nodes for each span.
        budget: limits the time.
        derivative_tol: the relative error to aim at in the derivative where that is cheap, or None
            to ignore the derivative.
    """
    budget.show("expanding")

    def num_samples() -> int:
        return len(sampler.within(spans[0][0], spans[-1][1]))

    limit = num_samples() + max_samples + _NODE_COUNTS[-1] * len(spans)
    fitted = refinement.refine(
        spans,
        partial(panels.fit_panel, sampler=sampler, allowed=allowed, derivative_tol=derivative_tol),
        _NODE_COUNTS,
        proceed=lambda *_: num_samples() < limit and budget.allows(),
        split=partial(breakpoints.split, sampler),
        num_samples=num_samples,
    )
    converged = all(panel.error_ratio <= 1 for panel in fitted)  # the error over the allowed error
    return Expansion(panels=fitted, matrix=sampler.matrix, converged=converged)
