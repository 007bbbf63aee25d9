"""Why a fit cannot meet its tolerance: how badly, where, and what to try."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gfi._fit.estimate import CROSSING_WIDTH, Estimate
from gfi._model.model import Model
from gfi._numerics.error_formulas import largest_error
from gfi._solvers import components
from gfi._util import validation
from gfi._util.host_matrices import EPS, Matrix

__all__ = ["ConvergenceWarning"]

MORE_ANCHORS = "Raise num_anchors, or leave it out so that fit chooses"


class ConvergenceWarning(UserWarning):
    """`fit` returned a model that is not known to meet its tolerance."""


class Disconnection(NamedTuple):
    """A graph that has more than k components, at this `share` of the parameters looked at."""

    message: str
    share: float


def find_disconnection(
    matrix: Callable[[Any], Matrix], points: Sequence[Any], interval: Any, k: int
) -> Disconnection | None:
    """Whether the graph has more than k components at any of `points`, and a little further on."""
    start, stop = np.transpose(interval)

    def count(t: Any) -> int:
        return components.count_null(matrix(t), k)

    counts = [count(t) for t in points]
    for t, parts in sorted(zip(points, counts), key=lambda each: -each[1]):
        # At a single point it is a crossing, as where all weights start from zero.
        if parts and count(
            t + 2 * CROSSING_WIDTH * (stop - start) * np.sign((start + stop) / 2 - t)
        ):
            message = too_many_components(matrix(t), validation.point(t), parts, max(counts), k)
            return Disconnection(message, sum(each > 0 for each in counts) / len(counts))
    return None


def too_many_components(matrix: Matrix, t: str, parts: int, most: int, k: int) -> str:
    """What is wrong with `matrix`, which has this many `parts`, and what to try.

    `most` is the largest number of components at any parameter.
    """
    bare = components.has_no_edges(matrix)
    if bare:
        found = f"has no edges, to rounding, and so {parts:,} components"
    else:
        found = f"has {parts:,} components, exactly or to rounding"
    if bare and matrix[0, 0]:
        cures = (
            "Even the regularized Laplacian needs edges. Widen the window, or fit only the times "
            "before and after"
        )
    else:
        cures = (
            'Use the regularized Laplacian (kind="regularized"), which sets small components and '
            "absent vertices aside. Or widen the window, keep the largest component, or fit only "
            f"where the graph holds together. Failing those, it takes k = {most} or more"
        )
    return (
        f"At t = {t} the graph {found}. That is more than k = {k}, which then "
        f"splits a repeated eigenvalue, and the filter is not defined. {cures}"
    )


class Shortfall(NamedTuple):
    """The largest error, where it is, the share of the parameters that fail, and what to try."""

    error: float
    t: Any
    share: float
    advice: str
    closed: str = ""  # where the gap is closed, if that is most of what fails


def shortfall(model: Model, table: Estimate, fixed: bool, family_eps: float) -> Shortfall:
    """Of a model of one parameter. `fixed` says that the caller chose the number of anchors."""
    tol, widths, where = model.tol, table.stops - table.starts, ""
    failing = table.crossings(tol)[1]
    worst, closed = int(np.argmax(np.where(failing, table.error, -1))), failing & table.closed
    if widths[closed].sum() > widths[failing].sum() / 2:
        worst = int(np.flatnonzero(closed)[closed.sum() // 2])
        where = (
            f"k = {model.k} splits a repeated eigenvalue between t = {table.starts[closed][0]:.6g} "
            f"and {table.stops[closed][-1]:.6g}. "
        )
        advice = "Choose another k, or an interval without that subinterval"
    elif table.of_rounding[worst] > tol and table.of_frame[worst] < table.error[worst] / 2:
        advice = f"The gap after k is only {table.gap[worst]:.1e} there, so rounding decides. "
        if validation.float_dtype() == np.float32:
            advice += f"Turn on x64: {validation.X64_HINT}"
        elif family_eps > EPS:
            advice += "The family is noisy, as if from float32: compute it in float64"
        else:
            advice += "Choose another k, or loosen tol"
    elif model.method == "grassmann":
        advice = (
            'The paper\'s method needs a clear gap and a smooth family. Use method="refined", '
            "or a larger num_anchors"
        )
    elif fixed and table.of_frame[worst] >= table.of_expansion[worst]:
        advice = MORE_ANCHORS
    else:
        advice = (
            "The family is rough or noisy there. Pass its breakpoints, compute it in float64, "
            "smooth it, or loosen tol"
        )
    share = widths[failing].sum() / widths.sum()
    return Shortfall(table.error[worst], table.starts[worst], share, advice, where)


def explain(
    model: Model, found: Shortfall, exhausted: str | None, apart: Disconnection | None
) -> str:
    """The text of the warning. `exhausted` is the budget that ran out, as "name = value"."""
    advice = found.advice
    if apart:
        advice = apart.message
    elif exhausted and found.closed:
        advice += f". If those are single crossings, raise the budget {exhausted}, which ran out"
    elif exhausted:
        advice = f"The budget {exhausted} ran out. Raise it, or loosen tol"
        if exhausted.startswith("max_seconds") and found.error >= largest_error(model.k, model.n):
            advice += (
                ". Where it ran out before the checks, the estimate is the largest possible, and "
                "the answers are often far better: gfi.certify bounds their error at given t"
            )
    return (
        f"The model did not converge to tol = {model.tol:g}: the estimated error reaches "
        f"{found.error:.2g} at t = {validation.point(found.t)}, and exceeds tol on "
        f"{100 * found.share:.3g}% of the {'box' if np.ndim(found.t) else 'interval'}. "
        f"{found.closed}{advice}."
    )
