"""The refined method: grow a frame until Rayleigh-Ritz in it meets the tolerance."""

from collections.abc import Callable, Sequence

import numpy as np

from gfi.fitting import direct, estimate, guard, segments
from gfi.fitting.estimate import Estimate
from gfi.fitting.frame import Frame, Ritz
from gfi.fitting.problem import Fitted, Problem, interpolate
from gfi.fitting.sampler import LARGE
from gfi.fitting.segments import Samples, Span
from gfi.fitting.survey import Survey

_SPARE = 0.9  # of the tolerance; the rest goes to the compression of the frame
_FIRST = 5  # anchors before the residuals take over
_AHEAD = 9  # or this many small ones, which are solved while the family is checked
_FULL = 0.8  # of n: a frame this large saves nothing
_PIECES = 0.25  # of the tolerance, for the pieces
_AIM = 0.45  # of the tolerance, for the frame
_SURVEY = 0.03  # of the tolerance times the gap, for the survey
_SOLVE = 0.01  # of the tolerance, for an anchor
_SHIFT = 0.2  # of the highest eigenvalue solved for: the shift of the energy norm
_SAMPLES = 1500  # evaluations of the family in one refinement of the survey, beside a few per span
_PASSES = 8  # times that the pieces are rebuilt
_STALLS = 3  # rounds of anchors in a row that may add nothing to the frame


