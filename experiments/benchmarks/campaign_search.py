"""Searches a fitted model for its largest true error, for campaign.py.

The error d_F is the Frobenius distance between the model's projector on the lowest k eigenvectors
and LAPACK's. A model of given points is checked at each. Over an interval or a box, the search
measures d_F at many likely places, and then climbs to its peaks by a random pattern search.

The *gap* is λ_{k+1} − λ_k, and the *far gap* is the distance from λ_k to the last eigenvalue that
gfi computes. docs/guarantees.md excuses the points where the gap closes: in an interval, a narrow
zone around each crossing, and in a box, all points where the gap is below 1% of the far gap.

Arrays of points have the shape (T, d), even for one parameter.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy.linalg
import scipy.sparse as sp
from numpy.random import Generator

import gfi
from experiments.benchmarks.campaign_problems import Problem
from gfi._util.types import MatrixLike

BATCH = 16  # Every query has this many points, so that it is compiled only once for each model.
NUM_WALKERS = 4  # how many ascents of the pattern search run side by side

# These three limits are those of the promise in docs/guarantees.md.
CROSSING_ZONE = 1e-3  # the widest excused zone around a crossing, as a share of the interval
EXCUSED_GAP = 0.01  # In a box, a point is excused if gap / far gap is below this.
DERIVATIVE_GAP = 0.1  # Derivatives are compared only where gap / far gap is at least this.

# What is recorded at each point: the true d_F, how much of that may be LAPACK's own rounding, the
# model's estimate of d_F, gap / far gap, and 1 if the point is excused.
SAMPLE = np.dtype([(name, float) for name in ("error", "rounding", "estimate", "gap", "excused")])


class Reference(NamedTuple):
    """LAPACK's answer for one matrix."""

    vectors: np.ndarray  # the lowest k eigenvectors
    rounding: float  # the d_F by which rounding may have moved them
    relative_gap: float  # gap / far gap


