"""The US road network from 16 anchors: error, speed, memory, and a map of the filtered signal."""

import benchmark
import common
import datasets
import numpy as np
from matplotlib import pyplot

import gfi

K, SHOWN = 8, (-1.0, 0.0, 1.0)


def main() -> None:
    options = common.arguments(__doc__)
    family, points = datasets.roads(options.data)
    rng = np.random.default_rng(0)
    signal = rng.standard_normal(len(points))
    model, fit = common.timed(gfi.fit, family, K, (-1, 1), num_anchors=16, tol=1e-4)
    query = common.median_time(gfi.low_pass, model, benchmark.T, signal, common.TAPS) / 1000
    memory = common.peak_gib()
    solve = common.median_time(benchmark.arpack(family(0), 1e-4), family(0.3))
    checks = rng.uniform(-1, 1, 10)
    error = common.distances(
        gfi.spectrum(model, checks).vectors, common.exact_bases(family, K, checks)
    ).max()
    common.write_table(
        options.out / "roads.md",
        [
            "largest d_F at 10 random t",
            "fit (s)",
            "query (ms)",
            "solve (ms)",
            "times faster",
            "peak GiB",
        ],
        [
            [
                f"{error:.0e}",
                f"{fit:.0f}",
                f"{1e3 * query:.2f}",
                f"{1e3 * solve:.0f}",
                f"{solve / query:,.0f}",
                f"{memory:.1f}",
            ]
        ],
    )

    figure, axes = pyplot.subplots(1, len(SHOWN), figsize=(12, 2.6))
    filtered = gfi.low_pass(model, np.array(SHOWN), signal, common.TAPS)
    for ax, t, values in zip(axes, SHOWN, filtered):
        gfi.plots.signal(
            family.adjacency(t),
            values,
            points,
            ax,
            cmap="Spectral",
            s=0.5,
            vmin=filtered.min(),
            vmax=filtered.max(),
        )
        ax.set_title(f"t = {t:g}")
    figure.savefig(options.out / "roads.png")


if __name__ == "__main__":
    main()
