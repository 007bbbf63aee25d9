"""Calls on the user's `concurrent.futures.Executor`, whose workers may die.

`anchors.py` and `points/runs.py` send their eigensolves through these functions. A call that fails
is tried once more, and a second failure gives an error that says what to do.
"""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import TypeVar

T = TypeVar("T")

MAX_QUEUED_BYTES = 2**30
"""The total size of the matrices that may wait for an executor at one time."""


def submit(executor: Executor, function: Callable[..., T], *arguments: object) -> "Future[T]":
    """Start `function(*arguments)` on the executor. Raises RuntimeError if that refuses."""
    try:
        return executor.submit(function, *arguments)
    except Exception as error:
        raise RuntimeError(
            f"The executor takes no more work ({error!r}): a worker died, or it was shut down. "
            "Start a new one, with more memory for each worker, or fit without an executor."
        ) from error


def result(
    executor: Executor,
    future: "Future[T]",
    name: str,
    function: Callable[..., T],
    *arguments: object,
) -> T:
    """Wait for the result of `future`. If it failed, submit `function(*arguments)` once more.

    `name` describes the call in the error after a second failure, as in "The solve at t = 0.5".
    """
    try:
        return future.result()
    except Exception:  # each engine has its own exception for a lost worker
        retry = submit(executor, _again, function, *arguments)
    try:
        return retry.result()
    except Exception as error:
        raise RuntimeError(
            f"{name} failed twice on a worker: {error!r}. If the worker died, give it more "
            "memory, or fit without an executor."
        ) from error


def _again(function: Callable[..., T], *arguments: object) -> T:
    """Call `function`. The wrapper makes a retry look new to Dask, which caches failed calls."""
    return function(*arguments)
