"""The random families on which campaign.py tests `gfi.fit`. Many are hard on purpose.

A *family* is a function from a parameter to a symmetric n × n matrix, whose lowest k eigenvectors
are sought. Most families here are sums S(u) = Σ_j c_j(u) S_j of fixed matrices, the *terms*, with
the parameter u in the unit cube. Others come from the constructors of `gfi.families`.
campaign_problems.py picks a family by its name, and then moves and scales it.

A coefficient function takes u and `xp`, which is NumPy or `jax.numpy`, and returns the list of c_j.

A seed must always give the same family, because tests and the manual cite seeds. So the order of
the calls to `rng` must not change.
"""

from collections.abc import Callable
from types import ModuleType

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator
from scipy.sparse.csgraph import laplacian

from gfi import families
from gfi._util.types import FamilyFunction

Matrix = np.ndarray | sp.sparray
Coefficients = Callable[[np.ndarray, ModuleType], list]

# The names of the families. `random_sum` builds the first two groups, and `ready_made` the others.
SMOOTH_SUMS = ("smooth", "polynomial", "turning", "avoided", "crossing", "repeated", "descending")
ROUGH_SUMS = ("kink", "jump", "bump")
LAYERS = ("layers", "bands")
ONE_PARAMETER_GRAPHS = ("snapshots", "contacts", "threshold", "kernel_width", "moving_points")


