"""Cutting a long interval into stretches, each short enough for one small frame."""

from collections.abc import Callable

import numpy as np

from gfi.fitting import polynomials
from gfi.fitting.budget import Budget
from gfi.fitting.polynomials import Span
from gfi.fitting.reduction.anchors import Anchors, Solver
from gfi.fitting.refinement import halve
from gfi.solvers import dense

FIRST = 5  # anchors of a stretch, at Chebyshev nodes, before the residuals take over
ROOMY = 30  # below this many vertices for each eigenpair, frames would save too little
# Rule of thumb: the mean sin² by which the middle may leave the span of the ends. It is more on a
# small graph, where a large frame is cheap beside more solves.
_STRAY, _STRAY_SMALL = 0.02, 100


def cut(
    solver: Solver,
    interval: Span,
    narrowest: float,
    accuracy: float,
    budget: Budget,
    meanwhile: Callable[[], object],
) -> dict[Span, Anchors]:
    """Halve for as long as the middle's eigenvectors are far from the span of those at the ends.

    Every solve is an anchor of the stretches that come out. `meanwhile()` runs beside the first.
    """
    budget.show("solving anchors", 0)
    room = budget.max_bytes // (16 * solver.n * solver.count)
    first = [halve(*interval)[0], *interval][: int(max(1, min(3, budget.solves_left, room)))]
    anchors = solver.solve(first, accuracy, budget, least=1, meanwhile=meanwhile)
    if not solver.has_gap(anchors) and budget.allows(FIRST - 3):
        anchors |= solver.solve(polynomials.nodes(*interval, FIRST)[1::2], accuracy, budget)
    solver.require_gap(anchors)

    def strays(start: float, stop: float) -> bool:
        points = start, halve(start, stop)[0], stop
        if stop - start < 2 * narrowest or not all(t in anchors for t in points):
            return False
        left, middle, right = (anchors[t].vectors for t in points)
        inside = dense.orthonormal(np.hstack([left, right])).T @ middle[:, : solver.k]
        return 1 - (inside**2).sum() / solver.k > max(_STRAY, _STRAY_SMALL / solver.n)

    stretches, scouting = [interval], budget.part(1 / 3)
    while solver.n > ROOMY * solver.count and (long := [s for s in stretches if strays(*s)]):
        halves = {s: [(s[0], halve(*s)[0]), (halve(*s)[0], s[1])] for s in long}
        middles = [halve(*half)[0] for pair in halves.values() for half in pair]
        # A frame of FIRST anchors for each stretch must fit, twice over.
        if (len(stretches) + len(long)) * 2 * FIRST > room or not scouting.allows(len(middles)):
            break
        anchors |= solver.solve(middles, accuracy, scouting)
        stretches = [half for s in stretches for half in halves.get(s, [s])]
    known = np.array(sorted(anchors))
    return {
        (a, b): {t: anchors[t] for t in known[(a <= known) & (known <= b)].tolist()}
        for a, b in stretches
    }
