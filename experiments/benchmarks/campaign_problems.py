"""Turns a seed into one random call of `gfi.fit`, for campaign.py.

`draw_problem` picks a family of campaign_families.py, which is a function from the parameter t to a
symmetric n × n matrix. It then picks the size n, the number k of eigenpairs, a tolerance and the
other arguments. To test the fit's independence of units, it moves and scales both t and the matrix
by amounts from 1e-6 to 1e6.

Each seed aims at one *route* of `gfi.fit`: given points, one interval, an interval that must be cut
into subintervals, or a box of d > 1 parameters.

A seed must always give the same problem, because tests and the manual cite seeds. So the order of
the calls to `rng` must not change.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

from experiments.benchmarks.campaign_families import (
    LAYERS,
    ONE_PARAMETER_GRAPHS,
    ROUGH_SUMS,
    SMOOTH_SUMS,
    Matrix,
    log_uniform,
    moving_well,
    random_sum,
    ready_made,
    weighted_sum,
)
from gfi import families
from gfi._util.types import AnyArray, FamilyFunction

# The two lengths are coprime, so that any 14 seeds in a row hold each route in each precision.
ROUTES = ("points", "interval", "box", "interval", "points", "box", "subintervals")
PRECISIONS = ("float64", "float32")
LEAST_TOL = {"float64": 1e-13, "float32": 2e-5}

_SUMS = SMOOTH_SUMS + ROUGH_SUMS
_READY_MADE = ONE_PARAMETER_GRAPHS + LAYERS
_MAX_DENSE_N = 100  # Larger matrices are always sparse.


@dataclass(kw_only=True)
class Problem:
    """The arguments of one call of `gfi.fit`, and what the search for errors may know about it.

    Attributes:
        name: a description of the family.
        route: the route of `gfi.fit` that the seed aims at. The fit may take another.
        precision: that of JAX during the fit and the queries.
        n: the size of the matrices.
        k: the number of eigenpairs.
        ranges: the (d, 2) start and stop of each parameter.
        options: the keyword arguments of `gfi.fit`.
        family: the function that `gfi.fit` gets.
        matrix: a function with the same values, for the exact solves.
        unrounded: that function before any rounding to float32, for differences in t.
        events: the (E, d) values of t where a crossing, kink, jump or the like may lie.
    """

    name: str
    route: str
    precision: str
    n: int
    k: int
    ranges: np.ndarray
    options: dict[str, Any]
    family: FamilyFunction
    matrix: FamilyFunction
    unrounded: FamilyFunction
    events: np.ndarray


class _Units(NamedTuple):
    """These turn S(u) on the unit cube into t ↦ scale · S((t − starts) / widths) + shift · I."""

    starts: np.ndarray
    widths: np.ndarray
    scale: float
    shift: float


def draw_problem(seed: int) -> Problem:
    """Draw everything about a trial that comes before the fit."""
    rng = np.random.default_rng(seed)
    route, precision = ROUTES[seed % len(ROUTES)], PRECISIONS[seed % 2]
    name, is_affine, d = _draw_kind(rng, route)
    n, k, d = _draw_sizes(rng, name, route, d)
    returns_float32 = name in _SUMS and not is_affine and rng.random() < 0.12
    tol = _draw_tol(rng, precision, returns_float32)
    if name == "bands" and n > 100:  # A loose tol leaves a small basis, whose error peaks at faces.
        tol = log_uniform(rng, 1e-3, 0.05)
    units = _draw_units(rng, d, tol=tol, precision=precision, returns_float32=returns_float32)
    ranges = np.c_[units.starts, units.starts + units.widths]
    centre = rng.uniform(0.05, 0.95, d)  # where in the unit cube the family has its event
    is_dense = n <= _MAX_DENSE_N and rng.random() < 0.5

    if name in _READY_MADE:
        family, ranges = ready_made(rng, name, ranges, n=n, scale=units.scale)
        if name in ("snapshots", "moving_points"):  # A rounded end must lie within the data.
            ranges = _rounded_inwards(ranges, precision).astype(float)
        matrix = unrounded = family
        breakpoints = np.asarray(() if name in LAYERS else family.breakpoints)
        is_inside = (ranges[0, 0] < breakpoints) & (breakpoints < ranges[0, 1])
        events = np.repeat(breakpoints[is_inside][:, None], d, 1)
        label = f"{name}, {'sum' if name in LAYERS else family.kind}, scale {units.scale:.3g}"
    else:
        if name == "well":
            on_unit_cube = moving_well(rng, n)
        else:
            terms, coefficients = random_sum(rng, name, centre, n=n, k=k)
            terms = [sp.csr_array(term) for term in terms]
            on_unit_cube = _sum_as_function(terms, coefficients)
        unrounded = _in_units(on_unit_cube, units, n)

        def matrix(t: float | np.ndarray) -> Matrix:
            return unrounded(t).astype("float32" if returns_float32 else float)

        if is_affine:
            form, family = "affine", _affine_in_units(terms, coefficients, units)
        elif is_dense:
            form, family = "dense", matrix
        else:
            form, family = "sparse", lambda t: sp.csr_array(matrix(t))
        if returns_float32:
            form += " float32"
        events = (units.starts + units.widths * centre)[None]
        label = f"{name}, {form}, scale {units.scale:.3g}, shift {units.shift:.3g}"

    options: dict[str, Any] = {"tol": tol, "max_solves": 1500 if n <= 100 else 400}
    options["interval"] = ranges.tolist() if d > 1 else ranges[0].tolist()
    if name in ("kink", "jump") and d == 1 and rng.random() < 0.5:
        options["breakpoints"] = [float(events[0, 0])]
    if route == "points":
        count = round(log_uniform(rng, 1, 150 if n <= 300 else 30))
        if rng.random() < 0.4 and n <= 300:  # With more points than solves, the fit interpolates.
            count, options["max_solves"] = 400, 360
        elif rng.random() < 0.5:
            del options["interval"]
        options["at"] = _draw_points(rng, count, ranges, events=events, precision=precision)
    else:
        options |= _draw_method(rng, route)
    return Problem(
        name=label,
        route=route,
        precision=precision,
        n=n,
        k=k,
        ranges=ranges,
        options=options,
        family=family,
        matrix=matrix,
        unrounded=unrounded,
        events=events,
    )


def _draw_kind(rng: Generator, route: str) -> tuple[str, bool, int]:
    """The family's name, whether it is passed as `gfi.families.affine`, and its dimension d."""
    in_box = route == "box" or (route == "points" and rng.random() < 0.3)
    if route == "subintervals":
        names = ("well", "well", "well", "contacts")
    elif in_box:
        names = ROUGH_SUMS if rng.random() < 0.15 else SMOOTH_SUMS + 2 * LAYERS
    else:
        names = _SUMS + ONE_PARAMETER_GRAPHS
    name = str(rng.choice(names))
    is_affine = name in SMOOTH_SUMS and rng.random() < (0.5 if in_box else 0.15)
    if not in_box:
        return name, is_affine, 1
    # `gfi.fit` takes more than three parameters only for a sum whose terms it can see.
    dimensions = [2, 2, 3, 3, 4, 5] if is_affine or name in LAYERS else [2, 3]
    return name, is_affine, int(rng.choice(dimensions))


