"""Validation of the arguments of `gfi.fit` and `gfi.fit_samples`.

Each `parse_` function takes an argument as the user passed it, and returns it in the form that the
fit works with. For bad input it raises an error that names the cause and the fix. Several limits
depend on JAX's precision, because the model is stored and queried in that precision.
"""

from collections.abc import Sized
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gfi import grassmann
from gfi._fit.approximation.polynomials import Span
from gfi._fit.box_points import sobol
from gfi._model.given_points import Points
from gfi._util import timestamps, validation
from gfi._util.host_matrices import EPS
from gfi._util.types import Times

_DEFAULT_TOL = {"float64": 1e-6, "float32": 1e-3}
_MIN_TOL = {"float64": 1e-13, "float32": 2e-5}  # over a hundred rounding units each
# JAX's precision must tell apart two parameters that are this fraction of the interval apart.
_RESOLUTION = 1e-5
# The most parameters of a family whose matrices must be sampled, and of a `SumOfMatrices`.
_MAX_PARAMETERS, _MAX_PARAMETERS_OF_SUM = 3, 8
# The default number of parameters at which the family is checked, and the limit on that default.
_CHECKS_IN_INTERVAL, _CHECKS_IN_BOX, _MAX_CHECKS = 160, 256, 10**6


def parse_tol(tol: float | None) -> float:
    """The tolerance, or its default. It must be within reach of JAX's precision."""
    dtype = validation.float_dtype().name
    tol = _DEFAULT_TOL[dtype] if tol is None else validation.as_positive("tol", tol)
    if tol < _MIN_TOL[dtype]:
        fix = f", or turn on x64: {validation.X64_HINT}" if dtype == "float32" else ""
        raise ValueError(
            f"tol = {tol:g} is out of reach in {dtype}. Pass at least {_MIN_TOL[dtype]:g}{fix}."
        )
    if tol >= 1:
        raise ValueError(f"tol = {tol:g} would allow almost any subspace. Pass a tol below 1.")
    return tol


def is_box(interval: Any) -> bool:
    """Whether the user's `interval` is a box: a list with a pair of ends for each parameter."""
    return (
        hasattr(interval, "__len__")
        and all(np.ndim(side) == 1 for side in interval)
        and len(interval) > 0
    )


def parse_box(box: Any, *, is_sum: bool, method: str, breakpoints: np.ndarray) -> tuple[Span, ...]:
    """The two ends of each side of a box.

    Args:
        box: the user's `interval`, for which `is_box` holds.
        is_sum: whether the family is a `SumOfMatrices`, which may have more parameters.
        method: the user's method. A box only allows the default.
        breakpoints: the known breakpoints. A box allows none.
    """
    if method != "refined" or len(breakpoints):
        raise ValueError(
            'breakpoints and method="grassmann" are for one parameter. Leave them out.'
        )
    if len(box) > (_MAX_PARAMETERS_OF_SUM if is_sum else _MAX_PARAMETERS):
        raise ValueError(
            f"{len(box)} parameters are too many. A family may have {_MAX_PARAMETERS}, or "
            f"{_MAX_PARAMETERS_OF_SUM} if it comes from gfi.families.layers or gfi.families.affine."
        )
    sides = []
    for number, side in enumerate(box, 1):
        try:
            sides.append(parse_interval(side))
        except ValueError as error:
            raise ValueError(f"Side {number} of the box: {error}") from None
    return tuple(sides)


def parse_interval(interval: Times) -> Span:
    """The two ends of an interval. JAX's precision must be able to resolve t between them."""
    if isinstance(interval, Sized) and len(interval) > 2:
        raise ValueError(
            f"interval must be two numbers (start, stop), not {len(interval):,} values. For "
            "answers at given points, pass those as at=."
        )
    start, stop = validation.as_interval(interval)
    dtype = validation.float_dtype()
    if np.finfo(dtype).eps * max(abs(start), abs(stop)) > _RESOLUTION * (stop - start):
        fix = f", or turn on x64: {validation.X64_HINT}" if dtype == np.float32 else ""
        raise ValueError(
            f"The interval ({start}, {stop}) is too far from zero for its width in {dtype.name}. "
            f"Measure t from its start{fix}."
        )
    return start, stop


def refuse_with_points(**is_passed: bool) -> None:
    """Raise if the user passed one of the named arguments, which cannot be combined with `at`."""
    for name, passed in is_passed.items():
        if passed:
            raise ValueError(
                f"{name} is for a fit over an interval. With at=, fit chooses the method itself. "
                f"Leave out {name} or at."
            )


