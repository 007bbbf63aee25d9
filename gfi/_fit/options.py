"""The arguments of `gfi.fit` beside the family, k and the parameters."""

from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np


class Options(NamedTuple):
    """As `gfi.fit` describes them. `limits` holds `max_seconds`, `max_solves` and `max_bytes`."""

    tol: float
    num_anchors: int | None
    method: str
    base: Any
    breakpoints: np.ndarray
    num_checks: int | None
    num_queries: float
    solver: str
    executor: Executor | None
    limits: dict[str, float]

    def limit(self, name: str | None) -> str | None:
        """The limit of this name and its value, for a message."""
        return name and f"{name} = {self.limits[name]:g}"
