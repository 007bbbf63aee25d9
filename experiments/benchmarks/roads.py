"""Draw a filtered signal on the US road network, and recover hidden weights from such a signal.

    python -m experiments.benchmarks.roads --data DATA --out OUT [--only PART ...]

The network is real, and its weights are modelled. The parts are:

  map      writes OUT/roads.png: white noise after the low-pass filter, at three times t, as a
           region of slow roads moves east.
  recover  cuts the roads into four zones, and finds the zones' hidden weights from one exactly
           filtered signal, by gradient descent through a fitted model. It prints the error of the
           weights, of the model's gradient, and of the model itself beside `gfi.certify`'s bound.

With --small, only the first of the chosen parts runs.
"""

from pathlib import Path

import jax
import numpy as np
import optax
from matplotlib import pyplot
from matplotlib.patches import Circle

import gfi
from experiments import common, datasets
from gfi._util.types import FamilyFunction

K = 8
TIMES_IN_MAP = -1.0, 0.0, 1.0
HIDDEN_WEIGHTS = np.array([0.9, 0.45, 0.7, 0.55])
DESCENT_STEPS = 40
DIFFERENCE_STEP = 1e-4


def weights_of(x: jax.Array) -> jax.Array:
    """Map any real numbers into (0.3, 1), so that the descent stays in the range that is fitted."""
    return 0.3 + 0.7 * jax.nn.sigmoid(x)


def recover_weights(family: FamilyFunction) -> None:
    """Find `HIDDEN_WEIGHTS` by L-BFGS, and print the errors. `family` takes the zones' weights."""
    model = gfi.fit(family, K, [(0.3, 1)] * 4, tol=1e-3)
    signal = np.random.default_rng(0).standard_normal(model.n)
    # A common factor of all weights changes only the eigenvalues. For the filtered signal to reveal
    # it, the response must vary over the lowest k eigenvalues, as exp(−λ / λ_k) does.
    response = gfi.responses.heat(1 / gfi.eigenvalues(model, np.ones(4))[-1])

    def filter_exactly(weights: np.ndarray) -> jax.Array:
        return gfi.apply_filter(gfi.lowest_eigenpairs(family(weights), K), signal, response)

    observed, optimizer = filter_exactly(HIDDEN_WEIGHTS), optax.lbfgs()

    @jax.jit
    def descend(model: gfi.Model, x: jax.Array, state: optax.OptState) -> tuple:
        def loss(x: jax.Array) -> jax.Array:
            filtered = gfi.low_pass(model, weights_of(x), signal, response)
            return ((filtered - observed) ** 2).sum()

        value, grad = jax.value_and_grad(loss)(x)
        updates, state = optimizer.update(grad, state, x, value=value, grad=grad, value_fn=loss)
        return x + updates, state

    x = jax.numpy.zeros(4)
    state = optimizer.init(x)
    for _ in range(DESCENT_STEPS):
        x, state = descend(model, x, state)
    recovered = np.asarray(weights_of(x))
    weight_error = np.abs(recovered / HIDDEN_WEIGHTS - 1).max()
    print(f"recovered the weights {recovered}, with a relative error of {weight_error:.1e} at most")

    jacobian = jax.jacfwd(gfi.low_pass, 1)(model, HIDDEN_WEIGHTS, signal, response)
    differences = np.transpose(
        [
            (filter_exactly(HIDDEN_WEIGHTS + step) - filter_exactly(HIDDEN_WEIGHTS - step))
            / (2 * DIFFERENCE_STEP)
            for step in DIFFERENCE_STEP * np.eye(4)
        ]
    )
    gradient_error = np.linalg.norm(jacobian - differences) / np.linalg.norm(differences)
    print("relative distance of the model's gradient from exact differences:", gradient_error)

    (distance,) = common.distances(
        gfi.spectrum(model, HIDDEN_WEIGHTS[None]).vectors,
        common.exact_bases(family, K, [HIDDEN_WEIGHTS]),
    )
    bound = gfi.certify(model, family, HIDDEN_WEIGHTS)
    print(f"at the hidden weights, the true d_F is {distance:.3e} and the certified {bound:.3e}")


def draw_map(family: gfi.families.Family, points: np.ndarray, path: Path) -> None:
    """Draw filtered white noise on the vertices at `points`, at each of `TIMES_IN_MAP`."""
    signal = np.random.default_rng(0).standard_normal(len(points))
    model = gfi.fit(family, K, (-1, 1), tol=1e-3)
    figure, axes = pyplot.subplots(1, len(TIMES_IN_MAP), figsize=(12, 2.6))
    filtered = gfi.low_pass(model, np.array(TIMES_IN_MAP), signal, common.TAPS)
    for ax, t, values in zip(axes, TIMES_IN_MAP, filtered):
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
        region = (datasets.region_x(t), 0.5), datasets.REGION_RADIUS
        ax.add_artist(Circle(*region, fill=False, linestyle="--", zorder=3, clip_on=False))
        ax.set_title(f"t = {t:g}")
    figure.savefig(path)


def main() -> None:
    options = common.parse_arguments(__doc__, ("map", "recover"))
    family, points = datasets.grid_map(20) if options.small else datasets.road_map(options.data)
    # The recovery compiles for seconds at any size, so --small runs it only if it is asked for.
    parts = options.only[:1] if options.small else options.only
    if "map" in parts:
        draw_map(family, points, options.out / "roads.png")
    if "recover" in parts:
        recover_weights(datasets.map_zones(family, points, 4))


if __name__ == "__main__":
    main()
