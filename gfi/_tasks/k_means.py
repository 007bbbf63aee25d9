"""k-means on unit vectors, with results that do not follow small errors in the input.

`clustering` uses it on the rows of a graph's eigenvectors. On a symmetric graph many distances are
equal, and an ordinary k-means would break such ties by the errors of the model. The labels would
then flicker along t. So every function here takes `noise`, and treats costs that differ by no more
than that as equal.
"""

from collections.abc import Iterator, Sequence

import numpy as np

# Rules of thumb. The number of random starts, and the limit on the steps of Lloyd's algorithm.
_NUM_RANDOM_STARTS = 8
_MAX_STEPS = 100


def best_labels(rows: np.ndarray, starts: Sequence[np.ndarray], noise: float) -> np.ndarray:
    """Run k-means from each set of centres in `starts`, and return the labels of the least cost.

    If several are equally good, the earliest start wins.
    """
    labels, costs = zip(*(_lloyd(rows, centres, noise) for centres in starts))
    return labels[_first_argmin(np.array(costs), noise)]


def initial_centres(rows: np.ndarray, count: int, noise: float) -> Iterator[np.ndarray]:
    """Yield several sets of `count` rows to start k-means from.

    The first set holds the pivots of a column-pivoted QR (Damle, Minden and Ying 2019). The others
    come from k-means++, with a fixed seed.
    """
    # The pivoting is written out, because LAPACK would choose among equally long rows by rounding.
    # Each step takes the longest remaining row, and projects its direction out of all rows.
    chosen, remainders = [], rows
    for _ in range(count):
        chosen.append(int(_first_argmin(-np.einsum("ij,ij->i", remainders, remainders), noise)))
        pivot = remainders[chosen[-1]]
        remainders = remainders - np.outer(remainders @ pivot, pivot / max(pivot @ pivot, noise**2))
    yield rows[chosen]
    rng = np.random.default_rng(0)
    for _ in range(_NUM_RANDOM_STARTS):
        # A row is drawn in proportion to its squared distance from the nearest centre so far. For
        # unit vectors, half of that is 1 − cosine. It is capped at 1, and kept above zero.
        chosen, weights = [], np.ones(len(rows))
        for _ in range(count):
            chosen.append(rng.choice(len(rows), p=weights / weights.sum()))
            weights = np.minimum(weights, np.maximum(1 - rows @ rows[chosen[-1]], 1e-12))
        yield rows[chosen]


def centres_of(rows: np.ndarray, labels: np.ndarray, count: int, noise: float) -> np.ndarray:
    """The mean of the rows with each label from 0 to `count` − 1. Rows labelled −1 are left out.

    A cluster without a row gets as its centre the row whose largest inner product with the
    centres is smallest.
    """
    is_member = labels == np.arange(count)[:, None]
    sizes = is_member.sum(axis=1)
    centres = is_member @ rows / np.maximum(sizes, 1)[:, None]
    for empty in np.flatnonzero(sizes == 0):
        centres[empty] = rows[_first_argmin((rows @ centres.T).max(axis=1), noise)]
    return centres


def _lloyd(rows: np.ndarray, centres: np.ndarray, noise: float) -> tuple[np.ndarray, float]:
    """Lloyd's algorithm, in which a row changes its cluster only if that gains more than `noise`.

    Returns:
        The label of each row, and the mean cost of the rows.
    """
    indices = np.arange(len(rows))
    labels = np.zeros(len(rows), int)
    for step in range(_MAX_STEPS):
        # This is half the squared distance from each row to each centre, less a constant.
        costs = (centres**2).sum(axis=1) / 2 - rows @ centres.T
        moves = costs[indices, labels] > costs.min(axis=1) + noise
        if step > 0 and not moves.any():
            break
        labels[moves] = _first_argmin(costs[moves], noise)
        centres = centres_of(rows, labels, len(centres), noise)
    return labels, float(costs[indices, labels].mean())


def _first_argmin(costs: np.ndarray, noise: float) -> np.ndarray:
    """The first index along the last axis whose cost is within `noise` of the least."""
    return (costs <= costs.min(axis=-1, keepdims=True) + noise).argmax(axis=-1)
