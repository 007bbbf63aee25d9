"""The search for eigenvectors that the frame lacks altogether.

A residual cannot see an eigenvector that is orthogonal to the frame and comes down between two
anchors, as happens in a separate component or under a symmetry. But the lowest eigenvalue of S
outside the frame is concave in S. Between two parameters where it is known, it lies above their
chord, less what S(t) itself falls short of its chord. Where that bound is too weak, a
factorization counts the eigenvalues.
"""

import itertools

import numpy as np
import scipy.sparse as sp

from gfi import _matrices
from gfi._matrices import Matrix
from gfi.fitting.anchors import Anchors
from gfi.fitting.frame import Frame, Ritz
from gfi.fitting.pieces import Piece
from gfi.fitting.segments import Samples, Span, norms
from gfi.fitting.survey import Survey

_LEVEL = 0.5  # of the far gap: no eigenvalue below this may be missing
_TRIALS = (0.9, 0.55)  # levels at which to count. The higher one clears more of its neighbours.
_PER_PANEL = 8


def miscounted(
    frame: Frame, pieces: list[Piece], samples: Samples[Ritz], checks: np.ndarray
) -> list[float]:
    """Checks at which an eigenvalue that the frame does hold came down between a piece's nodes."""
    wrong = []
    for piece in pieces:
        inside = [
            t for t in checks[(piece.start < checks) & (checks < piece.stop)] if t not in samples
        ]
        if inside and piece.excess <= 1 and np.isfinite(piece.basis_error + piece.point_gaps[0]):
            counts = frame.counts_below(inside, piece.level(np.array(inside)).tolist())
            wrong += [t for t, count in zip(inside, counts) if count != piece.k]
    return wrong


def unverified(
    survey: Survey, anchors: Anchors, samples: Samples[Ritz], floors: dict[float, float]
) -> list[tuple[float, Span]]:
    """Parameters at which an eigenvector may be missing, each with the span that is in doubt.

    `floors` maps parameters to a level below which nothing is missing there, and is added to.
    """
    sampler, k = survey.sampler, anchors.k
    interval = survey.spans[0][0], survey.spans[-1][1]
    points = samples.within(*interval)
    kth, top = np.array([pair.values[[k - 1, -1]] for pair in samples.at(points)]).T
    checks = np.unique(np.r_[points, sampler.sketches.within(*interval), list(floors)])
    levels = np.interp(checks, points, kth + _LEVEL * (top - kth))
    sketches = np.stack(
        [sampler.sketches(t) if t in sampler.sketches else survey.at(t).sketch(t) for t in checks]
    )
    # Short panels mark events, which can be small beside the change of the whole matrix.
    marked = np.isin(
        checks, np.concatenate([p.nodes[:: max(1, p.count // _PER_PANEL)] for p in survey.panels])
    )

    def verify(t: float) -> bool:
        values = samples(t).values
        for share in _TRIALS:
            level = values[k - 1] + share * (values[-1] - values[k - 1])
            if anchors.count_below(t, level) <= (values < level).sum():
                floors[t] = level
                return True
        return False

    def weakest(first: int, last: int) -> int | None:
        """The check between two known ones at which the bound fails worst, if it fails."""
        a, b, inner = checks[first], checks[last], slice(first + 1, last)
        weights = (checks[inner] - a) / (b - a)
        chord = floors[a] + weights * (floors[b] - floors[a])
        bends = norms(
            sketches[inner] - sketches[first] - np.outer(weights, sketches[last] - sketches[first])
        )
        margins = chord - levels[inner]
        for index in dict.fromkeys([int(bends.argmax()), *np.flatnonzero(marked[inner])]):
            if margins.min() < 0:
                break
            if bends[index] > sampler.noise(sketches[[first, last]]):
                w = weights[index]
                line = (1 - w) * sampler.matrix(a) + w * sampler.matrix(b)
                bound = _lower_bound(sampler.matrix(checks[inner][index]), line, chord[index])
                # The loss is taken to shrink with the bend, away from where it was computed.
                loss = (chord[index] - bound) * np.minimum(bends / bends[index], 1)
                margins = np.minimum(margins, chord - loss - levels[inner])
        if margins.min() >= 0:
            return None
        return first + 1 + int(np.argmax((margins < 0) * weights * (1 - weights)))

    doubts: list[tuple[float, Span]] = []
    known = [int(index) for index in np.flatnonzero(np.isin(checks, list(floors)))]
    for end, neighbour in ((0, known[0]), (len(checks) - 1, known[-1])):
        if checks[end] not in floors:
            if verify(checks[end]):
                known.append(end)
            else:
                doubts.append(
                    (checks[end], (checks[min(end, neighbour)], checks[max(end, neighbour)]))
                )
    known.sort()
    pending = list(itertools.pairwise(known))
    while pending:
        first, last = pending.pop()
        index = weakest(first, last) if last > first + 1 else None
        if index is None:
            continue
        if sampler.budget.allows() and verify(checks[index]):
            pending += [(first, index), (index, last)]
        else:
            doubts.append((checks[index], (checks[first], checks[last])))
    return doubts


def _lower_bound(matrix: Matrix, line: Matrix, floor: float) -> float:
    """A bound from below on `matrix`, in a subspace where `line` is at least `floor`.

    It is α·floor plus Gershgorin's bound on matrix − α·line. Beside α = 1 it tries the smallest
    ratio of edge weights, which leaves a Laplacian and so loses nothing to the matrix's scale.
    """
    bound = floor + _matrices.gershgorin(matrix - line)[0]
    if sp.issparse(line):
        edges = sp.triu(line, 1, format="coo")
        edges.eliminate_zeros()
        if edges.nnz:
            ratio = max(0.0, float((matrix[edges.row, edges.col] / edges.data).min()))
            bound = max(bound, ratio * floor + _matrices.gershgorin(matrix - ratio * line)[0])
    return bound
