"""Sample points for a family of d parameters.

A *box* is the range of those parameters, given as a (d, 2) array with the two ends of each side.
"""

import itertools

import numpy as np


def sobol(box: np.ndarray, count: int, seed: int = 0, *, chebyshev: bool = False) -> np.ndarray:
    """The first `count` points of the scrambled Sobol sequence with this `seed`, as (count, d).

    They are uniform in the box. With `chebyshev`, they crowd towards the faces as Chebyshev nodes
    do.
    """
    from scipy.stats import qmc  # slow to import

    unit = qmc.Sobol(len(box), rng=seed).random_base2(int(np.ceil(np.log2(count))))[:count]
    return box[:, 0] + (np.sin(np.pi / 2 * unit) ** 2 if chebyshev else unit) * np.ptp(box, axis=1)


def corners(box: np.ndarray) -> np.ndarray:
    """The 2^d corners of the box, as (2^d, d)."""
    return np.array(list(itertools.product(*box)))
