"""The sampler's cache, and how it tells noise from roughness."""

import numpy as np

from gfi._fit.approximation import polynomials
from gfi._fit.budget import Budget, WorkCounter
from tests import reference
from tests.fit.helpers import CHECKS, sampled

A, B, C = reference.random_laplacians(0, 20)
D, E = reference.random_laplacians(0, 20, 2)


def test_a_sampler_keeps_a_limited_amount_of_matrices(monkeypatch):
    monkeypatch.setattr("gfi._util.host_matrices.nbytes", lambda _: 2**30)
    calls = []
    sampler = sampled(lambda t: calls.append(t) or A)
    for t in 0.1, 0.2, 0.1:
        sampler.matrix(t)
    assert calls.count(0.1) == 2


def test_a_family_is_not_rough_for_its_rounding_alone():
    sampler = sampled(lambda t: np.float32(A + np.sin(t) * B))
    sampler.sketch_all(CHECKS, Budget(WorkCounter()))
    sampler.sketches(nodes := polynomials.nodes(0.0, 1.0, 9))
    noisy = sampled(lambda t: (A + t * B) * (1 + 5e-16 * np.sin(1e6 * t)))
    noisy.sketches(nodes)
    assert sampler.roughness(nodes) == noisy.roughness(nodes) == 0


def test_a_kink_is_not_taken_for_noise_where_the_noise_is_measured():
    """The first of the places at which `measure_noise` looks begins at 0.382."""
    sampler = sampled(lambda t: D + 0.01 * abs(t - 0.382005) * E)
    sampler.measure_noise(0.0, 1.0)
    assert sampler.eps == np.finfo(float).eps


def test_a_fast_oscillation_is_not_taken_for_noise():
    sampler = sampled(lambda t: D + np.sin(3e6 * t) * E)
    sampler.measure_noise(0.0, 1.0)
    assert sampler.eps == np.finfo(float).eps
