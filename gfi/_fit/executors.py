"""Calls on an executor, with one more try and a clear error where a worker is lost."""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any, TypeVar

T = TypeVar("T")

IN_FLIGHT = 2**30
"""Bytes of matrices that wait for an executor at one time."""


def submit(executor: Executor, function: Callable[..., T], *arguments: Any) -> "Future[T]":
    """Start `function(*arguments)`."""
    try:
        return executor.submit(function, *arguments)
    except Exception as error:
        raise RuntimeError(
            f"The executor takes no more work ({error!r}): a worker died, or it was shut down. "
            "Start a new one, with more memory for each worker, or fit without an executor."
        ) from error


def result(
    executor: Executor, future: "Future[T]", name: str, function: Callable[..., T], *arguments: Any
) -> T:
    """The result of `future`, or of a second call if that failed. `name` begins the error."""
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


def _again(function: Callable[..., T], *arguments: Any) -> T:
    """Dask answers a call that it has seen from its cache, errors too. This one looks new."""
    return function(*arguments)
