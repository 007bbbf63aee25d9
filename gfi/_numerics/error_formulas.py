"""The formulas of the error estimate. Each takes NumPy arrays or JAX arrays."""

from typing import Any

from gfi._numerics.linalg import SINES_TO_DISTANCE

NEAR_FRACTION = 0.25  # of the far gap: extra vectors this near may cross the k-th, so count in full
PROBES = 16  # random directions in which a residual is measured
SAMPLING_SAFETY = (
    1.2  # rule of thumb: how much an error may rise, or a gap fall, between two samples
)


def ratio(size: Any, gap: Any) -> Any:
    """size / gap, and infinite where the gap is none beside the size."""
    xp = (size + gap).__array_namespace__()
    usable = gap > size * xp.finfo((size + gap).dtype).eps
    return xp.where(usable, size / xp.where(usable, gap, 1), xp.where(size > 0, xp.inf, 0))


def residual_norms(values: Any, probed: Any, shift: float) -> Any:
    """The size of the residual of each Ritz pair (θ, u), from `probed` = Ωᵀ (S u − θ u).

    Rows past the first PROBES measure it in the energy norm with `shift`. The smaller size counts.
    """
    xp = values.__array_namespace__()
    residuals = xp.linalg.norm(probed[..., :PROBES, :], axis=-2)
    if probed.shape[-2] == PROBES:
        return residuals
    energies = xp.linalg.norm(probed[..., PROBES:, :], axis=-2)
    return xp.minimum(residuals, xp.sqrt(abs(values[..., -1:]) + shift) * energies)


def residual_terms(values: Any, probed: Any, shift: float, k: int) -> tuple[Any, Any, Any]:
    """(outside_angle, coupling, value_error): sin Θ ≲ outside_angle + coupling / (gap − value_error) for the lowest k Ritz pairs.

    A residual r is orthogonal to the frame, so by Davis and Kahan it turns u by ‖r‖ / far gap
    towards what the frame lacks. Towards another Ritz vector it turns u only by the product of two
    such terms over their gap (second-order perturbation theory). The arguments are those of
    `residual_norms`, and may have leading axes for a batch.
    """
    xp = values.__array_namespace__()
    residuals = residual_norms(values, probed, shift)
    far, apart = values[..., -1:] - values, values[..., None, k:] - values[..., :k, None]
    angles = xp.minimum(ratio(residuals, far), 1)
    near = apart <= NEAR_FRACTION * far[..., k - 1, None, None]
    pulls = residuals[..., :k, None] * angles[..., None, k:]
    turns = xp.where(near, 0, pulls / xp.where(near, 1, apart))
    outside_angle = xp.hypot(
        xp.linalg.norm(angles[..., :k], axis=-1), xp.linalg.norm(turns, axis=(-2, -1))
    )
    value_error = ((residuals * angles)[..., k:] * near[..., -1, :]).sum(axis=-1)
    return outside_angle, xp.linalg.norm(pulls * near, axis=(-2, -1)), value_error


def largest_error(k: int, n: int) -> float:
    """The largest d_F between two k-dimensional subspaces of n-dimensional space."""
    return (2 * min(k, n - k)) ** 0.5


def subspace_error(
    outside_angle: Any, coupling: Any, value_error: Any, gap: Any, perturbation: Any
) -> Any:
    """d_F = √2 sin Θ, from `residual_terms` and a `perturbation` of S over the gap (Davis, Kahan).

    Each of them can also narrow the gap (Weyl).
    """
    room = gap / SAMPLING_SAFETY - SAMPLING_SAFETY * value_error - 2 * perturbation
    return SINES_TO_DISTANCE * (
        SAMPLING_SAFETY * outside_angle + ratio(SAMPLING_SAFETY * coupling + perturbation, room)
    )
