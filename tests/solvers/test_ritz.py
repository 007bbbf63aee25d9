"""The error bound for Ritz vectors, against their true error on random matrices."""

import numpy as np
import pytest

from gfi._solvers import ritz
from tests import reference


@pytest.mark.parametrize("seed", range(40))
def test_the_bound_on_ritz_vectors_holds_at_any_gap_and_is_not_loose(seed):
    rng, k, count = np.random.default_rng(seed), 3, 6
    values = np.sort(rng.random(30))
    # Narrow the gap after eigenvalue k by a factor of up to 10⁴.
    values[k] = values[k - 1] + (values[k] - values[k - 1]) * 10.0 ** -rng.integers(0, 5)
    vectors = reference.orthonormal(rng, 30, 30)
    matrix = vectors * values @ vectors.T
    noise = rng.standard_normal((30, count)) * 10.0 ** rng.uniform(-9, -4, count)
    found = ritz.lowest_pairs(
        vectors[:, :count] + noise, matrix @ (vectors[:, :count] + noise), count
    )
    # The least Rayleigh quotient orthogonal to the Ritz vectors is the exact lower bound.
    rest = np.linalg.svd(found.vectors)[0][:, count:]
    bound = ritz.error_bound(
        found.values, found.residual_norms, np.linalg.eigvalsh(rest.T @ matrix @ rest)[0], k
    )
    error = reference.d_f(found.vectors[:, :k], vectors[:, :k])
    # The bound may be loose only where the residual of an extra pair exceeds the gap.
    assert error <= bound and (
        bound < 1000 * error or found.residual_norms[k:].max() > values[k] - values[k - 1]
    )
