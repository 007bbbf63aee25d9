"""Points in a box, which is given as a (d, 2) array of the ends of its sides."""

import itertools

import numpy as np


def sobol(box: np.ndarray, count: int, seed: int = 0, *, chebyshev: bool = False) -> np.ndarray:
    """The first of a fixed sequence of quasi-random points, even or crowding to the sides."""
    from scipy.stats import qmc  # slow to import

    unit = qmc.Sobol(len(box), rng=seed).random_base2(int(np.ceil(np.log2(count))))[:count]
    return box[:, 0] + (np.sin(np.pi / 2 * unit) ** 2 if chebyshev else unit) * np.ptp(box, axis=1)


def corners(box: np.ndarray) -> np.ndarray:
    """All 2^d of them."""
    return np.array(list(itertools.product(*box)))
