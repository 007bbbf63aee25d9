"""Time and memory as things grow: vertices, k, the length of a record, and the rows of a file."""

import itertools
import operator
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from timeit import timeit
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib import pyplot

import gfi
from experiments import common, datasets

TOL, QUERIES = 1e-3, 200
LAYOUTS: dict[str, tuple[dict, dict]] = {  # of contacts, with the options to write and to read them
    "integers": ({}, {}),
    "blanks, no header": ({"sep": " ", "header": False}, {"sep": " ", "header": None}),
    "dates": ({}, {"parse_dates": ["time"]}),
    "names": ({}, {}),
}


class Sizes(NamedTuple):
    vertices: tuple[int, ...] = (10**4, 3 * 10**4, 10**5)  # at the first of `ks`
    ks: tuple[int, ...] = (8, 16, 32, 64, 128)
    n: int = 20_000  # the vertices while k grows
    years: tuple[int, ...] = (1, 10)
    contacts: tuple[int, ...] = (2 * 10**6, 2 * 10**7)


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


def write_contacts(path: Path, count: int, layout: str) -> None:
    """Random contacts among a tenth as many vertices."""
    rng = np.random.default_rng(0)
    rows = rng.integers([0, 0, 10**9], [count // 10, count // 10, 2 * 10**9], (count, 3))
    frame = pd.DataFrame(rows, columns=["source", "target", "time"])
    if layout == "names":
        frame[["source", "target"]] = "user" + frame[["source", "target"]].astype(str)
    if layout == "dates":
        frame["time"] = pd.to_datetime(frame["time"], unit="s")
    frame.to_csv(path, index=False, **LAYOUTS[layout][0])


def with_pandas(path: Path, layout: str) -> pd.DataFrame:
    """The peer, which is told the layout: parse the file and number the vertices."""
    frame = pd.read_csv(path, **LAYOUTS[layout][1])
    pd.factorize(pd.concat([frame.iloc[:, 0], frame.iloc[:, 1]]))
    return frame


def read(path: Path, layout: str) -> list[str]:
    """The median seconds of five rounds in turn, the ratios to pandas, and gfi's memory."""
    before = common.peak_gib()
    gfi.io.read_contacts(path)
    memory, frame = common.peak_gib() - before, with_pandas(path, layout)
    jobs = (with_pandas, path, layout), (gfi.io.read_contacts, path), (gfi.io.read_contacts, frame)
    rounds = [[timeit(partial(*job), number=1) for job in jobs] for _ in range(5)]
    peer, *own = np.median(rounds, axis=0)
    return [f"{peer:.2f}", *(f"{each:.2f} ({each / peer:.1f}×)" for each in own), f"{memory:.2f}"]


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
        rows = []
        for layout, count in itertools.product(LAYOUTS, sizes.contacts):
            with tempfile.TemporaryDirectory() as folder:
                run(write_contacts, path := Path(folder) / "contacts.csv", count, layout)
                rows.append([layout, f"{count:,}", *run(read, path, layout)])
        header = ["file", "contacts", "pandas (s)", "gfi (s)", "gfi, DataFrame (s)", "GiB added"]
        common.write_table(options.out / "reading.md", header, rows)


if __name__ == "__main__":
    main()
