"""Worker threads for a fit.

A fit runs independent tasks on a few threads. Three things have to be arranged for that:

- BLAS must not start threads of its own on top of them (`single_threaded_blas`).
- The workers must use the same floating-point precision as the caller (`Pool`).
- The user's *family*, the function from t to a matrix, need not be thread-safe. So only the
  caller's thread may call it (`CallerThread`).
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from queue import SimpleQueue
from typing import ParamSpec, TypeVar

import jax
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
_Arguments = ParamSpec("_Arguments")

WORKERS = min(2, os.cpu_count() or 1)
"""The number of worker threads. With more, they mostly wait for the interpreter lock."""

# A controller scans the loaded libraries when it is created, so only one is ever made.
_blas_controller = cache(ThreadpoolController)
_blas_limit_lock = threading.Lock()  # It is held by the call that has set the limit on BLAS.


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Limit BLAS to one thread within a `with` block.

    If such blocks overlap, the first one sets the limit and lifts it when it ends. The others only
    share the limit while it lasts. Leaving it to the last block to lift the limit would not work:
    for OpenBLAS, threadpoolctl 3.8 ignores all threads but the one that set it, and MKL and OpenMP
    keep a limit for each thread.
    """
    if not _blas_limit_lock.acquire(blocking=False):
        yield
        return
    try:
        with _blas_controller().limit(limits=1):
            yield
    finally:
        _blas_limit_lock.release()


class Pool(ThreadPoolExecutor):
    """A thread pool that runs each task in the JAX precision of the thread that submitted it.

    `with jax.enable_x64()` holds for one thread only, and error estimates depend on the precision.
    """

    def submit(
        self,
        function: Callable[_Arguments, T],
        /,
        *args: _Arguments.args,
        **kwargs: _Arguments.kwargs,
    ) -> Future[T]:
        x64 = jax.enable_x64.value

        def task() -> T:
            with jax.enable_x64(x64):
                return function(*args, **kwargs)

        return super().submit(task)


class CallerThread:
    """A way for worker threads to have functions called on the thread that created this object.

    That thread, the caller's, starts the workers with `run` and then waits for their requests. A
    worker makes a request with `call` or `submit`, for example to evaluate the user's family.
    """

    def __init__(self) -> None:
        self._thread_id = threading.get_ident()
        # A request is a function and the future for its result. None only wakes the caller.
        self._requests: SimpleQueue[tuple[Callable[[], object], Future] | None] = SimpleQueue()

    def call(self, function: Callable[[], T]) -> T:
        """Have the caller's thread call `function`, and wait for the result."""
        return self.submit(function).result()

    def submit(self, function: Callable[[], T]) -> Future[T]:
        """Ask the caller's thread to call `function`, and return a future for the result.

        On a worker, this queues the request and returns without waiting. On the caller's thread, it
        calls `function` at once, so that any exception is raised here and not by the future.
        """
        answer: Future[T] = Future()
        if threading.get_ident() == self._thread_id:
            answer.set_result(function())
        else:
            self._requests.put((function, answer))
        return answer

    def run(self, tasks: Sequence[Callable[[], T]]) -> list[T]:
        """Run the tasks on worker threads, serve their requests, and return their results in order.

        If a task fails or the user interrupts, the exception is raised once all tasks have ended.
        The tasks that are still running get a CancelledError from their next request.
        """
        with Pool(WORKERS) as pool:
            futures = [pool.submit(task) for task in tasks]
            for future in futures:
                future.add_done_callback(lambda _: self._requests.put(None))
            try:
                while not all(future.done() for future in futures):
                    _raise_if_any_failed(futures)
                    self._serve_next_request(cancel=False)
            finally:
                for future in futures:
                    future.cancel()  # This only affects a task that has not started.
                while not all(future.done() for future in futures):
                    self._serve_next_request(cancel=True)
        return [future.result() for future in futures]

    def _serve_next_request(self, *, cancel: bool) -> None:
        """Wait until a request arrives or a task ends. Carry out the request, or `cancel` it."""
        request = self._requests.get()
        if request is None:
            return
        function, answer = request
        try:
            if cancel:
                raise CancelledError
            answer.set_result(function())
        except BaseException as error:
            # The worker may be waiting for an answer, so it must get one even after a Ctrl-C. It
            # raises the error in its task, and `run` raises it from there.
            answer.set_exception(error)


def _raise_if_any_failed(futures: Sequence[Future]) -> None:
    """Raise the exception of the first task that has ended with one. Do not wait for the others."""
    for future in futures:
        if future.done():
            future.result()
