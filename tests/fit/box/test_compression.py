"""Shrinking the frame of a box."""

from functools import partial

import numpy as np
import pytest

import gfi
from gfi._fit.box.compression import compress
from gfi._fit.budget import Budget, WorkCounter
from tests import reference
from tests.fit.contract_checks import inside, slope_errors
from tests.fit.helpers import TOLERANCES

BOX = np.array([(0.0, 1.0)] * 2)
LAYERS = reference.random_laplacians(0, 150)


def layers(p, scale=5):
    return LAYERS[0] + (p[0] * LAYERS[1] + p[1] ** 3 * LAYERS[2]) / scale


@pytest.mark.parametrize("scale, tol, share", [(3, 0.9, 0.7), (9, 1e-2, 0.55)])
def test_a_compression_shrinks_a_frame_and_keeps_the_derivative(scale, tol, share, last_search):
    family = partial(layers, scale=scale)
    model = gfi.fit(family, 2, BOX, tol=tol)
    assert model.frame_size < share * last_search()[0].projection.frame.size
    assert slope_errors(model, family, inside(BOX, 5)).max() < TOLERANCES.derivative


@pytest.mark.parametrize("tol, count", [(0.02, None), (0.9, None), (0.02, 16)])
def test_a_compression_keeps_the_gap_and_leaves_half_of_tol_unused(
    tol, count, last_search, monkeypatch
):
    """The compression sees `count` points. If they are few, those that it holds out guard it."""
    monkeypatch.setattr("gfi._util.parallel.Pool.map", lambda _, *arguments: map(*arguments))
    gfi.fit(layers, 2, BOX, tol=1e-2)
    found, fields = last_search()[0], ("points", "promised_errors", "strict_errors", "strict_gaps")
    seen = found._replace(**{name: getattr(found, name)[:count] for name in fields})
    kept = compress(
        seen,
        TOLERANCES._replace(tol=tol),
        tested_points=[],
        derivative_points=[],
        budget=Budget(WorkCounter()),
    )
    points = found.points[::7]
    for pair, operator in zip(found.pairs.at(points), found.projection.operators(points)):
        values, vectors = np.linalg.eigh(kept.T @ operator @ kept)
        assert reference.d_f(kept @ vectors[:, :2], pair.vectors[:, :2]) < tol / 2
        assert abs(values[2] - pair.values[2]) < np.diff(pair.values)[1] / 10
