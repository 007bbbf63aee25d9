"""Redraw the paper's two figures on its contextual stochastic block model (CSBM).

    python -m experiments.paper.csbm_figures --out OUT

On 20 random draws of the model, these methods are compared with exact solves at 101 values of t:

  paper        the paper's algorithms, from eigensolves at N Chebyshev nodes.
  random base  the paper's algorithms with a random base point.
  refined      the default method of `gfi.fit`, from eigensolves at the same nodes.
  frozen       no interpolation: the subspace of t = 0 serves for every t.

The errors are d_F, the Frobenius distance from the true projector on the lowest k eigenvectors, and
the relative error of the low-pass filter H as a matrix.

The script needs no data. In OUT it writes csbm_figures_setup.png, which shows the model on 30
vertices, csbm_figures_results.png, with errors and times on 600 vertices, and csbm_figures.md, with
the largest errors over t.
"""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jax.tree_util import Partial
from matplotlib import pyplot
from matplotlib.axes import Axes
from threadpoolctl import threadpool_limits

import gfi
from experiments import common, peers
from gfi import paper
from gfi.grassmann import projector_distance

_Tree = TypeVar("_Tree")


class Setting(NamedTuple):
    """The sizes of the experiment.

    Attributes:
        sizes: the numbers of vertices in the two blocks.
        k: the number of eigenpairs.
        num_draws: how many random graphs are drawn.
        num_points: at how many evenly spaced t the errors are measured.
        node_counts: the numbers N of Chebyshev nodes that are tried.
        main_count: the N for which the error is drawn over t, and the time is measured.
        kinds: the kinds of Laplacian. Each gets a row of plots.
    """

    sizes: tuple[int, int] = (200, 400)
    k: int = 8
    num_draws: int = 20
    num_points: int = 101
    node_counts: tuple[int, ...] = (2, 4, 6, 10, 14, 20, 30, 40)
    main_count: int = 10
    kinds: tuple[str, ...] = ("combinatorial", "normalized")


SMALL_SETTING = Setting(
    sizes=(8, 12),
    k=2,
    num_draws=2,
    num_points=5,
    node_counts=(8,),
    main_count=8,
    kinds=("normalized",),
)
# `jax.lax.map` with a `batch_size` is a `vmap` over chunks of that size. These two sizes bound the
# number of dense n × n matrices in memory.
DRAWS_AT_ONCE, POINTS_AT_ONCE = 2, 8


@jax.jit
def small_example(t: jax.Array) -> tuple[jax.Array, ...]:
    """For a draw on 30 vertices: the adjacency at each t, and d_F from each t to the next."""
    weights = jax.vmap(paper.csbm(jax.random.key(0), (10, 20), kind="adjacency"))(t)
    bases = jax.vmap(lambda graph: paper.lowest(gfi.graphs.laplacian(graph), 5).vectors)(weights)
    return weights, jax.vmap(projector_distance)(bases[:-1], bases[1:])


def draw_setup(t: np.ndarray, path: Path) -> None:
    """Draw the first figure: the graph, and how its features, weights and subspace change."""
    weights, distances = map(np.asarray, small_example(t))
    blocks, is_edge = np.repeat([0, 1], (10, 20)), weights[0] > 0
    figure, (a, b, c, d) = pyplot.subplots(1, 4, figsize=(13, 3.1))
    a.imshow(np.where(is_edge, blocks[:, None] + blocks, np.nan), cmap="brg")
    a.set(title="(a) the adjacency matrix")
    means = np.stack([*map(gfi.csbm.sample((1, 1)).means, t)])  # (t, block, feature)
    lengths = np.linalg.norm(means, axis=2)
    b.plot(t, lengths / means.shape[2] ** 0.5, label=["$\\mu_1$", "$\\mu_2$"])
    b.plot(t, means.prod(axis=1).sum(axis=1) / lengths.prod(axis=1), "k--", label="cosine")
    b.set(title="(b) the means of the features", xlabel="t")
    quartiles = np.quantile(weights[:, is_edge], [0.25, 0.5, 0.75], axis=1)
    c.plot(t, quartiles.T, label=["25%", "50%", "75%"])
    c.set(title="(c) quantiles of the weights", xlabel="t")
    d.semilogy(t[1:], distances)
    d.set(title="(d) $d_F$ between neighbours, k = 5", xlabel="t")
    b.legend()
    c.legend()
    figure.savefig(path)


