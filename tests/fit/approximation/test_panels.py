"""The terms and the error of one panel of an expansion."""

import numpy as np
import pytest

from gfi._fit.approximation import panels, polynomials
from gfi._fit.budget import Budget, WorkCounter
from gfi._fit.interval.expansion import expand
from tests import reference
from tests.fit.helpers import CHECKS, expanded, sampled

A, B, C = reference.random_laplacians(0, 20)


def test_a_panel_counts_the_terms_that_it_leaves_out():
    _, expansion = expanded(lambda t: A + t * B + 1e-7 * t**2 * C, allowed=1e-3)
    (panel,) = expansion.panels
    terms = [expansion.matrix(key) for key in panel.terms]
    misfits = [np.tensordot(panel.weights(t), terms, 1) - expansion.matrix(t) for t in CHECKS]
    assert len(terms) == 2 and polynomials.norms(np.array(misfits)).max() <= panel.error


def test_a_panel_keeps_a_faint_term_that_its_derivative_needs():
    sampler = sampled(lambda t: A + 1e-6 * t * B)
    panel = panels.fit_panel(
        0.0, 1.0, num_nodes=5, sampler=sampler, allowed=lambda *_: 1e-3, derivative_tol=0.02
    )
    assert len(panel.terms) == 2


@pytest.mark.parametrize("speed", [1, 1e-5])
def test_the_rounding_of_a_float32_family_takes_no_panels_or_terms(speed):
    sampler = sampled(lambda t: np.float32(A + speed * t * B))
    sampler.sketch_all(CHECKS, Budget(WorkCounter()))
    expansion = expand(
        sampler,
        [(0.0, 1.0)],
        lambda *_: 1e-12,
        max_samples=1000,
        budget=Budget(WorkCounter()),
        derivative_tol=1e-9,
    )
    assert [(panel.num_nodes, len(panel.terms) <= 2) for panel in expansion.panels] == [(5, True)]
