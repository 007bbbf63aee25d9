"""Measure how gfi's time and memory grow with the size of the problem.

    python -m experiments.benchmarks.scaling --data DATA --out OUT [--only PART ...]

Each measurement runs in a fresh process. The parts, and what each writes in OUT:

  grids    scaling.png: the time of a fit and of one query on grid graphs, against the number of
           vertices and against k. The exponent of each curve is printed.
  record   scaling_record.md: the time and memory to fit the first year of the Bitcoin ratings, and
           to fit that year repeated ten times.
  reading  scaling_reading.md: the time of `gfi.io.read_contacts` on millions of random contacts,
           beside pandas, and the memory that it takes.
"""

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

TOL, NUM_QUERIES = 1e-3, 200

# For each layout of a file of contacts, the options of pandas' `to_csv` and of its `read_csv`.
LAYOUTS: dict[str, tuple[dict, dict]] = {
    "integers": ({}, {}),
    "blanks, no header": ({"sep": " ", "header": False}, {"sep": " ", "header": None}),
    "dates": ({}, {"parse_dates": ["time"]}),
    "names": ({}, {}),
}


class Sizes(NamedTuple):
    """The sizes that are measured.

    Attributes:
        vertex_counts: the sizes of the grids, which are fitted with the first of `ks`.
        ks: the values of k, which are fitted on a grid of `fixed_n` vertices.
        fixed_n: the size of that grid.
        years: the lengths of the record.
        contact_counts: the numbers of rows in the files that are read.
    """

    vertex_counts: tuple[int, ...] = (10**4, 3 * 10**4, 10**5)
    ks: tuple[int, ...] = (8, 16, 32, 64, 128)
    fixed_n: int = 20_000
    years: tuple[int, ...] = (1, 10)
    contact_counts: tuple[int, ...] = (2 * 10**6, 2 * 10**7)


SMALL_SIZES = Sizes(
    vertex_counts=(12, 20), ks=(2, 3), fixed_n=12, years=(2,), contact_counts=(1000,)
)


def measure_fit(family: gfi.families.Family, k: int, interval: tuple[float, float]) -> dict:
    """The seconds of the "fit" and of one "query", and the "gib" of memory that the fit added."""
    gib_before = common.peak_gib()
    model, fit_seconds = common.timed(gfi.fit, family, k, interval, tol=TOL)
    added_gib = common.peak_gib() - gib_before
    signal = np.random.default_rng(0).standard_normal(model.n)
    t = np.linspace(*interval, NUM_QUERIES)
    sweep_seconds = common.median_time(gfi.low_pass, model, t, signal, common.TAPS, repeats=3)
    assert model.converged
    return {"fit": fit_seconds, "query": sweep_seconds / NUM_QUERIES, "gib": added_gib}


def measure_grid(n: int, k: int) -> dict:
    """Apply `measure_fit` to a grid of about n vertices."""
    return measure_fit(datasets.grid(n), k, (-1, 1))


def bitcoin_contacts(root: Path) -> tuple:
    """The times, pairs and vertices of the Bitcoin ratings."""
    return gfi.io.read_contacts(root / "bitcoin_otc/ratings.csv.gz", time=4, weight=False)


def weekly_contacts(_: Path) -> tuple:
    """Contacts for --small: each edge of a path on 12 vertices has one a week, for a year."""
    weeks, edge = np.divmod(np.arange(52 * 11), 11)
    return (7 * weeks + edge / 2) * datasets.DAY, np.c_[edge, edge + 1], range(12)


def measure_record(load: Callable[[Path], tuple], root: Path, years: int) -> dict:
    """Apply `measure_fit` to the first year of `load(root)`, repeated `years` times."""
    times, pairs, vertices = load(root)
    year = 365 * datasets.DAY
    in_first_year = times < times.min() + year
    times = np.add.outer(year * np.arange(years), times[in_first_year]).ravel()
    pairs = np.tile(pairs[in_first_year], (years, 1))
    family = gfi.families.contacts(
        times, pairs, 60 * datasets.DAY, n=len(vertices), kind="regularized"
    )
    return measure_fit(family, 8, family.interval)


