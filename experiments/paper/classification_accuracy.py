"""Repeat the paper's classification experiment, and compare `gfi.classify` with label spreading.

    python -m experiments.paper.classification_accuracy --data DATA --out OUT [--only PART ...]

The paper predicts the labels of vertices by a low-pass filter on a graph G(δ), which joins two
vertices if the dot product of their embeddings exceeds a threshold δ (see thresholds.py). Each
accuracy is that on the test vertices, averaged over 50 random splits with half of the labels known.
The parts, and what each writes in OUT:

  paper     classification_accuracy_paper.md and classification_accuracy.png: the accuracy on the
            original graph and on G(δ), with δ chosen in several ways.
  classify  classification_accuracy_classify.md: `gfi.classify` with its defaults, beside label
            spreading with its best α.
  speed     classification_accuracy_speed.md: the time to try 500 values of δ on MNIST, by
            interpolation and by the fastest exact solver (see experiments/peers.py).
"""

import warnings
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import scipy.sparse as sp
from matplotlib import pyplot
from threadpoolctl import threadpool_limits

import gfi
from experiments import common, datasets, peers
from experiments.paper import thresholds
from gfi import classification

NUM_SPLITS, NUM_DELTAS = 50, 21
KINDS = "combinatorial", "normalized"
SPREADING_ALPHAS = 0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99
TWO_CLASS_MNIST = "MNIST, odd or even"

# The methods of `accuracies_of_paper`, by their labels in the figure, and their table headings.
HEADINGS = {
    "static": "accuracy on the original graph",
    "best δ": "accuracy at the best δ for the test set",
    "validated δ": "accuracy at the validated δ, paper's method",
    "validated, exact": "accuracy at the validated δ, exact solves",
    "validated, piecewise": "accuracy at the validated δ, piecewise interpolation",
}


class Case(NamedTuple):
    """A graph, the class of each vertex, and the dimensions of the embedding that are tried."""

    adjacency: sp.csr_array
    labels: np.ndarray
    dimensions: list[int]


def load_cases(data: Path, small: bool) -> dict[str, Case]:
    cases = {"Karate": Case(*datasets.karate(), [2])}
    if small:
        return cases
    mnist_graph, digits = datasets.mnist()
    return cases | {
        "MNIST": Case(mnist_graph, digits, [40, 320]),
        TWO_CLASS_MNIST: Case(mnist_graph, digits % 2, [320]),
        "Cora": Case(*datasets.cora(data), [40, 320]),
        "football": Case(*datasets.football(data), [12]),
    }


def accuracies_of_spreading(
    adjacency: sp.csr_array, labels: np.ndarray, splits: classification.Splits
) -> np.ndarray:
    """The test accuracy of label spreading (Zhou et al.) on each split.

    The scores are ((1 − α) I + α L)⁻¹ Y, for the normalized Laplacian L and the one-hot known
    labels Y. The α with the best mean accuracy on the test vertices counts, which favours it.
    """
    values, vectors = np.linalg.eigh(gfi.graphs.laplacian(adjacency, "normalized").toarray())
    one_hot, accuracies_by_alpha = np.eye(labels.max() + 1)[labels], []
    for alpha in SPREADING_ALPHAS:
        kernel = vectors / (1 - alpha + alpha * values) @ vectors.T
        accuracies = []
        for known, test in zip(np.asarray(splits.known), np.asarray(splits.test)):
            scores = kernel @ (one_hot * known[:, None])
            accuracies.append((scores.argmax(axis=1) == labels)[test].mean())
        accuracies_by_alpha.append(accuracies)
    return np.array(max(accuracies_by_alpha, key=np.mean))


def accuracies_of_paper(
    adjacency: sp.csr_array,
    labels: np.ndarray,
    splits: classification.Splits,
    *,
    dimension: int,
    kind: str,
) -> dict:
    """For each method in `HEADINGS`, the test accuracy on each split.

    `dimension` is that of the embedding, and `kind` is the kind of Laplacian.
    """
    k, signs = round(len(labels) / 10), thresholds.signs_of(labels)
    family = thresholds.build_graphs(adjacency, dimension, kind, k)
    deltas = np.linspace(*family.sparse.interval, NUM_DELTAS)
    original = gfi.lowest_eigenpairs(gfi.graphs.laplacian(adjacency, kind), k)
    interpolated, exact = (
        thresholds.sweep(spectra, signs, splits, deltas)
        for spectra in (
            thresholds.interpolated_spectra(family, k),
            thresholds.exact_spectra(family.dense, k),
        )
    )
    piecewise_model = classification.interpolate(family.sparse, k)
    piecewise = classification.sweep(piecewise_model, deltas, labels, splits)
    static = classification.sweep(lambda _: original, [0], labels, splits)
    # `validated` returns the δ that validation chooses for each split, and the accuracy there.
    return {
        "static": static.accuracy[:, 0],
        "best δ": interpolated.accuracy.max(axis=1),
        "validated δ": interpolated.validated()[1],
        "validated, exact": exact.validated()[1],
        "validated, piecewise": piecewise.validated()[1],
    }


