"""Formulas that estimate the error of a Ritz subspace from the residuals of its Ritz pairs.

gfi approximates the eigenpairs of a symmetric matrix S by its Ritz pairs (θ_i, u_i) in a reduced
basis, the *frame*. It computes m of them, in ascending order, where m is a few more than the k that
the user wants. The error is d_F, the Frobenius distance between the projector on the first k Ritz
vectors and the projector on the lowest k eigenvectors. It equals √2 ‖sin Θ‖_F, where Θ holds the
principal angles. The formulas use these quantities:

- The *residual* of a pair is r_i = S u_i − θ_i u_i.
- The *probes* are the columns of a random matrix Ω, scaled so that ‖Ωᵀ r‖ ≈ ‖r‖. Only Ωᵀ r is
  computed, because its cost does not depend on the size of S.
- The *gap* is θ_{k+1} − θ_k, and the *far gap* is θ_m − θ_k.

`residual_terms` condenses the residuals into three numbers, and `subspace_error` combines those
with the gap. The result is an estimate from perturbation theory, and not a bound. The fit calls
these functions with NumPy arrays, and a query on a model of several parameters with JAX arrays.
"""

from typing import cast

from gfi._numerics.linalg import SINES_TO_DISTANCE
from gfi._util.types import AnyArray, ArrayT

NEAR_FRACTION = 0.25
"""Two Ritz values are *near* if they differ by at most this fraction of the far gap.

A higher Ritz value that is near θ_k may cross it, so its residual counts in full. The value is a
rule of thumb.
"""

NUM_PROBES = 16
"""The number of random directions along which a residual is measured."""

SAMPLING_SAFETY = 1.2
"""The factor by which an error may rise, or a gap fall, between two values of t that were sampled.

The value is a rule of thumb.
"""


def divide_by_gap(size: ArrayT | float, gap: ArrayT | float) -> ArrayT:
    """Compute size / gap for size ≥ 0, without ever dividing by a gap that has closed.

    Where the gap is at most eps · size, which includes a negative gap, the result is infinite if
    the size is positive, and 0 if it is zero. At least one argument must be of a NumPy or JAX type.
    """
    # The sum only serves to find the common library, NumPy or JAX, and the common dtype.
    xp = cast(ArrayT, size + gap).__array_namespace__()
    is_open = gap > size * xp.finfo(cast(ArrayT, size + gap).dtype).eps
    return xp.where(is_open, size / xp.where(is_open, gap, 1), xp.where(size > 0, xp.inf, 0))


def residual_norms(values: ArrayT, probed: ArrayT, shift: float) -> ArrayT:
    """Estimate the norm of the residual of each Ritz pair from its products with the probes.

    For a Laplacian, the fit may add a second set of probes. Those measure ‖(B + σI)^(−1/2) r‖, for
    a matrix B with S ⪰ B ⪰ 0 and a shift σ. Times √(|θ_m| + σ), that norm can take the place of
    ‖r‖, and is often far smaller (see `gfi._solvers.energy`). The smaller of the two is returned.

    Args:
        values: the Ritz values θ, of shape (..., m). Leading axes form a batch.
        probed: the products Ωᵀ r_i as columns, of shape (..., p, m). The first `NUM_PROBES` rows
            come from the ordinary probes, and any further rows from the second set.
        shift: the σ of the second set. It is not used without that set.

    Returns:
        The norms, of shape (..., m).
    """
    xp = values.__array_namespace__()
    euclidean_norms = xp.linalg.norm(probed[..., :NUM_PROBES, :], axis=-2)
    if probed.shape[-2] == NUM_PROBES:
        return euclidean_norms
    energy_norms = xp.linalg.norm(probed[..., NUM_PROBES:, :], axis=-2)
    return xp.minimum(euclidean_norms, xp.sqrt(abs(values[..., -1:]) + shift) * energy_norms)