def parse_points(at: Times, interval: Times | None) -> Points:
    """The distinct points of `at`, in ascending order.

    They must lie in `interval`, if there is one. Points that are equal in JAX's precision are
    merged if they differ by float64 rounding only, and are an error otherwise.
    """
    if validation.is_traced(at):
        raise TypeError("at is traced, but fit runs on the host. Call it outside of jit.")
    values = np.atleast_1d(timestamps.to_seconds(at))
    if values.dtype.kind not in "fiu":
        are_strings = values.dtype.kind == "U"
        fix = " Convert dates with numpy.array(at, 'datetime64')." if are_strings else ""
        raise TypeError(
            f"at must hold real numbers or dates, not values of dtype {values.dtype}.{fix}"
        )
    if values.ndim > 2 or not values.size:
        raise ValueError(
            f"at has shape {values.shape}. Pass T ≥ 1 values of t, or (T, d) for d parameters."
        )
    if not np.isfinite(values).all():
        raise ValueError("at is not finite. Remove its NaN or infinite entries.")
    values = np.unique(values + 0.0, axis=0).astype(float)  # adding 0.0 turns −0.0 into 0.0
    dtype = validation.float_dtype()
    # Group the points that are equal in `dtype`. The first of each group stands for the others.
    _, first, group = np.unique(
        values.astype(dtype), return_index=True, return_inverse=True, axis=0
    )
    # Up to 16 rounding units of float64 count as rounding.
    is_conflated = np.abs(values - values[first[group]]) > 16 * EPS * np.abs(values)
    if is_conflated.any():
        index = np.argwhere(is_conflated)[0, 0]
        raise ValueError(
            f"The points {values[first[group[index]]].tolist()} and {values[index].tolist()} are "
            f"the same in {dtype.name}. Measure t from its start, or turn on x64: "
            f"{validation.X64_HINT}."
        )
    points = Points(values=values[first], dated=timestamps.are_dates(at))
    if interval is not None and not (inside := are_inside(interval, points)).all():
        outside = validation.format_t(points.values[~inside][0], points.dated)
        raise ValueError(
            f"The point {outside} of at is outside the interval. Widen the interval, or leave it "
            "out."
        )
    return points


def are_inside(interval: Any, points: Points) -> np.ndarray:
    """Whether each point lies in an interval or a box, up to the rounding of JAX's precision."""
    sides = (
        [*map(validation.as_interval, interval)]
        if is_box(interval)
        else validation.as_interval(interval)
    )
    # `sides` is (2,) for an interval and (d, 2) for a box. The points must be (T,) or (T, d).
    if np.shape(sides)[:-1] != points.values.shape[1:]:
        wanted = f"(T, {len(sides)})" if is_box(interval) else "(T,)"
        raise ValueError(f"The shape of at does not suit this interval. Pass {wanted} values.")
    values = points.values.astype(validation.float_dtype())
    start, stop = np.asarray(sides, values.dtype).T
    return ((start <= values) & (values <= stop)).reshape(len(values), -1).all(axis=1)


def place_checks(
    interval: Span | tuple[Span, ...], count: int | None, timescale: float
) -> np.ndarray:
    """The checks: fixed parameters at which the fit compares its approximations with the family.

    They are evenly spaced in an interval, and quasi-random in a box.

    Args:
        interval: the parsed interval or box.
        count: the number of checks, or None for the default.
        timescale: the length of the family's briefest event. In an interval, the default puts at
            least two checks in each such length.
    """
    if is_box(interval):
        return sobol(np.array(interval), count or _CHECKS_IN_BOX)
    start, stop = np.array(interval).tolist()
    if count is None:
        count = max(_CHECKS_IN_INTERVAL, int(2 * (stop - start) / timescale))
        if count > _MAX_CHECKS:
            raise ValueError(
                f"The interval is {count // 2:,} times as long as the family's window. Check that "
                "both are in the same unit (seconds, for dates), or pass num_checks."
            )
    # The irrational offset keeps the checks off the interpolation nodes, and off round numbers.
    return start + (stop - start) * (np.arange(count) + 2**-1.1) / count


def parse_base(
    base: ArrayLike | str | None, method: str, shape: tuple[int, int]
) -> np.ndarray | str | None:
    """The base point of the paper's method: None, "karcher", or an orthonormal float64 basis."""
    if base is None:
        return None
    if method != "grassmann":
        raise ValueError('Only method="grassmann" has a base point. Pass that, or leave out base.')
    if isinstance(base, str):
        validation.require_choice("base", base, ("karcher",))
        return base
    if np.shape(base) != shape:
        raise ValueError(f"base has shape {np.shape(base)}. Pass a basis of shape {shape}.")
    grassmann.as_basis(np.asarray(base))  # raises if it is not orthonormal
    return np.linalg.qr(np.asarray(base, dtype=float))[0]
