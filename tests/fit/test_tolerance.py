"""How the tolerance is divided among the stages."""

from gfi._fit import tolerance
from gfi._numerics.error_formulas import SAMPLING_SAFETY


def test_the_tolerances_of_the_stages_add_up_to_less_than_tol():
    tolerances = tolerance.divide(1.0)
    assert (
        SAMPLING_SAFETY * (tolerances.frame + 2**0.5 * tolerances.expansion) < tolerances.reduction
    )
    assert tolerances.reduction + tolerances.pieces < tolerances.fit > tolerances.pieces_of_exact
    assert (
        SAMPLING_SAFETY * (tolerances.frame + 2**0.5 * tolerances.expansion_of_box) < tolerances.fit
    )
    assert tolerances.fit + tolerances.compression < 1
