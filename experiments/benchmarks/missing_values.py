"""Hidden speeds of Los Angeles traffic: `gfi.reconstruct` beside simpler ways to fill them in.

Each reading is hidden at random. The first seventh of the times, which is one day, chooses k and
the smoothing. The errors are the root mean square over the hidden readings of the other days.
"""

import itertools
from pathlib import Path

import numpy as np
import scipy.linalg
from scipy.sparse import csgraph

import gfi
from experiments import common

SHARES = 0.3, 0.7
KS, SMOOTHINGS = (4, 8, 16, 32, 64, 128, 206), (0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0)


def traffic(root: Path) -> tuple[np.ndarray, np.ndarray]:
    """The adjacency and the (T, n) speeds, without the one sensor that has no neighbour."""
    adjacency = gfi.graphs.adjacency(np.loadtxt(root / "la_traffic/los_adj.csv", delimiter=","))
    speeds = np.loadtxt(root / "la_traffic/los_speed.csv", delimiter=",", skiprows=1)
    joined = adjacency.any(axis=0)
    return adjacency[joined][:, joined], speeds[:, joined]


def modelled() -> tuple[np.ndarray, np.ndarray]:
    """A wave of slow traffic along one road."""
    x, t = np.linspace(0, 1, 40), np.arange(14)[:, None]
    return np.eye(40, k=1) + np.eye(40, k=-1), 50 + 10 * np.cos(6 * x - t)


def mean_of_each_time(table: np.ndarray) -> np.ndarray:
    return np.broadcast_to(np.nanmean(table, axis=1, keepdims=True), table.shape)


def harmonic(laplacian: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Each hidden value is the weighted mean of its neighbours (Zhu et al. 2003)."""
    filled = table.copy()
    for row in filled:
        hidden = np.isnan(row)
        right = -laplacian[np.ix_(hidden, ~hidden)] @ row[~hidden]
        row[hidden] = scipy.linalg.solve(laplacian[np.ix_(hidden, hidden)], right, assume_a="pos")
    return filled


def linear_in_time(table: np.ndarray) -> np.ndarray:
    steps, known = np.arange(len(table)), ~np.isnan(table)
    return np.column_stack([np.interp(steps, steps[k], x[k]) for x, k in zip(table.T, known.T)])


def errors(laplacian: np.ndarray, speeds: np.ndarray, share: float, ks: tuple) -> dict[str, str]:
    """The error of each method, with this share of the readings hidden."""
    hidden = np.random.default_rng(0).random(speeds.shape) < share
    table, day = np.where(hidden, np.nan, speeds), len(speeds) // 7
    models = {k: gfi.fit(lambda _: laplacian, k, at=[0.0]) for k in ks}

    def error(filled: np.ndarray, rows: slice = slice(day, None)) -> float:
        return float(np.sqrt(np.mean((filled - speeds[rows])[hidden[rows]] ** 2)))

    def reconstructed(table: np.ndarray, k: int, smoothing: float) -> np.ndarray:
        # The graph is fixed, so each time is a column of one signal.
        return np.asarray(gfi.reconstruct(models[k], 0.0, table.T, smoothing=smoothing)).T

    def compare(offsets: np.ndarray | float, label: str) -> dict[str, str]:
        first, rest = np.split(table - offsets, [day])

        def tuned(candidates: tuple) -> str:
            k, smoothing = min(
                itertools.product(candidates, SMOOTHINGS),
                key=lambda each: error(offsets + reconstructed(first, *each), slice(day)),
            )
            found = error(offsets + reconstructed(rest, k, smoothing))
            print(f"{share:.0%} hidden{label}: k = {k}, smoothing = {smoothing}: {found:.2f}")
            return f"{found:.2f}"

        return {
            f"mean of each time{label}": f"{error(offsets + mean_of_each_time(rest)):.2f}",
            f"harmonic interpolation{label}": f"{error(offsets + harmonic(laplacian, rest)):.2f}",
            f"`reconstruct`, k = {ks[1]}{label}": tuned(ks[1:2]),
            f"`reconstruct`, best k{label}": tuned(ks),
        }

    try:
        unsmoothed = f"{error(reconstructed(table[day:], ks[1], 0.0)):,.2f}"
    except ValueError:
        unsmoothed = "refused"
    return {
        **compare(0.0, ""),
        f"`reconstruct`, k = {ks[1]}, without smoothing": unsmoothed,
        **compare(np.nanmean(table, axis=0), ", about each sensor's mean"),
        "linear in time, for each sensor": f"{error(linear_in_time(table)[day:]):.2f}",
    }


def main() -> None:
    options = common.arguments(__doc__)
    adjacency, speeds = modelled() if options.small else traffic(options.data)
    ks = (8, 8) if options.small else KS
    found = [errors(csgraph.laplacian(adjacency), speeds, share, ks) for share in SHARES]
    common.write_table(
        options.out / "missing_values.md",
        ["method", *(f"{share:.0%} hidden" for share in SHARES)],
        ([method, *(each[method] for each in found)] for method in found[0]),
    )


if __name__ == "__main__":
    main()
