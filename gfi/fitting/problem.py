"""What to fit, and the two things that can be asked about it: matrices, and exact solves."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gfi._whole import WholeGraph
from gfi.fitting.anchors import Solver
from gfi.fitting.expansion.sampler import Sampler
from gfi.fitting.polynomials import Span
from gfi.fitting.tolerance import Shares


class Problem(NamedTuple):
    """The arguments of a fit, checked."""

    sampler: Sampler
    solver: Solver
    interval: Any  # (start, stop), or one such for each side of a box
    breakpoints: np.ndarray
    checks: np.ndarray
    shares: Shares
    num_queries: float
    whole: Callable[[], WholeGraph | None]  # the family in a form that a model can keep

    @property
    def stretch(self) -> Span:
        """The interval of one parameter."""
        return self.interval

    def within(self, stretch: Span) -> "Problem":
        """The same on a part of the interval."""
        start, stop = stretch
        known, checks = (t[(start <= t) & (t <= stop)] for t in (self.breakpoints, self.checks))
        return self._replace(interval=stretch, breakpoints=known, checks=checks)
