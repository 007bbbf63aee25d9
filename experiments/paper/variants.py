"""Compare the paper's interpolation of subspaces with three variants of it.

    python -m experiments.paper.variants --out OUT

Each method interpolates the span of the lowest k eigenvectors from exact solves at N Chebyshev
nodes. The variants take the Karcher mean of the solves as the base point, also match derivatives at
the nodes (Hermite), or work in maximum-volume coordinates. The graphs are 20 random draws of the
paper's contextual stochastic block model (CSBM). The error d_F is the Frobenius distance from the
true projector, and the largest over 61 values of t counts.

The script needs no data. It writes OUT/variants.png, with the error against N, and OUT/variants.md,
with the median error over the draws.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from matplotlib import pyplot
from threadpoolctl import threadpool_limits

import gfi
from experiments import common
from experiments.paper.csbm_figures import DRAWS_AT_ONCE, POINTS_AT_ONCE, SMALL_SETTING, Setting
from gfi import grassmann, paper

FULL_SETTING = Setting(num_points=61, node_counts=(3, 4, 6, 8, 12, 16, 20, 26))


def largest_errors(family: Partial, setting: Setting) -> dict[str, jax.Array]:
    """For each method, the largest d_F over t at each number of nodes, on one draw."""

    def basis(t: jax.Array) -> jax.Array:
        return paper.lowest(family(t), setting.k).vectors

    t, errors = jnp.linspace(-1, 1, setting.num_points), {}
    exact = jax.lax.map(basis, t, batch_size=min(POINTS_AT_ONCE, len(t)))
    for count in setting.node_counts:
        nodes = gfi.chebyshev.nodes(count)
        # The velocities are the derivatives of the bases in t.
        bases, velocities = jax.jvp(jax.vmap(basis), (nodes,), (jnp.ones(count),))
        mean = grassmann.karcher_mean(bases)
        interpolated = {
            "the paper's method": grassmann.interpolate(nodes, bases, t),
            "Karcher base": grassmann.interpolate(nodes, bases, t, base=mean),
            "Hermite": grassmann.hermite(nodes, bases, velocities, t),
            "maximum volume": grassmann.max_volume(nodes, bases, t),
        }
        for name, vectors in interpolated.items():
            distances = jax.vmap(grassmann.projector_distance)(vectors, exact)
            errors.setdefault(name, []).append(distances.max())
    return {name: jnp.stack(values) for name, values in errors.items()}


@partial(jax.jit, static_argnums=(1, 2))
def sweep(keys: jax.Array, kind: str, setting: Setting) -> dict[str, jax.Array]:
    """For each method, the errors with a row for the draw of each key and a column for each N."""

    def one_draw(key: jax.Array) -> dict[str, jax.Array]:
        return largest_errors(paper.csbm(key, setting.sizes, kind=kind), setting)

    return jax.lax.map(one_draw, keys, batch_size=DRAWS_AT_ONCE)


def main() -> None:
    options = common.parse_arguments(__doc__)
    threadpool_limits(1)
    setting = SMALL_SETTING if options.small else FULL_SETTING
    keys, rows = jax.random.split(jax.random.key(0), setting.num_draws), []
    figure, (axes,) = pyplot.subplots(
        1, len(setting.kinds), figsize=(9, 3.5), sharey=True, squeeze=False
    )
    for ax, kind in zip(axes, setting.kinds):
        for index, (name, draws) in enumerate(sweep(keys, kind, setting).items()):
            common.draw_spread(ax, setting.node_counts, draws, colour=f"C{index}", label=name)
            row = {"Laplacian": kind, "method": name}
            for count, median in zip(setting.node_counts, np.median(draws, axis=0)):
                row[f"median d_F with {count} solves"] = f"{median:.0e}"
            rows.append(row)
        ax.set(title=f"CSBM, {kind}", xlabel="solves")
    axes[0].set(ylabel="largest $d_F$ over t")
    axes[0].legend()
    figure.savefig(options.out / "variants.png")
    common.write_table(options.out / "variants.md", rows)


if __name__ == "__main__":
    main()
