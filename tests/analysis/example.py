"""A smooth 5 × 5 family with a clear gap after eigenvalue 2, and a base point near its subspace."""

import jax.numpy as jnp
import numpy as np

RNG = np.random.default_rng(0)
PARTS = RNG.standard_normal((3, 5, 5))
PARTS = 0.15 * (PARTS + PARTS.mT)
LEVELS = np.diag([0.0, 0.5, 3, 4, 5])
BASE = np.linalg.qr(np.eye(5)[:, :2] + 0.3 * RNG.standard_normal((5, 2)))[0]


def family(t):
    return LEVELS + jnp.sin(t) * PARTS[0] + t**3 * PARTS[1] + t**2.0 * PARTS[2]
