"""The keyword arguments of `gfi.fit`, which `fit.py` validates and hands to each kind of fit."""

from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Options(NamedTuple):
    """The arguments of `gfi.fit` with these names. Its docstring describes them."""

    tol: float
    num_anchors: int | None
    method: str
    base: ArrayLike | str | None  # not validated yet, because that takes n
    breakpoints: np.ndarray  # the user's and the family's own
    num_checks: int | None
    num_queries: int | None
    solver: str
    executor: Executor | None
    limits: dict[str, float]  # `max_seconds`, `max_solves` and `max_bytes`, for messages

    def describe_limit(self, name: str | None) -> str | None:
        """A limit as text for a message, such as "max_solves = 100". No name gives None."""
        return None if name is None else f"{name} = {self.limits[name]:g}"
