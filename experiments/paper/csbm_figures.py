"""The paper's two CSBM figures, with two methods beside its own.

"refined" is the default method of `gfi.fit`, with eigensolves at the same nodes. "frozen" keeps the
subspace of t = 0.

The paper's method is one jitted sweep over draws and t. `jax.lax.map` with a `batch_size` is a
`vmap` over chunks of that size, which bounds the number of dense n × n matrices in memory.
"""

from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jax.tree_util import Partial
from matplotlib import pyplot
from threadpoolctl import threadpool_limits

import gfi
from experiments import common, peers
from gfi import paper
from gfi.grassmann import projector_distance


class Setting(NamedTuple):
    sizes: tuple[int, int] = (200, 400)
    k: int = 8
    draws: int = 20
    points: int = 101  # values of t
    counts: tuple[int, ...] = (2, 4, 6, 10, 14, 20, 30, 40)  # of Chebyshev nodes
    shown: int = 10  # the count whose error is drawn over t
    kinds: tuple[str, ...] = ("combinatorial", "normalized")


SMALL = Setting((8, 12), k=2, draws=2, points=5, counts=(8,), shown=8, kinds=("normalized",))
DRAWS_AT_ONCE, POINTS_AT_ONCE = 2, 8


@jax.jit
def small_sample(t: jax.Array) -> tuple[jax.Array, ...]:
    """On 30 vertices: the weights at each t, and d_F between the subspaces at neighbouring t."""
    weights = jax.vmap(paper.csbm(jax.random.key(0), (10, 20), kind="adjacency"))(t)
    bases = jax.vmap(lambda each: paper.lowest(gfi.graphs.laplacian(each), 5).vectors)(weights)
    return weights, jax.vmap(projector_distance)(bases[:-1], bases[1:])


def draw_set_up(t: np.ndarray, path: Path) -> None:
    """The first figure."""
    weights, steps = map(np.asarray, small_sample(t))
    blocks, present = np.repeat([0, 1], (10, 20)), weights[0] > 0
    figure, (a, b, c, d) = pyplot.subplots(1, 4, figsize=(13, 3.1))
    a.imshow(np.where(present, blocks[:, None] + blocks, np.nan), cmap="brg")
    a.set(title="(a) the adjacency matrix")
    means = np.stack([*map(gfi.csbm.sample((1, 1)).means, t)])
    lengths = np.linalg.norm(means, axis=2)
    b.plot(t, lengths / means.shape[2] ** 0.5, label=["$\\mu_1$", "$\\mu_2$"])
    b.plot(t, means.prod(axis=1).sum(axis=1) / lengths.prod(axis=1), "k--", label="cosine")
    b.set(title="(b) the means of the features", xlabel="t")
    quartiles = np.quantile(weights[:, present], [0.25, 0.5, 0.75], axis=1)
    c.plot(t, quartiles.T, label=["25%", "50%", "75%"])
    c.set(title="(c) quantiles of the weights", xlabel="t")
    d.semilogy(t[1:], steps)
    d.set(title="(d) $d_F$ between neighbours, k = 5", xlabel="t")
    b.legend()
    c.legend()
    figure.savefig(path)


@jax.jit
def errors(found: gfi.Spectrum, exact: gfi.Spectrum) -> jax.Array:
    """d_F, and ‖H̃ − H‖_F / ‖H‖_F.

    The difference H̃ − H is taken on the exact subspace, and on its complement, where H is zero.
    """
    inside = exact.vectors
    outside = found.vectors - inside @ (inside.T @ found.vectors)
    ours, true = (gfi.apply_filter(each, inside, common.TAPS) for each in (found, exact))
    gains = jnp.polyval(common.TAPS[::-1], found.values)
    missed = jnp.hypot(jnp.linalg.norm(ours - true), jnp.linalg.norm(outside * gains))
    relative = missed / jnp.linalg.norm(true)
    return jnp.stack([projector_distance(found.vectors, exact.vectors), relative])


@partial(jax.jit, static_argnums=2)
def sweep(families: Partial, t: jax.Array, setting: Setting) -> tuple:
    """For each draw and t: the exact spectrum, and the errors of each variant of the method."""
    k, n = setting.k, sum(setting.sizes)
    random = jnp.linalg.qr(jax.random.normal(jax.random.key(1), (n, k)))[0]

    def one_draw(family: Partial) -> tuple:
        fit = partial(paper.interpolant, family, k)
        fits = {f"paper {count}": fit(gfi.chebyshev.nodes(count)) for count in setting.counts}
        fits["random base"] = fit(gfi.chebyshev.nodes(setting.shown), base=random)
        frozen = paper.lowest(family(0.0), k).vectors

        def one_point(t: jax.Array) -> tuple:
            operator = family(t)
            exact = paper.lowest(operator, k)
            bases = {name: paper.subspace(each, t) for name, each in fits.items()}
            return exact, {
                name: errors(gfi.rayleigh_ritz(operator, basis), exact)
                for name, basis in (bases | {"frozen": frozen}).items()
            }

        return jax.lax.map(one_point, t, batch_size=min(POINTS_AT_ONCE, len(t)))

    return jax.lax.map(one_draw, families, batch_size=DRAWS_AT_ONCE)


def pick(batch: Any, index: int) -> Any:
    return jax.tree.map(lambda leaf: leaf[index], batch)


@jax.jit
def evaluate(family: Partial, t: float) -> jax.Array:
    return family(t)


