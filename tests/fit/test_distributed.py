"""Fits on executors and Dask clusters whose workers fail, and sweeps over several devices."""

import multiprocessing
import os
import pickle
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster

import gfi
from tests import reference

FAMILY, T = reference.smooth_family(n=150), np.linspace(-1, 1, 10)


@pytest.fixture(scope="module")
def alone():
    return gfi.fit(FAMILY, 3, (-1, 1))


def assert_same(model, alone):
    assert model.converged
    np.testing.assert_allclose(model.anchors, alone.anchors, atol=1e-12)
    ours, theirs = (gfi.low_pass(m, T, np.cos(np.arange(m.n)), [1]) for m in (model, alone))
    np.testing.assert_allclose(ours, theirs, atol=1e-10)


@contextmanager
def running(commands):
    """Processes that reach each other without a proxy, and that end with the block."""
    direct = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    processes = [subprocess.Popen([sys.executable, *each], env=direct) for each in commands]
    try:
        yield processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


@contextmanager
def dask_client(folder, n_workers):
    """A scheduler and this many workers, all in this process and on ports that the system picks."""
    options = {
        "n_workers": n_workers,
        "threads_per_worker": 1,
        "processes": False,
        "host": "127.0.0.1",
        "protocol": "tcp",
        "memory_limit": 0,  # a worker would count the memory of earlier tests as its own
        # Even without a dashboard, the scheduler would listen on port 8787.
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with (
        dask.config.set(temporary_directory=str(folder)),
        LocalCluster(**options) as cluster,
        Client(cluster) as client,
    ):
        yield client


def failing_once(client, marker, fail):
    """The client's executor, on which the one task that creates `marker` calls `fail` first."""

    def task(function, *arguments):  # nested, so that Dask sends its code along
        with suppress(FileExistsError):
            marker.touch(exist_ok=False)  # atomic, so two workers cannot both be the first
            fail()
        return function(*arguments)

    executor = client.get_executor()
    executor.submit = partial(executor.submit, task)
    return executor


# Dask's own launcher would restart the dead worker while the cluster closes. It would also leave
# PYTHONHASHSEED and a setting of malloc in our environment, for the subprocesses of later tests.
DASK_WORKER = """
import asyncio, sys, distributed
import gfi  # in a task, this import would keep the worker from answering for seconds
address, folder = sys.argv[1:]
async def work():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
    worker = await distributed.Worker(address, nthreads=1, local_directory=folder, **options)
    await worker.finished()
asyncio.run(work())
"""


def test_a_dask_cluster_gives_the_same_model_though_a_worker_dies(tmp_path):
    family = reference.smooth_family(n=250)  # large enough for a frame, which takes few solves
    with (
        dask_client(tmp_path, n_workers=0) as client,
        running([["-c", DASK_WORKER, client.scheduler.address, tmp_path]] * 2) as workers,
    ):
        client.wait_for_workers(2)
        executor = failing_once(client, tmp_path / "died", lambda: os._exit(7))
        model = gfi.fit(family, 3, (-1, 1), executor=executor)
    assert_same(model, gfi.fit(family, 3, (-1, 1)))
    assert [worker.returncode for worker in workers].count(7) == 1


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
folder, address, processes, index = *sys.argv[1:3], *map(int, sys.argv[3:])
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 4 // processes)
if processes > 1:
    jax.distributed.initialize(address, processes, index, coordinator_bind_address=address)
import gfi
from jax.experimental.multihost_utils import process_allgather
model, signal = gfi.load(folder + "/model.npz"), np.cos(np.arange(150))
even = gfi.low_pass_sharded(model, np.linspace(-1, 1, 12), signal, [1, 0.5])
assert [shard.data.shape for shard in even.addressable_shards] == [(3, 150)] * (4 // processes)
t, rows = np.linspace(-1, 1, 10), np.arange(1, 11)[:, None]
more = {"mass": rows * np.ones(150), "varying": True}
odd = gfi.low_pass_sharded(model, t, rows * signal, lambda x: 1 + x / 2, **more)
np.savez(f"{folder}/{index}.npz", *process_allgather([even, odd], tiled=True))
"""


@pytest.mark.parametrize("processes", [1, 2])
def test_sharded_sweeps_equal_the_plain_one(alone, tmp_path, socket_path, processes):
    gfi.save(tmp_path / "model.npz", alone)
    command = ["-c", WORKER, tmp_path, f"unix:{socket_path}", str(processes)]
    with running([*command, str(index)] for index in range(processes)) as workers:
        assert [worker.wait() for worker in workers] == [0] * processes
    for index in range(processes):
        even, odd = np.load(tmp_path / f"{index}.npz").values()
        for found in even, odd / np.arange(1, 11)[:, None]:
            t = np.linspace(-1, 1, len(found))
            np.testing.assert_allclose(
                found, gfi.low_pass(alone, t, np.cos(np.arange(150)), [1, 0.5]), atol=1e-12
            )


def test_a_solve_that_failed_on_dask_is_solved_again(alone, tmp_path):
    def fail():
        raise OSError("lost")

    with dask_client(tmp_path, n_workers=1) as client:
        executor = failing_once(client, tmp_path / "failed", fail)
        assert_same(gfi.fit(FAMILY, 3, (-1, 1), executor=executor), alone)
    assert (tmp_path / "failed").exists()
