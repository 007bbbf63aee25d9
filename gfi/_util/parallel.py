"""Threads: holding BLAS to one, and working on several while some calls stay on the caller's."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from queue import SimpleQueue
from typing import Any, TypeVar

import jax
from threadpoolctl import ThreadpoolController

T = TypeVar("T")

WORKERS = min(2, os.cpu_count() or 1)  # with more, they mostly wait for the interpreter lock
_controller = cache(ThreadpoolController)
_limiting = threading.Lock()


@contextmanager
def single_blas() -> Iterator[None]:
    """Hold BLAS to one thread. A caller who finds it held shares that limit while it lasts.

    Only the thread that sets a limit can lift it, so it is never handed on to another caller.
    """
    if not _limiting.acquire(blocking=False):
        yield
        return
    try:
        with _controller().limit(limits=1):
            yield
    finally:
        _limiting.release()


class Pool(ThreadPoolExecutor):
    """Threads that work in the precision of whoever hands them a task.

    `with jax.enable_x64()` holds for one thread only, and error estimates depend on the precision.
    """

    def submit(self, function: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        x64 = jax.enable_x64.value

        def task() -> T:
            with jax.enable_x64(x64):
                return function(*args, **kwargs)

        return super().submit(task)


class CallerThread:
    """The thread that made this object. A user's function is only ever called there."""

    def __init__(self) -> None:
        self._thread = threading.get_ident()
        self._calls: SimpleQueue[tuple[Future, Callable[[], Any]] | None] = SimpleQueue()

    def call(self, function: Callable[[], T]) -> T:
        """`function()`, on the home thread."""
        return self.submit(function).result()

    def submit(self, function: Callable[[], T]) -> Future[T]:
        """Have the home thread call `function`. Another thread does not wait for that."""
        answer: Future[T] = Future()
        if threading.get_ident() == self._thread:
            answer.set_result(function())
        else:
            self._calls.put((answer, function))
        return answer

    def run(self, tasks: Sequence[Callable[[], T]]) -> list[T]:
        """The results of tasks that run on worker threads, while this thread serves their calls."""
        with Pool(WORKERS) as pool:
            futures = [pool.submit(task) for task in tasks]
            for future in futures:
                future.add_done_callback(lambda _: self._calls.put(None))  # wakes this thread
            try:  # `result` raises the error of a task as soon as it has failed
                while len([each.result() for each in futures if each.done()]) < len(futures):
                    self._serve(lambda function: function())
            finally:  # after an error or an interrupt, each task ends at its next call
                for future in futures:
                    future.cancel()
                while not all(future.done() for future in futures):
                    self._serve(_cancel)
        return [future.result() for future in futures]

    def _serve(self, perform: Callable[[Callable[[], Any]], Any]) -> None:
        if call := self._calls.get():
            try:
                call[0].set_result(perform(call[1]))
            except BaseException as error:
                call[0].set_exception(error)


def _cancel(_: Any) -> None:
    raise CancelledError
