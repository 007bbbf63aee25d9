"""Calls to the user's family: checked, cached, and reduced to small random sketches."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from gfi import _matrices
from gfi._matrices import Matrix
from gfi.fitting import segments
from gfi.fitting.budget import Budget
from gfi.fitting.energy import Lightest
from gfi.fitting.segments import Polynomial, Samples, Span
from gfi.fitting.sketch import Sketcher

_DENSE = 10  # with one entry in so many, a matrix below LARGE is faster as an array
_NOISE = 16  # rounding in a sketch, in units of eps times its norm
_CACHE_BYTES = 2**29
_GLIMPSE = 1e-5  # of the interval: on a span this short, whatever is not smooth is noise
_NOISIEST = 1e-6  # what is rougher than this is the family itself
LARGE = 1500  # from this n on, work in proportion to n outweighs the overheads


class Sampler:
    """The family S(t), and its sketches."""

    def __init__(self, family: Callable[[float], Any], t: float, budget: Budget) -> None:
        self.family, self.budget = family, budget
        first, self.eps = _matrices.convert(family(t), f"family({t:g})")
        self.n = first.shape[0]
        self.sparse = sp.issparse(first) and (self.n >= LARGE or _DENSE * first.nnz < self.n**2)
        self.lightest = Lightest(first) if self.sparse and self.n >= LARGE else None
        self._sketcher = Sketcher(first)
        self.sketches: Samples[np.ndarray] = Samples(
            lambda parameters: (self._sketch(s, self._call(s)) for s in parameters)
        )
        self._matrices: dict[float, Matrix] = {}
        self._cached_bytes = 0
        sketch = self._sketch(t, first)
        if np.linalg.norm(self.sketches(t) - sketch) > self.noise(sketch):
            raise ValueError(
                f"Two calls of family({t:g}) gave different matrices. Draw random numbers once, "
                "outside of the family."
            )

    def measure_noise(self, interval: Span) -> None:
        """Raise `eps` for a family that is noisier than its dtype, such as widened float32."""
        start, stop = interval
        levels = []
        for place in (0.382, 0.707, 0.141):  # more than one look tells noise from a kink
            first = start + place * (stop - start)
            nodes = segments.nodes(first, first + _GLIMPSE * (stop - start), 7)
            sketches = np.stack(self.sketches.at(nodes))
            roughness = Polynomial.through(nodes, sketches).error(kinks=0)
            if roughness <= self.noise(sketches):
                return
            levels.append(roughness / segments.norms(sketches).max())
        if min(levels) < _NOISIEST:
            self.eps = min(levels)

    def roughness(self, nodes: np.ndarray) -> float:
        """How far S strays from the polynomial through `nodes`, in the Frobenius norm."""
        points = self.sketches.within(nodes[0], nodes[-1])
        sketches = np.stack(self.sketches.at(points))
        polynomial = Polynomial.through(nodes, sketches[np.searchsorted(points, nodes)])
        return max(0.0, polynomial.error(points, sketches) - 2 * self.noise(sketches))

    def noise(self, sketches: np.ndarray) -> float:
        """The size of rounding errors in these sketches."""
        return _NOISE * self.eps * float(np.linalg.norm(sketches, axis=-1).max())

    def matrix(self, t: float) -> Matrix:
        """S(t), checked."""
        if t in self._matrices:
            return self._matrices[t]
        matrix = self._call(t)
        if t not in self.sketches:
            self.sketches.add(t, self._sketch(t, matrix))
        # A family may fill the same array on every call.
        matrix = matrix.toarray() if sp.issparse(matrix) and not self.sparse else matrix.copy()
        self._matrices[t] = matrix
        self._cached_bytes += _matrices.nbytes(matrix)
        while self._cached_bytes > min(_CACHE_BYTES, self.budget.max_bytes / 8):
            self._cached_bytes -= _matrices.nbytes(self._matrices.pop(next(iter(self._matrices))))
        return matrix

    def _call(self, t: float) -> Matrix:
        self.budget.tick()
        matrix, eps = _matrices.convert(self.family(float(t)), f"family({t:g})")
        if matrix.shape[0] != self.n:
            raise ValueError(
                f"The family changes size: family({t:g}) has shape {matrix.shape}, but others have "
                f"{(self.n, self.n)}. Keep absent vertices in the graph, as isolated ones."
            )
        self.eps = max(self.eps, eps)
        return sp.csr_array(matrix) if self.sparse and not sp.issparse(matrix) else matrix

    def _sketch(self, t: float, matrix: Matrix) -> np.ndarray:
        with np.errstate(invalid="ignore", over="ignore"):
            sketch, asymmetry = self._sketcher(matrix)
            plausible = asymmetry <= self.noise(sketch) < np.inf
        if not plausible:
            _matrices.require_symmetric(matrix, self.eps, f"family({t:g})")
        if self.lightest:
            self.lightest.see(matrix)
        return sketch
