"""From the answers at the points, on the host, to the arrays of a Model."""

import numpy as np

from gfi._fit import model_arrays
from gfi._fit.points.interpolated import FrameCoordinates
from gfi._fit.points.runs import Runner
from gfi._model.eigenpair_tables import Eigenvalues, Eigenvectors
from gfi._model.estimates import Steps
from gfi._model.model import Model
from gfi._numerics.error_formulas import largest_error
from gfi._solvers.sequence import Answer
from gfi._util import validation


def model(runner: Runner, shared: FrameCoordinates | None, tol: float, num_solves: int) -> Model:
    """The Model in JAX's precision. It takes the answers out of `runner`, to free their memory."""
    points, k, n, dtype = runner.points.values, runner.k, runner.n, validation.float_dtype()
    answers = [runner.answers.pop(index, Answer.missing(k)) for index in range(len(points))]
    values, errors, gaps = (
        np.array([getattr(each, name) for each in answers]) for name in ("values", "error", "gap")
    )
    lengths = np.array([len(each.rows) for each in answers])
    starts = np.r_[0, lengths.cumsum()]
    rows, vectors = np.empty(starts[-1], np.int32), validation.aligned_empty((starts[-1], k), dtype)
    while answers:
        answer, part = answers.pop(), slice(*starts[len(answers) : len(answers) + 2])
        rows[part], vectors[part] = answer.rows, answer.vectors
    unshared = None, np.zeros(len(points), int), np.zeros((len(points), 0, k)), points[:0]
    frames, owners, coordinates, anchors = shared or unshared
    hull = np.stack([points.min(axis=0), points.max(axis=0)], axis=-1).tolist()
    errors = np.minimum(errors + runner.rounding, max(largest_error(k, n), 2 * tol))
    on_host = Model(
        _frames=Eigenvectors(
            starts, rows, vectors, frames, owners, coordinates, n, int(lengths.max())
        ),
        _subspace=None,
        _bases=None,
        _operator=Eigenvalues(values, gaps),
        _estimate=Steps(np.arange(len(points), dtype=float), errors),
        _zero=np.zeros(()),
        anchors=np.r_[anchors, points[lengths > 0]],
        crossings=points[gaps == 0],
        k=k,
        interval=tuple(map(tuple, hull)) if points.ndim > 1 else tuple(hull),
        tol=tol,
        method="points",
        converged=bool((errors <= tol).all()),
        num_solves=num_solves,
        _points=runner.points,
    )
    return model_arrays.on_device(on_host)
