"""The frame Q that spans the eigenvectors and corrections at the anchors of a subinterval."""

from dataclasses import dataclass, field, replace

import numpy as np

from gfi._fit.anchors import Anchors, Solver
from gfi._fit.approximation.sampler import Sampler
from gfi._fit.memo import Point
from gfi._fit.reduced_basis.basis import REDUNDANT, Basis
from gfi._numerics.error_formulas import PROBES
from gfi._solvers.energy import Probes
from gfi._solvers.request import Request, Solution
from gfi._util.parallel import WORKERS

_SHIFT = 0.2  # of the highest eigenvalue solved for: the shift of the energy norm
_NEGLIGIBLE = 1 / 30  # a direction whose norm is below this times `share` never joins a frame


@dataclass(frozen=True)
class Frame:
    """Q with its random probes Ω, which measure the residual of a Ritz pair at no cost in n."""

    basis: Basis
    k: int
    count: int  # eigenpairs of an anchor
    accuracy: float | None  # of the eigensolves at the anchors, or None if they go to rounding
    is_fixed: bool  # whether the caller chose the number of anchors, so that none may be added
    energy: Probes | None
    anchors: tuple[Point, ...] = ()  # the points at which Q was extended
    solved: frozenset[Point] = frozenset()  # the anchors that were solved, and not just corrected
    # At each of these points, no eigenvalue below the lower_bound is missing from Q.
    lower_bounds: dict[Point, float] = field(default_factory=dict)
    gaps: tuple[float, ...] = ()  # after eigenvalue k, at the anchors
    anchor_sensitivity: float = 0.0  # the largest `Probes.sensitivity` of any anchor

    @classmethod
    def of(
        cls,
        anchors: Anchors,
        sampler: Sampler,
        solver: Solver,
        *,
        accuracy: float | None,
        is_fixed: bool = False,
    ) -> "Frame":
        """The frame of the first anchors."""
        shift = _SHIFT * float(np.median([each.values[-1] for each in anchors.values()]))
        least_weights = (
            sampler.least_weights if solver.name == "shift-invert" and shift > 0 else None
        )
        energy = least_weights.probes(PROBES, shift, solver.factorize) if least_weights else None
        probes = np.random.default_rng(2).standard_normal((PROBES, sampler.n))
        probes = np.vstack([probes, energy.rows]) if energy else probes
        basis = Basis.empty(probes / PROBES**0.5, solver.map)
        return cls(
            basis=basis,
            k=solver.k,
            count=solver.count,
            accuracy=accuracy,
            is_fixed=is_fixed,
            energy=energy,
        ).extended(anchors)

    @property
    def size(self) -> int:
        return self.basis.size

    @property
    def is_complete(self) -> bool:
        """Whether Q spans all n directions."""
        return self.basis.size == self.basis.n

    @property
    def shift(self) -> float:
        return self.energy.shift if self.energy else 0.0

    @property
    def typical_gap(self) -> float:
        return float(np.median(self.gaps))

    @property
    def sensitivity(self) -> float:
        """A bound on ‖E V‖_F / ‖E‖_F, for an error E in S and the eigenvectors V.

        It is doubled for the vectors between the anchors.
        """
        return min(1.0, 2 * self.anchor_sensitivity)

    def extended(self, anchors: Anchors) -> "Frame":
        """The frame with the eigenvectors of these anchors, down to their accuracy."""
        basis, solutions = self.basis, list(anchors.values())
        for first in range(0, len(solutions), WORKERS):
            scaled = self.basis.map(self._over_allowed_error, solutions[first : first + WORKERS])
            basis = basis.extended(np.hstack(list(scaled)), 1.0)
        return replace(
            self._measured({t: each[:2] for t, each in anchors.items()}),
            basis=basis,
            solved=self.solved | anchors.keys(),
            lower_bounds=self.lower_bounds
            | {t: a.lower_bound for t, a in anchors.items() if a.lower_bound > -np.inf},
        )

    def corrected(
        self,
        pairs: dict[Point, tuple[np.ndarray, np.ndarray]],
        corrections: dict[Point, np.ndarray],
        share: float,
    ) -> "Frame":
        """The frame, extended by the main directions of the `corrections` to some Ritz `pairs`.

        A direction joins if its part outside the frame is at least `share` times the largest one.
        """
        if not corrections:
            return self
        stacked = np.hstack(list(corrections.values()))
        basis = self.basis.extended(stacked, _NEGLIGIBLE * share, share)
        return replace(self._measured({t: pairs[t] for t in corrections}), basis=basis)

    def completed(self) -> "Frame":
        """The frame of the whole space."""
        return replace(self, basis=self.basis.extended(np.eye(self.basis.n), 0.5 / self.basis.n))

    def _measured(self, pairs: dict[Point, tuple[np.ndarray, np.ndarray]]) -> "Frame":
        """The frame with these anchors recorded, along with their gaps and sensitivities."""

        def measure(pair: tuple[np.ndarray, np.ndarray]) -> tuple[float, float]:
            (values, vectors), kth = pair, min(self.k, self.count - 1)
            low = vectors[:, : self.k + 1]
            sensitivity = self.energy.sensitivity(values[-1], low) if self.energy else np.inf
            gap = float(np.ptp(values[max(kth - 1, 0) : kth + 1]))
            return gap, sensitivity

        gaps, sizes = np.reshape(list(self.basis.map(measure, pairs.values())), (-1, 2)).T
        return replace(
            self,
            anchors=tuple(dict.fromkeys([*self.anchors, *pairs])),
            gaps=(*self.gaps, *gaps),
            anchor_sensitivity=sizes.max(initial=self.anchor_sensitivity),
        )

    def _over_allowed_error(self, solution: Solution) -> np.ndarray:
        """The vectors of an anchor, each divided by the error that it may have."""
        unit = solution.values / (solution.scale or 1)
        allowed = Request(self.k, self.count, accuracy=self.accuracy).relative_targets(unit)
        far = np.maximum(unit[-1] - unit, unit[-1] - unit[self.k - 1])
        return solution.vectors / np.maximum(allowed * far, REDUNDANT)
