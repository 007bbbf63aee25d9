"""Calls to the user's family: checked, cached, and reduced to small random sketches."""

from collections.abc import Callable, Iterable
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from gfi._fit.approximation import polynomials
from gfi._fit.approximation.polynomials import Polynomial
from gfi._fit.approximation.sketch import Sketcher
from gfi._fit.budget import Budget
from gfi._fit.memo import BATCH_SIZE, Memo, Point, point
from gfi._solvers.energy import LeastWeights
from gfi._util import host_matrices, parallel, validation
from gfi._util.host_matrices import Matrix

LARGE_GRAPH = 1500  # from this n on, work in proportion to n outweighs the overheads
_NOISE = 16  # rounding in a sketch, in units of eps times its norm
_CACHE_BYTES = 2**28
_GLIMPSE = 1e-5  # of the interval: on a span this short, whatever is not smooth is noise
_NODES = 0.0, 1.0, 4.0, 8.0, 12.0, 15.0, 16.0  # on such a span: Chebyshev's, as whole numbers
_NOISIEST = 1e-6  # what is rougher than this is the family itself


class Curve(Protocol):
    """A function of one parameter: a `Sampler` on an interval, or a line through a box."""

    def sketches(self, parameters: Iterable[float]) -> np.ndarray: ...

    def noise(self, sketches: np.ndarray) -> float: ...


def suits_threads(matrix: Matrix) -> bool:
    """Whether a fit should run its own threads. A large dense matrix leaves the cores to BLAS."""
    return sp.issparse(matrix) or matrix.shape[0] < LARGE_GRAPH


