"""Whether a family of matrices meets the three assumptions of Theorem 3.1.

Let V(t) be the lowest k eigenvectors of the matrix S(t), B the base point of the interpolation, and
Δ(t) = Log(B, V(t)) the tangent vector that Algorithm 1 interpolates. The theorem assumes:

1. The projector on V(t) is analytic. For an analytic family, a gap after eigenvalue k ensures that.
2. Log is defined: no principal angle between V(t) and B is π/2. The subspaces that have such an
   angle are called the cut locus of B.
3. Δ(t) has full rank.

Each assumption has a margin, a number that is positive where it holds. `margins` computes the three
for one matrix, and `check_assumptions` searches an interval for their zeros.
"""

from __future__ import annotations  # so that help() shows the short names of the types

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gfi import grassmann
from gfi._numerics import linalg, searches
from gfi._solvers.lowest import lowest_eigenpairs
from gfi._util import host_matrices, validation
from gfi._util.types import FamilyFunction, Interval, MatrixLike

# The search refines at most this many local minima of each margin, lowest first (rule of thumb).
_MAX_MINIMA = 4
# A sampled minimum is only refined if a neighbour is larger by this factor (rule of thumb). Where a
# margin is flatter than that, it is unlikely to reach zero between the samples.
_MIN_STEEPNESS = 1.5
# These golden-section steps shrink a bracket by 4e-10, which is well below √eps.
_SEARCH_STEPS = 45
# A failure over less than this fraction of the interval is reported as one point.
_POINT_WIDTH = 1e-3
# What it means if a margin is zero, in the order of the fields of `Margins`.
_FAILURES = (
    "The gap after eigenvalue k closes",
    "The trajectory meets the cut locus of the base point",
    "Δ is rank-deficient (σ_min = 0)",
)


class Margins(NamedTuple):
    """Three numbers that Theorem 3.1 needs to be positive, one for each of its assumptions.

    Attributes:
        gap: λ_{k+1} − λ_k, which keeps the projector analytic. It is infinite for k = n.
        cut_locus: π/2 minus the largest principal angle between the subspace and the base point.
            Log is unique where this is positive.
        sigma_min: the k-th singular value of the tangent vector Δ, which is the smallest principal
            angle. Δ has full rank where this is positive.
    """

    gap: Array
    cut_locus: Array
    sigma_min: Array


class Report(NamedTuple):
    """The result of `check_assumptions`. Printing it shows which assumptions fail, and where.

    Attributes:
        parameters: every t at which the family was solved, ascending.
        margins: the `Margins`, each as an array with one entry for each of `parameters`.
        failures: one sentence for each assumption that fails, which says where it does.
    """

    parameters: np.ndarray
    margins: Margins
    failures: tuple[str, ...]

    @property
    def holds(self) -> bool:
        """Whether all three assumptions hold at each of `parameters`."""
        return not self.failures

    def __str__(self) -> str:
        return "\n".join(self.failures) or "All assumptions of the theorem hold."


def margins(operator: MatrixLike, base: Float[ArrayLike, "n k"]) -> Margins:
    """How far one matrix is from violating each assumption of Theorem 3.1.

    For its ascending eigenvalues λ_i, and the principal angles θ_i between its lowest k
    eigenvectors and the base point::

        gap = λ_{k+1} − λ_k,    cut_locus = π/2 − max θ_i,    sigma_min = min θ_i

    It takes a full eigendecomposition, and works under `jit` and `vmap`.

    Args:
        operator: an (n, n) matrix. A sparse one is made dense. It must be symmetric, which is not
            checked.
        base: an orthonormal basis of the base point. Its shape (n, k) determines k.

    Returns:
        The three `Margins`.

    Raises:
        ValueError: if `base` is not an orthonormal basis, or its n is not that of the matrix.

    Example:
        The lowest eigenvector is the first axis, at an angle of arccos 0.6 = 0.927 to the base
        point.

        >>> import gfi
        >>> import numpy as np
        >>> gap, cut_locus, sigma_min = gfi.analysis.margins(np.diag([1.0, 3.0]), [[0.6], [0.8]])
        >>> print(f"{gap:.3f} {cut_locus:.3f} {sigma_min:.3f}")
        2.000 0.644 0.927
    """
    base = grassmann.as_basis(base)
    values, vectors = linalg.eigh(validation.as_float(host_matrices.to_dense(operator)))
    return _margins(values, vectors, base)


@jax.jit
def _margins(values: Array, vectors: Array, base: Array) -> Margins:
    """The margins, from the lowest k + 1 or more eigenpairs, or from all of them if k = n."""
    k = base.shape[1]
    angles = linalg.singular_values(grassmann.log(base, vectors[:, :k]))
    gap = values[k] - values[k - 1] if k < len(values) else jnp.asarray(jnp.inf)
    return Margins(gap, jnp.pi / 2 - angles[0], angles[-1])


