"""Filters with masses, and of signals that change with t."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.linalg

import gfi
from tests import reference
from tests.reference import TAPS

# This folder holds small saved models of every kind, so the tests need not fit any. The model
# "2_whole" stores the graph itself, and "3_shared" interpolates between given points.
STORED = Path(__file__).parents[1] / "stored"
RNG = np.random.default_rng(0)
NAMES, DAYS = list("abcdef"), pd.date_range("2024-01-01", periods=3)
GRAPHS = np.triu(RNG.uniform(0.1, 1, (3, 6, 6)), 1)
GRAPHS[1, 0] = 0  # an isolated vertex
GRAPHS += GRAPHS.mT
SIGNAL, DEGREES = RNG.standard_normal((3, 6)), GRAPHS.sum(axis=1)


@pytest.fixture(scope="module")
def model():
    family = gfi.families.snapshots(DAYS, GRAPHS, kind="normalized", vertices=NAMES)
    return gfi.fit(family, 3, at=DAYS)


@pytest.fixture(scope="module")
def expected():
    """The random-walk filter of each day's signal, from SciPy's generalized eigenproblem."""
    results = []
    for graph, degrees, signal in zip(GRAPHS, DEGREES, SIGNAL):
        mass = np.diag(np.where(degrees > 0, degrees, 7.0))
        values, modes = scipy.linalg.eigh(np.diag(degrees) - graph, mass, subset_by_index=(0, 2))
        results.append(modes @ (np.polyval(TAPS[::-1], values) * (modes.T @ mass @ signal)))
    return np.array(results)


def test_every_filter_takes_masses_and_a_varying_signal(model, expected):
    arguments, more = (model, DAYS, SIGNAL), {"mass": DEGREES, "varying": True}
    for found in (
        gfi.low_pass(*arguments, TAPS, **more),
        gfi.filter_bank(*arguments, [[1.0], TAPS], **more)[:, 1],
        np.concatenate(list(gfi.low_pass_chunks(*arguments, TAPS, size=2, **more))),
        gfi.low_pass_sharded(*arguments, lambda x: np.polyval(TAPS[::-1], x), **more),
        gfi.graphs.random_walk_low_pass(*arguments, TAPS, DEGREES, varying=True),
    ):
        np.testing.assert_allclose(found, expected, atol=1e-12)
    roots = np.sqrt(np.where(DEGREES > 0, DEGREES, 1))
    found = gfi.apply_filter(gfi.spectrum(model, DAYS), roots * SIGNAL, TAPS, varying=True)
    np.testing.assert_allclose(found / roots, expected, atol=1e-12)


def test_one_t_under_vmap_and_a_gradient_in_the_signal_agree_with_the_batch(model, expected):
    def one(t, signal, mass):
        return gfi.low_pass(model, t, signal, TAPS, mass=mass, varying=True)

    np.testing.assert_allclose(jax.vmap(one)(model.points, SIGNAL, DEGREES), expected, atol=1e-12)
    # The filter is self-adjoint in the inner product of the masses.
    gradient = jax.grad(lambda x: (one(model.points, x, DEGREES) * DEGREES * SIGNAL).sum())(SIGNAL)
    np.testing.assert_allclose(gradient, DEGREES * expected, atol=1e-12)


def test_a_varying_signal_and_its_masses_are_matched_by_name_and_time(model, expected):
    frame, masses = (pd.DataFrame(each, DAYS, NAMES) for each in (SIGNAL, DEGREES))
    longer = pd.concat([frame, frame.shift(10, freq="D")])
    for signal in (
        frame.iloc[::-1, ::-1],
        longer,
        frame.reset_index(drop=True),
        frame.astype("Float64"),
        {name: frame[name].to_numpy() for name in NAMES[::-1]},
        dict(frame.iloc[::-1].items()),
        [row[::-1] for _, row in frame.iterrows()],
    ):
        found = gfi.low_pass(model, DAYS, signal, TAPS, mass=masses.iloc[::-1], varying=True)
        np.testing.assert_allclose(found, expected, atol=1e-12)


def test_an_index_that_is_not_matched_to_t_is_never_passed_over_in_silence(model):
    frame = pd.DataFrame(SIGNAL, DAYS, NAMES)
    with pytest.raises(TypeError, match="traced t"):
        jax.jit(lambda t: gfi.low_pass(model, t, frame, TAPS, varying=True))(model.points)
    numbered = gfi.fit(lambda t: np.diag(np.arange(6.0)), 3, at=[0, 1, 2])
    with pytest.warns(UserWarning, match="taken in order"):
        gfi.low_pass(numbered, [2, 1, 0], pd.DataFrame(SIGNAL), TAPS, varying=True)


@pytest.mark.parametrize(
    "name", ["2_frames", "2_whole", "4_cells", "1_grassmann", "3_points", "3_shared"]
)
def test_each_kind_of_model_filters_each_row_at_its_own_t(name):
    model = gfi.load(STORED / f"version_{name}.npz")
    t = np.linspace(*np.transpose(model.interval), 4) if model.points is None else model.points
    t = t[[-1, 0, 1, len(t) // 2]]
    signal, mass = RNG.standard_normal((4, model.n, 2)), RNG.uniform(1, 9, (4, model.n))
    values, vectors = map(np.asarray, gfi.spectrum(model, t))
    modes = vectors / np.sqrt(mass)[..., None]
    expected = (modes * (1 + values[:, None])) @ modes.mT @ (mass[..., None] * signal)
    found = gfi.low_pass(model, t, signal, [1, 1], vertices=[-1, 1], mass=mass, varying=True)
    np.testing.assert_allclose(found, expected[:, [-1, 1]], atol=1e-9)


@pytest.mark.parametrize("name", ["2_frames", "2_whole", "3_shared"])
def test_a_varying_signal_needs_no_array_with_two_axes_of_t(name):
    model, count = gfi.load(STORED / f"version_{name}.npz"), 1009
    program = jax.jit(lambda m, t, x: gfi.low_pass(m, t, x, TAPS, mass=x, varying=True))
    text = program.lower(model, np.zeros(count), np.ones((count, model.n))).as_text()
    assert f"<{count}x" in text and f"{count}x{count}x" not in text


def test_a_derivative_in_t_follows_the_signal_and_the_masses():
    model = gfi.load(STORED / "version_2_frames.npz")
    signal, middle = RNG.standard_normal(model.n), np.mean(model.interval) + 0.01

    @jax.jit
    def total(t):
        both = t + np.array([0, 0.1])
        mass = 2 + jax.numpy.sin(both[:, None] * signal)
        return (gfi.low_pass(model, both, mass * signal, TAPS, mass=mass, varying=True) ** 2).sum()

    expected = reference.central_differences(total, np.array(middle))
    np.testing.assert_allclose(jax.grad(total)(middle), expected, rtol=1e-6)


@pytest.mark.parametrize(
    "signal, options, cause",
    [
        (SIGNAL, {}, "varying=True"),
        (pd.DataFrame(SIGNAL, DAYS, NAMES), {}, "varying=True"),
        (pd.DataFrame(SIGNAL, DAYS.shift(1), NAMES), {"varying": True}, "lacks t = 2024-01-01"),
        (pd.DataFrame(SIGNAL, DAYS.astype(str), NAMES), {"varying": True}, "to_datetime"),
        (np.ma.masked_less(SIGNAL, 0), {"varying": True}, "NaN"),
        (SIGNAL.T, {"varying": True}, r"first axis runs along t.*\(3, 6\)"),
        (SIGNAL[0], {"varying": True}, "first axis runs along t"),
        (SIGNAL * np.nan, {"varying": True}, "reconstruct"),
        (SIGNAL[0], {"mass": DEGREES[:2]}, r"mass has shape \(2, 6\)"),
        (SIGNAL[0], {"mass": -DEGREES}, "not negative"),
        (SIGNAL[0], {"mass": np.sum}, r"family.mass\(t\)"),
    ],
)
def test_wrong_signals_and_masses_are_named(model, signal, options, cause):
    for query in gfi.low_pass, lambda *given, **more: list(gfi.low_pass_chunks(*given, **more)):
        with pytest.raises((ValueError, TypeError), match=cause):
            query(model, DAYS, signal, TAPS, **options)
