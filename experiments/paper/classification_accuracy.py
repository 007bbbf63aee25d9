"""The paper's classification figure, and `gfi.classify` beside label spreading."""

import warnings
from pathlib import Path
from typing import Any

import jax
import numpy as np
from matplotlib import pyplot
from threadpoolctl import threadpool_limits

import gfi
from experiments import common, datasets, peers
from experiments.paper import thresholds
from gfi import classification as steps

SPLITS, DELTAS = 50, 21
KINDS = "combinatorial", "normalized"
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


def papers_method(
    adjacency: Any, labels: np.ndarray, splits: steps.Splits, dimension: int, kind: str
) -> dict:
    """Test accuracies for each split. Each comes from one jitted sweep over δ and the splits."""
    k, signs = round(len(labels) / 10), thresholds.signs_of(labels)
    family = thresholds.graphs(adjacency, dimension, kind, k)
    deltas = np.linspace(*family.sparse.interval, DELTAS)
    original = gfi.lowest_eigenpairs(gfi.graphs.laplacian(adjacency, kind), k)
    swept, solved = (
        thresholds.sweep(spectra, signs, splits, deltas)
        for spectra in (
            thresholds.interpolated_spectra(family, k),
            thresholds.exact_spectra(family.dense, k),
        )
    )
    piecewise = steps.sweep(steps.interpolate(family.sparse, k), deltas, labels, splits)
    return {
        "static": steps.sweep(lambda _: original, [0], labels, splits).accuracy[:, 0],
        "best δ": swept.accuracy.max(axis=1),
        "validated δ": swept.validated()[1],
        "validated, exact": solved.validated()[1],
        "validated, piecewise": piecewise.validated()[1],
    }


def labelled_graphs(data: Path, small: bool) -> dict[str, tuple]:
    """The adjacency, the labels and the ranks d of the embedding."""
    graphs = {"Karate": (*datasets.karate(), [2])}
    if small:
        return graphs
    digits = datasets.mnist()
    return graphs | {
        "MNIST": (*digits, [40, 320]),
        "MNIST, odd or even": (digits[0], digits[1] % 2, [320]),
        "Cora": (*datasets.cora(data), [40, 320]),
        "football": (*datasets.football(data), [12]),
    }


def papers_figure(graphs: dict, count: int, kinds: tuple[str, ...], out: Path) -> None:
    figure, axes = pyplot.subplots(1, len(graphs), figsize=(14, 3.4), squeeze=False)
    rows = []
    for ax, (name, (adjacency, labels, dimensions)) in zip(axes[0], graphs.items()):
        splits = steps.draw_splits(labels, count)
        results = {
            (dimension, kind): papers_method(adjacency, labels, splits, dimension, kind)
            for dimension in dimensions
            for kind in kinds
        }
        for key, result in results.items():
            rows.append([name, *key, *(f"{np.mean(each):.3f}" for each in result.values())])
            print(*rows[-1], flush=True)
        best = max(
            (results[dimension, "combinatorial"] for dimension in dimensions),
            key=lambda result: np.mean(result["validated δ"]),
        )
        ax.boxplot(np.transpose(list(best.values())), tick_labels=list(best), showmeans=True)
        ax.tick_params(axis="x", rotation=60)
        ax.set_title(name)
    figure.savefig(out / "accuracy.png")
    common.write_table(out / "accuracy_paper.md", ["graph", "d", "Laplacian", *best], rows)


def default_classifier(graphs: dict, count: int, out: Path) -> None:
    """`gfi.classify` gets the known labels alone, and validates within them."""
    results = {}
    for name, (adjacency, labels, _) in graphs.items():
        if "odd" in name:
            continue
        splits = steps.draw_splits(labels, count)
        with warnings.catch_warnings(action="ignore"):
            found = [gfi.classify(adjacency, np.where(known, labels, -1)) for known in splits.known]
        ours = [
            (f.labels == labels)[test].mean() for f, test in zip(found, np.asarray(splits.test))
        ]
        results[name] = label_spreading(adjacency, labels, splits).mean(), np.mean(ours)
    results["mean"] = np.mean(list(results.values()), axis=0)
    rows = [[name, f"{a:.3f}", f"{b:.3f}"] for name, (a, b) in results.items()]
    common.write_table(
        out / "accuracy_default.md", ["graph", "label spreading", "gfi.classify"], rows
    )


def speed(graph: datasets.Labelled, dimension: int, count: int, out: Path) -> None:
    """`count` values of δ for one split, with the fit and all compilation."""
    adjacency, labels = graph
    k, splits = round(len(labels) / 10), steps.draw_splits(labels, 1)
    family = thresholds.graphs(adjacency, dimension, "combinatorial", k).sparse
    deltas = np.linspace(*family.interval, count)
    runs = peers.runs(deltas, 6)
    ends = common.exact_bases(family, k, runs[:, -1])
    peer = peers.fastest(tuple(peers.PEERS), family, runs, ends, 1e-3)
    solve = peers.PEERS[peer.name]()

    def solved(delta: float) -> gfi.Spectrum:
        values, vectors = solve(family(delta), k, peer.setting)
        order = values.argsort()
        return gfi.Spectrum(values=values[order], vectors=vectors[:, order])

    jax.clear_caches()
    fast = common.timed(lambda: steps.sweep(steps.interpolate(family, k), deltas, labels, splits))[
        1
    ]
    slow = common.timed(steps.sweep, solved, deltas, labels, splits)[1]
    common.write_table(
        out / "sweep_time.md",
        ["peer", "exact (s)", "interpolated (s)", "times faster"],
        [[peer.name, f"{slow:.1f}", f"{fast:.1f}", f"{slow / fast:.1f}"]],
    )


def main() -> None:
    options = common.arguments(__doc__, ("paper", "classify", "speed"))
    graphs, count = labelled_graphs(options.data, options.small), 2 if options.small else SPLITS
    threadpool_limits(1)
    if "paper" in options.only:
        papers_figure(graphs, count, KINDS[:1] if options.small else KINDS, options.out)
    if "classify" in options.only:
        default_classifier(graphs, count, options.out)
    if "speed" in options.only:
        adjacency, labels, dimensions = graphs["Karate" if options.small else "MNIST"]
        speed((adjacency, labels), dimensions[-1], 10 if options.small else 500, options.out)


if __name__ == "__main__":
    main()
