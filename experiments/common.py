"""What the experiment scripts share: their flags, timing, memory, true errors and tables.

Importing this module switches JAX to float64, makes Matplotlib draw to files, and silences
`gfi.ConvergenceWarning`.

A *family* is a function from the parameter t to a symmetric matrix. d_F is the Frobenius distance
between the projectors on two subspaces, and is the measure of error in all scripts.
"""

import argparse
import multiprocessing
import resource
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import jax
import matplotlib
import numpy as np
from numpy.typing import ArrayLike

import gfi
from gfi._util.types import Box, FamilyFunction, Interval

if TYPE_CHECKING:  # This import would add to the peak memory that the benchmarks report.
    from matplotlib.axes import Axes

jax.config.update("jax_enable_x64", True)
matplotlib.use("agg")
matplotlib.rcParams.update(
    {"figure.constrained_layout.use": True, "savefig.dpi": 100, "legend.fontsize": "small"}
)
warnings.simplefilter("ignore", gfi.ConvergenceWarning)  # The tables say what converged.

TAPS = 2.0 ** -np.arange(5)
"""The filter of the experiments has the response h(λ) = 1 + λ/2 + … + λ⁴/16."""

Row = Mapping[str, object]
"""One row of a table, from the heading of each column to its cell."""

_Result = TypeVar("_Result")


def parse_arguments(description: str | None, parts: Sequence[str] = ()) -> argparse.Namespace:
    """Parse --data, --out and --small, and create the output folder.

    Args:
        description: the text of --help.
        parts: the names of the script's parts or cases, if --only can choose among them.
    """
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--data", type=Path, default=Path("data"), help="the data folder; see docs/data.md")
    add("--out", type=Path, default=Path("out"), help="the folder for the tables and figures")
    add("--small", action="store_true", help="run in seconds on tiny inputs that need no data")
    if parts:
        add("--only", nargs="+", choices=parts, default=parts, help="run these (default: all)")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    return options


def timed(function: Callable[..., _Result], *args: Any, **kwargs: Any) -> tuple[_Result, float]:
    """Call `function` and wait for JAX to finish. Return the result and the seconds it took."""
    start = time.perf_counter()
    result = jax.block_until_ready(function(*args, **kwargs))
    return result, time.perf_counter() - start


def median_time(function: Callable[..., object], *args: Any, repeats: int = 5) -> float:
    """The median seconds of `repeats` calls, after a first call that may compile."""
    _, *seconds = (timed(function, *args)[1] for _ in range(repeats + 1))
    return float(np.median(seconds))


def peak_gib() -> float:
    """The most memory that this process has held so far, in GiB. Linux reports it in KiB."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def model_megabytes(model: gfi.Model) -> float:
    """The size of all the arrays in a model."""
    return sum(leaf.nbytes for leaf in jax.tree.leaves(model)) / 1e6


def in_fresh_process(function: Callable[..., _Result], *args: Any) -> _Result:
    """Call `function` in a new process, where nothing is compiled and the peak memory is its own.

    The function, its arguments and its result are pickled, so they cannot contain a lambda.
    """
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(function, *args).result()


def query_points(interval: Interval | Box, count: int) -> np.ndarray:
    """`count` values of t: evenly spaced in an interval, or random in a box of several ranges."""
    low, high = np.transpose(interval)
    if np.ndim(low):
        return np.random.default_rng(1).uniform(low, high, (count, len(low)))
    return np.linspace(low, high, count)


def chunk_size(n: int) -> int:
    """How many signals on n vertices are filtered in one call: 1,000, or as many as fill 1 GiB."""
    return min(1000, 2**27 // n)


def filter_at_each(model: gfi.Model, t: np.ndarray, signal: np.ndarray) -> None:
    """Compute the filtered signal at each t, and discard it. This is what the benchmarks time."""
    for chunk in gfi.low_pass_chunks(model, t, signal, TAPS, size=chunk_size(model.n)):
        chunk.block_until_ready()


def exact_bases(family: FamilyFunction, k: int, points: Iterable[ArrayLike]) -> np.ndarray:
    """The lowest k eigenvectors at each of T values of t, from exact solves, as (T, n, k)."""
    return np.stack([gfi.lowest_eigenpairs(family(t), k).vectors for t in points])


def distances(bases: ArrayLike, exact: ArrayLike) -> np.ndarray:
    """d_F between corresponding bases of two (T, n, k) stacks."""
    return np.asarray(jax.vmap(gfi.grassmann.projector_distance)(bases, exact))


def draw_spread(ax: "Axes", x: ArrayLike, draws: ArrayLike, *, colour: str, label: str) -> None:
    """Plot the median of the rows of `draws` over `x`, in a band from their least to largest."""
    low, median, high = np.quantile(np.asarray(draws), [0, 0.5, 1], axis=0)
    ax.semilogy(x, median, color=colour, label=label)
    ax.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)


def write_table(path: Path, rows: Sequence[Row]) -> None:
    """Write a Markdown table, and print it. All rows must have the headings of the first."""
    headings = list(rows[0])
    cells = [[row[heading] for heading in headings] for row in rows]
    lines = [headings, ["---"] * len(headings), *cells]
    text = "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
    path.write_text(text, encoding="utf-8")
    print(text, flush=True)
