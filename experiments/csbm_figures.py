"""The paper's two CSBM figures, with the refined method and a frozen basis beside its own."""

from pathlib import Path

import common
import numpy as np
from matplotlib import pyplot
from threadpoolctl import threadpool_limits

import gfi

K, T = 8, np.linspace(-1, 1, 201)
COUNTS = (2, 4, 6, 10, 14, 20, 30, 40)
MARKED = (40, 110, 170)  # indices into T


def set_up(path: Path) -> None:
    """The first figure, on the paper's small sample."""
    sample = gfi.csbm.sample((10, 20))
    family = sample.family()
    figure, (a, b, c, d) = pyplot.subplots(1, 4, figsize=(13, 3.1))
    kinds = 1.0 + sample.blocks[:, None] + sample.blocks
    a.imshow(np.where(sample.adjacency.toarray(), kinds, np.nan), cmap="brg")
    a.set(title="(a) the adjacency matrix")
    means = np.stack([sample.means(t) for t in T])
    lengths = np.linalg.norm(means, axis=2)
    b.plot(T, lengths / means.shape[2] ** 0.5, label=["$\\mu_1$", "$\\mu_2$"])
    b.plot(T, means.prod(axis=1).sum(axis=1) / lengths.prod(axis=1), "k--", label="cosine")
    b.set(title="(b) the means of the features", xlabel="t")
    quartiles = [np.quantile(family.adjacency(t).data, [0.25, 0.5, 0.75]) for t in T]
    c.plot(T, quartiles, label=["25%", "50%", "75%"])
    c.set(title="(c) quantiles of the weights", xlabel="t")
    bases = common.exact_bases(family, 5, T)
    d.semilogy(T[1:], common.distances(bases[:-1], bases[1:]))
    d.set(title="(d) $d_F$ between neighbours, k = 5", xlabel="t")
    b.legend()
    c.legend()
    figure.savefig(path)


def filter_errors(found: gfi.Spectrum, exact: gfi.Spectrum) -> np.ndarray:
    """‖H̃ − H‖_F / ‖H‖_F at each t, within the span of both bases."""
    triangle = np.linalg.qr(np.concatenate([found.vectors, exact.vectors], axis=2), mode="r")
    ours, true = (np.polyval(common.TAPS[::-1], np.asarray(s.values)) for s in (found, exact))
    difference = triangle * np.c_[ours, -true][:, None] @ triangle.mT
    return np.linalg.norm(difference, axis=(1, 2)) / np.linalg.norm(true, axis=1)


def results(kind: str, axes: np.ndarray) -> list[list[object]]:
    """One row of the second figure, and its rows of the table."""
    family = gfi.csbm.sample().family(kind)
    with threadpool_limits(1):
        spectra, seconds = common.timed(lambda: [gfi.lowest_eigenpairs(family(t), K) for t in T])
    exact = gfi.Spectrum(*map(np.stack, zip(*spectra)))
    frozen = gfi.Spectrum(
        *map(np.stack, zip(*(gfi.rayleigh_ritz(family(t), exact.vectors[100]) for t in T)))
    )

    def fit(method: str, count: int, **options: object) -> tuple[gfi.Model, float]:
        return common.timed(
            gfi.fit, family, K, (-1, 1), num_anchors=count, method=method, tol=1e-9, **options
        )

    a, b, c, d = axes
    random = np.linalg.qr(np.random.default_rng(0).standard_normal((600, K)))[0]
    away = gfi.spectrum(fit("grassmann", 10, base=random)[0], T)
    a.semilogy(T, common.distances(away.vectors, exact.vectors), "C2", label="paper, random base")
    stuck = common.distances(frozen.vectors, exact.vectors), filter_errors(frozen, exact)
    a.semilogy(T, np.maximum(stuck[0], 1e-3), color="grey", label="frozen")
    rows, queries = [[kind, "frozen basis", 1, *(f"{each.max():.0e}" for each in stuck)]], {}
    for method, label, colour in (("grassmann", "paper", "C0"), ("refined", "refined", "C1")):
        errors = []
        for count in COUNTS:
            model = fit(method, count)[0]
            found = gfi.spectrum(model, T)
            errors.append(
                (common.distances(found.vectors, exact.vectors), filter_errors(found, exact))
            )
            if count in (10, 20, 40):
                rows.append([kind, label, count, *(f"{each.max():.0e}" for each in errors[-1])])
            if count == 10:
                a.semilogy(T, errors[-1][0], colour, label=label)
                queries[label] = common.median_time(
                    gfi.low_pass, model, T, random[:, 0], common.TAPS
                )
        for ax, error in zip((b, c), np.swapaxes(errors, 0, 1)):
            ax.semilogy(COUNTS, error.max(axis=1), "o-", color=colour, label=f"{label}, largest")
            ax.semilogy(COUNTS, error[:, MARKED], ":", color=colour, linewidth=1)
    for ax, error in zip((b, c), stuck):
        ax.axhline(error.max(), color="grey", label="frozen")
    d.bar(
        ["exact", *queries],
        np.array([seconds, *queries.values()]) / len(T),
        color=["k", "C0", "C1"],
        log=True,
    )
    a.set(title=f"(a) {kind}: $d_F$, N = 10", xlabel="t")
    b.set(title="(b) $d_F$ (dotted: at three values of t)", xlabel="N")
    c.set(title="(c) relative error of the filter", xlabel="N")
    d.set(title="(d) seconds for one t, N = 10")
    a.legend()
    b.legend()
    return rows


def main() -> None:
    options = common.arguments(__doc__)
    set_up(options.out / "csbm_setup.png")
    figure, axes = pyplot.subplots(2, 4, figsize=(14, 6.4))
    rows = results("combinatorial", axes[0]) + results("normalized", axes[1])
    figure.savefig(options.out / "csbm_results.png")
    common.write_table(
        options.out / "csbm.md", ["Laplacian", "method", "N", "largest d_F", "filter error"], rows
    )


if __name__ == "__main__":
    main()
