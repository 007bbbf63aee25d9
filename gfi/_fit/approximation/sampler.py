"""Calls of the user's family S(t): each result is validated and reduced to a sketch.

A fit over an interval or a box evaluates the family hundreds of times, and cannot keep that many
matrices. `Sampler` keeps the *sketch* of each, a short random vector that depends linearly on the
matrix and keeps its Frobenius norm (see `sketch.py`). That is enough to tell how well a polynomial
in t fits the family. Only the matrices that are asked for in full are cached, up to a limit.

The *checks* are the fixed parameters at which a fit tests its approximations.
"""

from collections.abc import Callable, Iterable
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from gfi._fit.approximation import polynomials
from gfi._fit.approximation.polynomials import Polynomial
from gfi._fit.approximation.sketch import Sketcher
from gfi._fit.budget import Budget
from gfi._fit.memo import BATCH_SIZE, Memo, Point, PointLike, point
from gfi._solvers.energy import LeastWeights
from gfi._util import host_matrices, parallel, validation
from gfi._util.host_matrices import Matrix
from gfi._util.types import FamilyFunction

LARGE_GRAPH = 1500  # from this n on, the work in proportion to n outweighs fixed overheads
_SKETCH_ROUNDING = 16  # the rounding error of a sketch, in units of eps times its norm
_MAX_CACHE_BYTES = 2**28
# `measure_noise` samples spans of this fraction of the interval. They are so short that whatever a
# polynomial does not fit there is noise.
_NOISE_SPAN = 1e-5
_NOISE_NODES = 0.0, 1.0, 4.0, 8.0, 12.0, 15.0, 16.0  # Chebyshev nodes on [0, 16], rounded
_MAX_NOISE = 1e-6  # a larger relative roughness belongs to the family itself, and is not noise


class Curve(Protocol):
    """A vector-valued function of one parameter: a `Sampler`, or a line through a box."""

    def sketches(self, parameters: Iterable[float]) -> np.ndarray:
        """The values, with a row for each parameter."""

    def noise(self, sketches: np.ndarray) -> float:
        """The size of the rounding errors in those values."""


def suits_threads(matrix: Matrix) -> bool:
    """Whether a fit should run its own threads. A large dense matrix leaves the cores to BLAS."""
    return sp.issparse(matrix) or matrix.shape[0] < LARGE_GRAPH


