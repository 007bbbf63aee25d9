"""Cutting a long interval into subintervals, each short enough for one small frame."""

import itertools

import numpy as np

from gfi._fit.anchors import Anchors, Solver
from gfi._fit.approximation import polynomials
from gfi._fit.approximation.polynomials import Span
from gfi._fit.budget import Budget
from gfi._solvers import dense

FIRST_ANCHORS = 5  # anchors of a subinterval, at Chebyshev nodes, before the residuals take over
# A graph with at most this many vertices for each eigenpair of an anchor counts as small. Its
# interval is not cut, and the full-order problem may take the place of a frame.
SMALL_GRAPH = 30
# The share of the budget for evenly spread anchors, which a model that is cut short needs most.
_SHARE = 2 / 3
# Rules of thumb. At k = 8, with _COUNT eigenpairs in an anchor, a subinterval is halved if its Σ sin²
# exceeds _DISTANCE. The limit is lower for a smaller k, whose sum has fewer terms. It is also lower
# for more eigenpairs, because Rayleigh-Ritz costs the cube of the frame's size.
_DISTANCE, _COUNT = 0.16, 12


def cut(
    solver: Solver, interval: Span, narrowest: float, accuracy: float, budget: Budget
) -> dict[Span, Anchors]:
    """Halve for as long as the eigenvectors at a node are far from the span of those around it.

    Each subinterval comes with the solves in it, which are the first anchors of its frame. No
    subinterval is halved that is shorter than twice `narrowest`.
    """
    budget.show("solving anchors", 0)
    max_anchors = budget.max_bytes / (16 * solver.n * solver.count)
    # The middle and the ends come first, should the budget run out.
    first = [_nodes(interval)[i] for i in (2, 0, 4, 1, 3)]
    first = first[: int(np.clip(min(budget.solves_left, max_anchors), 1, FIRST_ANCHORS))]
    anchors = solver.solve(first, accuracy, budget, least=1)
    solver.require_gap(anchors)

    allowed = _DISTANCE * min(solver.k / 8, (_COUNT / solver.count) ** 2)

    def distance(subinterval: Span, tried: slice, spanning: slice) -> float:
        """The Σ sin² between the anchors at some nodes and the span of those at some others."""
        if np.ptp(subinterval) < 2 * narrowest or solver.n <= SMALL_GRAPH * solver.count:
            return 0
        inner, outer = _nodes(subinterval)[tried], _nodes(subinterval)[spanning]
        if not all(t in anchors for t in inner + outer):
            return 0
        span = dense.orthonormal(np.hstack([anchors[t].vectors for t in outer]))
        return solver.k - min(
            ((span.T @ anchors[t].vectors[:, : solver.k]) ** 2).sum() for t in inner
        )

    done: list[Span] = []
    pending, part = [interval], budget.part(_SHARE)
    while pending:
        distances = {each: distance(each, np.s_[2:3], np.s_[::4]) for each in pending}
        # The middle may look like one end, if all the change is near the other.
        short = [each for each in pending if distances[each] <= allowed]
        inner = [t for each in short for t in _nodes(each)[1::2] if t not in anchors]
        if len(anchors) + len(inner) <= max_anchors and part.allows(len(inner)):
            anchors |= solver.solve(inner, accuracy, part)
        distances |= {each: distance(each, np.s_[1::2], np.s_[::2]) for each in short}
        # The worst come first, should the budget run out. Frames of twice FIRST_ANCHORS anchors must fit.
        long = sorted(
            (each for each in pending if distances[each] > allowed), key=lambda s: -distances[s]
        )
        most = min(
            max_anchors / (2 * FIRST_ANCHORS) - len(done) - len(pending), part.solves_left / 2
        )
        halves = {each: _halves(each) for each in long[: int(np.clip(most, 0, len(long)))]}
        middles = {each: [_nodes(half)[2] for half in halves[each]] for each in halves}
        if part.allows():
            anchors |= solver.solve(itertools.chain(*middles.values()), accuracy, part)
        split = [each for each in halves if all(t in anchors for t in middles[each])]
        done += [each for each in pending if each not in split]
        pending = sorted(half for each in split for half in halves[each])
    known = np.array(sorted(anchors))
    return {
        (a, b): {t: anchors[t] for t in known[(a <= known) & (known <= b)].tolist()}
        for a, b in sorted(done)
    }


def _nodes(subinterval: Span) -> list[float]:
    return polynomials.nodes(*subinterval, FIRST_ANCHORS).tolist()


def _halves(subinterval: Span) -> tuple[Span, Span]:
    middle = _nodes(subinterval)[2]
    return (subinterval[0], middle), (middle, subinterval[1])
