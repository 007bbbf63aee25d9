"""What the experiment scripts share: arguments, timing, memory, true errors and tables."""

import argparse
import multiprocessing
import resource
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import jax
import matplotlib
import numpy as np

import gfi

jax.config.update("jax_enable_x64", True)
matplotlib.use("agg")
matplotlib.rcParams.update(
    {"figure.constrained_layout.use": True, "savefig.dpi": 100, "legend.fontsize": "small"}
)
warnings.simplefilter("ignore", gfi.ConvergenceWarning)  # the tables say what converged

TAPS = 2.0 ** -np.arange(5)


def arguments(description: str | None, parts: Sequence[str] = ()) -> argparse.Namespace:
    """--data, --out and --small, and the parts of the script to run."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data", type=Path, default=Path("data"), help="see docs/experiments.md")
    parser.add_argument("--out", type=Path, default=Path("out"))
    parser.add_argument(
        "--small", action="store_true", help="run in seconds on tiny inputs that need no data"
    )
    if parts:
        parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    return options


def timed(function: Callable[..., Any], *args: Any, **kwargs: Any) -> tuple[Any, float]:
    """The result of a call, once JAX has finished it, and the seconds that it took."""
    clock = time.perf_counter()
    result = jax.block_until_ready(function(*args, **kwargs))
    return result, time.perf_counter() - clock


def median_time(function: Callable[..., Any], *args: Any, repeats: int = 5) -> float:
    """The median seconds of a call, after one call to compile it."""
    return float(np.median([timed(function, *args)[1] for _ in range(repeats + 1)][1:]))


def peak_gib() -> float:
    """The most memory that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def in_fresh_process(function: Callable[..., Any], *args: Any) -> Any:
    """Call `function` where nothing is compiled yet and the peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(function, *args).result()


def parameters(interval: Any, count: int) -> np.ndarray:
    """Evenly spaced values of t, or random points of a box."""
    low, high = np.transpose(interval)
    if np.ndim(low):
        return np.random.default_rng(1).uniform(low, high, (count, len(low)))
    return np.linspace(low, high, count)


def sweep(model: gfi.Model, t: np.ndarray, signal: np.ndarray) -> None:
    """One filtered signal at each t, in chunks of at most 1 GiB."""
    for chunk in gfi.low_pass_chunks(model, t, signal, TAPS, size=min(1000, 2**27 // model.n)):
        chunk.block_until_ready()


def exact_bases(family: Callable[[float], Any], k: int, parameters: Iterable[Any]) -> np.ndarray:
    """The lowest k eigenvectors at each parameter."""
    return np.stack([gfi.lowest_eigenpairs(family(t), k).vectors for t in parameters])


def distances(found: Any, exact: Any) -> np.ndarray:
    """d_F between two stacks of bases."""
    return np.asarray(jax.vmap(gfi.grassmann.projector_distance)(found, exact))


def draw_spread(ax: Any, x: Any, draws: Any, colour: str, label: str) -> None:
    """The median over the first axis of `draws`, in a band from the least to the largest value."""
    low, median, high = np.quantile(np.asarray(draws), [0, 0.5, 1], axis=0)
    ax.semilogy(x, median, color=colour, label=label)
    ax.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)


def spread(draws: Any) -> list[str]:
    """The least, the median and the largest of some errors, for a table."""
    return [f"{each:.0e}" for each in np.quantile(np.asarray(draws), [0, 0.5, 1])]


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a Markdown table, and print it."""
    lines = [header, ["---"] * len(header), *rows]
    text = "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
    path.write_text(text, encoding="utf-8")
    print(text, flush=True)