def solve_reference(matrix: MatrixLike, k: int, in_box: bool = False) -> Reference:
    """Solve the eigenproblem with LAPACK in float64, without any code of gfi."""
    matrix = np.asarray(matrix.toarray() if sp.issparse(matrix) else matrix, float)
    n = len(matrix)
    last = min(n, k + max(4, k // 8)) - 1  # the index of the eigenvalue that ends the far gap
    driver = {"driver": "evx", "subset_by_index": (0, last)} if 5 * last < n else {"driver": "evd"}
    values, vectors = scipy.linalg.eigh(matrix, **driver)
    gap, far_gap = np.maximum(values[[k, last]] - values[k - 1], 1e-200)
    if in_box and k == n - 1:  # The promise then takes the width of the spectrum as the far gap.
        far_gap = max(np.ptp(values), 1e-200)
    rounding = 4 * np.finfo(float).eps * (np.linalg.norm(matrix, 1) / gap + k)
    return Reference(vectors[:, :k], min(rounding, n), gap / far_gap)


def distance(basis: np.ndarray, true: np.ndarray) -> float:
    """d_F = ‖U Uᵀ − V Vᵀ‖_F, for the model's `basis` U and the `true` orthonormal basis V.

    It does not use gfi's own formula, and does not assume that U is orthonormal. The norm is summed
    over the blocks inside and outside the span of V, which keeps its digits at tiny angles.
    """
    inside = true.T @ basis
    outside = basis - true @ inside
    blocks = (
        inside @ inside.T - np.eye(len(inside)),
        2**0.5 * outside @ inside.T,  # This block occurs twice.
        outside.T @ outside,
    )
    return float(np.linalg.norm([np.linalg.norm(block) for block in blocks]))


def error_beyond_rounding(samples: np.ndarray) -> np.ndarray:
    """Each sample's d_F less LAPACK's rounding. It is −∞ if excused, but ∞ if d_F is not finite."""
    beyond = np.where(samples["excused"], -np.inf, samples["error"] - samples["rounding"])
    return np.where(np.isfinite(samples["error"]), beyond, np.inf)


@jax.jit
def model_derivative(
    model: gfi.Model, t: jax.Array, directions: jax.Array, signals: jax.Array
) -> jax.Array:
    """The derivative of the model's projection of `signals`, at each t along its direction."""
    return jax.jvp(lambda t: gfi.low_pass(model, t, signals, [1.0]), (t,), (directions,))[1]


class Search:
    """Compares one model with LAPACK, and remembers every point that it has measured.

    Attributes:
        points: the (T, d) points measured so far.
        samples: what was found at each, as a record array of the type `SAMPLE`.
        effort: a factor for the numbers of points. It is larger for small, cheap matrices.
    """

    def __init__(self, model: gfi.Model, problem: Problem, rng: Generator) -> None:
        self.model, self.problem, self.rng = model, problem, rng
        self.low, self.high = problem.ranges.T
        self.width, self.d = self.high - self.low, len(problem.ranges)
        self.points, self.samples = np.empty((0, self.d)), np.empty(0, SAMPLE)
        self.effort = 4 if problem.n <= 60 else 2 if problem.n <= 300 else 1
        self.crossings = np.asarray(model.crossings, float).reshape(-1, self.d)

    def find_worst(self) -> dict[str, Any]:
        """Check every given point, or search the interval or the box.

        Returns:
            The worst point as "t", its "error", "rounding", "estimate" and "gap", and:

            - "wrong": whether some error exceeds tol by more than LAPACK's rounding.
            - "right": whether every error, and LAPACK's rounding too, is within tol. Where LAPACK
              is too inexact to decide, a model is neither right nor wrong.
            - "error_over_estimate": the largest ratio of the error to the model's estimate of it.
            - "not_finite": at how many points the error or the estimate is NaN or infinite.
            - "answers": at how many points the model's answer is finite.
        """
        if self.model.points is not None:
            self._measure(self.model.points.reshape(-1, self.d))
        else:
            self._measure(self._starting_points())
            # First look for the hardest points that are not excused. In an interval they have the
            # narrowest gap, and in a box they lie just outside the excused region.
            hardest_gap = 1.05 * EXCUSED_GAP if self.d > 1 else 0.0
            self._climb(lambda samples: -abs(samples["gap"] - hardest_gap), rounds=5)
            self._climb(error_beyond_rounding, rounds=8 + 2 * self.d)
        samples, tol = self.samples, self.model.tol
        errors = error_beyond_rounding(samples)
        worst = errors.argmax()
        counted = samples[samples["excused"] == 0]
        estimates = np.maximum(counted["estimate"], np.finfo(float).eps)
        ratios = error_beyond_rounding(counted) / estimates
        return {
            "t": self.points[worst].tolist(),
            **{name: float(samples[name][worst]) for name in SAMPLE.names if name != "excused"},
            "wrong": bool(errors[worst] > tol),
            "right": bool((np.maximum(counted["error"], counted["rounding"]) <= tol).all()),
            "error_over_estimate": float(ratios.max(initial=0)),
            "not_finite": int((~np.isfinite(samples["error"] + samples["estimate"])).sum()),
            "answers": int(np.isfinite(samples["error"]).sum()),
        }

    def derivative_errors(self) -> list[float | None]:
        """For each parameter, the largest relative error of the model's derivative in it.

        The derivative is that of the projection of three random signals. The entry is None if no
        point was found at which the true derivative could be measured.
        """
        signals = self.rng.standard_normal((self.problem.n, 3))
        references = self._true_derivatives(signals)
        if not references:
            return [None] * self.d
        axes, t, true = map(np.array, zip(*references))
        batch = (np.resize(rows, (BATCH, self.d)) for rows in (t, np.eye(self.d)[axes]))
        t, directions = (self._as_argument(rows).astype(self.problem.precision) for rows in batch)
        derivatives = np.asarray(model_derivative(self.model, t, directions, signals))[: len(true)]
        errors = np.linalg.norm(derivatives - true, axis=(1, 2)) / np.linalg.norm(true, axis=(1, 2))
        errors = np.where(np.isfinite(errors), errors, np.inf)
        return [max(errors[axes == axis].tolist(), default=None) for axis in range(self.d)]

    def _true_derivatives(self, signals: np.ndarray) -> list[tuple[int, np.ndarray, np.ndarray]]:
        """Triples of a parameter's index, a random point, and the true derivative there.

        A point is used only if its gap is wide, no event is near, and the differences are accurate
        to a thousandth. The result fits in one batch.
        """
        problem, references = self.problem, []

        def solve_at(t: np.ndarray) -> Reference:
            return solve_reference(problem.unrounded(self._as_argument(t)), problem.k)

        def central_difference(t: np.ndarray, step: np.ndarray) -> np.ndarray:
            ahead, behind = t + step, t - step
            a, b = solve_at(ahead).vectors, solve_at(behind).vectors
            return (a @ (a.T @ signals) - b @ (b.T @ signals)) / np.sum(ahead - behind)

        for t in self._snap(self.low + self.width * self.rng.uniform(0.01, 0.99, (12, self.d))):
            _, rounding, relative_gap = solve_at(t)
            is_near_event = (abs(problem.events - t) < 2e-3 * self.width).all(axis=1).any()
            has_enough = len(references) + self.d > min(BATCH, 4 * self.d)
            if relative_gap < DERIVATIVE_GAP or is_near_event or has_enough:
                continue
            for axis, step in enumerate(np.diag(1e-4 * self.width)):
                fine, coarse = central_difference(t, step), central_difference(t, 2 * step)
                uncertainty = np.linalg.norm(fine - coarse) + rounding / step[axis]
                if np.linalg.norm(fine) > 1000 * uncertainty:
                    extrapolated = (4 * fine - coarse) / 3  # by Richardson's rule
                    references.append((axis, t, extrapolated))
        return references

    def _as_argument(self, t: np.ndarray) -> np.ndarray | float:
        """Points as the family and the model take them: without the last axis if d is 1."""
        return t if self.d > 1 else t[..., 0][()]

    def _snap(self, t: np.ndarray) -> np.ndarray:
        """Clip points to the ranges, and round them to the precision of the model."""
        return np.clip(t, self.low, self.high).astype(self.problem.precision).astype(float)

    def _query(self, query: Callable[..., jax.Array], t: np.ndarray) -> np.ndarray:
        """`query(model, t)`, in batches of `BATCH` points. Repeats fill up the last batch."""
        num_batches = -(-len(t) // BATCH)
        answers = [
            np.asarray(query(self.model, self._as_argument(batch)), float)
            for batch in np.resize(t, (num_batches, BATCH, self.d))
        ]
        return np.concatenate(answers)[: len(t)]

    def _is_in_crossing_zone(self, t: np.ndarray) -> bool:
        """Whether t is near a crossing, around which the estimate exceeds tol only narrowly.

        The estimate is sampled over twice the allowed width, so at most half may exceed tol.
        """
        if not (abs(self.crossings - t) <= CROSSING_ZONE * self.width).any():
            return False
        around = t + CROSSING_ZONE * self.width * np.linspace([-1], [1], 2 * BATCH)
        around = self._snap(around[(self.low <= around) & (around <= self.high)][:, None])
        return (self._query(gfi.error_estimate, around) > self.model.tol).sum() <= BATCH

    def _is_excused(self, t: np.ndarray, estimate: float, relative_gap: float) -> bool:
        """Whether the promise allows an error above tol at t. At a given point it never does."""
        if self.model.points is not None:
            return False
        if self.d > 1:
            return relative_gap < EXCUSED_GAP
        return estimate > self.model.tol and self._is_in_crossing_zone(t)

    def _measure(self, t: np.ndarray) -> np.ndarray:
        """Compare the model with LAPACK at the points `t`. Record and return the samples."""
        bases = self._query(lambda model, t: gfi.spectrum(model, t).vectors, t)
        rows = []
        for point, basis, estimate in zip(t, bases, self._query(gfi.error_estimate, t)):
            matrix = self.problem.matrix(self._as_argument(point))
            true, rounding, gap = solve_reference(matrix, self.problem.k, in_box=self.d > 1)
            excused = self._is_excused(point, estimate, gap)
            rows.append((distance(basis, true), rounding, estimate, gap, excused))
        samples = np.array(rows, SAMPLE)
        self.points, self.samples = np.r_[self.points, t], np.r_[self.samples, samples]
        return samples

    def _random_points(self, count: int) -> np.ndarray:
        """Up to `count` points. Each coordinate is uniform, close to an end, or at an end."""
        shape, rng = (count, self.d), self.rng
        depths = rng.random(shape), 10 ** rng.uniform(-5, -0.5, shape), np.zeros(shape)
        depth = np.choose(rng.choice(3, shape, p=[0.5, 0.25, 0.25]), depths) * self.width
        t = np.where(rng.random(shape) < 0.5, self.low + depth, self.high - depth)
        return np.unique(self._snap(t), axis=0)

    def _starting_points(self) -> np.ndarray:
        """The ends, random points, the peaks of the estimate, and points at and near the events."""
        rng = self.rng
        candidates = self._random_points(128 * self.effort)
        by_estimate = np.argsort(-self._query(gfi.error_estimate, candidates))
        peaks = candidates[by_estimate[: 8 * self.effort]]
        events = [rng.permutation(places)[:6] for places in (self.problem.events, self.crossings)]
        events = np.concatenate(events).astype(self.problem.precision)
        adjacent_floats = [np.nextafter(events, side) for side in (-np.inf, np.inf)]
        num_near = 16 * self.effort if len(events) else 0
        offsets = rng.standard_normal((num_near, self.d)) * 10 ** rng.uniform(-8, -1, (num_near, 1))
        near_events = np.resize(events, (num_near, self.d)) + offsets * self.width
        ends, scattered = self.problem.ranges.T, self._random_points(48 * self.effort)
        points = np.concatenate([ends, scattered, peaks, events, *adjacent_floats, near_events])
        return np.unique(self._snap(points), axis=0)

    def _climb(self, score: Callable[[np.ndarray], np.ndarray], rounds: int) -> None:
        """Maximize `score(samples)` by a random pattern search, measuring every point on the way.

        In each round, each walker tries some random moves and their opposites, and takes the best
        if that improves its score. Its step shrinks faster after a round without a gain.
        """
        rng, scores = self.rng, score(self.samples)
        starts, steps = self._place_walkers(scores)
        positions, heights = self.points[starts], scores[starts]
        shrink_after_gain, shrink_otherwise = (0.6, 0.25) if self.d == 1 else (1, 0.4)
        for _ in range(rounds):
            # So that a move can follow a face or an edge of the box, each coordinate but its
            # largest is set to zero with a chance of one half.
            moves = rng.standard_normal((NUM_WALKERS, self.effort, self.d))
            is_largest = abs(moves) == abs(moves).max(axis=2, keepdims=True)
            moves *= is_largest | (rng.random(moves.shape) <= 0.5)
            moves = np.concatenate([moves, -moves], axis=1) * steps[:, None, None]
            tried = self._snap(positions[:, None] + moves * self.width)
            tried_scores = score(self._measure(tried.reshape(-1, self.d))).reshape(NUM_WALKERS, -1)
            best = np.arange(NUM_WALKERS), tried_scores.argmax(axis=1)
            gained = tried_scores[best] > heights
            positions[gained], heights[gained] = tried[best][gained], tried_scores[best][gained]
            steps *= np.where(gained, shrink_after_gain, shrink_otherwise)

    def _place_walkers(self, scores: np.ndarray) -> tuple[list[int], np.ndarray]:
        """The indices of the best points that lie apart from each other, and a first step for each.

        A step is twice the distance to the third nearest point, as a share of the ranges.
        """
        remaining, starts, steps = scores.copy(), [], []
        for _ in range(NUM_WALKERS):
            best = remaining.argmax()
            distances = np.linalg.norm((self.points - self.points[best]) / self.width, axis=1)
            starts.append(best)
            steps.append(2 * np.sort(distances)[3])
            remaining[distances < 0.03 * self.d] = -np.inf
        return starts, np.array(steps)
