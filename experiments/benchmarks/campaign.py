"""Search random families for a model that says it has converged, but misses its tolerance.

    python -m experiments.benchmarks.campaign --out OUT [--first SEED] [--count N]

A *trial* depends on its seed alone. It draws a family of matrices and the arguments of `gfi.fit`
(campaign_problems.py), and fits it. It then searches for the largest true error d_F, the Frobenius
distance from LAPACK's projector, outside the places that docs/guarantees.md excuses
(campaign_search.py). It also measures the error of the model's derivative in t.

The script needs no data. Each finished trial adds a line to OUT/campaign.jsonl. A run that was
stopped resumes from that file, so use a new OUT after a change to gfi. OUT/campaign.md counts the
outcomes, for each precision and each route that `gfi.fit` took.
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
from numpy.random import Generator

import gfi
from experiments.benchmarks.campaign_problems import Problem, draw_problem
from experiments.benchmarks.campaign_search import Search

Record = dict[str, Any]
"""The result of one trial, and a line of campaign.jsonl."""

TRIALS_BETWEEN_CLEARS = 5  # Without clearing JAX's caches, compiled queries would fill the memory.
_trials_in_this_process = itertools.count(1)


def route_taken(model: gfi.Model, num_parameters: int, num_answers: int) -> str:
    """Words for the way in which `gfi.fit` built this model.

    `num_answers` matters for a model of given points: it is the number with a finite answer.
    """
    if model.points is not None:
        return "points, " + ("interpolated" if num_answers > model.num_solves else "solved")
    if num_parameters > 1:
        return "box"
    if model.method == "grassmann":
        return "interval, grassmann"
    if model.num_frames > 1:
        return "subintervals"
    if model._subspace is None:  # Each query solves an eigenproblem of the stored operator.
        return "interval, not interpolated"
    return "interval, " + ("full order" if model.frame_size == model.n else "interpolated")


def fit_and_judge(problem: Problem, rng: Generator) -> Record:
    """Fit one problem in JAX's current precision, and search the model for errors.

    The record's "outcome" is one of these:

    - "converged": the model says so, and the search found nothing wrong.
    - "converged and wrong": the model says so, but its error exceeds tol. This is a bug in gfi.
    - "warned": the model did not converge.
    - "warned though right": it did not converge, though it meets tol wherever the search looked.
    - "refused": `gfi.fit` raised a ValueError of its own.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            # The limit on time is out of reach, so that no result depends on the clock.
            model = gfi.fit(
                problem.family, problem.k, max_seconds=1e6, progress=False, **problem.options
            )
        except ValueError as error:
            if type(error) is not ValueError:  # A subclass such as LinAlgError counts as a crash.
                raise
            return {"outcome": "refused", "message": str(error)}
    search = Search(model, problem, rng)
    record = search.find_worst()
    aims_at_derivative = model.points is None and not {"method", "num_anchors"} & {*problem.options}
    if aims_at_derivative:
        # A model warns of its derivative only when JAX first traces that, so its flag is read
        # instead. Only a model over a box has the flag.
        record["derivative_warned"] = getattr(model._operator, "inaccurate_derivative", False)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The derivative of this model")
            record["derivative_errors"] = search.derivative_errors()
    if model.converged:
        outcome = "converged and wrong" if record["wrong"] else "converged"
    else:
        outcome = "warned though right" if record["right"] else "warned"
    warned = any(warning.category is gfi.ConvergenceWarning for warning in caught)
    return record | {
        "outcome": outcome,
        "route": route_taken(model, len(problem.ranges), record["answers"]),
        "solves": model.num_solves,
        "frame": model.frame_size,
        # A fit must warn if it did not converge, and must not warn if it did.
        "warning_agrees": warned != model.converged,
        "message": " ".join(dict.fromkeys(str(warning.message) for warning in caught)),
    }


def run_trial(seed: int, solver: str = "auto") -> Record:
    """The record of one seed. Only its "seconds" differ between runs.

    An unexpected exception is recorded as the outcome "crashed".
    """
    start, was_x64 = time.process_time(), jax.config.jax_enable_x64
    problem = draw_problem(seed)
    if solver != "auto":
        problem.options["solver"] = solver
    recorded_options = dict(problem.options)
    if "at" in recorded_options:  # The number of points stands in for the points.
        recorded_options["at"] = len(recorded_options["at"])
    record = {
        "seed": seed,
        "family": problem.name,
        "n": problem.n,
        "k": problem.k,
        "options": recorded_options,
        "route": problem.route,
        "precision": problem.precision,
    }
    jax.config.update("jax_enable_x64", problem.precision == "float64")
    try:
        record |= fit_and_judge(problem, np.random.default_rng([seed, 1]))
    except Exception:
        record |= {"outcome": "crashed", "message": traceback.format_exc()}
    finally:
        jax.config.update("jax_enable_x64", was_x64)
    return record | {"seconds": round(time.process_time() - start, 2)}


