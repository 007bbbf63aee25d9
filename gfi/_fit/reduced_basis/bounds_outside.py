"""Verifying at single parameters that the frame (the reduced basis) misses no low eigenvalue.

Small residuals do not rule out an eigenvector that is orthogonal to the frame. So the eigenvalues
of the full matrix S(t) below some level are compared with the Ritz values. If none is missing, that
level is a *lower bound* on the eigenvalues outside the frame. `interval/missed_modes.py` and
`box/missed_modes.py` extend such bounds to the parameters in between.
"""

from collections.abc import Mapping

from gfi._fit.anchors import Solver
from gfi._fit.budget import Budget
from gfi._fit.memo import Point
from gfi._fit.reduced_basis.basis import Basis
from gfi._fit.reduced_basis.projection import Ritz
from gfi._solvers.request import VERIFIED_FRACTION
from gfi._util.host_matrices import Matrix


def lower_bounds_at(
    pairs: Mapping[Point, Ritz], basis: Basis, solver: Solver, budget: Budget
) -> list[float | None]:
    """Try to verify a lower bound at each t in `pairs`, just below the last Ritz value there.

    The level lies `VERIFIED_FRACTION` of the way from Ritz value k to that last one. `solver`
    evaluates S(t) and tests the level, and `basis` turns Ritz vectors into vectors of length n.

    Returns:
        The bound for each t in turn, or None where it could not be verified.
    """

    def lower_bound(matrix: Matrix, pair: Ritz) -> float | None:
        level = pair.level_above(solver.k, VERIFIED_FRACTION)
        holds = solver.misses_none_below(
            matrix,
            level,
            values=pair.values,
            vectors=lambda: basis.lift([pair.vectors])[0],
            budget=budget,
        )
        return level if holds else None

    # Only factorizations go to the threads. Lifting the vectors would use the threads itself.
    run = solver.map if solver.name == "shift-invert" else map
    return list(run(lower_bound, [solver.matrix(t) for t in pairs], pairs.values()))
