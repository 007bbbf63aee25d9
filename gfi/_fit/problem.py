"""What to fit, and the two things that can be asked about it: matrices, and exact solves."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gfi._fit.anchors import Solver
from gfi._fit.approximation.polynomials import Span
from gfi._fit.approximation.sampler import Sampler
from gfi._fit.tolerance import Tolerances
from gfi._model.stored_operators import StoredGraph


class Problem(NamedTuple):
    """The arguments of a fit, checked."""

    sampler: Sampler
    solver: Solver
    interval: Any  # (start, stop), or one such for each side of a box
    breakpoints: np.ndarray
    checks: np.ndarray
    tolerances: Tolerances
    num_queries: float
    stored_graph: Callable[[], StoredGraph | None]  # the family in a form that a model can keep

    @property
    def subinterval(self) -> Span:
        """The interval of one parameter."""
        return self.interval

    def within(self, subinterval: Span) -> "Problem":
        """The same on a part of the interval."""
        start, stop = subinterval
        known, checks = (t[(start <= t) & (t <= stop)] for t in (self.breakpoints, self.checks))
        return self._replace(interval=subinterval, breakpoints=known, checks=checks)
