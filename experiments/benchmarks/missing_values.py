"""Compare `gfi.reconstruct` with simpler ways to fill in missing speeds of Los Angeles traffic.

    python -m experiments.benchmarks.missing_values --data DATA --out OUT

The data is a week of speeds at sensors on a fixed graph. Each reading is hidden at random, with a
chance of 30% or of 70%. The first day serves to choose k and the smoothing for `gfi.reconstruct`.
Each method is scored by its root mean square (RMS) error at the hidden readings of the other days.
The methods that use the graph also run on the deviations from each sensor's mean speed.

The script writes OUT/missing_values.md, with a row for each method. It prints the chosen settings.
"""

import itertools
from pathlib import Path

import numpy as np
import scipy.linalg
from scipy.sparse import csgraph

import gfi
from experiments import common

HIDDEN_SHARES = 0.3, 0.7
FIXED_K = 8  # for the rows of the table in which k is not chosen
CANDIDATE_KS = 4, 8, 16, 32, 64, 128, 206  # The graph has 206 vertices.
CANDIDATE_SMOOTHINGS = 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0


def read_traffic(root: Path) -> tuple[np.ndarray, np.ndarray]:
    """The adjacency and the (T, n) speeds, without the one sensor that has no neighbour."""
    adjacency = gfi.graphs.adjacency(np.loadtxt(root / "la_traffic/los_adj.csv", delimiter=","))
    speeds = np.loadtxt(root / "la_traffic/los_speed.csv", delimiter=",", skiprows=1)
    has_neighbour = adjacency.any(axis=0)
    return adjacency[has_neighbour][:, has_neighbour], speeds[:, has_neighbour]


def modelled_traffic() -> tuple[np.ndarray, np.ndarray]:
    """The adjacency of one road, and the speeds in a wave of slow traffic along it, for --small."""
    x, t = np.linspace(0, 1, 40), np.arange(14)[:, None]
    return np.eye(40, k=1) + np.eye(40, k=-1), 50 + 10 * np.cos(6 * x - t)


# Each of the next three functions takes (T, n) speeds with NaN for the hidden ones, and returns a
# value for every entry.


def fill_with_mean(speeds: np.ndarray) -> np.ndarray:
    """Give every sensor the mean of the known speeds at that time."""
    return np.broadcast_to(np.nanmean(speeds, axis=1, keepdims=True), speeds.shape)


def fill_harmonically(laplacian: np.ndarray, speeds: np.ndarray) -> np.ndarray:
    """Make each hidden value the weighted mean of its neighbours (Zhu et al. 2003)."""
    filled = speeds.copy()
    for row in filled:
        hidden = np.isnan(row)
        right = -laplacian[np.ix_(hidden, ~hidden)] @ row[~hidden]
        row[hidden] = scipy.linalg.solve(laplacian[np.ix_(hidden, hidden)], right, assume_a="pos")
    return filled


def fill_linearly_in_time(speeds: np.ndarray) -> np.ndarray:
    """Interpolate the readings of each sensor in time, without the graph."""
    steps, columns = np.arange(len(speeds)), []
    for readings in speeds.T:
        known = ~np.isnan(readings)
        columns.append(np.interp(steps, steps[known], readings[known]))
    return np.column_stack(columns)


def score_methods(
    laplacian: np.ndarray, speeds: np.ndarray, share: float, ks: tuple
) -> dict[str, str]:
    """Hide this `share` of the readings, and return each method's error as a cell of the table.

    `ks` are the values of k among which `gfi.reconstruct` may choose. They include `FIXED_K`.
    """
    hidden = np.random.default_rng(0).random(speeds.shape) < share
    observed = np.where(hidden, np.nan, speeds)
    rows_per_day = len(speeds) // 7
    first_day, other_days = slice(rows_per_day), slice(rows_per_day, None)
    models = {k: gfi.fit(lambda _: laplacian, k, at=[0.0]) for k in ks}

    def rms_error(filled: np.ndarray, days: slice = other_days) -> float:
        return float(np.sqrt(np.mean((filled - speeds[days])[hidden[days]] ** 2)))

    def reconstruct(values: np.ndarray, k: int, smoothing: float) -> np.ndarray:
        # The graph is fixed, so all times are columns of one signal at t = 0.
        return np.asarray(gfi.reconstruct(models[k], 0.0, values.T, smoothing=smoothing)).T

    def score_about(offsets: np.ndarray | float, label: str) -> dict[str, str]:
        """Score the methods on the speeds less `offsets`. `label` is appended to their names."""
        tuning, test = np.split(observed - offsets, [rows_per_day])

        def tuned_error(candidate_ks: tuple) -> float:
            k, smoothing = min(
                itertools.product(candidate_ks, CANDIDATE_SMOOTHINGS),
                key=lambda setting: rms_error(offsets + reconstruct(tuning, *setting), first_day),
            )
            error = rms_error(offsets + reconstruct(test, k, smoothing))
            print(f"{share:.0%} hidden{label}: k = {k}, smoothing = {smoothing}: {error:.2f}")
            return error

        errors = {
            "mean of each time": rms_error(offsets + fill_with_mean(test)),
            "harmonic interpolation": rms_error(offsets + fill_harmonically(laplacian, test)),
            f"`reconstruct`, k = {FIXED_K}": tuned_error((FIXED_K,)),
            "`reconstruct`, best k": tuned_error(ks),
        }
        return {method + label: f"{error:.2f}" for method, error in errors.items()}

    try:
        unsmoothed = f"{rms_error(reconstruct(observed[other_days], FIXED_K, 0.0)):,.2f}"
    except ValueError:  # At some time, the known readings do not determine the k modes.
        unsmoothed = "refused"
    linear = rms_error(fill_linearly_in_time(observed)[other_days])
    return {
        **score_about(0.0, ""),
        f"`reconstruct`, k = {FIXED_K}, without smoothing": unsmoothed,
        **score_about(np.nanmean(observed, axis=0), ", about each sensor's mean"),
        "linear in time, for each sensor": f"{linear:.2f}",
    }


def main() -> None:
    options = common.parse_arguments(__doc__)
    adjacency, speeds = modelled_traffic() if options.small else read_traffic(options.data)
    ks = (FIXED_K,) if options.small else CANDIDATE_KS
    laplacian, rows = csgraph.laplacian(adjacency), {}
    for share in HIDDEN_SHARES:
        for method, error in score_methods(laplacian, speeds, share, ks).items():
            row = rows.setdefault(method, {"method": method})
            row[f"RMS error with {share:.0%} hidden (mph)"] = error
    common.write_table(options.out / "missing_values.md", list(rows.values()))


if __name__ == "__main__":
    main()