@jax.jit
def subspace_and_filter_errors(approximate: gfi.Spectrum, exact: gfi.Spectrum) -> jax.Array:
    """The pair of d_F and ‖H̃ − H‖_F / ‖H‖_F, for the approximate filter H̃ and the exact one H.

    No n × n matrix is formed. H̃ − H is applied to a basis of the exact subspace. On the complement
    of that subspace H is zero, so there only the norm of H̃ counts.
    """
    basis = exact.vectors
    outside = approximate.vectors - basis @ (basis.T @ approximate.vectors)
    filtered = gfi.apply_filter(approximate, basis, common.TAPS)
    true = gfi.apply_filter(exact, basis, common.TAPS)
    gains = jnp.polyval(common.TAPS[::-1], approximate.values)
    filter_error = jnp.hypot(jnp.linalg.norm(filtered - true), jnp.linalg.norm(outside * gains))
    relative_error = filter_error / jnp.linalg.norm(true)
    return jnp.stack([projector_distance(approximate.vectors, exact.vectors), relative_error])


@partial(jax.jit, static_argnums=2)
def sweep(families: Partial, t: jax.Array, setting: Setting) -> tuple:
    """Run every method but "refined" on each draw in the batch `families`, at each t.

    Returns:
        The exact eigenpairs for each draw and t, and a dict of errors with the shape (draws, t, 2).
        Its keys are "frozen", "random base", and "paper N" for each number N of nodes.
    """
    k, n = setting.k, sum(setting.sizes)
    random_base, _ = jnp.linalg.qr(jax.random.normal(jax.random.key(1), (n, k)))

    def one_draw(family: Partial) -> tuple:
        fit = partial(paper.interpolant, family, k)
        fits = {f"paper {count}": fit(gfi.chebyshev.nodes(count)) for count in setting.node_counts}
        fits["random base"] = fit(gfi.chebyshev.nodes(setting.main_count), base=random_base)
        frozen = paper.lowest(family(0.0), k).vectors

        def one_point(t: jax.Array) -> tuple:
            operator = family(t)
            exact = paper.lowest(operator, k)
            bases = {name: paper.subspace(fitted, t) for name, fitted in fits.items()}
            return exact, {
                name: subspace_and_filter_errors(gfi.rayleigh_ritz(operator, basis), exact)
                for name, basis in (bases | {"frozen": frozen}).items()
            }

        return jax.lax.map(one_point, t, batch_size=min(POINTS_AT_ONCE, len(t)))

    return jax.lax.map(one_draw, families, batch_size=DRAWS_AT_ONCE)


def select_draw(batch: _Tree, index: int) -> _Tree:
    """One draw from a pytree whose arrays all have a first axis along the draws."""
    return jax.tree.map(lambda leaf: leaf[index], batch)


@jax.jit
def evaluate(family: Partial, t: float) -> jax.Array:
    """`family(t)`, compiled once for all draws."""
    return family(t)


def fit_refined(family: Partial, k: int, num_nodes: int) -> gfi.Model:
    """Fit with gfi's default method from `num_nodes` eigensolves. It cannot run under `vmap`."""
    return gfi.fit(partial(evaluate, family), k, (-1, 1), num_anchors=num_nodes, tol=1e-9)


def refined_errors(
    family: Partial, exact: gfi.Spectrum, t: np.ndarray, num_nodes: int
) -> jax.Array:
    """The (t, 2) errors of the refined method on one draw, given its `exact` eigenpairs at `t`."""
    model = fit_refined(family, exact.values.shape[-1], num_nodes)
    return jax.vmap(subspace_and_filter_errors)(gfi.spectrum(model, t), exact)


@jax.jit
def filter_with_paper(
    fitted: paper.Interpolant, family: Partial, t: jax.Array, signal: jax.Array
) -> jax.Array:
    """The filtered signal at each t, by the paper's algorithms."""
    filter_at = partial(paper.low_pass, fitted, family, signal=signal, response=common.TAPS)
    return jax.lax.map(filter_at, t, batch_size=min(POINTS_AT_ONCE, len(t)))


def seconds_for_one_t(family: Partial, t: np.ndarray, setting: Setting) -> dict[str, float]:
    """The time for one filtered signal: by the fastest exact solver, and by each fitted method.

    The fits are not counted. The exact solver is run to a d_F of 1e-6.
    """
    k, signal = setting.k, np.ones(sum(setting.sizes))
    runs = peers.choose_runs(t, 5)
    # The exact solvers take sparse matrices. Those are built beforehand, so that is not timed.
    matrix_at = {s: sp.csr_array(evaluate(family, s)) for s in runs.ravel()}.get
    sample = peers.LoopSample(matrix_at, runs, common.exact_bases(matrix_at, k, runs[:, -1]))
    peer = peers.fastest((peers.LAPACK, peers.LANCZOS), sample, 1e-6)
    nodes = gfi.chebyshev.nodes(setting.main_count)
    fitted = jax.jit(paper.interpolant, static_argnums=1)(family, k, nodes)
    model = fit_refined(family, k, setting.main_count)
    return {
        "exact": peer.seconds,
        "paper": common.median_time(filter_with_paper, fitted, family, t, signal) / len(t),
        "refined": common.median_time(gfi.low_pass, model, t, signal, common.TAPS) / len(t),
    }


