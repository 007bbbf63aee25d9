"""Error against the number of solves, for the paper's method and its neighbours.

It is one jitted sweep over draws of the CSBM and over t.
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
from experiments.paper.csbm_figures import DRAWS_AT_ONCE, POINTS_AT_ONCE, SMALL, Setting
from gfi import grassmann, paper

FULL = Setting(points=61, counts=(3, 4, 6, 8, 12, 16, 20, 26))


def errors(family: Partial, setting: Setting) -> dict[str, jax.Array]:
    """For each method, the largest d_F over t at each number of nodes."""

    def basis(t: jax.Array) -> jax.Array:
        return paper.lowest(family(t), setting.k).vectors

    t, found = jnp.linspace(-1, 1, setting.points), {}
    exact = jax.lax.map(basis, t, batch_size=min(POINTS_AT_ONCE, len(t)))
    for count in setting.counts:
        nodes = gfi.chebyshev.nodes(count)
        bases, velocities = jax.jvp(jax.vmap(basis), (nodes,), (jnp.ones(count),))
        mean = grassmann.karcher_mean(bases)
        for name, vectors in {
            "the paper's method": grassmann.interpolate(nodes, bases, t),
            "Karcher base": grassmann.interpolate(nodes, bases, t, base=mean),
            "Hermite": grassmann.hermite(nodes, bases, velocities, t),
            "maximum volume": grassmann.max_volume(nodes, bases, t),
        }.items():
            distances = jax.vmap(grassmann.projector_distance)(vectors, exact)
            found.setdefault(name, []).append(distances.max())
    return {name: jnp.stack(values) for name, values in found.items()}


@partial(jax.jit, static_argnums=(1, 2))
def sweep(keys: jax.Array, kind: str, setting: Setting) -> dict[str, jax.Array]:
    def one_draw(key: jax.Array) -> dict[str, jax.Array]:
        return errors(paper.csbm(key, setting.sizes, kind=kind), setting)

    return jax.lax.map(one_draw, keys, batch_size=DRAWS_AT_ONCE)


def main() -> None:
    options = common.arguments(__doc__)
    threadpool_limits(1)
    setting = SMALL if options.small else FULL
    keys, rows = jax.random.split(jax.random.key(0), setting.draws), []
    axes = pyplot.subplots(1, len(setting.kinds), figsize=(9, 3.5), sharey=True, squeeze=False)[1][
        0
    ]
    for ax, kind in zip(axes, setting.kinds):
        for index, (name, draws) in enumerate(sweep(keys, kind, setting).items()):
            common.draw_spread(ax, setting.counts, draws, f"C{index}", name)
            rows.append([kind, name, *(f"{each:.0e}" for each in np.median(draws, axis=0))])
        ax.set(title=f"CSBM, {kind}", xlabel="solves")
    axes[0].set(ylabel="largest $d_F$ over t")
    axes[0].legend()
    pyplot.savefig(options.out / "variants.png")
    header = ["Laplacian", "method", *(f"median at N = {count}" for count in setting.counts)]
    common.write_table(options.out / "variants.md", header, rows)


if __name__ == "__main__":
    main()
