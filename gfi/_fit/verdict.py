"""The messages for a fit that cannot meet its tolerance: how large the error is, where, and why.

`find_disconnection` runs before a fit over an interval or a box, and detects a graph with more than
k components. After the fit, a `Shortfall` records the worst error and its likely cause, and
`explain` turns that into the text of a `ConvergenceWarning`.

The *gap* is the distance between eigenvalues k and k + 1, and is *closed* if it is zero to
rounding. The *anchors* are the parameters at which the full eigenproblem was solved.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gfi._fit.estimate import CROSSING_WIDTH, Estimate
from gfi._fit.memo import PointLike
from gfi._model.model import Model
from gfi._numerics.error_formulas import largest_error
from gfi._solvers import components
from gfi._util import validation
from gfi._util.host_matrices import EPS, Matrix

__all__ = ["ConvergenceWarning"]

MORE_ANCHORS_ADVICE = "Raise num_anchors, or leave it out so that fit chooses"


class ConvergenceWarning(UserWarning):
    """`gfi.fit` or `gfi.fit_samples` returned a model that is not known to meet its tolerance.

    The message says how large the estimated error is, where it occurs, and what to try. The model
    can still be queried. Its `converged` is False, and `gfi.error_estimate` gives the error at any
    t.
    """


class Disconnection(NamedTuple):
    """The finding that a graph has more than k components, so that the filter is not defined."""

    message: str
    fraction: float  # of the parameters tried, at which that is so


def find_disconnection(
    matrix: Callable[[PointLike], Matrix],
    points: np.ndarray,
    ends: tuple[np.ndarray, np.ndarray],
    k: int,
) -> Disconnection | None:
    """Look for more than k components in the graph of `matrix(t)`, at each of the `points`.

    A point only counts if the graph is also disconnected a little nearer to the middle of the
    range, whose two `ends` are given. A disconnection at a single point is just a crossing of
    eigenvalues, as where all weights start from zero.
    """
    start, stop = ends

    def components_if_too_many(t: PointLike) -> list[np.ndarray]:
        return components.components_if_more_than(matrix(t), k)

    # The points with more than k components, each with their number.
    disconnected = [(t, len(parts)) for t in points if (parts := components_if_too_many(t))]
    for t, count in sorted(disconnected, key=lambda pair: -pair[1]):
        # A crossing may spoil the fraction `CROSSING_WIDTH` of the range. This step is twice that.
        nearby = t + 2 * CROSSING_WIDTH * (stop - start) * np.sign((start + stop) / 2 - t)
        if components_if_too_many(nearby):
            max_count = max(each for _, each in disconnected)
            message = describe_components(
                matrix(t), validation.format_t(t), count=count, max_count=max_count, k=k
            )
            return Disconnection(message, len(disconnected) / len(points))
    return None


def describe_components(matrix: Matrix, t: str, *, count: int, max_count: int, k: int) -> str:
    """A message that the graph has more than k components, with advice and no final full stop.

    Args:
        matrix: the graph's operator at one parameter.
        t: that parameter, as text.
        count: the number of components there.
        max_count: the largest number of components at any parameter.
        k: the number of eigenpairs that were asked for.
    """
    has_no_edges = components.has_no_edges(matrix)
    if has_no_edges:
        finding = f"has no edges, to rounding, and so {count:,} components"
    else:
        finding = f"has {count:,} components, exactly or to rounding"
    # Without edges, a nonzero diagonal shows that the Laplacian is regularized already.
    if has_no_edges and matrix[0, 0]:
        advice = (
            "Even the regularized Laplacian needs edges. Fit only the times before and after. If "
            "the family has a time window, you can also widen it"
        )
    else:
        advice = (
            'Use the regularized Laplacian (kind="regularized"), which sets small components and '
            "absent vertices aside. Or keep the largest component, or fit only where the graph "
            "holds together. If the family has a time window, you can also widen it. Failing "
            f"those, use k = {max_count} or more"
        )
    return (
        f"At t = {t} the graph {finding}. That is more than k = {k}, which then "
        f"splits a repeated eigenvalue, and the filter is not defined. {advice}"
    )


class Shortfall(NamedTuple):
    """How a model misses its tolerance.

    Attributes:
        error: the worst estimated error.
        t: where it occurs.
        fraction: the fraction of the interval or box on which the error exceeds the tolerance.
        advice: what to try, without a final full stop.
        closed_gap: a sentence on where the gap after eigenvalue k is closed, if that accounts for
            most of the failure.
    """

    error: float
    t: PointLike
    fraction: float
    advice: str
    closed_gap: str | None = None


def interval_shortfall(
    model: Model, estimate: Estimate, *, has_fixed_anchors: bool, family_eps: float
) -> Shortfall:
    """Find the worst error of a model over an interval, and choose advice by its likely cause.

    Args:
        model: the fitted model.
        estimate: its error on each of many short cells of the interval. It is split by source into
            that of the reduced basis (the *frame*), that of approximating the family by polynomials
            (the *expansion*), and rounding.
        has_fixed_anchors: whether the user passed `num_anchors`.
        family_eps: the rounding unit of the family's matrices.
    """
    widths = estimate.stops - estimate.starts
    failing = estimate.failing_cells(model.tol)
    closed = failing & estimate.closed
    worst = int(np.argmax(np.where(failing, estimate.error, -1)))
    frame_error = estimate.frame_error[worst]
    closed_gap = None
    if widths[closed].sum() > widths[failing].sum() / 2:
        worst = int(np.flatnonzero(closed)[closed.sum() // 2])  # the middle one of those cells
        closed_gap = (
            f"k = {model.k} splits a repeated eigenvalue between "
            f"t = {estimate.starts[closed][0]:.6g} and {estimate.stops[closed][-1]:.6g}."
        )
        advice = "Choose another k, or an interval that leaves out this range"
    elif estimate.rounding_error[worst] > model.tol and frame_error < estimate.error[worst] / 2:
        advice = f"The gap after k is only {estimate.gap[worst]:.1e} there, so rounding decides. "
        if validation.float_dtype() == np.float32:
            advice += f"Turn on x64: {validation.X64_HINT}"
        elif family_eps > EPS:
            advice += "The family is noisy, as if from float32: compute it in float64"
        else:
            advice += "Choose another k, or loosen tol"
        advice += ". You can also fit an interval without that place"
    elif model.method == "grassmann":
        advice = (
            'The paper\'s method needs a clear gap and a smooth family. Use method="refined", '
            "or a larger num_anchors"
        )
    elif has_fixed_anchors and frame_error >= estimate.expansion_error[worst]:
        advice = MORE_ANCHORS_ADVICE
    else:
        advice = (
            "The family is rough or noisy there. Pass its breakpoints, compute it in float64, "
            "smooth it, or loosen tol"
        )
    return Shortfall(
        error=estimate.error[worst],
        t=estimate.starts[worst],
        fraction=widths[failing].sum() / widths.sum(),
        advice=advice,
        closed_gap=closed_gap,
    )


def explain(
    model: Model, shortfall: Shortfall, exhausted: str | None, disconnection: Disconnection | None
) -> str:
    """The text of the `ConvergenceWarning` for a model over an interval or a box.

    A disconnected graph or an exhausted budget takes precedence over the advice in `shortfall`.
    `exhausted` is the limit that was reached, as in "max_solves = 100".
    """
    advice = shortfall.advice
    if disconnection:
        advice = disconnection.message
    elif exhausted and shortfall.closed_gap:
        # The gap seems closed over a range of t. With more work, that may shrink to single points.
        advice += f". If those are single crossings, raise the budget {exhausted}, which ran out"
    elif exhausted:
        advice = f"The budget {exhausted} ran out. Raise it, or loosen tol"
        is_unverified = shortfall.error >= largest_error(model.k, model.n)
        if exhausted.startswith("max_seconds") and is_unverified:
            advice += (
                ". Where it ran out before the checks, the estimate is the largest possible, and "
                "the answers are often far better: gfi.certify bounds their error at given t"
            )
    if shortfall.closed_gap:
        advice = f"{shortfall.closed_gap} {advice}"
    domain = "box" if np.ndim(shortfall.t) else "interval"
    return (
        f"The model did not converge to tol = {model.tol:g}: the estimated error reaches "
        f"{shortfall.error:.2g} at t = {validation.format_t(shortfall.t)}, and exceeds tol on "
        f"{100 * shortfall.fraction:.3g}% of the {domain}. {advice}."
    )
