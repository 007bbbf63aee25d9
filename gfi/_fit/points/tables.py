"""The last step of a fit at given points: its answers become the arrays of a `Model`.

A point that was solved keeps the nonzero rows of its eigenvectors, and those of all points are
concatenated. A point that was interpolated keeps only its coordinates in a basis (a *frame*) that
it shares with other points.
"""

import numpy as np

from gfi._fit import model_arrays
from gfi._fit.points.interpolated import FrameCoordinates
from gfi._fit.points.runs import Runner
from gfi._model.eigenpair_tables import Eigenvalues, Eigenvectors
from gfi._model.estimates import TabulatedEstimate
from gfi._model.model import Model
from gfi._numerics.error_formulas import largest_error
from gfi._solvers.sequence import Answer
from gfi._util import validation


def build_model(
    runner: Runner, interpolated: FrameCoordinates | None, tol: float, num_solves: int
) -> Model:
    """Build the model, in JAX's precision. This empties `runner.answers`, to free their memory.

    `runner.answers` holds the eigenpairs, the gap after eigenvalue k and the error at each point
    that was reached. The others get NaN. `interpolated` holds the eigenvectors of the points that
    were interpolated in a frame, if any.
    """
    points, k, n = runner.points.values, runner.k, runner.n
    answers = [runner.answers.pop(index, Answer.missing(k)) for index in range(len(points))]
    values = np.array([answer.values for answer in answers])
    gaps = np.array([answer.gap for answer in answers])
    errors = np.array([answer.error for answer in answers])
    # An unknown error becomes the largest possible one, but must still count as above `tol`.
    errors = np.minimum(errors + runner.rounding, max(largest_error(k, n), 2 * tol))

    lengths = np.array([len(answer.rows) for answer in answers])
    starts = np.r_[0, lengths.cumsum()]
    rows = np.empty(starts[-1], np.int32)
    vectors = validation.aligned_empty((starts[-1], k), validation.float_dtype())
    for index in reversed(range(len(points))):
        answer = answers.pop()  # each is freed once it has been copied
        place = slice(starts[index], starts[index + 1])
        rows[place], vectors[place] = answer.rows, answer.vectors

    interpolated = interpolated or FrameCoordinates.empty(points, k)
    bounds = np.stack([points.min(axis=0), points.max(axis=0)], axis=-1).tolist()
    on_host = Model(
        _frames=Eigenvectors(
            starts=starts,
            rows=rows,
            vectors=vectors,
            shared=interpolated.frames,
            owners=interpolated.owners,
            coordinates=interpolated.coordinates,
            n=n,
            height=int(lengths.max()),
        ),
        # These two hold polynomials in t, which only a model over an interval has.
        _subspace=None,
        _bases=None,
        _operator=Eigenvalues(values, gaps),
        # A query looks the error up by the index of its point, and not by t.
        _estimate=TabulatedEstimate(np.arange(len(points), dtype=float), errors),
        _zero=np.zeros(()),  # the size up to which a query rounds an eigenvalue to 0
        anchors=np.r_[interpolated.anchors, points[lengths > 0]],  # with each point that has rows
        crossings=points[gaps == 0],
        k=k,
        interval=tuple(map(tuple, bounds)) if points.ndim > 1 else tuple(bounds),
        tol=tol,
        method="points",
        converged=bool((errors <= tol).all()),
        num_solves=num_solves,
        _points=runner.points,
    )
    return model_arrays.on_device(on_host)
