"""Time and memory as things grow: vertices, k, the length of a record, and the rows of a file."""

import operator
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import common
import datasets
import numpy as np
from matplotlib import pyplot

import gfi

TOL, QUERIES = 1e-3, 200


class Sizes(NamedTuple):
    vertices: tuple[int, ...] = (10**4, 3 * 10**4, 10**5)  # at the first of `ks`
    ks: tuple[int, ...] = (8, 16, 32, 64, 128)
    n: int = 20_000  # the vertices while k grows
    years: tuple[int, ...] = (1, 10)
    contacts: tuple[int, ...] = (10**6, 10**7)


SMALL = Sizes(vertices=(12, 20), ks=(2, 3), n=12, years=(2,), contacts=(1000,))


def measure(family: gfi.families.Family, k: int, interval: tuple[float, float]) -> list[float]:
    """Seconds for the fit and for a query, and the GiB that the fit added."""
    before = common.peak_gib()
    model, fit = common.timed(gfi.fit, family, k, interval, tol=TOL)
    memory, signal = common.peak_gib() - before, np.random.default_rng(0).standard_normal(model.n)
    t = np.linspace(*interval, QUERIES)
    query = common.median_time(gfi.low_pass, model, t, signal, common.TAPS, repeats=3) / QUERIES
    assert model.converged
    return [fit, query, memory]


def grid(n: int, k: int) -> list[float]:
    return measure(datasets.grid(n), k, (-1, 1))


def ratings(root: Path) -> tuple:
    return gfi.io.read_contacts(root / "bitcoin_otc/ratings.csv.gz", weight=False)


def steady_contacts(_: Path) -> tuple:
    """Each edge of a path on 12 vertices meets once a week, for a year."""
    weeks, first = np.divmod(np.arange(52 * 11), 11)
    return (7 * weeks + first / 2) * datasets.DAY, np.c_[first, first + 1], range(12)


def record(load: Callable[[Path], tuple], root: Path, copies: int) -> list[float]:
    """The first year of a record of contacts, this many times in a row."""
    times, pairs, vertices = load(root)
    year = 365 * datasets.DAY
    first = times < times.min() + year
    times = np.add.outer(year * np.arange(copies), times[first]).ravel()
    pairs = np.tile(pairs[first], (copies, 1))
    family = gfi.families.contacts(
        times, pairs, 60 * datasets.DAY, n=len(vertices), kind="regularized"
    )
    return measure(family, 8, family.interval)


def read(count: int) -> list[str]:
    rng, before = np.random.default_rng(0), common.peak_gib()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "contacts.csv"
        with path.open("w") as file:
            file.write("source,target,time\n")
            for _ in range(100):
                rows = rng.integers(
                    [0, 0, 10**9], [count // 10, count // 10, 2 * 10**9], (count // 100, 3)
                )
                file.writelines(f"{u},{v},{t}\n" for u, v, t in rows.tolist())
        seconds = common.timed(gfi.io.read_contacts, path)[1]
    return [f"{count:,}", f"{seconds:.1f}", f"{common.peak_gib() - before:.2f}"]


def main() -> None:
    options = common.arguments(__doc__, ("grids", "record", "reading"))
    sizes, load, run = Sizes(), ratings, common.in_fresh_process
    if options.small:  # Starting a process would take longer than any of these measurements.
        sizes, load, run = SMALL, steady_contacts, operator.call
    if "grids" in options.only:
        figure, axes = pyplot.subplots(2, 2, figsize=(8, 5.5))
        ns, ks = np.array(sizes.vertices), np.array(sizes.ks)
        sweeps = [
            (f"vertices, at k = {ks[0]}", ns, [run(grid, n, sizes.ks[0]) for n in ns], (1, 1)),
            (f"k, at {sizes.n:,} vertices", ks, [run(grid, sizes.n, k) for k in ks], (2, 1)),
        ]
        for row, (label, x, results, powers) in zip(axes, sweeps):
            for ax, name, y, power in zip(row, ("fit", "query"), np.transpose(results), powers):
                ax.loglog(x, y, "o-", label="measured")
                ax.loglog(x, y[0] * (x / x[0]) ** power, ":", color="grey", label=f"power {power}")
                ax.set(xlabel=label, ylabel=f"{name} (s)")
                ax.legend()
                print(name, label, y, "power", np.polyfit(np.log(x), np.log(y), 1)[0])
        figure.savefig(options.out / "scaling.png")
    if "record" in options.only:
        found = {copies: run(record, load, options.data, copies) for copies in sizes.years}
        rows = [
            [copies, f"{fit:.1f}", f"{memory:.2f}"] for copies, (fit, _, memory) in found.items()
        ]
        common.write_table(options.out / "record.md", ["years", "fit (s)", "GiB"], rows)
    if "reading" in options.only:
        rows = [run(read, count) for count in sizes.contacts]
        common.write_table(options.out / "reading.md", ["contacts", "seconds", "GiB"], rows)


if __name__ == "__main__":
    main()
