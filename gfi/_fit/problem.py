"""The input of a fit over an interval or a box, which `domain.py` sets up and every stage reads."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gfi._fit.anchors import Solver
from gfi._fit.approximation.polynomials import Span
from gfi._fit.approximation.sampler import Sampler
from gfi._fit.tolerance import Tolerances
from gfi._model.stored_operators import StoredGraph


class Problem(NamedTuple):
    """A family S(t), the range of t, and the accuracy to which its eigenpairs are wanted.

    Attributes:
        sampler: evaluates S(t).
        solver: solves the full eigenproblem of S(t).
        sides: (start, stop) for each parameter. An interval has one side.
        breakpoints: the values of t at which S is known to have a kink or a jump.
        checks: fixed parameters at which approximations are compared with S: (T,) or (T, d).
        tolerances: the error that each stage aims at.
        num_queries: how often the model will be queried, or None for very often.
        stored_graph: returns the family in a form that a model can store, if there is one.
    """

    sampler: Sampler
    solver: Solver
    sides: tuple[Span, ...]
    breakpoints: np.ndarray
    checks: np.ndarray
    tolerances: Tolerances
    num_queries: int | None
    stored_graph: Callable[[], StoredGraph | None]

    @property
    def k(self) -> int:
        """The number of eigenpairs that are wanted."""
        return self.solver.k

    @property
    def n(self) -> int:
        """The size of the matrices."""
        return self.solver.n

    @property
    def tol(self) -> float:
        """The user's bound on the error d_F of the model."""
        return self.tolerances.tol

    @property
    def interval(self) -> Span:
        """The range of t, if there is one parameter. After `restrict`, it is a subinterval."""
        return self.sides[0]

    @property
    def box(self) -> np.ndarray:
        """The sides as a (d, 2) array."""
        return np.array(self.sides)

    def restrict(self, subinterval: Span) -> "Problem":
        """The problem on a subinterval, with only the breakpoints and checks that lie in it."""
        start, stop = subinterval
        breakpoints, checks = (
            t[(start <= t) & (t <= stop)] for t in (self.breakpoints, self.checks)
        )
        return self._replace(sides=(subinterval,), breakpoints=breakpoints, checks=checks)