def draw_results(
    axes: Sequence[Axes], kind: str, t: np.ndarray, *, errors: dict, seconds: dict, setting: Setting
) -> None:
    """Draw the four plots of the second figure for one `kind` of Laplacian.

    `errors` is as `sweep` returns it, with "refined N" added. `seconds` is the result of
    `seconds_for_one_t`.
    """
    a, b, c, d = axes
    counts, main_count = setting.node_counts, setting.main_count
    for name, colour, label in [
        ("frozen", "grey", "frozen"),
        ("random base", "C2", "paper, random base"),
        (f"paper {main_count}", "C0", "paper"),
        (f"refined {main_count}", "C1", "refined"),
    ]:
        distances = errors[name][..., 0]
        if name == "frozen":  # It is exact at t = 0, which would extend the axis far down.
            distances = np.maximum(distances, 1e-3)
        common.draw_spread(a, t, distances, colour=colour, label=label)
    for which_error, ax in enumerate((b, c)):
        for method, colour in (("paper", "C0"), ("refined", "C1")):
            by_count = [errors[f"{method} {count}"][..., which_error] for count in counts]
            curves = np.stack(by_count, -1)  # (draws, t, counts)
            common.draw_spread(ax, counts, curves.max(axis=1), colour=colour, label=method)
            # As in the paper, dotted lines follow one draw at three values of t.
            dotted = curves[0, (len(t) * np.array([0.2, 0.55, 0.85])).astype(int)]
            ax.semilogy(counts, dotted.T, ":", color=colour, linewidth=1)
        frozen = np.median(errors["frozen"][..., which_error].max(axis=1))
        ax.axhline(frozen, color="grey")
    d.bar(list(seconds), list(seconds.values()), color=["k", "C0", "C1"], log=True)
    a.set(title=f"(a) {kind}: $d_F$, N = {main_count}", xlabel="t")
    b.set(title="(b) largest $d_F$ over t", xlabel="N")
    c.set(title="(c) largest relative error of the filter", xlabel="N")
    d.set(title=f"(d) seconds for one t, N = {main_count}")


def table_rows(kind: str, errors: dict, setting: Setting) -> list[common.Row]:
    """A row for each method and each N from the main one on, with the largest errors over t."""
    counts = [count for count in setting.node_counts if count >= setting.main_count]
    # Each entry has the method, its number of eigensolves, and its key in `errors`.
    entries = [("frozen", 1, "frozen"), ("random base", setting.main_count, "random base")]
    for method in ("paper", "refined"):
        entries += [(method, count, f"{method} {count}") for count in counts]
    rows = []
    for method, count, key in entries:
        distances, filter_errors = errors[key].max(axis=1).T
        best, median, worst = np.quantile(distances, [0, 0.5, 1])
        rows.append(
            {
                "Laplacian": kind,
                "method": method,
                "eigensolves N": count,
                "d_F, best draw": f"{best:.0e}",
                "d_F, median draw": f"{median:.0e}",
                "d_F, worst draw": f"{worst:.0e}",
                "relative error of the filter, median draw": f"{np.median(filter_errors):.0e}",
            }
        )
    return rows


def main() -> None:
    options = common.parse_arguments(__doc__)
    threadpool_limits(1)
    setting = SMALL_SETTING if options.small else Setting()
    t = np.linspace(-1, 1, setting.num_points)
    keys = jax.random.split(jax.random.key(0), setting.num_draws)
    draw_setup(t, options.out / "csbm_figures_setup.png")
    draws = {
        kind: jax.jit(jax.vmap(partial(paper.csbm, sizes=setting.sizes, kind=kind)))(keys)
        for kind in setting.kinds
    }
    seconds = {kind: seconds_for_one_t(select_draw(draws[kind], 0), t, setting) for kind in draws}
    print("seconds for one t:", seconds, flush=True)
    figure, axes = pyplot.subplots(len(draws), 4, figsize=(14, 3.2 * len(draws)), squeeze=False)
    rows = []
    for row_of_axes, (kind, families) in zip(axes, draws.items()):
        exact, errors = jax.device_get(sweep(families, t, setting))
        for count in setting.node_counts:
            errors[f"refined {count}"] = np.stack(
                [
                    refined_errors(select_draw(families, draw), select_draw(exact, draw), t, count)
                    for draw in range(setting.num_draws)
                ]
            )
        draw_results(row_of_axes, kind, t, errors=errors, seconds=seconds[kind], setting=setting)
        rows += table_rows(kind, errors, setting)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(options.out / "csbm_figures_results.png")
    common.write_table(options.out / "csbm_figures.md", rows)


if __name__ == "__main__":
    main()