class Sampler:
    """Evaluates the family S(t), and remembers the sketch at every t that it has seen.

    Any thread may use it, but the family is only ever called on the thread that made the sampler.
    The constructor calls the family twice at a typical parameter `t`, and raises ValueError if the
    two matrices differ.

    Attributes:
        eps: the relative rounding error of the family's matrices, as far as it has shown.
        least_weights: the least weight of each edge at the checks, which gives a sharper norm for
            residuals. `finish_checks` sets it, but only for a large sparse family whose
            matrices are diagonally dominant. Otherwise it is None.
        within: takes (start, stop), and returns the parameters there that have been sketched.
        run_on_threads: runs tasks on worker threads, while this thread calls the family for them.
        map: the built-in `map`, or that of the fit's threads.
    """

    def __init__(self, family: FamilyFunction, t: PointLike, budget: Budget) -> None:
        self._family, self._counter = family, budget.counter
        self._caller_thread = parallel.CallerThread()
        self.run_on_threads = self._caller_thread.run
        first, self.eps = self._evaluate(t)
        self.n = first.shape[0]
        self.sparse = sp.issparse(first)
        self.suits_threads = suits_threads(first)
        is_large = self.sparse and self.n >= LARGE_GRAPH
        self._weight_tracker = LeastWeights.of(first) if is_large else None
        self.least_weights: LeastWeights | None = None
        self._sketcher = Sketcher(first, num_parameters=np.size(t))
        self.map: Callable[..., Iterable] = map
        self._sketches: Memo[np.ndarray] = Memo(
            lambda points: self._caller_thread.call(lambda: self._sketch_each(points))
        )
        self.within = self._sketches.within
        self._matrices: dict[Point, Matrix] = {}
        self._cache_bytes_left = min(_MAX_CACHE_BYTES, budget.max_bytes / 8)
        sketch = self._sketch(t, first)
        self.matrix(t)  # the second call, whose sketch goes into `_sketches`
        if np.linalg.norm(self._sketches(t) - sketch) > self.noise(sketch):
            raise ValueError(
                f"Two calls of {call_name(t)} gave different matrices. Draw random numbers once, "
                "outside of the family."
            )

    def __contains__(self, t: PointLike) -> bool:
        return point(t) in self._sketches

    def sketches(self, parameters: Iterable[PointLike]) -> np.ndarray:
        """The sketch of S at each parameter, as the rows of an array."""
        return np.stack(self._sketches.at(parameters))

    def sketch_all(self, parameters: Iterable[PointLike], budget: Budget) -> bool:
        """Sketch the family at these parameters, and return whether there was time for all."""
        for t in parameters:
            if t not in self:
                if not budget.allows():
                    return False
                self._sketches(t)
        return True

    def finish_checks(self, parameters: Iterable[PointLike], budget: Budget) -> None:
        """Sketch the family at the checks and, if there was time for all, set `least_weights`.

        Later samples do not change those weights, because their order depends on the threads.
        """
        if self.sketch_all(parameters, budget) and self._weight_tracker:
            self.least_weights = self._weight_tracker
        self._weight_tracker = None

    def matrix(self, t: PointLike) -> Matrix:
        """The validated matrix S(t) in float64. It is sparse if the family's first matrix was."""
        matrix = self._matrices.get(point(t))
        if matrix is None:
            return self._caller_thread.call(lambda: self._cache_matrix(point(t)))
        return matrix

    def _cache_matrix(self, t: Point) -> Matrix:
        """Evaluate S(t), and add it to the cache. The oldest matrices make room for it."""
        if t in self._matrices:
            return self._matrices[t]
        matrix = self._call(t)
        if t not in self._sketches:
            self._sketches.add(t, self._sketch(t, matrix))
        # Either branch copies, because a family may fill the same array on every call.
        if self.sparse or isinstance(matrix, np.ndarray):
            matrix = matrix.copy()
        else:
            matrix = matrix.toarray()
        self._matrices[t] = matrix
        self._cache_bytes_left -= host_matrices.nbytes(matrix)
        while self._cache_bytes_left < 0:
            oldest = next(iter(self._matrices))
            self._cache_bytes_left += host_matrices.nbytes(self._matrices.pop(oldest))
        return matrix

    def measure_noise(self, start: np.ndarray | float, stop: np.ndarray | float) -> None:
        """Increase `eps` if the family is noisier than its dtype, as float32 cast to float64 is.

        The noise is the error of a polynomial on a very short span. `start` and `stop` are the ends
        of the interval, or opposite corners of the box.
        """
        # The points are exact multiples of `spacing`, because rounding them would look like noise.
        spacing = np.spacing(np.maximum(np.abs(start), np.abs(stop)))
        width, nodes = np.subtract(stop, start), np.array(_NOISE_NODES)
        step = spacing * np.ceil(_NOISE_SPAN * width / nodes[-1] / spacing)
        levels = []
        # A kink could pass for noise at one place, so three arbitrary places must agree.
        for place in (0.382, 0.707, 0.141):
            first = spacing * np.round((start + place * width) / spacing)
            sketches = self.sketches(first + np.multiply.outer(nodes, step))
            roughness = Polynomial.through(nodes, sketches).error_if_smooth()
            if roughness <= self.noise(sketches):
                return
            levels.append(roughness / polynomials.norms(sketches).max())
        if min(levels) < _MAX_NOISE:
            self.eps = min(levels)

    def roughness(self, nodes: np.ndarray) -> float:
        """How far S strays from the polynomial through `nodes`, judged by all samples there."""
        return roughness(self, nodes, self.within(nodes[0], nodes[-1]))

    def noise(self, sketches: np.ndarray) -> float:
        """The size of rounding errors in these sketches."""
        return _SKETCH_ROUNDING * self.eps * float(np.linalg.norm(sketches, axis=-1).max())

    def _evaluate(self, t: PointLike, n: int | None = None) -> tuple[Matrix, float]:
        self._counter.tick()  # counts a step of work, and redraws the progress bar
        return evaluate(self._family, t, n)

    def _call(self, t: Point) -> Matrix:
        """Evaluate the family, update `eps`, and make the matrix sparse if the first one was."""
        matrix, eps = self._evaluate(t, self.n)
        self.eps = max(self.eps, eps)
        return sp.csr_array(matrix) if self.sparse and not sp.issparse(matrix) else matrix

    def _sketch_each(self, points: list[Point]) -> list[np.ndarray]:
        """Sketch the family at the points.

        If they are many, other threads sketch copies of the matrices, unless the least weights are
        still being recorded.
        """
        if len(points) < BATCH_SIZE or self._weight_tracker:
            return [self._sketch(t, self._call(t)) for t in points]
        batches = (
            points[first : first + BATCH_SIZE] for first in range(0, len(points), BATCH_SIZE)
        )
        sketched = (
            self.map(self._sketch, batch, (self._call(t).copy() for t in batch))
            for batch in batches
        )
        return [sketch for batch in sketched for sketch in batch]

    def _sketch(self, t: PointLike, matrix: Matrix) -> np.ndarray:
        """Sketch `matrix`. Raises ValueError if it is not finite or not symmetric."""
        with np.errstate(invalid="ignore", over="ignore"):
            sketch, asymmetry = self._sketcher(matrix)
            plausible = asymmetry <= self.noise(sketch) < np.inf
        if not plausible:  # only then is the exact test worth its cost
            host_matrices.require_symmetric(matrix, self.eps, call_name(t))
        if self._weight_tracker:
            self._weight_tracker.record(matrix)
        return sketch