def refined(family: Partial, k: int, count: int) -> gfi.Model:
    """gfi's own method with `count` eigensolves. It fits on the host, so it is not vmapped."""
    return gfi.fit(partial(evaluate, family), k, (-1, 1), num_anchors=count, tol=1e-9)


def refined_errors(family: Partial, exact: gfi.Spectrum, t: np.ndarray, count: int) -> jax.Array:
    model = refined(family, exact.values.shape[-1], count)
    return jax.vmap(errors)(gfi.spectrum(model, t), exact)


@jax.jit
def filter_each(fitted: paper.Interpolant, family: Partial, t: jax.Array, x: jax.Array) -> Any:
    at = partial(paper.low_pass, fitted, family, signal=x, response=common.TAPS)
    return jax.lax.map(at, t, batch_size=min(POINTS_AT_ONCE, len(t)))


def seconds_for_one_t(family: Partial, t: np.ndarray, setting: Setting) -> dict[str, float]:
    """After the fits, beside the fastest exact solver at a d_F of 1e-6."""
    k, signal = setting.k, np.ones(sum(setting.sizes))
    runs = peers.runs(t, 5)
    # The peers take sparse matrices. Those are built beforehand, so only the solves are timed.
    built = {s: sp.csr_array(evaluate(family, s)) for s in runs.ravel()}.get
    exact = common.exact_bases(built, k, runs[:, -1])
    peer = peers.fastest(("LAPACK", "Lanczos"), built, runs, exact, 1e-6)
    fitted = jax.jit(paper.interpolant, static_argnums=1)(
        family, k, gfi.chebyshev.nodes(setting.shown)
    )
    model = refined(family, k, setting.shown)
    return {
        "exact": peer.seconds,
        "paper": common.median_time(filter_each, fitted, family, t, signal) / len(t),
        "refined": common.median_time(gfi.low_pass, model, t, signal, common.TAPS) / len(t),
    }


def draw_results(
    axes: Any, kind: str, t: np.ndarray, found: dict, seconds: dict, setting: Setting
) -> None:
    """One row of the second figure. `found` holds errors of shape (draws, t, 2)."""
    a, b, c, d = axes
    over_t = [
        ("frozen", "grey", "frozen"),
        ("random base", "C2", "paper, random base"),
        (f"paper {setting.shown}", "C0", "paper"),
        (f"refined {setting.shown}", "C1", "refined"),
    ]
    for name, colour, label in over_t:
        # The frozen basis is exact at t = 0, which would stretch the axis.
        floor = 1e-3 if name == "frozen" else 0
        common.draw_spread(a, t, np.maximum(found[name][..., 0], floor), colour, label)
    for column, ax in enumerate((b, c)):
        for method, colour in (("paper", "C0"), ("refined", "C1")):
            curves = np.stack([found[f"{method} {n}"][..., column] for n in setting.counts], -1)
            common.draw_spread(ax, setting.counts, curves.max(axis=1), colour, method)
            # As in the paper, dotted lines follow one draw at three values of t.
            marked = curves[0, (len(t) * np.array([0.2, 0.55, 0.85])).astype(int)]
            ax.semilogy(setting.counts, marked.T, ":", color=colour, linewidth=1)
        frozen = np.median(found["frozen"][..., column].max(axis=1))
        ax.axhline(frozen, color="grey", label="frozen")
    d.bar(list(seconds), list(seconds.values()), color=["k", "C0", "C1"], log=True)
    a.set(title=f"(a) {kind}: $d_F$, N = {setting.shown}", xlabel="t")
    b.set(title="(b) largest $d_F$ over t", xlabel="N")
    c.set(title="(c) largest relative error of the filter", xlabel="N")
    d.set(title=f"(d) seconds for one t, N = {setting.shown}")
    a.legend()
    b.legend()


def main() -> None:
    options = common.arguments(__doc__)
    threadpool_limits(1)
    setting = SMALL if options.small else Setting()
    t, keys = np.linspace(-1, 1, setting.points), jax.random.split(jax.random.key(0), setting.draws)
    draw_set_up(t, options.out / "csbm_setup.png")
    draws = {
        kind: jax.jit(jax.vmap(partial(paper.csbm, sizes=setting.sizes, kind=kind)))(keys)
        for kind in setting.kinds
    }
    seconds = {kind: seconds_for_one_t(pick(each, 0), t, setting) for kind, each in draws.items()}
    print("seconds for one t:", seconds, flush=True)
    figure, axes = pyplot.subplots(len(draws), 4, figsize=(14, 3.2 * len(draws)), squeeze=False)
    rows = []
    for row, (kind, families) in zip(axes, draws.items()):
        exact, found = jax.device_get(sweep(families, t, setting))
        for count in setting.counts:
            found[f"refined {count}"] = np.stack(
                [refined_errors(*pick((families, exact), i), t, count) for i in range(len(keys))]
            )
        draw_results(row, kind, t, found, seconds[kind], setting)
        counts = [count for count in setting.counts if count >= setting.shown]
        for name in ["frozen", "random base"] + [
            f"{method} {count}" for method in ("paper", "refined") for count in counts
        ]:
            distance, relative = found[name].max(axis=1).T
            rows.append([kind, name, *common.spread(distance), common.spread(relative)[1]])
    figure.savefig(options.out / "csbm_results.png")
    header = ["Laplacian", "method and N", "least d_F", "median d_F", "largest d_F", "filter error"]
    common.write_table(options.out / "csbm.md", header, rows)


if __name__ == "__main__":
    main()
