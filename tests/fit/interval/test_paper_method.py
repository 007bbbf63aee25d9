"""`gfi.fit(method="grassmann")`."""

import numpy as np
import pytest

import gfi
from gfi._fit.budget import Budget, WorkCounter
from gfi._fit.interval import paper_method
from tests import reference
from tests.fit.helpers import fitted, reduced
from tests.reference import TAPS, assert_contract


def test_the_papers_method_has_the_exact_ritz_values_however_loose_the_tolerance():
    family = reference.smooth_family()
    model = fitted(family, 3, (-1, 1), num_anchors=3, method="grassmann", tol=0.5)
    values, vectors = gfi.spectrum(model, 0.3)
    np.testing.assert_allclose(vectors.T @ family(0.3) @ vectors, np.diag(values), atol=1e-12)


def test_the_papers_method_gives_up_on_an_operator_that_no_polynomial_follows():
    _, reduction = reduced(lambda t: reference.turning(t, 60), 1)
    rng, size = np.random.default_rng(0), reduction.projection.frame.size
    given = reduction.projection, lambda _: rng.random((size, 1)), 1.0
    budget = Budget(WorkCounter(), max_steps=3000)
    assert len(paper_method._projected_operator(*given, budget).breaks) < 300


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("sizes", [(10, 20), (60, 90)])
def test_the_grassmann_method_is_algorithms_1_and_2(sizes, given):
    family, n = gfi.csbm.sample(sizes).family("normalized"), sum(sizes)
    nodes = reference.first_kind(10, -1, 0.5)
    bases = [reference.lowest(family(t), 4)[1] for t in nodes]
    base = reference.lowest(family(0.9), 4)[1] if given else bases[5]
    with pytest.warns(gfi.ConvergenceWarning, match="refined"):
        model = gfi.fit(
            family, 4, (-1, 0.5), num_anchors=10, method="grassmann", base=base if given else None
        )
    assert model.num_solves == 10 and not model.converged
    for t in (-1, -0.61, nodes[3], 0.2):
        expected = reference.algorithm_2(nodes, bases, t, base, family(t).toarray(), TAPS)
        np.testing.assert_allclose(
            gfi.low_pass(model, t, np.eye(n), TAPS), expected, rtol=0, atol=1e-9
        )
    assert_contract(model, family)


def test_the_grassmann_method_converges_with_a_clear_gap():
    family = reference.grid(7, 4)
    rough = reference.random_laplacians(0, 28)[0]
    model = gfi.fit(
        lambda t: sum(family) + 0.02 * np.sin(t) * rough, 2, (-1, 1), method="grassmann"
    )
    assert model.converged
    assert_contract(model, lambda t: sum(family) + 0.02 * np.sin(t) * rough)