def roughness(curve: Curve, nodes: np.ndarray, points: np.ndarray) -> float:
    """The error of the polynomial that interpolates `curve` at the `nodes`, less its rounding.

    The error is estimated from the polynomial's last coefficients, and from its misfit at `points`.
    """
    sketches, at_nodes = curve.sketches(points), curve.sketches(nodes)
    noise = curve.noise(sketches)

    def above_rounding(stack: np.ndarray) -> np.ndarray:
        """The norm of each row, less a quarter of eps times the largest norm of a sketch."""
        return np.maximum(polynomials.norms(stack) - noise / _SKETCH_ROUNDING / 4, 0)

    # Subtracting one sketch is exact where the family changes little, and reduces later rounding.
    polynomial = Polynomial.through(nodes, at_nodes - sketches[0])
    error = polynomial.error(points, sketches - sketches[0], measure=above_rounding)
    return max(0.0, error - noise)


def evaluate(family: FamilyFunction, t: PointLike, n: int | None) -> tuple[Matrix, float]:
    """`family(t)` in float64, and the rounding unit of its dtype. It must have n rows, if given."""
    matrix, eps = host_matrices.convert(
        family(np.array(t) if np.ndim(t) else float(np.asarray(t))), call_name(t)
    )
    if n is not None and matrix.shape[0] != n:
        raise ValueError(
            f"The family changes size: {call_name(t)} has shape {matrix.shape}, but others have "
            f"{(n, n)}. Keep absent vertices in the graph, as isolated ones."
        )
    return matrix, eps


def call_name(t: PointLike) -> str:
    """The text "family(t)" with the value of t filled in, for an error message."""
    return f"family({validation.format_t(t)})"
