"""The family of timed contacts: its weights under both windows, and fits of it.

`reference.assert_contract` compares a model with LAPACK at random t: its error estimate must be at
least half the true error, and a converged model must be within its tolerance.
"""

import numpy as np
import pytest
from scipy.integrate import quad

import gfi
from gfi import families
from tests import reference


def test_contacts_add_up_under_their_window():
    times, pairs = [0, 2, 2, 5], [[0, 1], [1, 0], [1, 2], [2, 2]]
    gaussian = families.contacts(times, pairs, 2).adjacency(1).toarray()
    np.testing.assert_allclose(gaussian[1], np.exp(-1 / 8) * np.array([2, 0, 1]))
    box = families.contacts(times, pairs, 2, window="box")
    assert [box.adjacency(t)[0, 1] for t in (-1.5, -1, 1, 2.9, 3)] == [0, 1, 1, 1, 0]


def test_a_box_window_fits_through_its_jumps():
    rng = np.random.default_rng(0)
    family = families.contacts(
        rng.integers(0, 30, 900) / 7, rng.integers(0, 12, (900, 2)), 1.1, window="box"
    )
    model = gfi.fit(family, 3, family.interval)
    reference.assert_contract(model, family, also=family.breakpoints[10:30])
    assert model.converged and model.num_solves < 70


def test_contacts_weigh_and_last_as_the_formula_says():
    given = [0, 2], [[0, 1], [1, 2]], 1.5
    more = {"weights": [3, 0.5], "ends": [6, 2]}
    family = families.contacts(*given, **more, kind="regularized")

    def integral(t):
        return quad(lambda s: np.exp(-((t - s) ** 2) / 4.5), 0, 6)[0]

    expected = [3 * integral(5) / integral(3), 0, 0.5 * np.exp(-2)]
    np.testing.assert_allclose(family.adjacency(5).toarray()[1], expected)
    assert family.regularization == pytest.approx(
        quad(lambda t: family.adjacency(t).sum(), 0, 6)[0] / (6 * 3)  # duration times vertices
    )
    box = families.contacts(*given, **more, window="box")
    assert [box.adjacency(t)[0, 1] for t in (-0.8, -0.7, 6.7, 6.8)] == [0, 3, 3, 0]


@pytest.mark.parametrize("t", [38, 39, 500])
def test_no_underflow_isolates_a_vertex(t):
    family = families.contacts([0, t, 0], [[0, 1], [1, 2], [3, 4]], 1, kind="normalized")
    np.testing.assert_allclose(np.linalg.eigvalsh(family(t).toarray()), [0, 0, 1, 2, 2], atol=1e-14)


def test_the_school_converges(data):
    contacts = gfi.io.read_contacts(data / "primary_school/primaryschool.csv")
    family = families.contacts(contacts.times, contacts.pairs, 3600, kind="normalized")
    assert (len(contacts.vertices), family.adjacency(90_000).nnz) == (242, 2 * 8317)
    model = gfi.fit(family, 10, (32_400, 61_200))
    assert model.converged
    reference.assert_contract(model, family, count=100)
