"""Checks of the arguments of a fit."""

from collections.abc import Sized
from typing import Any

import numpy as np

from gfi import grassmann
from gfi._fit.approximation.polynomials import Span
from gfi._fit.box_points import sobol
from gfi._model.given_points import Points
from gfi._util import timestamps, validation
from gfi._util.host_matrices import EPS

_DEFAULT_TOL = {"float64": 1e-6, "float32": 1e-3}
_LEAST_TOL = {"float64": 1e-13, "float32": 2e-5}
_COARSEST = 1e-5  # of the interval: float32 must tell parameters this close apart
_MOST_SAMPLED, _MOST_KNOWN = 3, 8  # parameters
_CHECKS, _MOST_CHECKS = 160, 10**6


def checked_tol(tol: float | None) -> float:
    """The tolerance, if JAX's precision can reach it."""
    dtype = validation.float_dtype().name
    tol = _DEFAULT_TOL[dtype] if tol is None else validation.positive("tol", tol)
    if tol < _LEAST_TOL[dtype]:
        fix = f", or turn on x64: {validation.X64_HINT}" if dtype == "float32" else ""
        raise ValueError(
            f"tol = {tol:g} is out of reach in {dtype}. Pass at least {_LEAST_TOL[dtype]:g}{fix}."
        )
    if tol >= 1:
        raise ValueError(f"tol = {tol:g} would allow almost any subspace. Pass a tol below 1.")
    return tol


def is_box(interval: Any) -> bool:
    """Whether `interval` is a list of sides."""
    return (
        hasattr(interval, "__len__")
        and all(np.ndim(side) == 1 for side in interval)
        and len(interval) > 0
    )


def checked_box(box: Any, is_sum: bool, method: str, breakpoints: np.ndarray) -> tuple[Span, ...]:
    """The sides of a box, if they are few enough for this family."""
    if method != "refined" or len(breakpoints):
        raise ValueError(
            'breakpoints and method="grassmann" are for one parameter. Leave them out.'
        )
    most = _MOST_KNOWN if is_sum else _MOST_SAMPLED
    if len(box) > most:
        raise ValueError(
            f"{len(box)} parameters are too many. Any family may have {_MOST_SAMPLED}, and one "
            f"from gfi.families.layers or gfi.families.affine {_MOST_KNOWN}."
        )
    sides = []
    for number, side in enumerate(box, 1):
        try:
            sides.append(checked_interval(side))
        except ValueError as error:
            raise ValueError(f"Side {number} of the box: {error}") from None
    return tuple(sides)


def checked_interval(interval: Any) -> Span:
    """The interval, if JAX's precision can tell its parameters apart."""
    if isinstance(interval, Sized) and len(interval) > 2:
        raise ValueError(
            f"interval must be two numbers (start, stop), not {len(interval):,} values. For "
            "answers at given points, pass those as at=."
        )
    start, stop = validation.interval(interval)
    dtype = validation.float_dtype()
    if np.finfo(dtype).eps * max(abs(start), abs(stop)) > _COARSEST * (stop - start):
        fix = f", or turn on x64: {validation.X64_HINT}" if dtype == np.float32 else ""
        raise ValueError(
            f"The interval ({start}, {stop}) is too far from zero for its width in {dtype.name}. "
            f"Measure t from its start{fix}."
        )
    return start, stop


def refuse_with_points(**passed: bool) -> None:
    """Raise if one of these arguments, which are for an interval alone, was passed with `at`."""
    if name := next((name for name in passed if passed[name]), None):
        raise ValueError(
            f"{name} is for a fit over an interval. With at=, fit chooses the method itself. "
            f"Leave out {name} or at."
        )


def checked_points(at: Any, interval: Any) -> Points:
    """The distinct points of `at`, if they lie in `interval` and JAX can tell them apart."""
    if validation.is_traced(at):
        raise TypeError("at is traced, but fit runs on the host. Call it outside of jit.")
    values = np.atleast_1d(timestamps.seconds(at))
    if values.dtype.kind not in "fiu":
        fix = " Convert dates with numpy.array(at, 'datetime64')." * (values.dtype.kind == "U")
        raise TypeError(
            f"at must hold real numbers or dates, not values of dtype {values.dtype}.{fix}"
        )
    if values.ndim > 2 or not values.size:
        raise ValueError(
            f"at has shape {values.shape}. Pass T ≥ 1 values of t, or (T, d) for d parameters."
        )
    if not np.isfinite(values).all():
        raise ValueError("at is not finite. Remove its NaN or infinite entries.")
    values, dtype = np.unique(values + 0.0, axis=0).astype(float), validation.float_dtype()
    _, first, same = np.unique(values.astype(dtype), True, True, axis=0)
    lost = np.abs(values - values[first[same]]) > 16 * EPS * np.abs(values)
    if lost.any():
        index = np.argwhere(lost)[0, 0]
        raise ValueError(
            f"The points {values[first[same[index]]].tolist()} and {values[index].tolist()} are "
            f"the same in {dtype.name}. Measure t from its start, or turn on x64: "
            f"{validation.X64_HINT}."
        )
    points = Points(values[first], timestamps.are_dates(at))
    if interval is not None and not (inside := holds(interval, points)).all():
        outside = validation.point(points.values[~inside][0], points.dated)
        raise ValueError(
            f"The point {outside} of at is outside the interval. Widen the interval, or leave it "
            "out."
        )
    return points


def holds(interval: Any, points: Points) -> np.ndarray:
    """Whether each point lies in an interval or a box, up to the rounding of JAX's precision."""
    sides = (
        [*map(validation.interval, interval)] if is_box(interval) else validation.interval(interval)
    )
    if np.shape(sides)[:-1] != points.values.shape[1:]:
        wanted = f"(T, {len(sides)})" if is_box(interval) else "(T,)"
        raise ValueError(f"The shape of at does not suit this interval. Pass {wanted} values.")
    values = points.values.astype(validation.float_dtype())
    start, stop = np.asarray(sides, values.dtype).T
    return ((start <= values) & (values <= stop)).reshape(len(values), -1).all(axis=1)


def check_points(interval: Any, count: int | None, timescale: float) -> np.ndarray:
    """Where the family is checked: twice in its `timescale`, unless the caller says."""
    if is_box(interval):
        return sobol(np.array(interval), count or 256)
    start, stop = interval
    if count is None:
        count = max(_CHECKS, int(2 * (stop - start) / timescale))
        if count > _MOST_CHECKS:
            raise ValueError(
                f"The interval is {count // 2:,} times as long as the family's window. Check that "
                "both are in the same unit (seconds, for dates), or pass num_checks."
            )
    # The irrational offset keeps them off the nodes, and off round numbers.
    return start + (stop - start) * (np.arange(count) + 2**-1.1) / count


def checked_base(base: Any, method: str, shape: tuple[int, int]) -> np.ndarray | str | None:
    """The base point of the paper's method, orthonormal in float64."""
    if base is None:
        return None
    if method != "grassmann":
        raise ValueError('Only method="grassmann" has a base point. Pass that, or leave out base.')
    if isinstance(base, str):
        validation.choice("base", base, ("karcher",))
        return base
    if np.shape(base) != shape:
        raise ValueError(f"base has shape {np.shape(base)}. Pass a basis of shape {shape}.")
    grassmann.checked_basis(base)
    return np.linalg.qr(np.asarray(base, dtype=float))[0]
