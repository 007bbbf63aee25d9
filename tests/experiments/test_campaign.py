"""A few trials of benchmarks/campaign.py, and whether its search finds planted errors."""

import itertools

import numpy as np
import pytest

import gfi
from experiments.benchmarks import campaign, campaign_search
from experiments.benchmarks.campaign_problems import PRECISIONS, ROUTES, Problem, draw_problem
from tests import reference


def first_small_seed(route, precision):
    """The first seed with a quick problem. The choice never depends on how its fit turns out."""
    for seed in itertools.count():
        if (ROUTES[seed % len(ROUTES)], PRECISIONS[seed % 2]) == (route, precision):
            problem = draw_problem(seed)
            small = problem.name.startswith("well") if route == "subintervals" else problem.n <= 16
            quick = problem.options["tol"] >= 1e-6 and len(problem.options.get("at", ())) < 100
            if small and quick and not {"method", "num_anchors"} & set(problem.options):
                return seed


def search_against(family, truth, ranges, tol):
    """Fit `family`, and return a search that takes `truth` for it and knows of no event."""
    ranges = np.array(ranges)
    model = gfi.fit(family, 1, np.squeeze(ranges).tolist(), tol=tol)
    problem = Problem(
        name="",
        route="",
        precision="float64",
        n=3,
        k=1,
        ranges=ranges,
        options={},
        family=family,
        matrix=truth,
        unrounded=truth,
        events=ranges.T[:0],
    )
    return campaign_search.Search(model, problem, np.random.default_rng(0))


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("route", sorted(set(ROUTES)))
def test_a_random_model_is_right_or_warns(route, precision):
    record = campaign.run_trial(first_small_seed(route, precision))
    assert record["outcome"] in ("converged", "warned", "warned though right"), record
    assert record["route"].startswith(route) and record["warning_agrees"], record


def test_a_crossing_is_excused_where_no_float_lies_close_enough_to_close_the_gap():
    problem = draw_problem(4406)  # The interval is 0.1 long, and lies at 44,635.
    model = gfi.fit(problem.family, problem.k, **problem.options)
    assert model.converged and model.crossings.size


@pytest.mark.parametrize("place", [[0.6180], [0.37, 0.0, 0.81]], ids=["interval", "face of a box"])
def test_the_search_finds_an_error_that_exceeds_tol_only_at_a_narrow_place(place):
    width = 1e-5 if len(place) == 1 else 1e-2

    def truth(t):  # d_F is √2 times the angle, so it exceeds tol within 1.4 widths of the place
        return reference.turning(2e-3 / (1 + np.sum((t - np.r_[place]) ** 2) / width**2))

    ranges = [[0.0, 1.0]] * len(place)
    worst = search_against(lambda t: reference.turning(0), truth, ranges, 1e-3).find_worst()
    assert worst["wrong"] and not worst["right"]
    assert np.linalg.norm(np.subtract(worst["t"], place)) < 1.4 * width


def test_the_search_excuses_a_crossing_but_not_one_that_is_misplaced():
    def family(t, place=0.4):
        return np.diag([t - place, place - t, 2.0])

    assert search_against(family, family, [[0.0, 1.0]], 1e-6).find_worst()["right"]
    worst = search_against(family, lambda t: family(t, 0.4001), [[0.0, 1.0]], 1e-6).find_worst()
    assert worst["wrong"] and worst["error"] == pytest.approx(2**0.5)


def test_a_derivative_that_is_half_the_true_one_has_the_error_one_half():
    def family(t):
        return reference.turning(1e-3 * t)

    search = search_against(family, lambda t: family(2 * t), [[0.0, 1.0]], 1e-10)
    assert search.derivative_errors() == pytest.approx([0.5], abs=0.01)


def test_the_distance_keeps_its_digits_at_tiny_angles():
    base, _, point = reference.at_angles(np.random.default_rng(0), np.array([3e-12, 4e-12]))
    assert campaign_search.distance(point, base) == pytest.approx(2**0.5 * 5e-12, rel=1e-3, abs=0)
