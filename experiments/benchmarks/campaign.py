"""Search random families for a model that is converged and wrong.

A trial is a function of its seed alone. It draws a family, fits it, and maximizes the true d_F
outside the exceptions of docs/method.md. Each finished trial adds a line to campaign.jsonl, from
which a stopped run resumes, and campaign.md is the tally. Use a new --out after changing gfi.
"""

import argparse
import itertools
import json
import multiprocessing
import os
import time
import traceback
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, as_completed
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
import scipy.linalg
import scipy.sparse as sp
from numpy.random import Generator

import gfi
from experiments.benchmarks.campaign_families import Draw, draw

BATCH = 16  # every query has this many points, so that a model is compiled once
WALKERS = 4  # ascents that run side by side
ZONE = 1e-3  # of the interval: the widest zone around a crossing that is excused
NARROW = 0.01  # of the far gap: in a box, a narrower gap is excused
CLEAR = 0.1  # of the far gap: derivatives are compared where the gap is wider
TRIALS = itertools.count()  # in this process
SAMPLE = np.dtype([(name, float) for name in ("error", "rounding", "estimate", "gap", "excused")])


def reference(matrix: Any, k: int, in_box: bool = False) -> tuple[np.ndarray, float, float]:
    """LAPACK's lowest k eigenvectors, the d_F that rounding may cost them, and gap / far gap."""
    matrix = np.asarray(matrix.toarray() if sp.issparse(matrix) else matrix, float)
    n, last = len(matrix), min(len(matrix), k + max(4, k // 8)) - 1
    how = {"driver": "evx", "subset_by_index": (0, last)} if 5 * last < n else {"driver": "evd"}
    values, vectors = scipy.linalg.eigh(matrix, **how)
    gap, far = np.maximum(values[[k, last]] - values[k - 1], 1e-200)
    if in_box and k == n - 1:  # the contract then has the width of the spectrum as the far gap
        far = max(np.ptp(values), 1e-200)
    rounding = 4 * np.finfo(float).eps * (np.linalg.norm(matrix, 1) / gap + k)
    return vectors[:, :k], min(rounding, n), gap / far


def distance(found: np.ndarray, true: np.ndarray) -> float:
    """‖U Uᵀ − V Vᵀ‖_F by blocks, without cancellation. Only V has to be orthonormal."""
    inside = true.T @ found
    outside = found - true @ inside
    blocks = inside @ inside.T - np.eye(len(inside)), 2**0.5 * outside @ inside.T
    return float(np.linalg.norm([*map(np.linalg.norm, (*blocks, outside.T @ outside))]))


class Search:
    """Compares a model with the reference, and remembers each point. Points have shape (T, d)."""

    def __init__(self, model: gfi.Model, case: Draw, rng: Generator) -> None:
        self.model, self.case, self.rng = model, case, rng
        self.low, self.high = case.sides.T
        self.width, self.d = self.high - self.low, len(case.sides)
        self.points, self.samples = np.empty((0, self.d)), np.empty(0, SAMPLE)
        self.effort = 4 if case.n <= 60 else 2 if case.n <= 300 else 1
        self.crossings = np.asarray(model.crossings, float).reshape(-1, self.d)

    def argument(self, t: np.ndarray) -> Any:
        """Points as the family and the model take them."""
        return t if self.d > 1 else t[..., 0][()]

    def rounded(self, t: np.ndarray) -> np.ndarray:
        return np.clip(t, self.low, self.high).astype(self.case.precision).astype(float)

    def ask(self, query: Callable[..., Any], t: np.ndarray) -> np.ndarray:
        batches = np.resize(t, (-(-len(t) // BATCH), BATCH, self.d))
        answers = [np.asarray(query(self.model, self.argument(each)), float) for each in batches]
        return np.concatenate(answers)[: len(t)]

    def is_at_crossing(self, t: np.ndarray) -> bool:
        """Whether a point whose estimate exceeds tol is in a narrow zone around a crossing."""
        if not (abs(self.crossings - t) <= ZONE * self.width).any():
            return False
        around = t + ZONE * self.width * np.linspace([-1], [1], 2 * BATCH)
        around = self.rounded(around[(self.low <= around) & (around <= self.high)][:, None])
        return (self.ask(gfi.error_estimate, around) > self.model.tol).sum() <= BATCH

    def measure(self, t: np.ndarray) -> np.ndarray:
        bases = self.ask(lambda *query: gfi.spectrum(*query).vectors, t)
        rows = []
        for point, basis, estimate in zip(t, bases, self.ask(gfi.error_estimate, t)):
            matrix = self.case.matrix(self.argument(point))
            true, rounding, gap = reference(matrix, self.case.k, in_box=self.d > 1)
            excused = self.model.points is None and (
                gap < NARROW
                if self.d > 1
                else estimate > self.model.tol and self.is_at_crossing(point)
            )
            rows.append((distance(basis, true), rounding, estimate, gap, excused))
        samples = np.array(rows, SAMPLE)
        self.points, self.samples = np.r_[self.points, t], np.r_[self.samples, samples]
        return samples

    def scatter(self, count: int) -> np.ndarray:
        """Random points, each coordinate of which is anywhere, on a face, or crowded to one."""
        shape, rng = (count, self.d), self.rng
        depths = rng.random(shape), 10 ** rng.uniform(-5, -0.5, shape), np.zeros(shape)
        depth = np.choose(rng.choice(3, shape, p=[0.5, 0.25, 0.25]), depths) * self.width
        t = np.where(rng.random(shape) < 0.5, self.low + depth, self.high - depth)
        return np.unique(self.rounded(t), axis=0)

    def start(self) -> None:
        """Measure at scattered points, at the peaks of the estimate, and at and around events."""
        rng, pool = self.rng, self.scatter(128 * self.effort)
        peaks = pool[np.argsort(-self.ask(gfi.error_estimate, pool))[: 8 * self.effort]]
        events = [rng.permutation(each)[:6] for each in (self.case.events, self.crossings)]
        events = np.concatenate(events).astype(self.case.precision)
        near = np.resize(events, (16 * self.effort * bool(len(events)), self.d))
        offsets = rng.standard_normal(near.shape) * 10 ** rng.uniform(-8, -1, (len(near), 1))
        sides = [np.nextafter(events, end) for end in (-np.inf, np.inf)]
        starts = [self.case.sides.T, self.scatter(48 * self.effort), peaks, events, *sides]
        starts.append(near + offsets * self.width)
        self.measure(np.unique(self.rounded(np.concatenate(starts)), axis=0))

    def climb(self, score: Callable[[np.ndarray], np.ndarray], rounds: int) -> None:
        """Maximize `score` by a random pattern search, from the best points that lie apart."""
        rng, scores, best, steps = self.rng, score(self.samples), [], []
        left = scores.copy()
        for _ in range(WALKERS):
            best.append(left.argmax())
            apart = np.linalg.norm((self.points - self.points[best[-1]]) / self.width, axis=1)
            steps.append(2 * np.sort(apart)[3])
            left[apart < 0.03 * self.d] = -np.inf
        here, height, step = self.points[best], scores[best], np.array(steps)
        for _ in range(rounds):
            # A move leaves some coordinates alone, so that it can follow a face or an edge.
            moves = rng.standard_normal((WALKERS, self.effort, self.d))
            moves *= rng.random(moves.shape) <= np.maximum(
                0.5, abs(moves) == abs(moves).max(2)[..., None]
            )
            moves = np.concatenate([moves, -moves], axis=1) * step[:, None, None]
            t = self.rounded(here[:, None] + moves * self.width)
            found = score(self.measure(t.reshape(-1, self.d))).reshape(WALKERS, -1)
            choice = np.arange(WALKERS), found.argmax(axis=1)
            better = found[choice] > height
            here[better], height[better] = t[choice][better], found[choice][better]
            step *= np.where(better, 0.6 if self.d == 1 else 1, 0.25 if self.d == 1 else 0.4)

    def worst(self) -> dict[str, Any]:
        """Check every given point, or search the interval or the box."""
        if self.model.points is not None:
            self.measure(self.model.points.reshape(-1, self.d))
        else:
            self.start()
            # In a box, the hardest points that count are those at the rim of the exception.
            self.climb(lambda s: -abs(s["gap"] - 1.05 * NARROW * (self.d > 1)), rounds=5)
            self.climb(excess, rounds=8 + 2 * self.d)
        samples, index = self.samples, excess(self.samples).argmax()
        counted = samples[samples["excused"] == 0]
        ratios = excess(counted) / np.maximum(counted["estimate"], np.finfo(float).eps)
        return {
            "t": self.points[index].tolist(),
            **{name: float(samples[name][index]) for name in SAMPLE.names[:4]},
            "wrong": bool(excess(samples)[index] > self.model.tol),
            "right": bool(
                (np.maximum(counted["error"], counted["rounding"]) <= self.model.tol).all()
            ),
            "error_over_estimate": float(ratios.max(initial=0)),
            "not_finite": int((~np.isfinite(samples["error"] + samples["estimate"])).sum()),
            "answers": int(np.isfinite(samples["error"]).sum()),
        }

    def derivative_errors(self) -> list[float | None]:
        """For each parameter, the largest relative error of d/dt of the projected signals."""
        case, signals, rows = self.case, self.rng.standard_normal((self.case.n, 3)), []

        def difference(t: np.ndarray, step: np.ndarray) -> np.ndarray:
            ends = t + step, t - step
            a, b = (reference(case.unrounded(self.argument(end)), case.k)[0] for end in ends)
            return (a @ (a.T @ signals) - b @ (b.T @ signals)) / np.sum(ends[0] - ends[1])

        for t in self.rounded(self.low + self.width * self.rng.uniform(0.01, 0.99, (12, self.d))):
            _, rounding, gap = reference(case.unrounded(self.argument(t)), case.k)
            near_event = (abs(case.events - t) < 2e-3 * self.width).all(axis=1).any()
            if gap < CLEAR or near_event or len(rows) + self.d > min(BATCH, 4 * self.d):
                continue
            for axis, step in enumerate(np.diag(1e-4 * self.width)):
                fine, coarse = difference(t, step), difference(t, 2 * step)
                doubt = np.linalg.norm(fine - coarse) + rounding / step[axis]
                if np.linalg.norm(fine) > 1000 * doubt:
                    rows.append((axis, t, (4 * fine - coarse) / 3))
        if not rows:
            return [None] * self.d
        axes, t, true = map(np.array, zip(*rows))
        t, tangents = (np.resize(each, (BATCH, self.d)) for each in (t, np.eye(self.d)[axes]))
        pair = (self.argument(each).astype(case.precision) for each in (t, tangents))
        found = np.asarray(derivative(self.model, *pair, signals))[: len(true)]
        errors = np.linalg.norm(found - true, axis=(1, 2)) / np.linalg.norm(true, axis=(1, 2))
        errors = np.where(np.isfinite(errors), errors, np.inf)
        return [max(errors[axes == axis].tolist(), default=None) for axis in range(self.d)]


def excess(samples: np.ndarray) -> np.ndarray:
    """The error beyond the reference's rounding. An answer that is not finite is never excused."""
    beyond = np.where(samples["excused"], -np.inf, samples["error"] - samples["rounding"])
    return np.where(np.isfinite(samples["error"]), beyond, np.inf)


@jax.jit
def derivative(model: gfi.Model, t: jax.Array, tangents: jax.Array, signals: jax.Array) -> Any:
    return jax.jvp(lambda t: gfi.low_pass(model, t, signals, [1.0]), (t,), (tangents,))[1]


def route_taken(model: gfi.Model, case: Draw, answers: int) -> str:
    if model.points is not None:
        return "points, " + ("interpolated" if answers > model.num_solves else "solved")
    if len(case.sides) > 1:
        return "box"
    if model.method == "grassmann":
        return "interval, grassmann"
    if model.num_frames > 1:
        return "subintervals"
    if model._subspace is None:
        return "interval, kept"
    return "interval, " + ("whole space" if model.frame_size == model.n else "interpolated")


def examine(case: Draw, rng: Generator) -> dict[str, Any]:
    """Fit one family in JAX's current precision, and judge the model."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            # The limit on time is out of reach, so that no result depends on the clock.
            model = gfi.fit(case.family, case.k, max_seconds=1e6, progress=False, **case.options)
        except ValueError as error:
            if type(error) is not ValueError:  # such as NumPy's LinAlgError
                raise
            return {"outcome": "refused", "message": str(error)}
    search = Search(model, case, rng)
    found = search.worst()
    if model.points is None and not {"method", "num_anchors"} & set(case.options):
        # Such a model warns only when a derivative is first traced, so its flag is read instead.
        found["derivative_warned"] = getattr(model._operator, "inaccurate_derivative", False)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The derivative of this model")
            found["derivative_errors"] = search.derivative_errors()
    if model.converged:
        outcome = "converged and wrong" if found["wrong"] else "converged"
    else:
        outcome = "warned though right" if found["right"] else "warned"
    warned = any(each.category is gfi.ConvergenceWarning for each in caught)
    return found | {
        "outcome": outcome,
        "route": route_taken(model, case, found["answers"]),
        "solves": model.num_solves,
        "frame": model.frame_size,
        "warning_agrees": warned != model.converged,
        "message": " ".join(dict.fromkeys(str(each.message) for each in caught)),
    }


def trial(seed: int, solver: str = "auto") -> dict[str, Any]:
    """The record of one seed. Only its `seconds` differ between runs."""
    clock, before, case = time.process_time(), jax.config.jax_enable_x64, draw(seed)
    case.options.update({} if solver == "auto" else {"solver": solver})
    options = case.options | ({"at": len(case.options["at"])} if "at" in case.options else {})
    record = {"seed": seed, "family": case.name, "n": case.n, "k": case.k, "options": options}
    record |= {"route": case.route, "precision": case.precision}
    jax.config.update("jax_enable_x64", case.precision == "float64")
    try:
        record |= examine(case, np.random.default_rng([seed, 1]))
    except Exception:
        record |= {"outcome": "crashed", "message": traceback.format_exc()}
    finally:
        jax.config.update("jax_enable_x64", before)
    return record | {"seconds": round(time.process_time() - clock, 2)}


def trial_in_worker(seed: int, solver: str) -> dict[str, Any]:
    if next(TRIALS) % 5 == 4:  # compiled queries would otherwise fill the memory
        jax.clear_caches()
    return trial(seed, solver)


def tally(records: list[dict[str, Any]]) -> dict[str, Any]:
    """One row of the table. Its last four columns are about the converged models."""
    outcomes = [each["outcome"] for each in records]
    models = [each for each in records if "solves" in each]
    converged = [each for each in models if each["outcome"].startswith("converged")]
    trusted = [each for each in converged if not each.get("derivative_warned")]
    slopes = [e for each in trusted for e in each.get("derivative_errors", ()) if e is not None]

    def largest(values: Any) -> str:
        return f"{max(values):.2g}" if values else "–"

    return {
        "models": len(models),
        "converged": len(converged),
        "converged and wrong": outcomes.count("converged and wrong"),
        "warned": len(models) - len(converged),
        "warned though right": outcomes.count("warned though right"),
        "warning and verdict differ": sum(not each["warning_agrees"] for each in models),
        "refused": outcomes.count("refused"),
        "crashed": outcomes.count("crashed"),
        "largest d_F / tol": largest([e["error"] / e["options"]["tol"] for e in converged]),
        "largest d_F / estimate": largest([each["error_over_estimate"] for each in converged]),
        "warned of the derivative": len(converged) - len(trusted),
        "largest error of another derivative": largest(slopes),
    }


def main() -> None:
    from experiments import common

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out"))
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=1050, help="how many seeds")
    parser.add_argument("--seeds", type=int, nargs="+", help="print these trials, and save nothing")
    parser.add_argument(
        "--solver", default="auto", help="as for gfi.fit, which would mostly choose LAPACK"
    )
    parser.add_argument("--workers", type=int, default=2, help="how many processes")
    parser.add_argument("--small", action="store_true", help="run in seconds on two tiny families")
    if parser.parse_args().small:
        parser.set_defaults(first=108, count=2, workers=1)
    options = parser.parse_args()
    # The workers inherit these. Compilation would otherwise take most of the time.
    os.environ |= {"JAX_DISABLE_MOST_OPTIMIZATIONS": "1", "OPENBLAS_NUM_THREADS": "1"}
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")
    pool = ProcessPoolExecutor(options.workers, multiprocessing.get_context("spawn"))
    run = partial(trial_in_worker, solver=options.solver)
    if options.seeds:
        for record in pool.map(run, options.seeds):
            print(*(f"{key}: {value}" for key, value in record.items()), "", sep="\n", flush=True)
        return

    options.out.mkdir(parents=True, exist_ok=True)
    path, seeds = (
        options.out / "campaign.jsonl",
        range(options.first, options.first + options.count),
    )
    path.touch()
    done = {each["seed"]: each for each in map(json.loads, path.read_text().splitlines())}
    try:
        for future in as_completed(pool.submit(run, s) for s in seeds if s not in done):
            record = future.result()
            done[record["seed"]] = record
            with path.open("a") as file:
                file.write(json.dumps(record) + "\n")
            print(
                *(record[key] for key in ("seed", "outcome", "route", "family")),
                sep=" | ",
                flush=True,
            )
    finally:
        pool.shutdown(cancel_futures=True)
    groups: dict[tuple[str, str], list] = {}
    for seed in seeds:
        groups.setdefault((done[seed]["route"], done[seed]["precision"]), []).append(done[seed])
    total = tally([done[seed] for seed in seeds])
    rows = [[*key, *tally(groups[key]).values()] for key in sorted(groups)]
    rows.append(["all", "both", *total.values()])
    common.write_table(options.out / "campaign.md", ["route", "precision", *total], rows)
    for outcome in ("converged and wrong", "crashed", "refused"):
        print(f"{outcome}:", [s for s in seeds if done[s]["outcome"] == outcome])


if __name__ == "__main__":
    main()
