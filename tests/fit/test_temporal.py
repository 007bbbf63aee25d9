"""Long records: a reduced basis (frame) for each subinterval, few queries, and fits cut short.

The *contract* is that the estimate is never below half the error, and that a model that has
converged is within `tol`.
"""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import gfi
from gfi._fit import verdict
from gfi._solvers import lowest
from tests import reference
from tests.reference import TAPS, assert_contract

FAMILY, T = reference.messages(0), np.array([11.3, 0.4, 6.0, 0.41, 3.3])
SIGNAL = np.random.default_rng(0).standard_normal(900)


@pytest.fixture(scope="module", params=[None, 10], ids=["interpolated", "stored"])
def model(request):
    threads = set()

    def family(t):
        threads.add(threading.get_ident())
        return FAMILY(t)

    model = gfi.fit(family, 4, (0, 12), tol=1e-5, num_queries=request.param)
    assert threads == {threading.get_ident()}
    assert ("solved at each query" in repr(model)) == bool(request.param)
    return model


def test_a_long_record_gets_many_small_frames(model):
    assert model.converged and model.num_frames > 4 and model.frame_size < 150
    assert_contract(model, FAMILY, count=12)


def test_few_queries_still_get_the_smaller_model_if_the_operators_are_bulky(monkeypatch):
    def nbytes():
        model = gfi.fit(FAMILY, 4, (0, 3), tol=1e-3, num_queries=10)
        return sum(leaf.nbytes for leaf in jax.tree.leaves(model))

    stored = nbytes()
    monkeypatch.setattr(gfi._fit.interval.interval_fit, "_MAX_OPERATOR_BYTES", stored // 4)
    assert nbytes() < 0.75 * stored


class TestQueries(chex.TestCase):
    @pytest.fixture(autouse=True)
    def _model(self):
        self.model = gfi.fit(FAMILY, 4, (0, 12), tol=1e-3, num_queries=10)

    @chex.variants(with_jit=True, without_jit=True)
    def test_each_t_meets_its_own_frame_in_any_order(self):
        found = self.variant(gfi.low_pass)(self.model, T, SIGNAL, TAPS)
        expected = [reference.filtered(FAMILY(t), 4, SIGNAL) for t in T]
        np.testing.assert_allclose(found, expected, atol=3e-3)


def test_batches_rows_and_vmap_agree(model):
    t = np.random.default_rng(0).uniform(0, 12, 150)
    expected = gfi.apply_filter(gfi.spectrum(model, t), SIGNAL, TAPS)
    one = lambda s, x: gfi.low_pass(model, s, x, TAPS)  # noqa: E731
    found = (
        one(t, SIGNAL),
        jax.vmap(one, (0, None))(t, SIGNAL),
        jax.vmap(one)(t, np.tile(SIGNAL, (150, 1))),
    )
    chex.assert_trees_all_close(found, (expected,) * 3, atol=1e-12)
    rows = gfi.low_pass(model, t, SIGNAL, TAPS, vertices=[899, 3, -2])
    np.testing.assert_allclose(rows, expected[:, [899, 3, -2]], atol=1e-12)


def test_vmap_makes_no_copy_of_a_frame_for_each_t(model):
    sweep = jax.jit(jax.vmap(lambda m, s: gfi.low_pass(m, s, SIGNAL, TAPS), (None, 0)))
    memory = sweep.lower(model, jnp.ones(2000)).compile().memory_analysis().temp_size_in_bytes
    assert memory < 2000 * 8 * model.n * model.frame_size / 5


@pytest.mark.parametrize("differentiate", [jax.jacfwd, jax.jacrev])
def test_derivatives_pass_through_the_frames(model, differentiate):
    def probe(t, signal):
        return SIGNAL[::-1] @ gfi.low_pass(model, t, signal, TAPS)

    slopes = jax.jit(jax.vmap(differentiate(probe, (0, 1)), (0, None)))(T[:2], SIGNAL)
    for t, in_t, in_signal in zip(T, *slopes):
        ahead, behind = (reference.filtered(FAMILY(t + h), 4, SIGNAL) for h in (1e-5, -1e-5))
        assert in_t == pytest.approx(SIGNAL[::-1] @ (ahead - behind) / 2e-5, rel=1e-2, abs=1e-3)
        np.testing.assert_allclose(
            in_signal, reference.filtered(FAMILY(t), 4, SIGNAL[::-1]), atol=1e-4
        )


def test_many_frames_come_back_from_a_file(model, tmp_path):
    gfi.save(tmp_path / "model", model)
    chex.assert_trees_all_equal(gfi.load(tmp_path / "model"), model)


@pytest.mark.parametrize("seed", range(1, 7))
def test_the_contract_holds_on_random_message_networks(seed):
    rng = np.random.default_rng(seed)
    family = reference.messages(
        seed, rng.choice([60, 400]), rng.uniform(3, 6), rng.choice([40, 300])
    )
    options = {"solver": ["auto", "lanczos"][seed % 2], "num_queries": [None, 20, 20][seed % 3]}
    model = gfi.fit(
        family, rng.integers(2, 7), family.interval, tol=10.0 ** -rng.integers(2, 6), **options
    )
    assert model.converged
    assert_contract(model, family, also=np.r_[model.crossings + 1e-6, model.crossings - 1e-6])


FEATURES = np.random.default_rng(1).standard_normal((30, 40, 3))
GRAPHS = [np.diag(each.diagonal()) - each for each in reference.random_laplacians(0, 40, count=30)]
ROUGH = {
    "snapshots": lambda: gfi.families.snapshots(range(30), GRAPHS, kind="regularized"),
    "cosines": lambda: gfi.families.similarity_corrected(
        GRAPHS[0], FEATURES, times=range(30), kind="normalized"
    ),
}


@pytest.mark.parametrize("name", ROUGH)
def test_a_small_rough_graph_is_stored_in_full_and_exactly(name, tmp_path):
    family = ROUGH[name]()
    gfi.save(tmp_path / "model", gfi.fit(family, 3, (0.5, 29), num_queries=100))
    model = gfi.load(tmp_path / "model")
    assert model.converged and model.num_solves < 200
    assert assert_contract(model, family, also=[0.5, 7, 29]) < 1e-10


@pytest.mark.parametrize("n", [200, 900])
def test_a_graph_in_many_parts_is_named_with_advice(n):
    family = reference.messages(0, n, rate=n / 8, kind="normalized", window="box")
    with pytest.raises(
        ValueError, match=r"At t = [\d.]+ .* (\d+) components.*regularized"
    ) as caught:
        gfi.fit(family, 4, family.interval)
    assert "budget" not in str(caught.value) and "worker" not in str(caught.value)


def test_a_subinterval_without_edges_is_named():
    rng = np.random.default_rng(1)
    times = np.r_[rng.uniform(0, 3, 300), rng.uniform(40, 43, 300)]
    family = gfi.families.contacts(times, rng.integers(30, size=(600, 2)), 1, kind="regularized")
    with pytest.warns(gfi.ConvergenceWarning, match="no edges.*If the family has a time") as caught:
        gfi.fit(family, 2, family.interval, tol=1e-2)
    assert "budget" not in str(caught[0].message)


def test_a_solver_that_fails_blames_no_worker(monkeypatch):
    def fail(*_):
        raise RuntimeError("The eigensolver did not reach a small residual.")

    monkeypatch.setattr(lowest, "solve", fail)
    with pytest.raises(RuntimeError, match=r"^The eigensolver"):
        gfi.fit(FAMILY, 4, (0, 12))
    with ThreadPoolExecutor(1) as pool, pytest.raises(RuntimeError, match="twice on a worker"):
        gfi.fit(FAMILY, 4, (0, 12), executor=pool)


def test_a_model_cut_short_is_coarse_everywhere():
    with pytest.warns(gfi.ConvergenceWarning, match="max_solves"):
        model = gfi.fit(FAMILY, 4, (0, 12), tol=1e-9, max_solves=70)
    assert model.num_solves <= 70 and assert_contract(model, FAMILY, count=12) < 0.1


def test_a_model_that_runs_out_of_time_is_coarse_everywhere(fake_clock):
    with pytest.warns(gfi.ConvergenceWarning, match="max_seconds.*certify"):
        model = gfi.fit(FAMILY, 4, (0, 12), tol=1e-6, max_seconds=0.3)
    assert assert_contract(model, FAMILY, count=12) < 0.1


def test_fits_that_overlap_leave_blas_as_it_was():
    inside, left = threading.Barrier(2), threading.Event()

    def run(second):
        calls = []

        def family(t):
            if len(calls) == 5:
                inside.wait(60)
                assert not second or left.wait(60)
            calls.append(t)
            return reference.turning(t)

        gfi.fit(family, 1, (0, 1))
        left.set()

    with warnings.catch_warnings(), threadpool_limits(2), ThreadPoolExecutor(2) as pool:
        before = threadpool_info()
        list(pool.map(run, [False, True]))
        assert threadpool_info() == before


def test_the_advice_on_many_components_does_not_presume_a_window():
    three_edges = np.kron(np.eye(3), [[1, -1], [-1, 1]])
    message = verdict.describe_components(three_edges, "0", count=3, max_count=3, k=2)
    assert "If the family has a time window, you can also widen it" in message
    assert message.count("widen") == 1