def repeat_paper(cases: dict, num_splits: int, kinds: tuple[str, ...], out: Path) -> None:
    """Write the table of all accuracies, and a box plot over the splits for each graph."""
    figure, (axes,) = pyplot.subplots(1, len(cases), figsize=(14, 3.4), squeeze=False)
    rows = []
    for ax, (name, (adjacency, labels, dimensions)) in zip(axes, cases.items()):
        splits = classification.draw_splits(labels, num_splits)
        results = {
            (dimension, kind): accuracies_of_paper(
                adjacency, labels, splits, dimension=dimension, kind=kind
            )
            for dimension in dimensions
            for kind in kinds
        }
        for (dimension, kind), result in results.items():
            row = {"graph": name, "dimension of the embedding": dimension, "Laplacian": kind}
            row |= {HEADINGS[method]: f"{np.mean(result[method]):.3f}" for method in result}
            print(*row.values(), flush=True)
            rows.append(row)
        # The figure shows the combinatorial Laplacian, at the dimension that suits it best.
        best = max(
            (results[dimension, "combinatorial"] for dimension in dimensions),
            key=lambda result: np.mean(result["validated δ"]),
        )
        ax.boxplot(np.transpose(list(best.values())), tick_labels=list(best), showmeans=True)
        ax.tick_params(axis="x", rotation=60)
        ax.set_title(name)
    figure.savefig(out / "classification_accuracy.png")
    common.write_table(out / "classification_accuracy_paper.md", rows)


def compare_with_spreading(cases: dict, num_splits: int, out: Path) -> None:
    """Score `gfi.classify`, which gets only the known labels and validates within those."""
    results = {}
    for name, (adjacency, labels, _) in cases.items():
        if name == TWO_CLASS_MNIST:
            continue
        splits, accuracies = classification.draw_splits(labels, num_splits), []
        for known, test in zip(splits.known, np.asarray(splits.test)):
            with warnings.catch_warnings(action="ignore"):
                predicted = gfi.classify(adjacency, np.where(known, labels, -1)).labels
            accuracies.append((predicted == labels)[test].mean())
        spreading = accuracies_of_spreading(adjacency, labels, splits)
        results[name] = spreading.mean(), np.mean(accuracies)
    results["mean"] = np.mean(list(results.values()), axis=0)
    rows = [
        {
            "graph": name,
            "accuracy of label spreading, best α": f"{of_spreading:.3f}",
            "accuracy of `gfi.classify`": f"{of_gfi:.3f}",
        }
        for name, (of_spreading, of_gfi) in results.items()
    ]
    common.write_table(out / "classification_accuracy_classify.md", rows)


def time_sweep(case: Case, num_deltas: int, out: Path) -> None:
    """Time the classifier at `num_deltas` values of δ for one split, with fit and compilation."""
    adjacency, labels, dimensions = case
    k, splits = round(len(labels) / 10), classification.draw_splits(labels, 1)
    family = thresholds.build_graphs(adjacency, dimensions[-1], "combinatorial", k).sparse
    deltas = np.linspace(*family.interval, num_deltas)
    peer = peers.fastest(tuple(peers.PEERS), peers.sample_loop(family, k, deltas, 6), 1e-3)
    solve = peers.PEERS[peer.name]()

    def spectrum_by_peer(delta: float) -> gfi.Spectrum:
        values, vectors = solve(family(delta), k, peer.solver_tol)
        order = values.argsort()
        return gfi.Spectrum(values=values[order], vectors=vectors[:, order])

    def fit_and_sweep() -> classification.Sweep:
        return classification.sweep(classification.interpolate(family, k), deltas, labels, splits)

    jax.clear_caches()  # so that the compilation counts, even after the other parts have run
    _, gfi_seconds = common.timed(fit_and_sweep)
    _, peer_seconds = common.timed(classification.sweep, spectrum_by_peer, deltas, labels, splits)
    row = {
        "peer (fastest solver)": peer.name,
        "sweep with the peer (s)": f"{peer_seconds:.1f}",
        "sweep with interpolation, fit included (s)": f"{gfi_seconds:.1f}",
        "speed-up (peer / interpolation)": f"{peer_seconds / gfi_seconds:.1f}",
    }
    common.write_table(out / "classification_accuracy_speed.md", [row])


def main() -> None:
    options = common.parse_arguments(__doc__, ("paper", "classify", "speed"))
    cases = load_cases(options.data, options.small)
    if options.small:
        num_splits, kinds, timed_case, num_timed_deltas = 2, KINDS[:1], "Karate", 10
    else:
        num_splits, kinds, timed_case, num_timed_deltas = NUM_SPLITS, KINDS, "MNIST", 500
    threadpool_limits(1)
    if "paper" in options.only:
        repeat_paper(cases, num_splits, kinds, options.out)
    if "classify" in options.only:
        compare_with_spreading(cases, num_splits, options.out)
    if "speed" in options.only:
        time_sweep(cases[timed_case], num_timed_deltas, options.out)


if __name__ == "__main__":
    main()
