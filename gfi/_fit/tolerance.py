"""How the user's `tol` is divided among the stages of a fit over an interval or a box.

The stages approximate the matrix S(t) by polynomials (the *expansion*), project it on a reduced
basis (the *frame*), fit polynomial *pieces* to the Ritz vectors, and drop unused directions of the
frame (the *compression*). The error d_F, the Frobenius distance between two projectors, is a
metric. So the errors of the stages add up. Over an interval, they aim at these fractions of `tol`:

    frame        0.45 at the samples, which allows 0.54 between them (`SAMPLING_SAFETY` = 1.2)
    expansion    0.03, which moves d_F by √2 · SAMPLING_SAFETY times as much, or 0.05
    rounding     0.03, away from crossings of eigenvalues k and k + 1
    = reduction  0.62
    pieces       0.25, and 0.03 because their error in the eigenvalues may narrow the gap
    = fit        0.90
    compression  whatever the fit left over, or 0.07 beside a crossing

These are aims and not conditions. Only the sum decides whether a model has converged, and a stage
that misses its aim is run again only where the sum is too large.

The first derivative in t should be within 5%, whatever `tol` is. The expansion, the frame, the
pieces and the compression each aim at 2% for it. Their errors are unrelated, and add in squares.
"""

from typing import NamedTuple

_DERIVATIVE_TOL = 0.02


class Tolerances(NamedTuple):
    """The error that each stage aims at. All but `derivative` are in units of d_F.

    Attributes:
        tol: the user's bound on the sum of all errors.
        anchor: for one eigensolve. This error is a part of the frame's.
        expansion: for the approximation S(t) ≈ Σ c_j(t) S_j over an interval, as its error in S
            divided by the gap after eigenvalue k.
        expansion_of_box: likewise over a box. It is larger, because a box has no pieces.
        frame: for Rayleigh-Ritz in the reduced basis.
        reduction: for the frame, the expansion and rounding together.
        pieces: for the polynomials that interpolate the Ritz vectors.
        pieces_of_exact: for polynomials that interpolate exact eigenvectors. It is larger, because
            no reduction comes before them.
        fit: for all stages but the compression together.
        compression: for dropping directions of the frame, where the fit left nothing over.
        derivative: the relative error in the first derivative in t, for each stage. It is None if
            the model will not be differentiated.
    """

    tol: float
    anchor: float
    expansion: float
    expansion_of_box: float
    frame: float
    reduction: float
    pieces: float
    pieces_of_exact: float
    fit: float
    compression: float
    derivative: float | None


def divide(tol: float, derivatives: bool = True) -> Tolerances:
    """Divide `tol` among the stages. `derivatives` says whether derivatives in t matter."""
    return Tolerances(
        tol=tol,
        anchor=tol * 0.05,
        expansion=tol * 0.03,
        expansion_of_box=tol * 0.15,
        frame=tol * 0.45,
        reduction=tol * 0.62,
        pieces=tol * 0.25,
        pieces_of_exact=tol * 0.8,
        fit=tol * 0.9,
        compression=tol * 0.07,
        derivative=_DERIVATIVE_TOL if derivatives else None,
    )
