"""The US road network: a map of a filtered signal, and hidden weights recovered from one."""

from pathlib import Path
from typing import Any

import jax
import numpy as np
import optax
from matplotlib import pyplot

import gfi
from experiments import common, datasets

K, SHOWN = 8, (-1.0, 0.0, 1.0)
HIDDEN = np.array([0.9, 0.45, 0.7, 0.55])


def recover(family: Any) -> None:
    """Four zone weights, by descent through the model, from one exactly filtered signal."""
    model = gfi.fit(family, K, [(0.3, 1)] * 4, tol=1e-3)
    signal = np.random.default_rng(0).standard_normal(model.n)
    # The eigenvectors are blind to a common factor of the weights, so the response must see it.
    response = gfi.responses.heat(1 / gfi.eigenvalues(model, np.ones(4))[-1])

    def exact(p: np.ndarray) -> jax.Array:
        return gfi.apply_filter(gfi.lowest_eigenpairs(family(p), K), signal, response)

    observed, optimizer = exact(HIDDEN), optax.lbfgs()

    @jax.jit
    def step(model: gfi.Model, x: jax.Array, state: optax.OptState) -> tuple:
        def loss(x: jax.Array) -> jax.Array:
            filtered = gfi.low_pass(model, 0.3 + 0.7 * jax.nn.sigmoid(x), signal, response)
            return ((filtered - observed) ** 2).sum()

        value, grad = jax.value_and_grad(loss)(x)
        updates, state = optimizer.update(grad, state, x, value=value, grad=grad, value_fn=loss)
        return x + updates, state

    x = jax.numpy.zeros(4)
    state = optimizer.init(x)
    for _ in range(40):
        x, state = step(model, x, state)
    found = np.asarray(0.3 + 0.7 * jax.nn.sigmoid(x))
    print(f"recovered {found}, off by {np.abs(found / HIDDEN - 1).max():.1e} at most")

    slopes = jax.jacfwd(gfi.low_pass, 1)(model, HIDDEN, signal, response)
    differences = np.transpose(
        [(exact(HIDDEN + h) - exact(HIDDEN - h)) / 2e-4 for h in 1e-4 * np.eye(4)]
    )
    print("gradients differ by", np.linalg.norm(slopes - differences) / np.linalg.norm(differences))
    true = common.distances(
        gfi.spectrum(model, HIDDEN[None]).vectors, common.exact_bases(family, K, [HIDDEN])
    )
    print(f"d_F there is {true[0]:.3e}, and certified as {gfi.certify(model, family, HIDDEN):.3e}")


def draw(family: gfi.families.Family, points: np.ndarray, out: Path) -> None:
    signal = np.random.default_rng(0).standard_normal(len(points))
    model = gfi.fit(family, K, (-1, 1), tol=1e-3)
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
    figure.savefig(out / "roads.png")


def main() -> None:
    options = common.arguments(__doc__, ("map", "recover"))
    family, points = datasets.grid_map(20) if options.small else datasets.roads(options.data)
    if options.small:  # The recovery compiles for seconds at any size, so it has to be asked for.
        options.only = options.only[:1]
    if "map" in options.only:
        draw(family, points, options.out)
    if "recover" in options.only:
        recover(datasets.map_zones(family, points, 4))


if __name__ == "__main__":
    main()
