import multiprocessing
import os
import pickle
import socket
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import reference
from distributed import Client, LocalCluster

import gfi

FAMILY, T = reference.smooth_family(n=150), np.linspace(-1, 1, 10)


@pytest.fixture(scope="module")
def alone():
    return gfi.fit(FAMILY, 3, (-1, 1))


def assert_same(model, alone):
    assert model.converged
    np.testing.assert_allclose(model.anchors, alone.anchors, atol=1e-12)
    ours, theirs = (gfi.low_pass(m, T, np.cos(np.arange(150)), [1]) for m in (model, alone))
    np.testing.assert_allclose(ours, theirs, atol=1e-10)


def test_a_dask_cluster_gives_the_same_model_though_a_worker_dies(alone, tmp_path):
    marker = tmp_path / "died"

    def task(*arguments):  # nested, so that Dask sends its code along
        if not marker.exists():
            marker.touch()
            os._exit(1)
        return arguments[0](*arguments[1:])

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        executor = client.get_executor()
        submit = executor.submit
        executor.submit = lambda *arguments: submit(task, *arguments)
        assert_same(gfi.fit(FAMILY, 3, (-1, 1), executor=executor), alone)
    assert marker.exists()


def test_a_failed_solve_is_tried_again(alone):
    failures = iter([True])

    class Flaky(ThreadPoolExecutor):
        def submit(self, *arguments):
            return (
                super().submit(int, "lost") if next(failures, False) else super().submit(*arguments)
            )

    with Flaky(2) as executor:
        assert_same(gfi.fit(FAMILY, 3, (-1, 1), executor=executor), alone)


def test_runs_of_points_go_to_workers_by_pickle_and_are_tried_again():
    failures = iter([True])

    class Remote(ThreadPoolExecutor):
        def submit(self, *arguments):
            job = (int, "lost") if next(failures, False) else pickle.loads(pickle.dumps(arguments))
            return super().submit(*job)

    with Remote(2) as executor:
        model = gfi.fit(lambda t: FAMILY(t), 3, at=T, executor=executor)
    assert model.converged and reference.errors(model, FAMILY, T).max() <= model.tol


def test_a_pool_whose_workers_die_gives_a_clear_error():
    context = multiprocessing.get_context("spawn")
    with (
        ProcessPoolExecutor(1, context, os._exit, (1,)) as pool,
        pytest.raises(RuntimeError, match="worker died"),
    ):
        gfi.fit(FAMILY, 3, (-1, 1), executor=pool)


WORKER = """
import sys, jax, numpy as np
folder, port, processes, index = sys.argv[1], *map(int, sys.argv[2:])
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 4 // processes)
if processes > 1:
    address = f"127.0.0.1:{port}"
    jax.distributed.initialize(address, processes, index, coordinator_bind_address=address)
import gfi
from jax.experimental.multihost_utils import process_allgather
model, signal = gfi.load(folder + "/model.npz"), np.cos(np.arange(150))
even = gfi.low_pass_sharded(model, np.linspace(-1, 1, 12), signal, [1, 0.5])
assert [shard.data.shape for shard in even.addressable_shards] == [(3, 150)] * (4 // processes)
odd = gfi.low_pass_sharded(model, np.linspace(-1, 1, 10), signal, lambda x: 1 + x / 2)
np.savez(f"{folder}/{index}.npz", *process_allgather([even, odd], tiled=True))
"""


@pytest.mark.parametrize("processes", [1, 2])
def test_sharded_sweeps_equal_the_plain_one(alone, tmp_path, processes):
    gfi.save(tmp_path / "model.npz", alone)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [sys.executable, "-c", WORKER, str(tmp_path), str(port), str(processes)]
    direct = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    workers = [subprocess.Popen([*command, str(i)], env=direct) for i in range(processes)]
    try:
        assert [worker.wait(120) for worker in workers] == [0] * processes
    finally:
        for worker in workers:
            worker.kill()
    for index in range(processes):
        for found in np.load(tmp_path / f"{index}.npz").values():
            t = np.linspace(-1, 1, len(found))
            np.testing.assert_allclose(
                found, gfi.low_pass(alone, t, np.cos(np.arange(150)), [1, 0.5]), atol=1e-12
            )


def test_a_solve_that_failed_on_dask_is_solved_again(alone, tmp_path):
    marker = tmp_path / "failed"

    def task(*arguments):
        if not marker.exists():
            marker.touch()
            raise OSError("lost")
        return arguments[0](*arguments[1:])

    options = {
        "processes": False,
        "n_workers": 1,
        "threads_per_worker": 1,
        "dashboard_address": None,
    }
    with (
        LocalCluster(host="127.0.0.1", protocol="tcp", **options) as cluster,
        Client(cluster) as client,
    ):
        executor = client.get_executor()
        submit = executor.submit
        executor.submit = lambda *arguments: submit(task, *arguments)
        assert_same(gfi.fit(FAMILY, 3, (-1, 1), executor=executor), alone)
