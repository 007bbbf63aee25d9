"""1,000 filtered signals along the interval: gfi beside the best that one can do without it.

Each method runs in a fresh process. The peers are timed on a sample of t, with whichever number
of BLAS threads suits them, and their job is 1,000 times their mean.
"""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import common
import datasets
import jax
import numpy as np
import scipy.linalg
import scipy.sparse as sp
from matplotlib import pyplot
from scipy.sparse import linalg
from threadpoolctl import threadpool_limits

import gfi

K, T = 8, np.linspace(-1, 1, 1000)
SAMPLE = slice(600, 604)  # neighbours, so that a warm start is as good as in the whole job
CHECKS = np.r_[np.arange(1000)[SAMPLE], 0:1000:83]
TOLS = {"csbm": 1e-6, "csbm-normalized": 1e-6, "roads": 1e-4}
ROUNDS = 3
ORDER = 2000  # of PyGSP's Chebyshev polynomial
Solver = Callable[[Any], tuple[np.ndarray, np.ndarray]]


def setup(name: str, data: Path) -> tuple[gfi.families.Family, np.ndarray]:
    if name == "roads":
        family = datasets.roads(data)[0]
    else:
        family = gfi.csbm.sample().family("normalized" if "normalized" in name else "combinatorial")
    return family, np.random.default_rng(0).standard_normal(family(0).shape[0])


def filtered(values: np.ndarray, vectors: np.ndarray, signal: np.ndarray) -> np.ndarray:
    return vectors @ (np.polyval(common.TAPS[::-1], values) * (signal @ vectors))


def lapack(first: Any, tol: float) -> Solver:
    return lambda s: scipy.linalg.eigh(
        s.toarray().T, subset_by_index=(0, K - 1), overwrite_a=True, check_finite=False
    )


def arpack(first: Any, tol: float) -> Solver:
    """With gfi's own settings for SuperLU, and no more accuracy than the tolerance needs."""
    n = first.shape[0]
    shift = 1e-3 * first.diagonal().max() / n

    def solve(matrix: Any) -> tuple[np.ndarray, np.ndarray]:
        factor = linalg.splu(
            (matrix + shift * sp.eye_array(n, format="csr")).T,
            "MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            relax=1,
            panel_size=2,
            options={"SymmetricMode": True},
        )
        inverse = linalg.LinearOperator(matrix.shape, lambda x: factor.solve(x, "T"), dtype=float)
        values, vectors = linalg.eigsh(inverse, K, tol=tol / 100, rng=0)
        return 1 / values - shift, vectors

    return solve


def own(first: Any, tol: float) -> Solver:
    return lambda s: tuple(map(np.asarray, gfi.lowest_eigenpairs(s, K)))


def lobpcg(first: Any, tol: float) -> Solver:
    """From the last t's vectors, with one multigrid hierarchy for all t, built off the clock."""
    import pyamg

    values, vectors = map(np.array, gfi.lowest_eigenpairs(first, K + 1))
    shifted = sp.csr_array(first + values[1] * sp.eye_array(first.shape[0]))
    preconditioner = pyamg.smoothed_aggregation_solver(shifted).aspreconditioner()
    state, residual = (
        [vectors[:, :K]],
        tol * (values[K] - values[K - 1]) * (10 if len(vectors) > 10**4 else 1),
    )

    def solve(matrix: Any) -> tuple[np.ndarray, np.ndarray]:
        with warnings.catch_warnings(action="ignore"):
            values, state[0] = linalg.lobpcg(
                matrix, state[0], M=preconditioner, tol=residual, maxiter=200, largest=False
            )
        return values, state[0]

    return solve


def relative_error(found: np.ndarray, exact: np.ndarray) -> float:
    return float((np.linalg.norm(found - exact, axis=1) / np.linalg.norm(exact, axis=1)).max())


