"""The random families of `campaign.py`, and the options with which they are fitted.

Most families are built on the unit cube of u as sums Σ c_j(u) S_j. `draw` then moves and scales
both the parameters and the matrix, and passes the result as a black box or as `families.affine`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator
from scipy.sparse.csgraph import laplacian

from gfi import families

# The two lengths are coprime, so that any 14 seeds in a row hold each route in each precision.
ROUTES = ("points", "interval", "box", "interval", "points", "box", "subintervals")
PRECISIONS = ("float64", "float32")
LEAST_TOL = {"float64": 1e-13, "float32": 2e-5}
SUMS = ("smooth", "polynomial", "turning", "avoided", "crossing", "repeated", "descending")
ROUGH = ("kink", "jump", "bump")
LAYERS = ("layers", "bands")
READY = ("snapshots", "contacts", "threshold", "kernel_width", "moving_points")


@dataclass
class Draw:
    """The arguments of one call of `gfi.fit`, and what the search may know about the family."""

    name: str
    route: str  # the one that is aimed at
    precision: str
    n: int
    k: int
    sides: np.ndarray  # (d, 2)
    options: dict[str, Any]
    family: Callable[[Any], Any]  # for `fit`
    matrix: Callable[[Any], Any]  # the same matrices, for the reference
    unrounded: Callable[[Any], Any]  # before any rounding to float32, for differences in t
    events: np.ndarray  # (E, d): where something was planted, and the breakpoints


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def magnitude(rng: Generator, most: float) -> float:
    """An offset or a shift: zero, from 1e-6 to 1e6, or close to the `most` that is allowed."""
    most = min(most, 1e6)
    size = rng.choice([0, log_uniform(rng, 1e-6, most), rng.uniform(0.3, 1) * most])
    return float(size * rng.choice([-1, 1]))


def graphs(rng: Generator, n: int, count: int, bands: bool = False) -> list[sp.csr_array]:
    """Adjacencies with random weights: on a grid, on bands of a grid, or on a path with chords."""
    on_grid, width, found = bands or rng.random() < 0.4, int(n**0.5), []
    for layer in range(count):
        i, j = np.r_[: n - 1], np.r_[1:n]
        if on_grid:
            i, j = np.r_[i[j % width > 0], : n - width], np.r_[j[j % width > 0], width:n]
        else:
            i, j = np.r_[i, rng.integers(n, size=2 * n)], np.r_[j, rng.integers(n, size=2 * n)]
        keep = i * count // n == layer if bands else i != j
        half = sp.csr_array((rng.uniform(0.5, 1.5, keep.sum()), (i[keep], j[keep])), (n, n))
        found.append(half + half.T)
    return found


def combine(coefficients: list, terms: list) -> Any:
    return sum(float(c) * term for c, term in zip(coefficients, terms))


def unit_sum(rng: Generator, name: str, n: int, k: int, centre: np.ndarray) -> tuple[list, Any]:
    """The terms S_j, and their coefficients as a function of u and of NumPy or `jax.numpy`."""
    d = len(centre)
    a, b = rng.standard_normal((2, d)) / d**0.5
    speed, width = log_uniform(rng, 1, 30 / d), log_uniform(rng, 0.005 * d, 0.3)
    if name in ("turning", "avoided", "crossing"):  # eigenvalues k and k + 1 form a 2 × 2 block
        z, x, rest, pair = *np.zeros((3, n, n)), slice(k - 1, k + 1)
        z[pair, pair], x[pair, pair] = [[1, 0], [0, -1]], [[0, 1], [1, 0]]
        rest += rng.standard_normal((n, n)) / (8 * n**0.5)
        rest[pair], rest[:, pair] = 0, 0
        levels = np.r_[rng.uniform(-4, -3, k - 1), 0, 0, rng.uniform(3, 6, n - k - 1)]
        turn = np.linalg.qr(rng.standard_normal((n, n)))[0] if rng.random() < 0.7 else np.eye(n)
        terms = [turn @ each @ turn.T for each in (np.diag(levels), rest, z, x)]
        terms, gap = [(each + each.T) / 2 for each in terms], log_uniform(rng, 1e-6, 0.1)
        if name == "turning":
            return terms, lambda u, xp: [1, u @ b, xp.cos(u @ a * speed), xp.sin(u @ a * speed)]
        return terms, lambda u, xp: [1, u @ b, (u - centre) @ a, gap * (name == "avoided")]
    size = {"repeated": n // 2, "descending": n - 1}.get(name, n)
    terms = [laplacian(each) for each in graphs(rng, size, 4)]
    if k <= 2 or rng.random() < 0.3:  # without potentials, the lowest eigenvector never changes
        terms = [each + sp.diags_array(rng.random(size)) for each in terms]
    zoom = log_uniform(rng, 1e-4, 1) if rng.random() < 0.25 else 1  # the subspace may barely turn

    def smooth(u: Any, xp: Any) -> list:
        return [1, xp.exp(zoom * u @ a), 1 + 0.8 * xp.sin(zoom * speed / 3 * u @ b), 0.5]

    def polynomial(u: Any, xp: Any) -> list:
        return [1, zoom * u[0], (zoom * u @ a) ** 2, zoom * u[-1] * u[0] ** 2]

    if name in ROUGH:
        height, event = log_uniform(rng, 1e-4, 2), ROUGH.index(name)
        shapes = abs, lambda s: float(s > 0), lambda s: max(0, 1 - (s / width) ** 2) ** 3
        normal = b if d > 1 and rng.random() < 0.3 else np.eye(d)[0]  # oblique, or across a side
        return terms, lambda u, xp: [
            *smooth(u, xp)[:3],
            height * shapes[event]((u - centre) @ normal),
        ]
    if name == "repeated":
        return [sp.block_diag([each, each]) for each in terms], smooth
    if name == "descending":  # a decoupled mode is among the lowest k within `width` of the centre
        values = np.linalg.eigvalsh(combine(polynomial(centre, np), terms).toarray())
        depth = rng.uniform(0.1, 1) * values[k]
        terms = [sp.block_diag([each, [[0.0]]]) for each in terms]
        terms.append(sp.diags_array(np.r_[np.zeros(size), 1]))
        return terms, lambda u, xp: [
            *polynomial(u, xp),
            values[k - 1] + depth * (xp.sum((u - centre) ** 2) / width**2 - 1),
        ]
    return terms, smooth if name == "smooth" else polynomial


def well(rng: Generator, n: int) -> Callable[[np.ndarray], Any]:
    """A potential well that moves along a path, so that its eigenvectors leave any one frame."""
    path = laplacian(sp.diags_array([rng.uniform(0.8, 1.2, n - 1)] * 2, offsets=[1, -1])).tocsr()
    width, travel = rng.uniform(6, 12), rng.uniform(0.4, 0.7) * n
    shape = np.square if rng.random() < 0.5 else lambda x: 2 - 2 * np.exp(-(x**2) / 2)
    return lambda u: path + sp.diags_array(shape((np.r_[:n] - 0.15 * n - travel * u[0]) / width))


def ready_made(rng: Generator, name: str, n: int, sides: np.ndarray, scale: float) -> tuple:
    """A family of `gfi.families` and its sides. Offsets and scales enter through its data."""
    kind = str(rng.choice(["combinatorial", "normalized", "regularized"]))
    start, width = sides[0, 0], np.ptp(sides[0])
    if name in LAYERS:
        layers = [scale * each for each in graphs(rng, n, len(sides), name == "bands")]
        weights = [[log_uniform(rng, 1e-3, 0.3) * width, width] for _ in sides]
        kind = "combinatorial" if name == "bands" else kind
        return families.layers(layers, kind=kind), np.array(weights)
    if name == "threshold":  # a heavy path keeps the graph connected
        adjacency = width * (graphs(rng, n, 1)[0] + sp.eye_array(n, k=1) + sp.eye_array(n, k=-1))
        return families.threshold(adjacency, kind=kind), np.array([[0, 0.7 * width]])
    if name == "kernel_width":
        family = families.kernel_width(width * rng.random((n, 2)), kind=kind)
        return family, np.array([family.interval]) * [2, 1]
    times = np.r_[start, np.sort(start + width * rng.random(rng.integers(4))), sides[0, 1]]
    if name == "snapshots":
        adjacencies = [scale * each for each in graphs(rng, n, len(times))]
        return families.snapshots(times, adjacencies, kind=kind), sides
    if name == "moving_points":
        positions = rng.random((n, 2)) + 0.1 * rng.standard_normal((len(times), n, 2))
        return families.moving_points(scale * positions, scale / 4, times=times, kind=kind), sides
    when = rng.random(6 * n)  # contacts, among vertices that come and go if there are many
    pairs = np.rint(when[:, None] * n + 6 * rng.standard_normal((6 * n, 2))).astype(int) % n
    window = "box" if n < 20 and rng.random() < 0.5 else "gaussian"
    options = {"n": n, "kind": "regularized", "window": window, "weights": np.full(6 * n, scale)}
    reach = width * min(0.5, 15 / n)
    return families.contacts(start + width * when, pairs, reach, **options), sides


def draw(seed: int) -> Draw:
    """Everything about a trial that comes before the fit."""
    rng = np.random.default_rng(seed)
    route, precision = ROUTES[seed % len(ROUTES)], PRECISIONS[seed % 2]
    several = route == "box" or (route == "points" and rng.random() < 0.3)
    names = SUMS + 2 * LAYERS if several else SUMS + ROUGH + READY
    if route == "subintervals":
        names = ("well", "well", "well", "contacts")
    name = str(rng.choice(ROUGH if several and rng.random() < 0.15 else names))
    affine = name in SUMS and rng.random() < (0.5 if several else 0.15)
    d = (
        int(rng.choice([2, 2, 3, 3, 4, 5] if affine or name in LAYERS else [2, 3]))
        if several
        else 1
    )

    n = round(log_uniform(rng, 12 if name in READY + LAYERS else 3, 100 if several else 64))
    k = int(rng.integers(1, n) if rng.random() < 0.2 else rng.integers(1, min(n // 3, 8) + 1))
    if route == "subintervals":
        k = int(rng.integers(1 if name == "well" else 2, 4))
        n = 30 * (k + 4) + int(rng.integers(1, 40))
    elif rng.random() < 0.3 and name == "bands":
        n, k = 4 * int(rng.integers(30, 65)), int(rng.integers(2, 5))
    elif rng.random() < 0.05 and name in (*ROUGH, "smooth", "descending", "snapshots", "layers"):
        n, k, d = int(rng.integers(702, 760)), int(rng.integers(1, 6)), min(d, 2)
    if name == "repeated":
        n, k = 2 * (n // 2 + 1), 2 * (k // 2 or 1)
    k = min(k, n - 2) if name == "descending" else max(k, 2) if name in READY + LAYERS else k

    single = name in SUMS + ROUGH and not affine and rng.random() < 0.12  # it returns float32
    least = max(LEAST_TOL[precision], 1e-5 * single)
    usual = max(least, 1e-6 if precision == "float64" else 1e-3)
    tol = float(rng.choice([least, usual, log_uniform(rng, least, 0.5)], p=[0.06, 0.14, 0.8]))
    if name == "bands" and n > 100:  # a loose tol leaves a small frame, whose error peaks at faces
        tol = log_uniform(rng, 1e-3, 0.05)
    # `fit` refuses a side with eps · |t| > 1e-5 of its width, and a shift must leave room for tol.
    eps = float(np.finfo(precision).eps)
    widths = np.array([log_uniform(rng, 1e-6, 1e6) for _ in range(d)])
    starts = np.array([magnitude(rng, 0.96e-5 / eps * width) for width in widths])
    sides, scale = np.c_[starts, starts + widths], log_uniform(rng, 1e-6, 1e6)
    room = 0.003 * tol / np.finfo("float32" if single else precision).eps
    shift, centre = magnitude(rng, scale * max(1, room)), rng.uniform(0.05, 0.95, d)
    events = (starts + widths * centre)[None]
    dense = n <= 100 and rng.random() < 0.5

    if name in (*SUMS, *ROUGH, "well"):
        if name == "well":
            unit = well(rng, n)
        else:
            terms, coefficients = unit_sum(rng, name, n, k, centre)
            terms = [sp.csr_array(each) for each in terms]
            stack = [each.toarray() if n <= 100 else each for each in terms]

            def unit(u: np.ndarray) -> Any:
                return combine(coefficients(u, np), stack)

        diagonal = shift * (np.eye(n) if n <= 100 else sp.eye_array(n, format="csr"))

        def unrounded(t: Any) -> Any:
            return scale * unit((t - starts) / widths) + diagonal

        def matrix(t: Any) -> Any:
            return unrounded(t).astype("float32" if single else float)

        def weights(t: Any) -> Any:
            xp = t.__array_namespace__()
            return xp.asarray([*coefficients((t - starts) / widths, xp), 1.0])

        family = matrix if dense else lambda t: sp.csr_array(matrix(t))
        if affine:
            family = families.affine([*(scale * each for each in terms), diagonal], weights)
        form = "affine" if affine else ("dense" if dense else "sparse") + " float32" * single
        label = f"{name}, {form}, scale {scale:.3g}, shift {shift:.3g}"
    else:
        family, sides = ready_made(rng, name, n, sides, scale)
        if name in ("snapshots", "moving_points"):  # a rounded end must lie within the data
            sides = np.nextafter(sides.astype(precision), sides[:, ::-1].astype(precision))
            sides = sides.astype(float)
        matrix = unrounded = family
        breaks = np.asarray(getattr(family, "breakpoints", ()))
        events = np.repeat(breaks[(sides[0, 0] < breaks) & (breaks < sides[0, 1])][:, None], d, 1)
        label = f"{name}, {getattr(family, 'kind', 'sum')}, scale {scale:.3g}"

    options: dict[str, Any] = {"tol": tol, "max_solves": 1500 if n <= 100 else 400}
    options["interval"] = sides.tolist() if several else sides[0].tolist()
    if name in ("kink", "jump") and not several and rng.random() < 0.5:
        options["breakpoints"] = [float(events[0, 0])]
    if route == "points":
        count = round(log_uniform(rng, 1, 150 if n <= 300 else 30))
        if rng.random() < 0.4 and n <= 300:  # with more points than solves, `fit` interpolates
            count, options["max_solves"] = 400, 360
        elif rng.random() < 0.5:
            del options["interval"]
        u = rng.random((count, d)) if several or rng.random() < 0.5 else np.linspace([0], 1, count)
        at = sides[:, 0] + u * np.ptp(sides, axis=1)
        near = events[:1] + log_uniform(rng, 1e-7, 1e-2) * np.ptp(sides, axis=1)
        at = np.r_[at, near].astype(precision)
        inner = np.nextafter(sides.astype(precision), sides[:, ::-1].astype(precision))
        at = np.unique(np.clip(at, *inner.T), axis=0).astype(float)
        options["at"] = at if several else at[:, 0]
    elif (chance := rng.random()) < 0.08:
        options["num_anchors"] = int(rng.integers(3, 40))
    elif chance < 0.16 and route == "interval":
        options["method"] = "grassmann"
    elif chance < 0.4 and not several:
        options["num_queries"] = int(rng.choice([1, 10, 100]))
    return Draw(label, route, precision, n, k, sides, options, family, matrix, unrounded, events)
