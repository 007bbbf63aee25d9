"""Whether a trajectory meets the assumptions of Theorem 3.1."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gfi import grassmann
from gfi._numerics import linalg, searches
from gfi._solvers.lowest import lowest_eigenpairs
from gfi._util import host_matrices, validation

_DIPS = 4  # local minima of each margin that are followed down
_STEPS = 45
_NAMES = (
    "The gap after eigenvalue k closes",
    "The trajectory meets the cut locus of the base point",
    "Δ is rank-deficient (σ_min = 0)",
)


class Margins(NamedTuple):
    """Three quantities that the theorem needs to be positive."""

    gap: Array  # λ_{k+1} − λ_k, for an analytic projector
    cut_locus: Array  # π/2 less the largest principal angle to the base, for Log
    sigma_min: Array  # σ_k(Δ)


class Report(NamedTuple):
    """The margins at each of `parameters`, and a sentence for each assumption that fails."""

    parameters: np.ndarray
    margins: Margins
    failures: tuple[str, ...]

    @property
    def holds(self) -> bool:
        return not self.failures

    def __str__(self) -> str:
        return "\n".join(self.failures) or "All assumptions of the theorem hold."


def margins(operator: Any, base: Float[ArrayLike, "n k"]) -> Margins:
    """The margins of one operator, which is made dense, for k < n. Works under `jit` and `vmap`."""
    base = grassmann.checked_basis(base)
    return _margins(*linalg.eigh(validation.as_float(host_matrices.dense(operator))), base)


@jax.jit
def _margins(values: Array, vectors: Array, base: Array) -> Margins:
    k = base.shape[1]
    angles = linalg.singular_values(grassmann.log(base, vectors[:, :k]))
    gap = values[k] - values[k - 1] if k < len(values) else jnp.asarray(jnp.inf)
    return Margins(gap, jnp.pi / 2 - angles[0], angles[-1])


def check_assumptions(
    family: Callable[[float], Any],
    k: int,
    base: Float[ArrayLike, "n k"],
    interval: tuple[float, float],
    *,
    samples: int = 65,
) -> Report:
    """Solve at `samples` even parameters and down into each dip, and say what fails where.

    It runs on the host, and takes any family that `gfi.fit` takes.
    """
    start, stop = validation.interval(interval)
    base = grassmann.checked_basis(base)
    if base.shape[1] != k:
        raise ValueError(f"base has {base.shape[1]} columns. Pass a basis with k = {k}.")
    seen: dict[float, np.ndarray] = {}

    def at(t: float) -> np.ndarray:
        if t not in seen:
            matrix = host_matrices.symmetric(family(t), f"family({t:g})")
            found = _margins(*lowest_eigenpairs(matrix, min(k + 1, matrix.shape[0])), base)
            seen[t] = np.r_[found, max(map(abs, host_matrices.gershgorin(matrix)))]
        return seen[t]

    grid = np.linspace(start, stop, validation.integer("samples", samples, 3))
    table = np.stack([at(t) for t in grid.tolist()])
    zero = np.finfo(validation.float_dtype()).eps ** 0.5 * np.array([table[:, 3].max(), 1, 1])
    for column in range(3):
        values = np.pad(table[:, column], 1, mode="reflect")
        sides = np.stack([values[:-2], values[2:]])
        # Only a dip whose sides are steep enough can reach zero.
        steep = (values[1:-1] <= sides.min(axis=0)) & (1.5 * values[1:-1] < sides.max(axis=0))
        dips = np.flatnonzero(steep & (values[1:-1] > zero[column]))
        for dip in dips[np.argsort(values[dips + 1])][:_DIPS]:
            around = grid[max(dip - 1, 0)], grid[min(dip + 1, len(grid) - 1)]
            searches.golden_section(lambda t, c=column: at(float(t))[c], around, _STEPS)  # type: ignore[misc]

    parameters = np.array(sorted(seen))
    found = np.stack([seen[t] for t in parameters])[:, :3].T
    failures = tuple(
        f"{name} {_where(parameters, margin, margin <= limit)}."
        for name, margin, limit in zip(_NAMES, found, zero)
        if (margin <= limit).any()
    )
    return Report(parameters, Margins(*map(jnp.asarray, found)), failures)


def _where(parameters: np.ndarray, margin: np.ndarray, failing: np.ndarray) -> str:
    if failing.all():
        return "at every t"
    places = []
    for first, last in searches.runs(failing):
        low, high = parameters[first], parameters[last - 1]
        point = high - low < 1e-3 * np.ptp(parameters)
        lowest = parameters[first + margin[first:last].argmin()]
        places.append(f"at t = {lowest:.6g}" if point else f"for t from {low:.6g} to {high:.6g}")
    return " and ".join(places)