def check_assumptions(
    family: FamilyFunction,
    k: int,
    base: Float[ArrayLike, "n k"],
    interval: Interval,
    *,
    samples: int = 65,
) -> Report:
    """Search an interval for the places at which an assumption of Theorem 3.1 fails.

    It computes the `margins` on a grid, and then refines their lowest steep minima by
    golden-section search. An assumption fails where::

        gap ≤ √eps ‖S‖,    cut_locus ≤ √eps,    or    sigma_min ≤ √eps

    Here ‖S‖ is Gershgorin's bound on the matrices, and eps belongs to JAX's current precision. A
    failure that leaves no trace on the grid is missed. The function runs on the host, outside
    `jit`.

    Args:
        family: a function from t to a symmetric matrix, dense or sparse, as for `gfi.fit`. JAX need
            not be able to trace it.
        k: the dimension of the subspace.
        base: an orthonormal basis of the base point, of shape (n, k).
        interval: the range (start, stop) of t.
        samples: the number of equally spaced points in the grid, at least 3.

    Returns:
        A `Report` with the margins at all points that were solved, and the failures in words.

    Raises:
        ValueError: if `base` is not an orthonormal (n, k) basis, the interval is empty or not
            finite, `samples` is below 3, or a matrix is not square, finite and symmetric.
        TypeError: if `samples` is not an integer, or the family does not return a real matrix.
        RuntimeError: if an iterative eigensolver does not converge.

    Example:
        The two eigenvalues t and 1 − t cross at t = 0.5.

        >>> import gfi
        >>> import numpy as np
        >>> family = lambda t: np.diag([t, 1 - t])
        >>> print(gfi.analysis.check_assumptions(family, 1, [[0.6], [0.8]], (0, 1), samples=3))
        The gap after eigenvalue k closes at t = 0.5.
    """
    start, stop = validation.as_interval(interval)
    base = grassmann.as_basis(base)
    if base.shape[1] != k:
        raise ValueError(f"base has {base.shape[1]} columns. Pass a basis with k = {k} columns.")
    solved: dict[float, np.ndarray] = {}

    def solve_at(t: float) -> np.ndarray:
        """The three margins at t, followed by a bound on the norm of the matrix."""
        if t not in solved:
            matrix = host_matrices.as_symmetric(family(t), f"family({t:g})")
            values, vectors = lowest_eigenpairs(matrix, min(k + 1, matrix.shape[0]))
            norm_bound = max(map(abs, host_matrices.gershgorin_bounds(matrix)))
            solved[t] = np.r_[_margins(values, vectors, base), norm_bound]
        return solved[t]

    def one_margin(index: int, t: float) -> float:
        return solve_at(float(t))[index]

    grid = np.linspace(start, stop, validation.as_integer("samples", samples, 3))
    on_grid = np.stack([solve_at(t) for t in grid.tolist()])
    # The gap scales with the matrix. The other two margins are angles.
    scales = np.array([on_grid[:, -1].max(), 1, 1])
    zero_levels = np.finfo(validation.float_dtype()).eps ** 0.5 * scales
    for index, zero_level in enumerate(zero_levels):
        for minimum in _steep_minima(on_grid[:, index], zero_level):
            bracket = grid[max(minimum - 1, 0)], grid[min(minimum + 1, len(grid) - 1)]
            # The search is run for the points that it adds to `solved`.
            searches.golden_section(partial(one_margin, index), bracket, _SEARCH_STEPS)

    parameters = np.array(sorted(solved))
    curves = np.stack([solved[t][:-1] for t in parameters]).T
    failures = tuple(
        f"{failure} {_describe_places(parameters, margin, margin <= zero_level)}."
        for failure, margin, zero_level in zip(_FAILURES, curves, zero_levels)
        if (margin <= zero_level).any()
    )
    return Report(parameters, Margins(*map(jnp.asarray, curves)), failures)


def _steep_minima(margin: np.ndarray, zero_level: float) -> np.ndarray:
    """The indices of the local minima of a sampled margin near which it may reach zero.

    The lowest come first. Samples that are at most `zero_level` need no search, and are left out.
    """
    padded = np.pad(margin, 1, mode="reflect")
    neighbours = np.stack([padded[:-2], padded[2:]])
    is_minimum = margin <= neighbours.min(axis=0)
    is_steep = _MIN_STEEPNESS * margin < neighbours.max(axis=0)
    minima = np.flatnonzero(is_minimum & is_steep & (margin > zero_level))
    return minima[np.argsort(margin[minima])][:_MAX_MINIMA]


def _describe_places(parameters: np.ndarray, margin: np.ndarray, failing: np.ndarray) -> str:
    """Say where the mask `failing` is true, as in "at t = 0.3 and for t from 0.5 to 0.6"."""
    if failing.all():
        return "at every t"
    places = []
    for first, end in searches.true_runs(failing):
        low, high = parameters[first], parameters[end - 1]
        if high - low < _POINT_WIDTH * np.ptp(parameters):
            places.append(f"at t = {parameters[first + margin[first:end].argmin()]:.6g}")
        else:
            places.append(f"for t from {low:.6g} to {high:.6g}")
    return " and ".join(places)