def _draw_sizes(rng: Generator, name: str, route: str, d: int) -> tuple[int, int, int]:
    """The size n, the number k of eigenpairs, and d, which is cut to 2 for the largest n."""
    n = round(log_uniform(rng, 12 if name in _READY_MADE else 3, 100 if d > 1 else 64))
    k = int(rng.integers(1, n) if rng.random() < 0.2 else rng.integers(1, min(n // 3, 8) + 1))
    can_be_large = name in (*ROUGH_SUMS, "smooth", "descending", "snapshots", "layers")
    if route == "subintervals":  # gfi does not cut the interval of a graph with n ≤ 30 (k + 4).
        k = int(rng.integers(1 if name == "well" else 2, 4))
        n = 30 * (k + 4) + int(rng.integers(1, 40))
    elif rng.random() < 0.3 and name == "bands":
        n, k = 4 * int(rng.integers(30, 65)), int(rng.integers(2, 5))
    elif rng.random() < 0.05 and can_be_large:  # Above n = 700, gfi turns to its sparse solvers.
        n, k, d = int(rng.integers(702, 760)), int(rng.integers(1, 6)), min(d, 2)
    if name == "repeated":  # An odd k would split a double eigenvalue.
        n, k = 2 * (n // 2 + 1), 2 * (k // 2 or 1)
    elif name == "descending":
        k = min(k, n - 2)
    elif name in _READY_MADE:
        k = max(k, 2)
    return n, k, d


def _draw_tol(rng: Generator, precision: str, returns_float32: bool) -> float:
    """The tightest tolerance that rounding allows, or gfi's default, or any up to 0.5."""
    least = max(LEAST_TOL[precision], 1e-5) if returns_float32 else LEAST_TOL[precision]
    default = max(least, 1e-6 if precision == "float64" else 1e-3)
    return float(rng.choice([least, default, log_uniform(rng, least, 0.5)], p=[0.06, 0.14, 0.8]))


def _draw_units(
    rng: Generator, d: int, *, tol: float, precision: str, returns_float32: bool
) -> _Units:
    """Random offsets and scales of t and of the matrix, up to what the precision can resolve."""
    # `gfi.fit` refuses a range in which eps · |t| exceeds 1e-5 of its width.
    eps = float(np.finfo(precision).eps)
    widths = np.array([log_uniform(rng, 1e-6, 1e6) for _ in range(d)])
    starts = np.array([_draw_offset(rng, 0.96e-5 / eps * width) for width in widths])
    scale = log_uniform(rng, 1e-6, 1e6)
    # The rounding of a shifted matrix, which is eps · shift / scale, must stay well below tol.
    max_relative_shift = 0.003 * tol / np.finfo("float32" if returns_float32 else precision).eps
    shift = _draw_offset(rng, scale * max(1, max_relative_shift))
    return _Units(starts, widths, scale, shift)


def _draw_offset(rng: Generator, limit: float) -> float:
    """A number of either sign: zero, of any size from 1e-6 on, or near min(`limit`, 1e6)."""
    limit = min(limit, 1e6)
    size = rng.choice([0, log_uniform(rng, 1e-6, limit), rng.uniform(0.3, 1) * limit])
    return float(size * rng.choice([-1, 1]))


def _sum_as_function(terms: list[sp.csr_array], coefficients: Callable) -> FamilyFunction:
    """The function u ↦ Σ_j c_j(u) S_j. It returns dense matrices if they are small."""
    matrices = [term.toarray() if term.shape[0] <= _MAX_DENSE_N else term for term in terms]
    return lambda u: weighted_sum(coefficients(u, np), matrices)


def _identity(n: int) -> Matrix:
    return np.eye(n) if n <= _MAX_DENSE_N else sp.eye_array(n, format="csr")


def _in_units(on_unit_cube: FamilyFunction, units: _Units, n: int) -> FamilyFunction:
    """The family as a plain function of t, moved and scaled by `units`."""
    diagonal = units.shift * _identity(n)
    return lambda t: units.scale * on_unit_cube((t - units.starts) / units.widths) + diagonal


def _affine_in_units(
    terms: list[sp.csr_array], coefficients: Callable, units: _Units
) -> FamilyFunction:
    """The sum as `families.affine`, moved and scaled by `units`. The shift is one more term."""

    def weights(t: AnyArray) -> AnyArray:
        xp = t.__array_namespace__()
        return xp.asarray([*coefficients((t - units.starts) / units.widths, xp), 1.0])

    diagonal = units.shift * _identity(terms[0].shape[0])
    return families.affine([*(units.scale * term for term in terms), diagonal], weights)


def _rounded_inwards(ranges: np.ndarray, precision: str) -> np.ndarray:
    """The ends of the ranges in this precision, each moved one step towards the other end."""
    return np.nextafter(ranges.astype(precision), ranges[:, ::-1].astype(precision))


def _draw_points(
    rng: Generator, count: int, ranges: np.ndarray, *, events: np.ndarray, precision: str
) -> np.ndarray:
    """The argument `at`: `count` random or evenly spaced points, and one beside the first event."""
    d, widths = len(ranges), np.ptp(ranges, axis=1)
    u = rng.random((count, d)) if d > 1 or rng.random() < 0.5 else np.linspace([0], 1, count)
    beside_event = events[:1] + log_uniform(rng, 1e-7, 1e-2) * widths
    points = np.r_[ranges[:, 0] + u * widths, beside_event].astype(precision)
    points = np.clip(points, *_rounded_inwards(ranges, precision).T)
    points = np.unique(points, axis=0).astype(float)
    return points if d > 1 else points[:, 0]


def _draw_method(rng: Generator, route: str) -> dict[str, Any]:
    """For a fit over an interval or a box, perhaps one argument that changes its method."""
    chance = rng.random()
    if chance < 0.08:
        return {"num_anchors": int(rng.integers(3, 40))}
    if chance < 0.16 and route == "interval":
        return {"method": "grassmann"}
    if chance < 0.4 and route != "box":
        return {"num_queries": int(rng.choice([1, 10, 100]))}
    return {}
