"""Lower bounds, at single parameters, on the eigenvalues whose eigenvectors a frame lacks."""

import numpy as np

from gfi._fit.anchors import Solver
from gfi._fit.budget import Budget
from gfi._fit.memo import Point
from gfi._fit.reduced_basis.projection import Projection, Ritz
from gfi._solvers.request import VERIFIED_FRACTION
from gfi._util.host_matrices import Matrix


def lower_bounds_at(
    pairs: dict[Point, Ritz], projection: Projection, solver: Solver, budget: Budget
) -> list[float | None]:
    """For each t, a level below which the frame misses nothing, if one can be shown."""

    def lower_bound(matrix: Matrix, pair: Ritz) -> float | None:
        def vectors() -> np.ndarray:
            return projection.frame.basis.lift([pair.vectors])[0]

        tried = level(pair, solver.k, VERIFIED_FRACTION)
        return (
            tried if solver.misses_none_below(matrix, tried, pair.values, vectors, budget) else None
        )

    # The other solvers need the vectors, and so the threads, themselves.
    run = solver.map if solver.name == "shift-invert" else map
    return list(run(lower_bound, [solver.matrix(t) for t in pairs], pairs.values()))


def level(pair: Ritz, k: int, share: float) -> float:
    """This share of the far gap above Ritz value k."""
    return pair.values[k - 1] + share * pair.far_gap(k)