def residual_terms(
    values: ArrayT, probed: ArrayT, shift: float, k: int
) -> tuple[ArrayT, ArrayT, ArrayT]:
    """Condense the residuals into the three terms of the estimate for the first k Ritz vectors::

        ‖sin Θ‖_F ≲ outside_angle + coupling / (gap − value_error).

    A residual r_i is orthogonal to the frame. So by the theorem of Davis and Kahan, the true
    eigenvector leaves the frame by an angle of about α_i = ‖r_i‖ / (θ_m − θ_i). Within the frame,
    a wanted Ritz vector i ≤ k mixes with a higher one j > k only at second order, by an angle of
    about ‖r_i‖ α_j / (θ_j − θ_i). If θ_j is near θ_i (see `NEAR_FRACTION`), the division is left
    to `subspace_error`, whose caller may know of a smaller gap close by.

    The first three arguments are those of `residual_norms`.

    Returns:
        A tuple (outside_angle, coupling, value_error), each with the shape of the batch.
        `outside_angle` is the 2-norm of the α_i for i ≤ k and of the second-order angles of the
        pairs that are not near. `coupling` is the 2-norm of ‖r_i‖ α_j over the near pairs.
        `value_error` is the sum of ‖r_j‖ α_j over the θ_j that are near θ_k. It estimates how far
        those Ritz values lie above the true eigenvalues.
    """
    xp = values.__array_namespace__()
    residuals = residual_norms(values, probed, shift)
    distances_to_last = values[..., -1:] - values
    angles = xp.minimum(divide_by_gap(residuals, distances_to_last), 1)

    # These arrays have a row for each wanted pair i ≤ k, and a column for each higher pair j > k.
    separations = values[..., None, k:] - values[..., :k, None]
    is_near = separations <= NEAR_FRACTION * distances_to_last[..., k - 1, None, None]
    couplings = residuals[..., :k, None] * angles[..., None, k:]
    mixing_angles = xp.where(is_near, 0, couplings / xp.where(is_near, 1, separations))

    outside_angle = xp.hypot(
        xp.linalg.norm(angles[..., :k], axis=-1), xp.linalg.norm(mixing_angles, axis=(-2, -1))
    )
    coupling = xp.linalg.norm(couplings * is_near, axis=(-2, -1))
    # The last row of `is_near` is that of θ_k.
    value_error = ((residuals * angles)[..., k:] * is_near[..., -1, :]).sum(axis=-1)
    return outside_angle, coupling, value_error


def largest_error(k: int, n: int) -> float:
    """The largest d_F between two k-dimensional subspaces of n-dimensional space."""
    return (2 * min(k, n - k)) ** 0.5


def subspace_error(
    outside_angle: ArrayT | float,
    coupling: ArrayT | float,
    value_error: ArrayT | float,
    *,
    gap: ArrayT | float,
    perturbation: AnyArray | float,
) -> ArrayT:
    """Estimate d_F from the three `residual_terms`, the gap, and an error in S itself::

        d_F ≈ √2 (outside_angle + (coupling + perturbation) / narrowed_gap)     (Davis and Kahan)
        narrowed_gap = gap − value_error − 2 · perturbation                     (Weyl)

    As a margin, the three terms are multiplied by `SAMPLING_SAFETY`, and the gap is divided by it.
    `perturbation` is the size of the error in S on the wanted eigenvectors, which comes from
    rounding and from the approximation of S(t) by a polynomial. The arguments are scalars or arrays
    of NumPy or JAX that broadcast. The result is infinite where the errors can close the gap.
    """
    perturbation = cast(ArrayT, perturbation)  # It may be of NumPy while the others are of JAX.
    narrowed_gap = gap / SAMPLING_SAFETY - SAMPLING_SAFETY * value_error - 2 * perturbation
    angle_within_frame = divide_by_gap(SAMPLING_SAFETY * coupling + perturbation, narrowed_gap)
    return SINES_TO_DISTANCE * (SAMPLING_SAFETY * outside_angle + angle_within_frame)
