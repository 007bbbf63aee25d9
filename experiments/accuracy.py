"""The paper's classification figure, with label spreading and `gfi.classify` beside it."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import common
import datasets
import jax
import numpy as np
import peers
from matplotlib import pyplot
from threadpoolctl import threadpool_limits

import gfi
from gfi import classification as steps

SPLITS, DELTAS = 50, 21
ALPHAS = (0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99)


def label_spreading(adjacency: Any, labels: np.ndarray, splits: steps.Splits) -> np.ndarray:
    """Zhou et al.'s closed form, at the α that is best on the test vertices."""
    values, vectors = np.linalg.eigh(gfi.graphs.laplacian(adjacency, "normalized").toarray())
    onehot, results = np.eye(labels.max() + 1)[labels], []
    for alpha in ALPHAS:
        kernel = vectors / (1 - alpha + alpha * values) @ vectors.T
        scores = [kernel @ (onehot * known[:, None]) for known in np.asarray(splits.known)]
        results.append(
            [
                (s.argmax(1) == labels)[test].mean()
                for s, test in zip(scores, np.asarray(splits.test))
            ]
        )
    return np.array(max(results, key=np.mean))


def papers_family(adjacency: Any, dimension: int, kind: str, k: int) -> gfi.families.Family:
    """Pure G(δ) if it stays within k components, and otherwise blended with the original."""
    embedding = steps.embed(adjacency, dimension)
    try:
        return steps.dot_product_graphs(
            embedding, steps.suggest_interval(embedding, k=k), kind=kind
        )
    except ValueError:
        return steps.dot_product_graphs(
            embedding, steps.suggest_interval(embedding), kind=kind, original=adjacency
        )


def exact(family: Any, k: int, delta: float) -> gfi.Spectrum:
    return gfi.lowest_eigenpairs(family(delta), k)


def papers_method(
    adjacency: Any, labels: np.ndarray, splits: steps.Splits, dimension: int, kind: str
) -> dict:
    k = round(len(labels) / 10)
    family = papers_family(adjacency, dimension, kind, k)
    deltas = np.linspace(*family.interval, DELTAS)
    static = steps.sweep(
        partial(exact, lambda _: gfi.graphs.laplacian(adjacency, kind), k), [0], labels, splits
    )
    swept = steps.sweep(steps.interpolate(family, k), deltas, labels, splits)
    solved = steps.sweep(partial(exact, family, k), deltas, labels, splits)
    return {
        "static": static.accuracy[:, 0],
        "best δ": swept.accuracy.max(axis=1),
        "validated δ": swept.validated()[1],
        "validated, exact": solved.validated()[1],
    }


def accuracy(data: Path, out: Path) -> None:
    digits = datasets.mnist()
    graphs = {
        "Karate": (*datasets.karate(), [2]),
        "MNIST": (*digits, [40, 320]),
        "MNIST, odd or even": (digits[0], digits[1] % 2, [320]),
        "Cora": (*datasets.cora(data), [40, 320]),
        "football": (*datasets.football(data), [12]),
    }
    figure, axes = pyplot.subplots(1, len(graphs), figsize=(14, 3.8))
    paper_rows, default_rows = [], []
    for ax, (name, (adjacency, labels, dimensions)) in zip(axes, graphs.items()):
        splits = steps.draw_splits(labels, SPLITS)
        results = {
            (dimension, kind): papers_method(adjacency, labels, splits, dimension, kind)
            for dimension in dimensions
            for kind in ("combinatorial", "normalized")
        }
        paper_rows += [
            [name, *key, *(f"{np.mean(v):.3f}" for v in r.values())] for key, r in results.items()
        ]
        best = max(
            (results[dimension, "combinatorial"] for dimension in dimensions),
            key=lambda r: np.mean(r["validated δ"]),
        )
        shown = dict(list(best.items())[:3])
        shown["label spreading"] = label_spreading(adjacency, labels, splits)
        if "odd" not in name:
            # Both get the known labels alone: `classify` validates within them.
            with warnings.catch_warnings(action="ignore"):
                found = [
                    gfi.classify(adjacency, np.where(known, labels, -1)).labels
                    for known in splits.known
                ]
            shown["gfi.classify"] = np.array(
                [(f == labels)[test].mean() for f, test in zip(found, np.asarray(splits.test))]
            )
            default_rows.append(
                [name, shown["label spreading"].mean(), shown["gfi.classify"].mean()]
            )
        print(*paper_rows[-2:], default_rows[-1], flush=True)
        ax.boxplot(list(map(np.asarray, shown.values())), tick_labels=list(shown), showmeans=True)
        ax.tick_params(axis="x", rotation=60)
        ax.set_title(name)
    figure.savefig(out / "accuracy.png")
    common.write_table(out / "accuracy_paper.md", ["graph", "d", "Laplacian", *best], paper_rows)
    default_rows.append(["mean", *np.mean([row[1:] for row in default_rows], axis=0)])
    common.write_table(
        out / "accuracy_default.md",
        ["graph", "label spreading", "gfi.classify"],
        [[name, f"{a:.3f}", f"{b:.3f}"] for name, a, b in default_rows],
    )


def speed(out: Path) -> None:
    """500 values of δ on MNIST for one split, with the fit and all compilation."""
    adjacency, labels = datasets.mnist()
    family, splits = (
        papers_family(adjacency, 320, "combinatorial", 100),
        steps.draw_splits(labels, 1),
    )
    deltas = np.linspace(*family.interval, 500)
    runs = peers.runs(deltas, 6)
    ends = common.exact_bases(family, 100, runs[:, -1])
    peer = peers.fastest(tuple(peers.PEERS), family, runs, ends, 1e-3)
    solve = peers.PEERS[peer.name]()

    def solved(delta: float) -> gfi.Spectrum:
        values, vectors = solve(family(delta), 100, peer.setting)
        order = values.argsort()
        return gfi.Spectrum(values=values[order], vectors=vectors[:, order])

    jax.clear_caches()
    fast = common.timed(
        lambda: steps.sweep(steps.interpolate(family, 100), deltas, labels, splits)
    )[1]
    slow = common.timed(steps.sweep, solved, deltas, labels, splits)[1]
    common.write_table(
        out / "sweep_time.md",
        ["peer", "exact (s)", "interpolated (s)", "times faster"],
        [[peer.name, f"{slow:.1f}", f"{fast:.1f}", f"{slow / fast:.1f}"]],
    )


def main() -> None:
    options = common.arguments(__doc__, ("accuracy", "speed"))
    threadpool_limits(1)
    if "accuracy" in options.only:
        accuracy(options.data, options.out)
    if "speed" in options.only:
        speed(options.out)


if __name__ == "__main__":
    main()