def log_uniform(rng: Generator, low: float, high: float) -> float:
    """A random number between `low` and `high` whose logarithm is uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_graphs(rng: Generator, n: int, count: int, bands: bool = False) -> list[sp.csr_array]:
    """`count` adjacency matrices with random weights: all on a grid, or on a path with chords.

    With `bands`, the grid is cut into `count` bands, and each graph has the edges of one band.
    """
    on_grid = bands or rng.random() < 0.4
    width, adjacencies = int(n**0.5), []
    for layer in range(count):
        i, j = np.r_[: n - 1], np.r_[1:n]  # the path
        if on_grid:  # Cut the path into rows, and join each vertex to the one below it.
            in_one_row = j % width > 0
            i, j = np.r_[i[in_one_row], : n - width], np.r_[j[in_one_row], width:n]
        else:
            i, j = np.r_[i, rng.integers(n, size=2 * n)], np.r_[j, rng.integers(n, size=2 * n)]
        keep = i * count // n == layer if bands else i != j
        half = sp.csr_array((rng.uniform(0.5, 1.5, keep.sum()), (i[keep], j[keep])), (n, n))
        adjacencies.append(half + half.T)
    return adjacencies


def weighted_sum(coefficients: list, terms: list[Matrix]) -> Matrix:
    return sum(float(c) * term for c, term in zip(coefficients, terms))


def random_sum(
    rng: Generator, name: str, centre: np.ndarray, *, n: int, k: int
) -> tuple[list[Matrix], Coefficients]:
    """The terms and the coefficient function of a family on the unit cube.

    `centre` is the point u at which an event is planted, and `name` is one of these:

    - smooth, polynomial: a sum of graph Laplacians with coefficients of that kind.
    - turning: eigenvectors k and k + 1 rotate into each other, with a constant gap between them.
    - crossing, avoided: eigenvalues k and k + 1 cross, or nearly do, on a plane through the centre.
    - repeated: two copies of a smooth family, so that every eigenvalue is double.
    - descending: the eigenvalue of an isolated vertex dips among the lowest k near the centre.
    - kink, jump, bump: one coefficient has that shape across a plane through the centre.
    """
    d = len(centre)
    a, b = rng.standard_normal((2, d)) / d**0.5  # two directions in the cube
    speed, width = log_uniform(rng, 1, 30 / d), log_uniform(rng, 0.005 * d, 0.3)
    if name in ("turning", "avoided", "crossing"):
        terms = _terms_with_a_pair(rng, n, k)
        gap = log_uniform(rng, 1e-6, 0.1)
        if name == "turning":
            return terms, lambda u, xp: [1, u @ b, xp.cos(u @ a * speed), xp.sin(u @ a * speed)]
        coupling = gap if name == "avoided" else 0.0
        return terms, lambda u, xp: [1, u @ b, (u - centre) @ a, coupling]

    size = {"repeated": n // 2, "descending": n - 1}.get(name, n)
    terms = [laplacian(graph) for graph in random_graphs(rng, size, 4)]
    if k <= 2 or rng.random() < 0.3:  # Without a diagonal, the lowest eigenvector never changes.
        terms = [term + sp.diags_array(rng.random(size)) for term in terms]
    # A small zoom makes a family whose subspace barely turns.
    zoom = log_uniform(rng, 1e-4, 1) if rng.random() < 0.25 else 1

    def smooth(u: np.ndarray, xp: ModuleType) -> list:
        return [1, xp.exp(zoom * u @ a), 1 + 0.8 * xp.sin(zoom * speed / 3 * u @ b), 0.5]

    def polynomial(u: np.ndarray, xp: ModuleType) -> list:
        return [1, zoom * u[0], (zoom * u @ a) ** 2, zoom * u[-1] * u[0] ** 2]

    if name in ROUGH_SUMS:
        height = log_uniform(rng, 1e-4, 2)
        shape = {
            "kink": abs,
            "jump": lambda s: float(s > 0),
            "bump": lambda s: max(0, 1 - (s / width) ** 2) ** 3,
        }[name]
        # The plane of the event is oblique, or lies at one value of the first parameter.
        normal = b if d > 1 and rng.random() < 0.3 else np.eye(d)[0]
        return terms, lambda u, xp: [*smooth(u, xp)[:3], height * shape((u - centre) @ normal)]
    if name == "repeated":
        return [sp.block_diag([term, term]) for term in terms], smooth
    if name == "descending":
        # The last vertex has no edges. Its eigenvalue is a paraboloid, which lies below the
        # centre's eigenvalue k within `width` of the centre.
        values = np.linalg.eigvalsh(weighted_sum(polynomial(centre, np), terms).toarray())
        depth = rng.uniform(0.1, 1) * values[k]
        terms = [sp.block_diag([term, [[0.0]]]) for term in terms]
        terms.append(sp.diags_array(np.r_[np.zeros(size), 1]))
        return terms, lambda u, xp: [
            *polynomial(u, xp),
            values[k - 1] + depth * (xp.sum((u - centre) ** 2) / width**2 - 1),
        ]
    return terms, smooth if name == "smooth" else polynomial


def _terms_with_a_pair(rng: Generator, n: int, k: int) -> list[np.ndarray]:
    """Four terms in which eigenvalues k and k + 1 form a 2 × 2 block of their own.

    The first term keeps the other eigenvalues well below and above that pair, and the second
    perturbs only those others. The last two are the Pauli matrices Z and X on the block. Usually
    all four are then rotated by one random orthogonal matrix.
    """
    pauli_z, pauli_x, noise = np.zeros((3, n, n))
    pair = slice(k - 1, k + 1)
    pauli_z[pair, pair], pauli_x[pair, pair] = [[1, 0], [0, -1]], [[0, 1], [1, 0]]
    noise += rng.standard_normal((n, n)) / (8 * n**0.5)
    noise[pair], noise[:, pair] = 0, 0
    levels = np.r_[rng.uniform(-4, -3, k - 1), 0, 0, rng.uniform(3, 6, n - k - 1)]
    rotation = np.linalg.qr(rng.standard_normal((n, n)))[0] if rng.random() < 0.7 else np.eye(n)
    terms = [rotation @ term @ rotation.T for term in (np.diag(levels), noise, pauli_z, pauli_x)]
    return [(term + term.T) / 2 for term in terms]


def moving_well(rng: Generator, n: int) -> Callable[[np.ndarray], Matrix]:
    """A potential well that moves along a path graph as u runs from 0 to 1.

    The lowest eigenvectors move with it, so no one small basis holds them all. That makes `gfi.fit`
    cut the interval into subintervals.
    """
    path = laplacian(sp.diags_array([rng.uniform(0.8, 1.2, n - 1)] * 2, offsets=[1, -1])).tocsr()
    width, travel = rng.uniform(6, 12), rng.uniform(0.4, 0.7) * n
    shape = np.square if rng.random() < 0.5 else lambda x: 2 - 2 * np.exp(-(x**2) / 2)
    return lambda u: path + sp.diags_array(shape((np.r_[:n] - 0.15 * n - travel * u[0]) / width))


def ready_made(
    rng: Generator, name: str, ranges: np.ndarray, *, n: int, scale: float
) -> tuple[FamilyFunction, np.ndarray]:
    """A family from `gfi.families`, built from random data.

    Args:
        rng: the source of randomness.
        name: one of `LAYERS` or `ONE_PARAMETER_GRAPHS`.
        ranges: the (d, 2) proposed start and stop of each parameter.
        n: the number of vertices.
        scale: a factor for the weights or the coordinates.

    Returns:
        The family, and the ranges to fit it on. Where the parameter is a time, those are `ranges`.
        Otherwise they are chosen here, at the scale of the first proposed range.
    """
    kind = str(rng.choice(["combinatorial", "normalized", "regularized"]))
    start, width = ranges[0, 0], np.ptp(ranges[0])
    if name in LAYERS:
        layers = [scale * graph for graph in random_graphs(rng, n, len(ranges), name == "bands")]
        weight_ranges = [[log_uniform(rng, 1e-3, 0.3) * width, width] for _ in ranges]
        kind = "combinatorial" if name == "bands" else kind
        return families.layers(layers, kind=kind), np.array(weight_ranges)
    if name == "threshold":  # A path of heavy edges keeps the graph connected at every threshold.
        (graph,) = random_graphs(rng, n, 1)
        adjacency = width * (graph + sp.eye_array(n, k=1) + sp.eye_array(n, k=-1))
        return families.threshold(adjacency, kind=kind), np.array([[0, 0.7 * width]])
    if name == "kernel_width":
        family = families.kernel_width(width * rng.random((n, 2)), kind=kind)
        return family, np.array([family.interval]) * [2, 1]
    times = np.r_[start, np.sort(start + width * rng.random(rng.integers(4))), ranges[0, 1]]
    if name == "snapshots":
        adjacencies = [scale * graph for graph in random_graphs(rng, n, len(times))]
        return families.snapshots(times, adjacencies, kind=kind), ranges
    if name == "moving_points":
        positions = rng.random((n, 2)) + 0.1 * rng.standard_normal((len(times), n, 2))
        return families.moving_points(scale * positions, scale / 4, times=times, kind=kind), ranges
    # Contacts. Those at the share `when` of the interval are among the vertices near `when` · n, so
    # in a large graph vertices come and go.
    when = rng.random(6 * n)
    pairs = np.rint(when[:, None] * n + 6 * rng.standard_normal((6 * n, 2))).astype(int) % n
    window = "box" if n < 20 and rng.random() < 0.5 else "gaussian"
    options = {"n": n, "kind": "regularized", "window": window, "weights": np.full(6 * n, scale)}
    window_width = width * min(0.5, 15 / n)
    return families.contacts(start + width * when, pairs, window_width, **options), ranges
