"""Cutting a long interval into stretches, each short enough for one small frame."""

import itertools

import numpy as np

from gfi.fitting import polynomials
from gfi.fitting.anchors import Anchors, Solver
from gfi.fitting.budget import Budget
from gfi.fitting.polynomials import Span
from gfi.solvers import dense

FIRST = 5  # anchors of a stretch, at Chebyshev nodes, before the residuals take over
ROOMY = 30  # below this many vertices for each eigenpair, frames would save too little
# The share of the budget for evenly spread anchors, which a model that is cut short needs most.
_SCOUTING = 2 / 3
# Rule of thumb: the Σ sin² by which eigenvectors may leave the span of their neighbours. It is less
# for few vectors, and for many, where Rayleigh-Ritz costs the cube of the frame.
_STRAY, _COUNT = 0.16, 12


def cut(
    solver: Solver, interval: Span, narrowest: float, accuracy: float, budget: Budget
) -> dict[Span, Anchors]:
    """Halve for as long as the eigenvectors at a node are far from the span of those around it.

    Each stretch comes with the solves in it, which are the first anchors of its frame.
    """
    budget.show("solving anchors", 0)
    room = budget.max_bytes / (16 * solver.n * solver.count)
    # The middle and the ends come first, should the budget run out.
    first = [_nodes(interval)[i] for i in (2, 0, 4, 1, 3)]
    first = first[: int(np.clip(min(budget.solves_left, room), 1, FIRST))]
    anchors = solver.solve(first, accuracy, budget, least=1)
    solver.require_gap(anchors)

    allowed = _STRAY * min(solver.k / 8, (_COUNT / solver.count) ** 2)

    def strays(stretch: Span, tried: slice, spanning: slice) -> float:
        """The Σ sin² between the anchors at some nodes and the span of those at some others."""
        if np.ptp(stretch) < 2 * narrowest or solver.n <= ROOMY * solver.count:
            return 0
        inner, outer = _nodes(stretch)[tried], _nodes(stretch)[spanning]
        if not all(t in anchors for t in inner + outer):
            return 0
        span = dense.orthonormal(np.hstack([anchors[t].vectors for t in outer]))
        return solver.k - min(
            ((span.T @ anchors[t].vectors[:, : solver.k]) ** 2).sum() for t in inner
        )

    done: list[Span] = []
    pending, scouting = [interval], budget.part(_SCOUTING)
    while pending:
        sizes = {each: strays(each, np.s_[2:3], np.s_[::4]) for each in pending}
        # The middle may look like one end, if all the change is near the other.
        calm = [each for each in pending if sizes[each] <= allowed]
        inner = [t for each in calm for t in _nodes(each)[1::2] if t not in anchors]
        if len(anchors) + len(inner) <= room and scouting.allows(len(inner)):
            anchors |= solver.solve(inner, accuracy, scouting)
        sizes |= {each: strays(each, np.s_[1::2], np.s_[::2]) for each in calm}
        # The worst come first, should the budget run out. Frames of twice FIRST anchors must fit.
        long = sorted((each for each in pending if sizes[each] > allowed), key=lambda s: -sizes[s])
        most = min(room / (2 * FIRST) - len(done) - len(pending), scouting.solves_left / 2)
        halves = {each: _halves(each) for each in long[: int(np.clip(most, 0, len(long)))]}
        middles = {each: [_nodes(half)[2] for half in halves[each]] for each in halves}
        if scouting.allows():
            anchors |= solver.solve(itertools.chain(*middles.values()), accuracy, scouting)
        split = [each for each in halves if all(t in anchors for t in middles[each])]
        done += [each for each in pending if each not in split]
        pending = sorted(half for each in split for half in halves[each])
    known = np.array(sorted(anchors))
    return {
        (a, b): {t: anchors[t] for t in known[(a <= known) & (known <= b)].tolist()}
        for a, b in sorted(done)
    }


def _nodes(stretch: Span) -> list[float]:
    return polynomials.nodes(*stretch, FIRST).tolist()


def _halves(stretch: Span) -> tuple[Span, Span]:
    middle = _nodes(stretch)[2]
    return (stretch[0], middle), (middle, stretch[1])
