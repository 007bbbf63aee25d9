"""Independent answers: a plain NumPy transcription of the paper, LAPACK, and small graphs."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse import csgraph
from scipy.spatial import Delaunay

import gfi

TAPS = 2.0 ** -np.arange(5)


def log(base, point):
    lifted = point @ np.linalg.inv(base.T @ point) - base
    u, xi, wt = np.linalg.svd(lifted, full_matrices=False)
    return u * np.arctan(xi) @ wt


def exp(base, tangent):
    u, xi, wt = np.linalg.svd(tangent, full_matrices=False)
    return (base @ wt.T * np.cos(xi) + u * np.sin(xi)) @ wt


def algorithm_1(nodes, bases, t, base):
    tangent = 0
    for j, point in enumerate(bases):
        others = np.delete(nodes, j)
        tangent = tangent + np.prod((t - others) / (nodes[j] - others)) * log(base, point)
    return exp(base, tangent)


def algorithm_2(nodes, bases, t, base, operator, taps):
    basis = algorithm_1(nodes, bases, t, base)
    values, rotation = np.linalg.eigh(basis.T @ operator @ basis)
    gains = np.vander(values, len(taps), increasing=True) @ taps
    return basis @ rotation @ np.diag(gains) @ rotation.T @ basis.T


def first_kind(count, start=-1.0, stop=1.0):
    return start + (stop - start) * (np.polynomial.chebyshev.chebpts1(count) + 1) / 2


def dense(matrix):
    return np.asarray(matrix.todense() if hasattr(matrix, "todense") else matrix, dtype=float)


def lowest(matrix, k):
    """By bisection and inverse iteration: gfi itself uses LAPACK's other drivers."""
    return scipy.linalg.eigh(dense(matrix), subset_by_index=(0, k - 1), driver="evx")


def filtered(matrix, k, signal, response=lambda x: np.polyval(TAPS[::-1], x)):
    values, vectors = lowest(matrix, k)
    return vectors * response(values) @ (vectors.T @ signal)


def d_f(a, b):
    a, b = np.asarray(a, dtype=float), np.asarray(b, dtype=float)
    return np.linalg.norm(a @ a.T - b @ b.T)


def errors(model, family, parameters):
    found = np.asarray(gfi.spectrum(model, parameters).vectors)
    return np.array([d_f(lowest(family(t), model.k)[1], v) for t, v in zip(parameters, found)])


def assert_contract(model, family, also=(), count=40, rounding=1e-11):
    """The estimate is never below half the error, and converged means within tol."""
    parameters = np.r_[np.random.default_rng(0).uniform(*model.interval, count), also]
    error = errors(model, family, parameters)
    assert (np.asarray(gfi.error_estimate(model, parameters)) >= error / 2 - rounding).all()
    assert not model.converged or error.max() <= model.tol
    return error.max()


def orthonormal(rng, n, k):
    return np.linalg.qr(rng.standard_normal((n, k)))[0]


def hard_rotation(seed):
    """With the seeds 1553 and 1958, OpenBLAS's divide-and-conquer SVD fails on this matrix."""
    rng = np.random.default_rng(seed)
    return orthonormal(rng, 250, 250) * (
        1 + 10.0 ** -(13 + seed // 3 % 3) * rng.standard_normal(250)
    )


def at_angles(rng, angles, n=12):
    """A base, a tangent with these singular values, and the point that it leads to."""
    k = len(angles)
    base, away = np.hsplit(orthonormal(rng, n, 2 * k), 2)
    turn = orthonormal(rng, k, k)
    point = base * np.cos(angles) + away * np.sin(angles)
    return base @ turn, away * angles @ turn, point @ turn


def path(n, weights=1.0):
    return sp.diags_array([weights * np.ones(n - 1)] * 2, offsets=[1, -1], format="csr")


def cycle(n):
    return path(n) + sp.eye_array(n, k=n - 1) + sp.eye_array(n, k=1 - n)


def grid(rows, columns):
    """The Laplacians of the two directions of a grid."""
    across, down = (csgraph.laplacian(path(size)) for size in (rows, columns))
    return sp.kron(across, sp.eye_array(columns), "csr"), sp.kron(sp.eye_array(rows), down, "csr")


def roads(n, seed=0):
    """Like a road map: a spanning tree of random points, and some more short edges."""
    rng = np.random.default_rng(seed)
    points = rng.random((n, 2))
    pairs = np.unique(
        np.sort(Delaunay(points).simplices)[:, [0, 1, 1, 2, 0, 2]].reshape(-1, 2), axis=0
    )
    lengths = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
    tree = csgraph.minimum_spanning_tree(sp.csr_array((lengths, pairs.T), (n, n)))
    upper = sp.csr_array((rng.random(len(pairs)) < 0.15, pairs.T), (n, n)) + sp.csr_array(tree > 0)
    return sp.csr_array(upper + upper.T, dtype=float)


def random_laplacians(seed, n, count=3):
    rng = np.random.default_rng(seed)
    upper = np.triu(rng.random((count, n, n)) * (rng.random((count, n, n)) < 0.3), 1)
    return [csgraph.laplacian(each + each.T) for each in upper]


def smooth_family(seed=0, n=30):
    a, b, c = random_laplacians(seed, n)
    return lambda t: a + 0.3 * np.exp(t) * b + 0.2 * np.sin(2 * t) ** 2 * c


def messages(seed, n=900, length=12.0, rate=500, **options):
    """A message network in which vertices come and go: each is active for about two widths."""
    rng = np.random.default_rng(seed)
    times = np.sort(rng.uniform(0, length, int(rate * length)))
    offsets = rng.choice([-1, 1], (len(times), 2)) * rng.pareto(2, (len(times), 2))
    pairs = np.rint((times[:, None] + offsets) * n / length).astype(int) % n
    return gfi.families.contacts(times, pairs, 1.0, n=n, **{"kind": "regularized"} | options)


def turning(t, n=3):
    """Its lowest eigenpair is (t, (cos t, sin t, 0, …)) for t < 2, and the others are 2, 3, …"""
    turn = np.eye(n)
    turn[:2, :2] = [[np.cos(t), -np.sin(t)], [np.sin(t), np.cos(t)]]
    return turn * np.r_[t, 2 : n + 1] @ turn.T


def well(t, speed=160, n=240):
    """Its lowest eigenvectors are a few vertices wide, and move along a path at this speed."""
    return sum(grid(n, 1)).toarray() + np.diag((np.r_[:n] - 40 - speed * t) ** 2 / 99)


def reflected(t, n=200):
    """`turning` in a basis in which its lowest eigenvector has no zero entry."""
    mirror = np.eye(n) - 2 / n
    return mirror @ turning(t, n) @ mirror


def paper(family, k, nodes, t, signal, taps, base=None):
    """Both algorithms from the family on: the basis Ṽ(t) and the filtered signal."""
    bases = [lowest(family(node), k)[1] for node in nodes]
    base = bases[len(nodes) // 2] if base is None else base
    matrix = algorithm_2(nodes, bases, t, base, dense(family(t)), taps)
    return algorithm_1(nodes, bases, t, base), matrix @ signal


def central_differences(function, x, step=1e-5):
    """The Jacobian of `function` at the array `x`, with the axes of `x` last."""
    x = np.asarray(x, dtype=float)
    steps = step * np.eye(x.size).reshape(x.size, *x.shape)
    columns = np.stack([function(x + h) - function(x - h) for h in steps], axis=-1) / (2 * step)
    return columns.reshape(columns.shape[:-1] + x.shape)