def fit(problem: Problem) -> Fitted:
    """Choose the anchors, or the direct route where a frame would save nothing."""
    anchors, budget, n = problem.anchors, problem.sampler.budget, problem.sampler.n
    first = segments.nodes(*problem.interval, _FIRST)
    if _FIRST * anchors.count > _FULL * n and direct.is_affordable(problem):
        return direct.fit(problem, first)
    room = int(budget.max_bytes // (16 * n * anchors.count))
    count = max(1, min(_FIRST, budget.max_solves, room))
    if count < _FIRST:
        first = segments.nodes(*problem.interval, count + 2)[1:-1]
    elif anchors.solver == "dense" and 3 * _AHEAD * anchors.count < n < LARGE:
        first = segments.nodes(*problem.interval, min(_AHEAD, budget.max_solves, room))
    search = FrameFit(problem, first, _SOLVE * problem.tol)
    fitted = search.adapt() if search.surveyed or not direct.is_affordable(problem) else None
    return fitted or direct.fit(problem)


class FrameFit:
    """A frame, the survey that projects the family on it, and the steps that improve both."""

    def __init__(self, problem: Problem, first: Sequence[float] | np.ndarray, accuracy: float):
        self.problem, self.accuracy = problem, accuracy
        sampler, anchors, k = problem.sampler, problem.anchors, problem.k
        self.survey = Survey(sampler, problem.spans)
        sampler.budget.announce("solving anchors")
        self.first = anchors.solve(
            list(first), accuracy, meanwhile=lambda: sampler.sketches.at(problem.checks)
        )
        anchors.require_gap(list(first), self.first)
        shift = float(np.median([each.values[-1] for each in self.first])) * _SHIFT
        self.frame = Frame(
            self.survey,
            k,
            anchors.count,
            problem.map,
            shift if anchors.solver == "shift-invert" else 0,
        )
        self.frame.add(list(first), self.first, accuracy)
        self.floors: dict[float, float] = {t: each.floor for t, each in zip(first, self.first)}
        gaps = [
            np.ptp(each.values[k - 1 : k + 1] if k < sampler.n else each.values)
            for each in self.first
        ]
        self.surveyed = self.refine_survey(lambda *_: problem.tol * float(np.median(gaps)) / 10)

    def refine_survey(self, allowed: Callable[[float, float], float]) -> bool:
        """Refine the survey until it moves eigenvectors by a small share of `allowed` / gap."""
        factor = _SURVEY / self._exposure()
        return self.survey.refine(
            lambda *span: factor * allowed(*span), _SAMPLES + 30 * len(self.problem.spans)
        )

    def adapt(self) -> Fitted | None:
        """Add anchors until the tolerance holds. None means that the direct route is better."""
        tol, wanted, suspect = self.problem.tol, self._between_anchors(), False
        for _ in range(_PASSES):
            grown = self._grow(wanted, suspect)
            if not grown and direct.is_affordable(self.problem):
                return None
            fitted, samples = self._pieces()
            table = fitted.estimate
            failing = table.crossings(_SPARE * tol)[1]
            middles = (table.starts + table.stops) / 2
            lacking = failing & (table.of_frame > _AIM * tol)
            wanted, suspect = self._worst_between_anchors(middles[lacking], table, lacking), False
            if grown and (self._sharpen_survey(table, failing) or wanted):
                continue
            doubts = self._doubts(samples)
            if not (doubts and grown):
                break
            wanted, suspect = [t for t, _ in doubts], True
        else:
            doubts = self._doubts(samples)
        fitted = self._in_doubt(fitted, doubts)
        table = fitted.estimate
        # The direct route helps with everything but rounding.
        curable = table.crossings(_SPARE * tol)[1] & (table.error > 2 * table.of_rounding)
        return None if curable.any() and direct.is_affordable(self.problem) else fitted

    def fixed(self) -> Fitted:
        """The best model from the anchors that there are."""
        fitted, samples = self._pieces()
        table, tol = fitted.estimate, self.problem.tol
        if self._sharpen_survey(table, table.crossings(_SPARE * tol)[1] & (table.of_frame < tol)):
            fitted, samples = self._pieces()
        return self._in_doubt(fitted, self._doubts(samples))

    def _exposure(self) -> float:
        """A bound on ‖E V‖_F / ‖E‖_F, for an error E in S and the eigenvectors V."""
        sampler = self.problem.sampler
        pattern = sampler.matrix(next(iter(self.floors)))
        longest = np.diff(pattern.indptr).max() if sampler.sparse else sampler.n
        return min(1.0, 2 * max(longest, 1) ** 0.5 * self.frame.leverage, 2 * self.frame.strain)

    def _survey_error(self, t: float) -> float:
        return self._exposure() * self.survey.at(t).total_error

    def _between_anchors(self) -> list[float]:
        """The middle of each stretch without an anchor or a break, and the two ends."""
        ends = np.unique(np.r_[self.problem.anchors.parameters, np.ravel(self.survey.spans)])
        return [*(ends[:-1] + np.diff(ends) / 2), *self.problem.interval]

    def _worst_between_anchors(
        self, points: np.ndarray, table: Estimate, cells: np.ndarray
    ) -> list[float]:
        # Among cells whose error is beyond measure, the narrowest gap is the crossing itself.
        order = np.lexsort((table.gap[cells], -np.minimum(table.of_frame[cells], 1)))
        return self._one_between_anchors(points[order])

    def _one_between_anchors(self, points: np.ndarray) -> list[float]:
        """The first of `points` in each stretch between two anchors."""
        known = np.sort(self.problem.anchors.parameters)
        points = points[~np.isin(points, known)]
        firsts = np.unique(np.searchsorted(known, points), return_index=True)[1]
        return points[np.sort(firsts)].tolist()

    def _grow(self, points: list[float], suspect: bool) -> bool:
        """Solve at the worst of `points`, round after round, until they all pass.

        `suspect` points are solved whatever their residual. False means that it had to stop.
        """
        problem, frame = self.problem, self.frame
        anchors, budget, aim = problem.anchors, problem.sampler.budget, _AIM * problem.tol
        passed: set[float] = set()
        stalls = 0
        while stalls < _STALLS:
            pending = sorted(set(points) - passed)
            pairs = dict(zip(pending, frame.ritz(pending)))
            errors = {t: estimate.frame_error(pair, problem.k) for t, pair in pairs.items()}
            worst = sorted(
                (t for t in errors if suspect or errors[t] > aim), key=lambda t: -errors[t]
            )
            passed |= errors.keys() - worst
            # An anchor also helps far from itself, so a round takes only the worst few.
            batch = self._one_between_anchors(np.array(worst))
            batch = batch if suspect else batch[: 2 * max(1, len(anchors.parameters) // 18)]
            if not batch:
                return True
            budget.announce(f"solving anchors, error {min(errors[batch[0]], 1):.0e}")
            batch = batch[: max(1, budget.max_solves - budget.solves)]
            more = len(batch) * anchors.count
            if frame.basis.size + more > _FULL * problem.sampler.n and direct.is_affordable(
                problem
            ):
                return False
            if not budget.allows(len(batch), frame.nbytes(more)):
                return False
            solutions = anchors.solve(
                batch,
                self.accuracy,
                complete=suspect,
                start=lambda ts, known=pairs: frame.basis.lift([known[t].vectors for t in ts]),  # type: ignore[misc]
            )
            size = frame.basis.size
            frame.add(batch, solutions, self.accuracy)
            self.floors |= {t: s.floor for t, s in zip(batch, solutions) if s.floor > -np.inf}
            stalls = 0 if frame.basis.size > size else stalls + 1
            points, suspect = [*set(worst) - set(batch), *self._between_anchors()], False
        return False

    def _pieces(self) -> tuple[Fitted, Samples[Ritz]]:
        problem, k = self.problem, self.problem.k
        samples = Samples(self.frame.ritz)
        samples.at(sorted(self._between_anchors()))

        def tolerance(pairs: list[Ritz], t: float) -> float:
            """There is no use in interpolating far better than the samples are known."""
            widest = max(np.ptp(pair.values[k - 1 : k + 1]) for pair in pairs)
            lost = min(estimate.frame_error(pair, k) for pair in pairs) / 1000
            surveyed = self._survey_error(t) / widest / 10 if widest else 0
            return _PIECES * max(problem.tol, lost, surveyed)

        spans, nodes = self.survey.spans, [panel.nodes for panel in self.survey.panels]
        checks = np.unique(np.concatenate([problem.checks, problem.anchors.parameters, *nodes]))
        while True:
            found = interpolate(problem, samples, spans, tolerance, self.frame.basis.size, False)
            wrong = guard.miscounted(self.frame, found, samples, checks)
            if not wrong:
                break
            samples.at(wrong)
            spans = [(piece.start, piece.stop) for piece in found]
        table = estimate.tabulate(found, samples, self._survey_error, problem.sampler.n)
        return Fitted(self.frame.basis.rows, found, table), samples

    def _sharpen_survey(self, table: Estimate, failing: np.ndarray) -> bool:
        """Refine the survey where a narrow gap needs it, and say whether that changed anything."""
        tol, before = self.problem.tol, self.survey.panels
        if not self.surveyed or not (failing & (table.of_survey > 3 * _SURVEY * tol)).any():
            return False

        def allowed(start: float, stop: float) -> float:
            return tol * table.gap[(table.stops >= start) & (table.starts <= stop)].min() / 2

        self.surveyed = self.refine_survey(allowed)
        return [p.error for p in before] != [p.error for p in self.survey.panels]

    def _doubts(self, samples: Samples[Ritz]) -> list[tuple[float, Span]]:
        if self.frame.basis.size == self.problem.sampler.n:
            return []
        self.problem.sampler.budget.announce("looking for missed eigenvectors")
        return guard.unverified(self.survey, self.problem.anchors, samples, self.floors)

    def _in_doubt(self, fitted: Fitted, doubts: list[tuple[float, Span]]) -> Fitted:
        table = fitted.estimate
        for _, (start, stop) in doubts:
            cells = (table.stops >= start) & (table.starts <= stop)
            table.error[cells] = estimate.largest_error(self.problem.k, self.problem.sampler.n)
            table.of_frame[cells] = np.inf
        return fitted