def run_trial_in_worker(seed: int, solver: str) -> Record:
    """Call `run_trial` in a process that runs many trials, and now and then free its caches."""
    if next(_trials_in_this_process) % TRIALS_BETWEEN_CLEARS == 0:
        jax.clear_caches()
    return run_trial(seed, solver)


def run_or_resume(
    pool: ProcessPoolExecutor, run: Callable[[int], Record], seeds: range, log: Path
) -> list[Record]:
    """The record of each seed. Those that the file `log` lacks are run, and appended to it."""
    log.touch()
    by_seed = {record["seed"]: record for record in map(json.loads, log.read_text().splitlines())}
    try:
        for future in as_completed(pool.submit(run, seed) for seed in seeds if seed not in by_seed):
            record = future.result()
            by_seed[record["seed"]] = record
            with log.open("a") as file:
                file.write(json.dumps(record) + "\n")
            summary = (record[key] for key in ("seed", "outcome", "route", "family"))
            print(*summary, sep=" | ", flush=True)
    finally:
        pool.shutdown(cancel_futures=True)
    return [by_seed[seed] for seed in seeds]


def tally(route: str, precision: str, records: list[Record]) -> dict[str, object]:
    """One row of the table, which counts the outcomes of these `records`."""
    outcomes = [record["outcome"] for record in records]
    models = [record for record in records if "solves" in record]
    converged = [record for record in models if record["outcome"].startswith("converged")]
    unwarned = [record for record in converged if not record.get("derivative_warned")]
    derivative_errors = [
        error
        for record in unwarned
        for error in record.get("derivative_errors", ())
        if error is not None
    ]

    def largest(values: list[float]) -> str:
        return f"{max(values):.2g}" if values else "–"

    return {
        "route of the fit": route,
        "precision": precision,
        "models": len(models),
        "converged": len(converged),
        "converged and wrong": outcomes.count("converged and wrong"),
        "warned": len(models) - len(converged),
        "warned though right": outcomes.count("warned though right"),
        "warning contradicts `converged`": sum(not record["warning_agrees"] for record in models),
        "fits refused": outcomes.count("refused"),
        "fits crashed": outcomes.count("crashed"),
        "largest d_F / tol, if converged": largest(
            [record["error"] / record["options"]["tol"] for record in converged]
        ),
        "largest d_F / estimate, if converged": largest(
            [record["error_over_estimate"] for record in converged]
        ),
        "converged, but warned of the derivative": len(converged) - len(unwarned),
        "largest relative error of the derivative, if no warning": largest(derivative_errors),
    }


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--out", type=Path, default=Path("out"), help="the folder for the log and the table")
    add("--first", type=int, default=0, help="the first seed")
    add("--count", type=int, default=1050, help="how many consecutive seeds to run")
    add("--seeds", type=int, nargs="+", help="print the trials of these seeds, and write nothing")
    add("--solver", default="auto", help="the `solver` of gfi.fit. Here auto mostly means LAPACK")
    add("--workers", type=int, default=2, help="how many processes run the trials")
    add("--small", action="store_true", help="run in seconds on two tiny families")
    if parser.parse_args().small:
        parser.set_defaults(first=108, count=2, workers=1)
    return parser.parse_args()


def main() -> None:
    # Importing `common` switches on float64 and silences gfi's warnings. The workers and the tests
    # import this module, and must not get those settings with it.
    from experiments import common

    options = parse_arguments()
    # The workers inherit these. Compilation would otherwise take most of the time.
    os.environ |= {"JAX_DISABLE_MOST_OPTIMIZATIONS": "1", "OPENBLAS_NUM_THREADS": "1"}
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")
    pool = ProcessPoolExecutor(options.workers, multiprocessing.get_context("spawn"))
    run = partial(run_trial_in_worker, solver=options.solver)
    if options.seeds:
        for record in pool.map(run, options.seeds):
            print(*(f"{key}: {value}" for key, value in record.items()), "", sep="\n", flush=True)
        return

    options.out.mkdir(parents=True, exist_ok=True)
    seeds = range(options.first, options.first + options.count)
    records = run_or_resume(pool, run, seeds, options.out / "campaign.jsonl")
    groups: dict[tuple[str, str], list[Record]] = {}
    for record in records:
        groups.setdefault((record["route"], record["precision"]), []).append(record)
    rows = [
        tally(route, precision, groups[route, precision]) for route, precision in sorted(groups)
    ]
    common.write_table(options.out / "campaign.md", [*rows, tally("all", "both", records)])
    for outcome in ("converged and wrong", "crashed", "refused"):
        print(f"{outcome}:", [record["seed"] for record in records if record["outcome"] == outcome])


if __name__ == "__main__":
    main()
