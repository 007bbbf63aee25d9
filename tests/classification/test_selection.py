"""The choice of δ on the karate club, by a grid and by golden section."""

import numpy as np
import pytest

import gfi
from gfi import classification as steps
from tests import reference
from tests.classification.karate import CLUBS, KARATE, karate_family


@pytest.fixture(scope="module")
def karate():
    """G(δ), its interpolated model for k = 3, and 100 splits."""
    family = karate_family()
    with pytest.warns(gfi.ConvergenceWarning):
        model = steps.interpolate(family, 3)
    return family, model, steps.draw_splits(CLUBS, 100)


@pytest.mark.parametrize("taps", ["refit", "fixed", "interpolated"])
def test_on_karate_the_validated_delta_beats_the_static_graph(karate, taps):
    family, model, splits = karate
    deltas = np.linspace(*family.interval, 25)
    exact, interpolated = (
        steps.sweep(source, deltas, CLUBS, splits, taps=taps).validated()[1].mean()
        for source in (lambda d: gfi.Spectrum(*reference.lowest(family(d), 3)), model)
    )
    original = gfi.Spectrum(*reference.lowest(gfi.graphs.laplacian(KARATE), 3))
    static = steps.sweep(lambda _: original, [0], CLUBS, splits)
    assert abs(exact - interpolated) < 0.01
    assert interpolated > static.accuracy.mean()


def test_golden_section_is_about_as_good_as_the_grid(karate):
    family, model, splits = karate
    grid = steps.sweep(model, np.linspace(*family.interval, 25), CLUBS, splits)
    assert (
        steps.golden_search(model, CLUBS, splits).loss.min(1).mean()
        < grid.loss.min(1).mean() + 0.02
    )


def test_test_labels_never_touch_the_choice(karate):
    family, model, splits = karate
    one, deltas = steps.Splits(*(mask[:1] for mask in splits)), np.linspace(*family.interval, 9)
    honest, flipped = (
        steps.sweep(model, deltas, y, one) for y in (CLUBS, CLUBS ^ np.asarray(one.test[0]))
    )
    np.testing.assert_array_equal(honest.loss, flipped.loss)
    np.testing.assert_allclose(honest.accuracy, 1 - flipped.accuracy, atol=1e-6)
