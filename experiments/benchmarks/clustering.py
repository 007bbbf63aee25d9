"""Compare `gfi.cluster` with scikit-learn's SpectralClustering, in quality and in time.

    python -m experiments.benchmarks.clustering --data DATA --out OUT

gfi finds ten clusters at 1,000 values of t, from one fit. scikit-learn clusters the same graphs at
25 of those values, on one thread, and its time is scaled up to 1,000. At these 25 values, both are
scored against the true classes by the adjusted Rand index (ARI), which is 1 for a perfect match.

The graphs are the contacts in a school over a day, and a graph of handwritten digits over the width
of its kernel. The script writes OUT/clustering.md, with a row for each.
"""

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from sklearn.cluster import SpectralClustering
from sklearn.datasets import load_digits
from sklearn.metrics import adjusted_rand_score
from threadpoolctl import threadpool_limits

import gfi
from experiments import common, datasets


class Case(NamedTuple):
    """A changing graph, its range of t, and the true class of each vertex."""

    family: gfi.families.Family
    interval: tuple[float, float]
    classes: ArrayLike


class Sizes(NamedTuple):
    clusters: int = 10
    queries: int = 1000  # values of t at which gfi clusters
    compared: int = 25  # how many of those scikit-learn gets


SMALL_SIZES = Sizes(clusters=8, queries=4, compared=2)


def school(root: Path) -> Case:
    """The contacts in the primary school, with the class of each person."""
    # The columns are the time, two people, and the classes of those two.
    rows = np.loadtxt(root / "primary_school/primaryschool.csv", str)
    class_of = dict(np.r_[rows[:, [1, 3]], rows[:, [2, 4]]])
    family = datasets.school(root)
    return Case(family, datasets.SCHOOL_DAY, [class_of[vertex] for vertex in family.vertices])


def digits(_: Path) -> Case:
    """The digits that come with scikit-learn. t is the width of the kernel."""
    images, labels = load_digits(return_X_y=True)
    family = gfi.families.kernel_width(images, kind="normalized")
    return Case(family, family.interval, labels)


def blocks(_: Path) -> Case:
    """A random graph with eight blocks of eight vertices, for --small."""
    return Case(datasets.block_model(64), (-1, 1), np.arange(64) // 8)


def cluster_with_sklearn(
    family: gfi.families.Family, t: np.ndarray, num_clusters: int
) -> list[np.ndarray]:
    """scikit-learn's labels at each t.

    Vertices without edges are left out and get −1, because with them it finds no clusters at all.
    """
    method = SpectralClustering(num_clusters, affinity="precomputed", random_state=0)
    labels_by_t = []
    for adjacency in map(family.adjacency, t):
        present = adjacency.sum(axis=1) > 1e-9
        labels = np.full(len(present), -1)
        with warnings.catch_warnings(action="ignore"):
            labels[present] = method.fit_predict(sp.csr_matrix(adjacency[present][:, present]))
        labels_by_t.append(labels)
    return labels_by_t


def compare(name: str, case: Case, sizes: Sizes) -> common.Row:
    """Cluster one family with both libraries, and return its row of the table."""
    t = np.linspace(*case.interval, sizes.queries)
    compared = slice(None, None, sizes.queries // sizes.compared)
    model, fit_seconds = common.timed(gfi.fit, case.family, sizes.clusters, case.interval, tol=1e-3)
    gfi_labels, gfi_seconds = common.timed(gfi.cluster, model, t, sizes.clusters)
    with threadpool_limits(1):
        sklearn_labels, sklearn_seconds = common.timed(
            cluster_with_sklearn, case.family, t[compared], sizes.clusters
        )
    sklearn_seconds = sklearn_seconds * sizes.queries / sizes.compared
    gfi_ari = [adjusted_rand_score(case.classes, row) for row in np.asarray(gfi_labels)[compared]]
    sklearn_ari = [adjusted_rand_score(case.classes, row) for row in sklearn_labels]
    lead = np.subtract(gfi_ari, sklearn_ari)
    with_fit = sklearn_seconds / (fit_seconds + gfi_seconds)
    return {
        "family": name,
        "gfi's mean ARI": f"{np.mean(gfi_ari):.3f}",
        "scikit-learn's mean ARI": f"{np.mean(sklearn_ari):.3f}",
        "gfi's ARI minus scikit-learn's, over t": f"{lead.min():+.3f} to {lead.max():+.3f}",
        "speed-up without the fit (scikit-learn / gfi)": f"{sklearn_seconds / gfi_seconds:.0f}",
        "speed-up with the fit (scikit-learn / gfi)": f"{with_fit:.0f}",
    }


def main() -> None:
    options = common.parse_arguments(__doc__)
    builders, sizes = ([blocks], SMALL_SIZES) if options.small else ([school, digits], Sizes())
    rows = [compare(build.__name__, build(options.data), sizes) for build in builders]
    common.write_table(options.out / "clustering.md", rows)


if __name__ == "__main__":
    main()