def truth(name: str, data: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Eigenvalues to k + 1, bases and filtered signals at the checks."""
    family, signal = setup(name, data)
    values, vectors = map(
        np.stack, zip(*(gfi.lowest_eigenpairs(family(t), K + 1) for t in T[CHECKS]))
    )
    return (
        values,
        vectors[..., :K],
        np.stack([filtered(w[:K], v[:, :K], signal) for w, v in zip(values, vectors)]),
    )


def exact_peer(name: str, data: Path, build: Callable[..., Solver], folder: Path) -> dict:
    family, signal = setup(name, data)

    def sweep(solve: Solver) -> list:
        return [(pair := solve(family(t)), filtered(*pair, signal)) for t in T[SAMPLE]]

    seconds = []
    for threads in (1, None) * (5 if build is lapack else 1):
        with threadpool_limits(threads):
            results, elapsed = common.timed(sweep, build(family(T[SAMPLE.start - 1]), TOLS[name]))
        seconds.append(elapsed / len(results))
    query, memory = min(np.median(seconds[::2]), np.median(seconds[1::2])), common.peak_gib()
    return scored(folder, [r[0][1] for r in results], [r[1] for r in results]) | {
        "query": query,
        "job": len(T) * query,
        "memory": memory,
    }


def chebyshev_peer(name: str, data: Path, folder: Path) -> dict:
    """PyGSP, which is even told where the gap after eigenvalue k lies."""
    import pygsp

    family, signal = setup(name, data)
    cutoff = np.load(folder / "truth.npz")["values"][0, K - 1 :].mean()

    def one() -> np.ndarray:
        graph = pygsp.graphs.Graph(family.adjacency(T[CHECKS[0]]), lap_type=family.kind)
        graph.estimate_lmax()
        kernel = pygsp.filters.Filter(
            graph, lambda x: np.polyval(common.TAPS[::-1], x) * (x < cutoff)
        )
        return kernel.filter(signal, order=ORDER)

    result, query = common.timed(one)
    return {"query": query, "job": len(T) * query, "memory": common.peak_gib()} | scored(
        folder, None, [result]
    )


def ours(name: str, data: Path, options: dict, folder: Path) -> dict:
    family, signal = setup(name, data)
    jax.devices()  # starting JAX belongs to its import
    model, fit = common.timed(gfi.fit, family, K, (-1, 1), tol=TOLS[name], **options)
    result, first = common.timed(gfi.low_pass, model, T, signal, common.TAPS)
    memory, result = common.peak_gib(), np.asarray(result)[CHECKS]
    query = common.median_time(gfi.low_pass, model, T, signal, common.TAPS) / len(T)
    write = common.median_time(jax.jit(lambda t, x: t[:, None] + x), T, signal) / len(T)
    found = {
        "query": query,
        "job": fit + first,
        "memory": memory,
        "write": write,
        "fit": fit,
        "solves": model.num_solves,
    }
    return found | scored(folder, gfi.spectrum(model, T[CHECKS]).vectors, result)


def scored(folder: Path, bases: Any, signals: Any) -> dict:
    with np.load(folder / "truth.npz") as exact:
        count = len(signals)
        d_f = (
            np.nan
            if bases is None
            else common.distances(np.stack(bases), exact["bases"][:count]).max()
        )
        return {"d_F": d_f, "error": relative_error(np.stack(signals), exact["signals"][:count])}


def compare(name: str, data: Path, folder: Path) -> dict[str, dict]:
    run = common.in_fresh_process
    np.savez(
        folder / "truth.npz", **dict(zip(("values", "bases", "signals"), run(truth, name, data)))
    )
    peers = {
        "subset LAPACK": lapack,
        "shift-invert ARPACK": arpack,
        "warm LOBPCG with multigrid": lobpcg,
        "gfi.lowest_eigenpairs": own,
    }
    if name == "roads":
        del peers["subset LAPACK"]  # the dense matrix alone would take 119 GiB
    results = {label: run(exact_peer, name, data, build, folder) for label, build in peers.items()}
    results[f"PyGSP, order {ORDER}"] = run(chebyshev_peer, name, data, folder)
    # A shared machine's speed drifts, so the best peer and gfi take turns, and the best run counts.
    best, runs = min(peers, key=lambda label: results[label]["query"]), []
    for _ in range(ROUNDS):
        runs.append(run(ours, name, data, {}, folder))
        results[best] = min(
            results[best],
            run(exact_peer, name, data, peers[best], folder),
            key=lambda r: r["query"],
        )
    default = min(runs, key=lambda r: r["job"]) | {
        key: min(r[key] for r in runs) for key in ("query", "write")
    }
    paper = {"method": "grassmann", "num_anchors": default["solves"]}
    results["the paper's method"] = run(ours, name, data, paper, folder)
    results["gfi"] = default
    (folder / "truth.npz").unlink()
    return results


def main() -> None:
    options = common.arguments(__doc__, tuple(TOLS))
    figure, axes = pyplot.subplots(
        1, len(options.only), figsize=(4 * len(options.only), 3.8), squeeze=False
    )
    rows, colours = [], {}
    for name, ax in zip(options.only, axes[0]):
        results = compare(name, options.data, options.out)
        fastest = min(
            r["query"] for r in results.values() if "fit" not in r and r["d_F"] <= TOLS[name]
        )
        for label, r in results.items():
            extra = ["", ""]
            if "fit" in r:
                fixed = r["job"] - len(T) * r["query"]
                extra = [f"{fixed / (fastest - r['query']):.0f}", f"{r['query'] / r['write']:.1f}"]
            rows.append(
                [
                    name,
                    label,
                    "–" if np.isnan(r["d_F"]) else f"{r['d_F']:.0e}",
                    f"{r['error']:.0e}",
                    f"{1e3 * r['query']:.3g}",
                    f"{fastest / r['query']:,.1f}",
                    f"{r['job']:.1f}",
                    f"{len(T) * fastest / r['job']:.1f}",
                    f"{r['memory']:.1f}",
                    *extra,
                ]
            )
            colour = colours.setdefault(label, f"C{len(colours)}")
            ax.loglog(
                r["job"],
                r["error"],
                "*" if label == "gfi" else "o",
                markersize=10,
                color=colour,
                label=label,
            )
        ax.set(title=name, xlabel="seconds for 1,000 signals", ylabel="relative error of a signal")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=7)
    figure.savefig(options.out / "benchmark.png")
    header = [
        "family",
        "method",
        "d_F",
        "signal error",
        "query (ms)",
        "times faster",
        "job (s)",
        "times faster",
        "peak GiB",
        "breaks even at",
        "query over write",
    ]
    common.write_table(options.out / "benchmark.md", header, rows)


if __name__ == "__main__":
    main()
