"""`gfi.cluster` beside scikit-learn's SpectralClustering, on the same graphs."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.cluster import SpectralClustering
from sklearn.datasets import load_digits
from sklearn.metrics import adjusted_rand_score
from threadpoolctl import threadpool_limits

import gfi
from experiments import common, datasets

SIZES, SMALL_SIZES = (10, 1000, 25), (8, 4, 2)  # clusters, queries, and queries that are compared


def school(root: Path) -> tuple[Any, tuple[float, float], list[str]]:
    rows = np.loadtxt(root / "primary_school/primaryschool.csv", str)
    classes, family = dict(np.r_[rows[:, [1, 3]], rows[:, [2, 4]]]), datasets.school(root)
    return family, datasets.SCHOOL_DAY, [classes[vertex] for vertex in family.vertices]


def digits(_: Path) -> tuple[Any, tuple[float, float], np.ndarray]:
    images, labels = load_digits(return_X_y=True)
    family = gfi.families.kernel_width(images, kind="normalized")
    return family, family.interval, labels


def blocks(_: Path) -> tuple[Any, tuple[float, float], np.ndarray]:
    return datasets.block_model(64), (-1, 1), np.arange(64) // 8


def peer(family: Any, t: np.ndarray, count: int) -> list[np.ndarray]:
    """Absent vertices get −1 and are left out, for with them it finds no clusters at all."""
    method = SpectralClustering(count, affinity="precomputed", random_state=0)
    found = []
    for adjacency in map(family.adjacency, t):
        present = adjacency.sum(axis=1) > 1e-9
        found.append(np.full(len(present), -1))
        with warnings.catch_warnings(action="ignore"):
            found[-1][present] = method.fit_predict(sp.csr_matrix(adjacency[present][:, present]))
    return found


def main() -> None:
    options, rows = common.arguments(__doc__), []
    cases, sizes = ([blocks], SMALL_SIZES) if options.small else ([school, digits], SIZES)
    count, queries, compared = sizes
    for case in cases:
        family, interval, truth = case(options.data)
        t, some = np.linspace(*interval, queries), slice(None, None, queries // compared)
        model, fit = common.timed(gfi.fit, family, count, interval, tol=1e-3)
        labels, seconds = common.timed(gfi.cluster, model, t, count)
        with threadpool_limits(1):
            theirs, peers = common.timed(peer, family, t[some], count)
        ours, theirs = (
            [adjusted_rand_score(truth, each) for each in found]
            for found in (np.asarray(labels)[some], theirs)
        )
        apart, peers = np.subtract(ours, theirs), peers * queries / compared
        scores = (
            f"{np.mean(ours):.3f}",
            f"{np.mean(theirs):.3f}",
            f"{apart.min():+.3f} to {apart.max():+.3f}",
        )
        rows.append(
            [case.__name__, *scores, f"{peers / seconds:.0f}", f"{peers / (fit + seconds):.0f}"]
        )
    header = ["family", "mean ARI", "scikit-learn's", "difference", "times faster", "with the fit"]
    common.write_table(options.out / "clustering.md", header, rows)


if __name__ == "__main__":
    main()
