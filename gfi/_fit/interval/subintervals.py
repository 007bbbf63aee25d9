"""Cutting a long interval into subintervals, each short enough for one small reduced basis.

The cost of a reduced basis (a *frame*) grows much faster than its size. So if the eigenvectors
change a lot over the interval, several small frames are cheaper than one large one. `cut` solves
the eigenproblem at five Chebyshev nodes of a subinterval, and halves it if the eigenvectors at the
inner nodes are far from the span of those around them. The parameters that it solves are the first
*anchors* of the frames. This is the first step of `interval_fit.fit`.
"""

import itertools

import numpy as np

from gfi._fit.anchors import Anchors, Solver
from gfi._fit.approximation import polynomials
from gfi._fit.approximation.polynomials import Span
from gfi._fit.budget import Budget
from gfi._solvers import dense

FIRST_ANCHORS = 5  # the Chebyshev nodes of a subinterval. Residuals place all further anchors.
# A graph with at most this many vertices for each eigenpair of an anchor counts as small. Its
# interval is not cut, and the full-order problem may take the place of a frame.
SMALL_GRAPH = 30
# The fraction of the budget for these evenly spread anchors. It is large, because a model that is
# cut short depends on them most.
_BUDGET_FRACTION = 2 / 3
# Rule of thumb: at k = 8, with 12 eigenpairs at an anchor, a subinterval is halved if Σ sin² of the
# principal angles exceeds 0.16. The limit is lower for a smaller k, whose sum has fewer terms. It
# is also lower for more eigenpairs, because Rayleigh-Ritz costs the cube of the frame's size.
_MAX_DISTANCE, _REFERENCE_K, _REFERENCE_PAIRS = 0.16, 8, 12
# Positions among the five nodes.
_MIDDLE, _ENDS, _INNER, _ENDS_AND_MIDDLE = (2,), (0, 4), (1, 3), (0, 2, 4)


def cut(
    solver: Solver, interval: Span, *, min_width: float, accuracy: float, budget: Budget
) -> dict[Span, Anchors]:
    """Halve the interval repeatedly, until the eigenvectors change little on each part.

    Args:
        solver: solves the n × n eigenproblem for `num_pairs` eigenpairs, a few more than the k that
            are wanted.
        interval: the whole range of t.
        min_width: no halving may leave a shorter subinterval than this.
        accuracy: that of the solves.
        budget: the limits on the whole fit.

    Returns:
        The subintervals in ascending order, each with the anchors that lie in it.
    """
    budget.show("solving anchors", 0)
    # The eigenvectors of an anchor are held twice in float64: as they are, and in a frame.
    max_anchors = budget.max_bytes / (16 * solver.n * solver.num_pairs)
    # The middle and the ends come first, in case the budget runs out.
    first = _nodes(interval, _MIDDLE + _ENDS + _INNER)
    first = first[: int(np.clip(min(budget.solves_left, max_anchors), 1, FIRST_ANCHORS))]
    anchors = solver.solve(first, accuracy, budget, at_least=1)
    solver.require_gap(anchors)  # raises if eigenvalues k and k + 1 are equal at all of them

    k = solver.k
    allowed = _MAX_DISTANCE * min(k / _REFERENCE_K, (_REFERENCE_PAIRS / solver.num_pairs) ** 2)
    is_small = solver.n <= SMALL_GRAPH * solver.num_pairs

    def is_divisible(subinterval: Span) -> bool:
        return not is_small and bool(np.ptp(subinterval) >= 2 * min_width)

    def distance(subinterval: Span, tested: tuple[int, ...], spanning: tuple[int, ...]) -> float:
        """The largest Σ sin² between the anchor at a `tested` node and the span of some others.

        It is taken as 0, which ends the halving, if the subinterval cannot be halved or judged.
        """
        inner, outer = _nodes(subinterval, tested), _nodes(subinterval, spanning)
        if not (is_divisible(subinterval) and all(t in anchors for t in inner + outer)):
            return 0
        basis = dense.orthonormal(np.hstack([anchors[t].vectors for t in outer]))
        # For the lowest k eigenvectors V, Σ sin² = k − ‖basisᵀ V‖_F².
        return k - min(((basis.T @ anchors[t].vectors[:, :k]) ** 2).sum() for t in inner)

    done: list[Span] = []
    pending = [interval]
    portion = budget.portion(_BUDGET_FRACTION)
    while pending:
        distances = {span: distance(span, _MIDDLE, _ENDS) for span in pending}
        # The middle can look like one end if all the change is near the other. So a subinterval
        # that passes is also tested at the two remaining nodes.
        passing = [span for span in pending if distances[span] <= allowed]
        unsolved = [t for span in passing for t in _nodes(span, _INNER) if t not in anchors]
        if len(anchors) + len(unsolved) <= max_anchors and portion.allows(len(unsolved)):
            anchors |= solver.solve(unsolved, accuracy, portion)
        distances |= {span: distance(span, _INNER, _ENDS_AND_MIDDLE) for span in passing}

        # The worst are halved first, in case the budget runs out. Each halving takes two solves,
        # and the memory must suffice for every frame to double its first anchors.
        failing = [span for span in pending if distances[span] > allowed]
        failing.sort(key=lambda span: -distances[span])
        spare_frames = max_anchors / (2 * FIRST_ANCHORS) - len(done) - len(pending)
        num_halved = int(np.clip(min(spare_frames, portion.solves_left / 2), 0, len(failing)))
        halves = {span: _halves(span) for span in failing[:num_halved]}
        middles = {span: [_middle(half) for half in halves[span]] for span in halves}
        if portion.allows():
            anchors |= solver.solve(itertools.chain(*middles.values()), accuracy, portion)
        halved = [span for span in halves if all(t in anchors for t in middles[span])]
        done += [span for span in pending if span not in halved]
        pending = sorted(half for span in halved for half in halves[span])

    solved = np.array(sorted(anchors))
    return {
        (start, stop): {
            t: anchors[t] for t in solved[(start <= solved) & (solved <= stop)].tolist()
        }
        for start, stop in sorted(done)
    }


def _nodes(subinterval: Span, positions: tuple[int, ...]) -> list[float]:
    """Some of the five Chebyshev nodes of a subinterval."""
    return polynomials.nodes(*subinterval, FIRST_ANCHORS).take(positions).tolist()


def _middle(subinterval: Span) -> float:
    """The middle node, to the last bit, so that it is an anchor of both halves."""
    return _nodes(subinterval, _MIDDLE)[0]


def _halves(subinterval: Span) -> tuple[Span, Span]:
    start, stop = subinterval
    middle = _middle(subinterval)
    return (start, middle), (middle, stop)
