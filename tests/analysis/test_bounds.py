"""The bounds of Lemma 3.2 and Theorem 3.1, against true errors and closed forms."""

import numpy as np
import pytest

from gfi import analysis
from tests import reference
from tests.analysis.example import BASE, family


def test_the_true_error_lies_under_every_bound():
    interval = (0.2, 1.0)
    bounds = analysis.error_bounds(family, 2, BASE, interval, 13)
    alpha, t = analysis.growth_rate(bounds.norms), np.linspace(*interval, 21)
    exact = [reference.lowest(family(s), 2)[1] for s in t]
    assert analysis.check_assumptions(family, 2, BASE, interval).holds
    for count in range(2, 14):
        nodes = reference.first_kind(count, *interval)
        bases = [reference.lowest(family(s), 2)[1] for s in nodes]
        error = max(
            reference.d_f(reference.algorithm_1(nodes, bases, s, BASE), v) for s, v in zip(t, exact)
        )
        assert error < bounds.sharp[count - 1] < bounds.theorem[count - 1]
        growth = analysis.growth_bound(alpha, bounds.norms[0], count, interval)
        assert bounds.tangent[count - 1] <= growth * (1 + 1e-9)


def test_lemma_3_2_is_attained_by_a_power():
    nodes = reference.first_kind(5, 1, 4)
    np.testing.assert_allclose(analysis.lagrange_bound(120, 5, (1, 4)), np.prod(4 - nodes))
    assert analysis.theorem_bound(0.1, 0.5, 1) == pytest.approx(3.6)
