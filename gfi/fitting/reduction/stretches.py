"""Cutting a long interval into stretches, each short enough for one small frame."""

from collections.abc import Callable

import numpy as np

from gfi.fitting import polynomials
from gfi.fitting.budget import Budget
from gfi.fitting.polynomials import Span
from gfi.fitting.reduction.anchors import Anchors, Solver
from gfi.solvers import dense

FIRST = 5  # anchors of a stretch, at Chebyshev nodes, before the residuals take over
ROOMY = 30  # below this many vertices for each eigenpair, frames would save too little
# Rule of thumb: the Σ sin² by which eigenvectors may leave the span of their neighbours. It is more
# on a small graph, where a large frame is cheap beside more solves. It is less for few vectors, and
# for many, where Rayleigh-Ritz costs the cube of the frame.
_STRAY, _SMALL, _COUNT = 0.16, 800, 12


def cut(
    solver: Solver,
    interval: Span,
    narrowest: float,
    accuracy: float,
    budget: Budget,
    meanwhile: Callable[[], object],
) -> dict[Span, Anchors]:
    """Halve for as long as the eigenvectors at a node are far from the span of those around it.

    Every solve is an anchor of the stretches that come out. `meanwhile()` runs beside the first.
    """
    budget.show("solving anchors", 0)
    room = budget.max_bytes / (16 * solver.n * solver.count)
    first = [_nodes(interval)[2], *interval][: int(max(1, min(3, budget.solves_left, room)))]
    anchors = solver.solve(first, accuracy, budget, least=1, meanwhile=meanwhile)
    if not solver.has_gap(anchors) and budget.allows(FIRST - 3):
        anchors |= solver.solve(_nodes(interval)[1::2], accuracy, budget)
    solver.require_gap(anchors)

    allowed = max(_STRAY, _SMALL / solver.n) * min(solver.k / 8, (_COUNT / solver.count) ** 2)

    def strays(stretch: Span, tried: list[float], spanning: list[float]) -> bool:
        if np.ptp(stretch) < 2 * narrowest or solver.n <= ROOMY * solver.count:
            return False
        if not all(t in anchors for t in tried + spanning):
            return False
        span = dense.orthonormal(np.hstack([anchors[t].vectors for t in spanning]))
        inside = min(((span.T @ anchors[t].vectors[:, : solver.k]) ** 2).sum() for t in tried)
        return solver.k - inside > allowed

    done: list[Span] = []
    pending, scouting = [interval], budget.part(1 / 3)
    while pending:
        nodes = {each: _nodes(each) for each in pending}
        long = [s for s in pending if strays(s, nodes[s][2:3], nodes[s][::4])]
        # The middle may look like one end, if all the change is near the other.
        inner = [t for s in pending if s not in long for t in nodes[s][1::2] if t not in anchors]
        if len(anchors) + len(inner) <= room and scouting.allows(len(inner)):
            anchors |= solver.solve(inner, accuracy, scouting)
        long += [s for s in pending if s not in long and strays(s, nodes[s][1::2], nodes[s][::2])]
        halves = [half for s in long for half in ((s[0], nodes[s][2]), (nodes[s][2], s[1]))]
        # Frames of twice FIRST anchors must fit.
        if (len(done) + len(pending) + len(long)) * 2 * FIRST > room or not scouting.allows(
            len(halves)
        ):
            long, halves = [], []
        anchors |= solver.solve([_nodes(half)[2] for half in halves], accuracy, scouting)
        done, pending = done + [s for s in pending if s not in long], halves
    known = np.array(sorted(anchors))
    return {
        (a, b): {t: anchors[t] for t in known[(a <= known) & (known <= b)].tolist()}
        for a, b in sorted(done)
    }


def _nodes(stretch: Span) -> list[float]:
    return polynomials.nodes(*stretch, FIRST).tolist()
