"""The warning for a model that misses its tolerance: how badly, where, and what to try."""

import numpy as np

from gfi import _checks
from gfi.fitting.budget import Budget
from gfi.fitting.estimate import Estimate
from gfi.model import Model

__all__ = ["ConvergenceWarning"]


class ConvergenceWarning(UserWarning):
    """`fit` returned a model that is not known to meet its tolerance."""


def explain(model: Model, table: Estimate, budget: Budget, fixed: bool, family_eps: float) -> str:
    """The text of the warning. `fixed` says that the caller chose the number of anchors."""
    tol = model.tol
    failing = table.crossings(tol)[1]
    widths = table.stops - table.starts
    worst = int(np.argmax(np.where(failing, table.error, -1)))
    closed = failing & table.closed
    if widths[closed].sum() > widths[failing].sum() / 2:
        worst = int(np.flatnonzero(closed)[closed.sum() // 2])
        advice = (
            f"k = {model.k} splits a repeated eigenvalue between t = {table.starts[closed][0]:.6g} "
            f"and {table.stops[closed][-1]:.6g}, as when a graph has more than k components. "
            "Choose another k, or an interval without that stretch"
        )
    elif budget.spent:
        limit = getattr(budget, budget.spent)
        advice = f"The budget {budget.spent} = {limit:g} ran out. Raise it, or loosen tol"
    elif table.of_rounding[worst] > tol and table.of_frame[worst] < table.error[worst] / 2:
        advice = f"The gap after k is only {table.gap[worst]:.1e} there, so rounding decides. "
        if _checks.float_dtype() == np.float32:
            advice += f"Turn on x64: {_checks.X64_HINT}"
        elif family_eps > np.finfo(float).eps:
            advice += "The family is noisy, as if from float32: compute it in float64"
        else:
            advice += "Choose another k, or loosen tol"
    elif model.method == "grassmann":
        advice = (
            'The paper\'s method needs a clear gap and a smooth family. Use method="refined", '
            "or a larger num_anchors"
        )
    elif fixed and table.of_frame[worst] >= table.of_survey[worst]:
        advice = "Raise num_anchors, or leave it out so that fit chooses"
    else:
        advice = (
            "The family is rough or noisy there. Pass its breakpoints, compute it in float64, "
            "smooth it, or loosen tol"
        )
    return (
        f"The model did not converge to tol = {tol:g}: the estimated error reaches "
        f"{table.error[worst]:.2g} at t = {table.starts[worst]:.9g}, and exceeds tol on "
        f"{100 * widths[failing].sum() / widths.sum():.3g}% of the interval. {advice}."
    )