def write_contacts(path: Path, count: int, layout: str) -> None:
    """Write `count` random contacts among a tenth as many vertices, in one of the `LAYOUTS`."""
    rng = np.random.default_rng(0)
    rows = rng.integers([0, 0, 10**9], [count // 10, count // 10, 2 * 10**9], (count, 3))
    contacts = pd.DataFrame(rows, columns=["source", "target", "time"])
    if layout == "names":
        contacts[["source", "target"]] = "user" + contacts[["source", "target"]].astype(str)
    if layout == "dates":
        contacts["time"] = pd.to_datetime(contacts["time"], unit="s")
    write_options, _ = LAYOUTS[layout]
    contacts.to_csv(path, index=False, **write_options)


def read_with_pandas(path: Path, layout: str) -> pd.DataFrame:
    """Parse the file and number its vertices, as gfi does. Only pandas is told the layout."""
    _, read_options = LAYOUTS[layout]
    contacts = pd.read_csv(path, **read_options)
    pd.factorize(pd.concat([contacts.iloc[:, 0], contacts.iloc[:, 1]]))
    return contacts


def measure_reading(path: Path, layout: str) -> common.Row:
    """The cells for one file: gfi's memory, and the median times of five rounds of each reader."""
    gib_before = common.peak_gib()
    gfi.io.read_contacts(path)
    added_gib = common.peak_gib() - gib_before
    dataframe = read_with_pandas(path, layout)
    readers = (
        partial(read_with_pandas, path, layout),
        partial(gfi.io.read_contacts, path),
        partial(gfi.io.read_contacts, dataframe),
    )
    rounds = [[timeit(reader, number=1) for reader in readers] for _ in range(5)]
    pandas_seconds, file_seconds, dataframe_seconds = np.median(rounds, axis=0)

    def with_ratio(seconds: float) -> str:
        return f"{seconds:.2f} ({seconds / pandas_seconds:.1f}×)"

    return {
        "pandas, from the file (s)": f"{pandas_seconds:.2f}",
        "gfi, from the file (s, and × pandas)": with_ratio(file_seconds),
        "gfi, from a DataFrame (s, and × pandas)": with_ratio(dataframe_seconds),
        "memory that gfi adds (GiB)": f"{added_gib:.2f}",
    }


# In the three parts below, `call(function, *args)` makes one measurement in a process of its own.


def plot_grids(sizes: Sizes, call: Callable, path: Path) -> None:
    """Plot the times against n in the top row and against k below, each beside a power law."""
    figure, axes = pyplot.subplots(2, 2, figsize=(8, 5.5))
    ns, ks = np.array(sizes.vertex_counts), np.array(sizes.ks)
    over_n = [call(measure_grid, n, sizes.ks[0]) for n in ns]
    over_k = [call(measure_grid, sizes.fixed_n, k) for k in ks]
    plots = [  # the label and values of x, the measurements, and the powers that are drawn
        (f"vertices, at k = {ks[0]}", ns, over_n, {"fit": 1, "query": 1}),
        (f"k, at {sizes.fixed_n:,} vertices", ks, over_k, {"fit": 2, "query": 1}),
    ]
    for row, (label, x, measurements, powers) in zip(axes, plots):
        for ax, (name, power) in zip(row, powers.items()):
            y = np.array([measurement[name] for measurement in measurements])
            ax.loglog(x, y, "o-", label="measured")
            ax.loglog(x, y[0] * (x / x[0]) ** power, ":", color="grey", label=f"power {power}")
            ax.set(xlabel=label, ylabel=f"{name} (s)")
            ax.legend()
            print(name, label, y, "power", np.polyfit(np.log(x), np.log(y), 1)[0])
    figure.savefig(path)


def record_rows(sizes: Sizes, call: Callable, load: Callable, data: Path) -> list[common.Row]:
    """A row for each length of the record that `load(data)` gives."""
    rows = []
    for years in sizes.years:
        measurement = call(measure_record, load, data, years)
        rows.append(
            {
                "length of the record (years)": years,
                "fit (s)": f"{measurement['fit']:.1f}",
                "memory that the fit adds (GiB)": f"{measurement['gib']:.2f}",
            }
        )
    return rows


def reading_rows(sizes: Sizes, call: Callable) -> list[common.Row]:
    """A row for each layout and size of a file of contacts."""
    rows = []
    for layout, count in itertools.product(LAYOUTS, sizes.contact_counts):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "contacts.csv"
            call(write_contacts, path, count, layout)
            cells = call(measure_reading, path, layout)
        rows.append({"layout of the file": layout, "contacts": f"{count:,}", **cells})
    return rows


def main() -> None:
    options = common.parse_arguments(__doc__, ("grids", "record", "reading"))
    if options.small:  # Starting a process would take longer than any of these measurements.
        sizes, load, call = SMALL_SIZES, weekly_contacts, operator.call
    else:
        sizes, load, call = Sizes(), bitcoin_contacts, common.in_fresh_process
    if "grids" in options.only:
        plot_grids(sizes, call, options.out / "scaling.png")
    if "record" in options.only:
        rows = record_rows(sizes, call, load, options.data)
        common.write_table(options.out / "scaling_record.md", rows)
    if "reading" in options.only:
        common.write_table(options.out / "scaling_reading.md", reading_rows(sizes, call))


if __name__ == "__main__":
    main()