class Sampler:
    """The family S(t), and its sketches. `eps` is the rounding unit that the family has shown.

    Any thread may ask. The work is done on the thread that made the sampler.
    """

    def __init__(self, family: Callable[[Any], Any], t: Point, budget: Budget) -> None:
        self._family, self._meter = family, budget.meter
        self._caller_thread = parallel.CallerThread()
        self.run_on_threads = self._caller_thread.run
        first, self.eps = self._evaluate(t)
        self.n = first.shape[0]
        self.sparse = sp.issparse(first)
        self.suits_threads = suits_threads(first)
        self._watched = LeastWeights.of(first) if self.sparse and self.n >= LARGE_GRAPH else None
        self.least_weights: LeastWeights | None = None
        self._sketcher = Sketcher(first, np.size(t))
        self.map: Callable[..., Iterable] = map  # to be replaced where there are threads
        self._sketches: Memo[np.ndarray] = Memo(
            lambda points: self._caller_thread.call(lambda: self._sketch_each(points))
        )
        self.within = self._sketches.within
        self._matrices: dict[Point, Matrix] = {}
        self._room = min(_CACHE_BYTES, budget.max_bytes / 8)
        sketch = self._sketch(t, first)
        self.matrix(t)
        if np.linalg.norm(self._sketches(t) - sketch) > self.noise(sketch):
            raise ValueError(
                f"Two calls of {call_name(t)} gave different matrices. Draw random numbers once, "
                "outside of the family."
            )

    def __contains__(self, t: Point) -> bool:
        return point(t) in self._sketches

    def sketches(self, parameters: Iterable[Point]) -> np.ndarray:
        """A row for each parameter."""
        return np.stack(self._sketches.at(parameters))

    def check(self, parameters: Iterable[Point], budget: Budget) -> bool:
        """Sketch the family at these parameters, and say whether there was time for all."""
        return all(t in self or (budget.allows() and self._sketches(t).size) for t in parameters)

    def finish_checks(self, parameters: Iterable[Point], budget: Budget) -> None:
        """`check`, and if there was time for all, take the `least_weights` weights from what was seen.

        Later calls do not change those, for their order depends on the threads.
        """
        if self.check(parameters, budget) and self._watched:
            self.least_weights = self._watched
        self._watched = None

    def matrix(self, t: Point) -> Matrix:
        """S(t), checked."""
        matrix = self._matrices.get(point(t))
        return self._caller_thread.call(lambda: self._keep(point(t))) if matrix is None else matrix

    def _keep(self, t: Point) -> Matrix:
        if t in self._matrices:
            return self._matrices[t]
        matrix = self._call(t)
        if t not in self._sketches:
            self._sketches.add(t, self._sketch(t, matrix))
        # A family may fill the same array on every call.
        matrix = matrix.toarray() if sp.issparse(matrix) and not self.sparse else matrix.copy()
        self._matrices[t] = matrix
        self._room -= host_matrices.nbytes(matrix)
        while self._room < 0:
            self._room += host_matrices.nbytes(self._matrices.pop(next(iter(self._matrices))))
        return matrix

    def measure_noise(self, start: Any, stop: Any) -> None:
        """Raise `eps` for a family that is noisier than its dtype, such as widened float32."""
        # The points are exact multiples of `spacing`, for rounding them would look like noise.
        levels, width = [], np.subtract(stop, start)
        spacing, nodes = np.spacing(np.maximum(np.abs(start), np.abs(stop))), np.array(_NODES)
        step = spacing * np.ceil(_GLIMPSE * width / nodes[-1] / spacing)
        for place in (0.382, 0.707, 0.141):  # more than one look tells noise from a kink
            first = spacing * np.round((start + place * width) / spacing)
            sketches = self.sketches(first + np.multiply.outer(nodes, step))
            roughness = Polynomial.through(nodes, sketches).error(kinks=0)
            if roughness <= self.noise(sketches):
                return
            levels.append(roughness / polynomials.norms(sketches).max())
        if min(levels) < _NOISIEST:
            self.eps = min(levels)

    def roughness(self, nodes: np.ndarray) -> float:
        """How far S strays from the polynomial through `nodes`, in the Frobenius norm."""
        return roughness(self, nodes, self.within(nodes[0], nodes[-1]))

    def noise(self, sketches: np.ndarray) -> float:
        """The size of rounding errors in these sketches."""
        return _NOISE * self.eps * float(np.linalg.norm(sketches, axis=-1).max())

    def _evaluate(self, t: Point, n: int | None = None) -> tuple[Matrix, float]:
        self._meter.tick()
        return evaluate(self._family, t, n)

    def _call(self, t: Point) -> Matrix:
        matrix, eps = self._evaluate(t, self.n)
        self.eps = max(self.eps, eps)
        return sp.csr_array(matrix) if self.sparse and not sp.issparse(matrix) else matrix

    def _sketch_each(self, points: list[Point]) -> list[np.ndarray]:
        """Many matrices are sketched on other threads, while this one calls the family."""
        if len(points) < BATCH_SIZE or self._watched:
            return [self._sketch(t, self._call(t)) for t in points]
        batches = (
            points[first : first + BATCH_SIZE] for first in range(0, len(points), BATCH_SIZE)
        )
        found = (
            self.map(self._sketch, few, (self._call(t).copy() for t in few)) for few in batches
        )
        return [sketch for few in found for sketch in few]

    def _sketch(self, t: Point, matrix: Matrix) -> np.ndarray:
        with np.errstate(invalid="ignore", over="ignore"):
            sketch, asymmetry = self._sketcher(matrix)
            plausible = asymmetry <= self.noise(sketch) < np.inf
        if not plausible:
            host_matrices.require_symmetric(matrix, self.eps, call_name(t))
        if self._watched:
            self._watched.see(matrix)
        return sketch


def roughness(curve: Curve, nodes: np.ndarray, points: np.ndarray) -> float:
    """The error, beyond rounding, of the polynomial through `nodes`. It is checked at `points`."""
    sketches, at_nodes = curve.sketches(points), curve.sketches(nodes)
    noise = curve.noise(sketches)

    def above_rounding(stack: np.ndarray) -> np.ndarray:
        return np.maximum(polynomials.norms(stack) - noise / _NOISE / 4, 0)

    # Differences are exact where the family changes little, and leave less to round.
    polynomial = Polynomial.through(nodes, at_nodes - sketches[0])
    error = polynomial.error(points, sketches - sketches[0], measure=above_rounding)
    return max(0.0, error - noise)


def evaluate(family: Callable[[Any], Any], t: Point, n: int | None) -> tuple[Matrix, float]:
    """`family(t)` in float64, and the rounding unit of its dtype. It must have n rows, if given."""
    matrix, eps = host_matrices.convert(
        family(np.array(t) if np.ndim(t) else float(t)), call_name(t)
    )
    if n is not None and matrix.shape[0] != n:
        raise ValueError(
            f"The family changes size: {call_name(t)} has shape {matrix.shape}, but others have "
            f"{(n, n)}. Keep absent vertices in the graph, as isolated ones."
        )
    return matrix, eps


def call_name(t: Point) -> str:
    """The call of the family, for a message."""
    return f"family({validation.point(t)})"
