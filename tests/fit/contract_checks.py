"""Comparisons of a model with LAPACK, over an interval or a box."""

import jax
import numpy as np

import gfi
from tests import reference


def rounded(t):
    """The nearest float32 numbers, so that a model in float32 and LAPACK see the same t."""
    return np.asarray(t, np.float32).astype(float)


def inside(box, count):
    """Random points in an interval or a box."""
    return np.random.default_rng(0).uniform(*np.transpose(box), (count, *np.shape(box)[:-1]))


def assert_right(model, family, points):
    """The model converged, and is within `tol` and its estimate where the gap is clear.

    In an interval, that is every point. In a box, the gap after eigenvalue k must be at least 1% of
    the distance to the last eigenvalue that the fit solves for. The estimate may be half the error.
    """
    last = min(model.n, model.k + max(4, model.k // 8))
    values = np.array([reference.lowest(family(t), last)[0][model.k - 1 :] for t in points])
    clear = (values[:, 1] - values[:, 0] >= 0.01 * np.ptp(values, axis=1)) | (points.ndim == 1)
    errors = reference.errors(model, family, points)[clear]
    assert model.converged and errors.max() <= model.tol
    assert (errors / 2 - 1e-11 <= np.asarray(gfi.error_estimate(model, points))[clear]).all()


def slope_errors(model, family, points):
    """The relative errors of the model's derivative, at each point and in each parameter.

    The projector is applied to four signals, and compared with central differences of LAPACK's.
    """
    signals = np.random.default_rng(0).standard_normal((model.n, 4))
    steps = 1e-4 * np.diag(np.ptp(np.reshape(model.interval, (-1, 2)), axis=1))
    slopes = jax.vmap(jax.jacfwd(lambda t: gfi.low_pass(model, t, signals, [1.0])))(points)

    def projected(t):
        vectors = reference.lowest(family(t), model.k)[1]
        return vectors @ (vectors.T @ signals)

    errors = []
    for t, found in zip(points, np.reshape(slopes, (len(points), model.n, 4, -1))):
        for axis, step in enumerate(steps.reshape(-1, *t.shape)):
            true = (projected(t + step) - projected(t - step)) / (2 * step.max())
            errors.append(np.linalg.norm(found[..., axis] - true) / np.linalg.norm(true))
    return np.array(errors)


def assert_estimate_holds(model, family, points):
    assert (reference.errors(model, family, points) <= gfi.error_estimate(model, points)).all()
