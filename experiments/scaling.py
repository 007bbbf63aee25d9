"""Time and memory as graphs grow: grids to a million vertices, a block model, and edge lists."""

import tempfile
from pathlib import Path

import common
import datasets
import numpy as np
from matplotlib import pyplot

import gfi

K, TOL, QUERIES = 8, 1e-3, 100


def grid(n: int) -> gfi.families.Family:
    """A 5:4 grid of about n vertices, with the slow region of the roads crossing it."""
    rows, columns = round((n * 1.25) ** 0.5), round((n / 1.25) ** 0.5)
    index = np.arange(rows * columns).reshape(rows, columns)
    down, across = (np.column_stack([a[:-1].ravel(), a[1:].ravel()]) for a in (index, index.T))
    points = np.column_stack(np.divmod(index.ravel(), columns)) / [rows - 1, columns - 1]
    return datasets.slow_region(np.r_[down, across], points)


def block_model(n: int) -> gfi.families.Family:
    """8 blocks, mean degree 20, a tenth of the edges placed at random. Each weight oscillates."""
    rng, m, size = np.random.default_rng(0), 10 * n, n // K
    first, second = rng.integers(0, n, (2, m))
    second = np.where(rng.random(m) < 0.9, first // size * size + second % size, second)
    phases = rng.uniform(0, 2 * np.pi, m)
    cosine, sine = 0.5 * np.cos(phases), 0.5 * np.sin(phases)
    return gfi.families.weighted_edges(
        np.column_stack([first, second]),
        lambda t: 1 + cosine * np.sin(t) + sine * np.cos(t),
        n=n,
        kind="normalized",
    )


def measure(build: str, n: int) -> dict:
    family = {"grid": grid, "block model": block_model}[build](n)
    model, fit = common.timed(gfi.fit, family, K, (-1, 1), tol=TOL)
    t, signal = np.linspace(-1, 1, QUERIES), np.random.default_rng(0).standard_normal(model.n)
    query = common.median_time(gfi.low_pass, model, t, signal, common.TAPS, repeats=3) / QUERIES
    memory, checks = common.peak_gib(), np.array([-0.83, 0.37])
    exact, seconds = common.timed(common.exact_bases, family, K, checks)
    error = common.distances(gfi.spectrum(model, checks).vectors, exact).max()
    row = [
        build,
        f"{model.n:,}",
        model.converged,
        model.num_solves,
        model.frame_size,
        f"{error:.0e}",
    ]
    row += [
        f"{fit:.0f}",
        f"{1e3 * query:.2f}",
        f"{seconds / len(checks) / query:,.0f}",
        f"{memory:.1f}",
    ]
    print(*row, flush=True)
    return {"n": model.n, "fit": fit, "query": query, "memory": memory, "row": row}


def read(edges: int) -> list[object]:
    pairs = np.random.default_rng(0).integers(0, edges // 10, (edges, 2))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "edges.txt"
        with path.open("w") as file:
            for part in np.array_split(pairs, 100):
                file.writelines(f"{u}\t{v}\n" for u, v in part.tolist() if u != v)
        seconds = common.timed(gfi.io.read_graph, path)[1]
    return [f"{edges:,}", f"{seconds:.1f}", f"{common.peak_gib():.1f}"]


def main() -> None:
    options = common.arguments(__doc__, ("grids", "blocks", "reading"))
    header = [
        "graph",
        "n",
        "converged",
        "solves",
        "frame",
        "d_F",
        "fit (s)",
        "query (ms)",
        "times faster than a solve",
        "peak GiB",
    ]
    if "grids" in options.only:
        results = [common.in_fresh_process(measure, "grid", 10**power) for power in (4, 5, 6)]
        common.write_table(options.out / "scaling_grids.md", header, [r["row"] for r in results])
        figure, axes = pyplot.subplots(1, 3, figsize=(10, 3))
        sizes = np.array([result["n"] for result in results])
        for ax, name, unit in zip(axes, ("fit", "query", "memory"), ("s", "s", "GiB")):
            values = [result[name] for result in results]
            ax.loglog(sizes, values, "o-", label="measured")
            ax.loglog(sizes, values[-1] * sizes / sizes[-1], ":", color="grey", label="linear")
            ax.set(xlabel="vertices", title=f"{name} ({unit})")
        axes[0].legend()
        figure.savefig(options.out / "scaling.png")
    if "blocks" in options.only:
        result = common.in_fresh_process(measure, "block model", 10**5)
        common.write_table(options.out / "scaling_blocks.md", header, [result["row"]])
    if "reading" in options.only:
        rows = [common.in_fresh_process(read, edges) for edges in (10**6, 10**7)]
        common.write_table(options.out / "reading.md", ["edges", "seconds", "peak GiB"], rows)


if __name__ == "__main__":
    main()
