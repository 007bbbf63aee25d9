"""Error against the number of solves, for the paper's method, its neighbours and gfi's."""

import common
import numpy as np
from matplotlib import pyplot

import gfi
from gfi import grassmann

K, COUNTS, T = 8, (3, 4, 6, 8, 12, 16, 20, 26), np.linspace(-1, 1, 61)


def with_velocity(family: gfi.families.Family, t: float) -> tuple[np.ndarray, np.ndarray]:
    """The lowest eigenvectors, and their velocity by first-order perturbation theory."""
    values, vectors = np.linalg.eigh(family(t).toarray())
    ahead, behind, far, back = (family(t + h) for h in (1e-3, -1e-3, 2e-3, -2e-3))
    slope = (8 * (ahead - behind) - (far - back)) / 12e-3
    low, high = vectors[:, :K], vectors[:, K:]
    return low, high @ (high.T @ (slope @ low) / (values[:K] - values[K:, None]))


def main() -> None:
    options = common.arguments(__doc__)
    axes = pyplot.subplots(1, 2, figsize=(9, 3.5), sharey=True)[1]
    for ax, kind in zip(axes, ("normalized", "combinatorial")):
        family = gfi.csbm.sample().family(kind)
        exact, errors = common.exact_bases(family, K, T), {}
        for count in COUNTS:
            nodes = gfi.chebyshev.nodes(count)
            bases, velocities = map(
                np.stack, zip(*(with_velocity(family, float(t)) for t in nodes))
            )
            mean = grassmann.karcher_mean(bases)
            model = gfi.fit(family, K, (-1, 1), num_anchors=count, tol=1e-9)
            for name, found in {
                "the paper's method": grassmann.interpolate(nodes, bases, T),
                "Karcher base": grassmann.interpolate(nodes, bases, T, base=mean),
                "Hermite": grassmann.hermite(nodes, bases, velocities, T),
                "maximum volume": grassmann.max_volume(nodes, bases, T),
                "refined": gfi.spectrum(model, T).vectors,
            }.items():
                errors.setdefault(name, []).append(common.distances(found, exact).max())
        for name, values in errors.items():
            ax.semilogy(COUNTS, values, "o-", label=name)
            print(kind, name, *(f"{value:.0e}" for value in values))
        ax.set(title=f"CSBM, {kind}", xlabel="solves")
    axes[0].set(ylabel="largest $d_F$")
    axes[0].legend()
    pyplot.savefig(options.out / "variants.png")


if __name__ == "__main__":
    main()
