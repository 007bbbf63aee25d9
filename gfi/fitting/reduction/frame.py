"""The frame Q that spans the anchors of a stretch."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from gfi._estimates import PROBES
from gfi._matrices import column_norms
from gfi._threads import WORKERS
from gfi.fitting.expansion.sampler import Sampler
from gfi.fitting.memo import Point
from gfi.fitting.reduction.anchors import Anchors, Solver
from gfi.fitting.reduction.basis import REDUNDANT, Basis
from gfi.solvers.energy import Probes
from gfi.solvers.request import Request, Solution

_SHIFT = 0.2  # of the highest eigenvalue solved for: the shift of the energy norm


@dataclass(frozen=True)
class Frame:
    """Q with its random probes Ω, which measure the residual of a Ritz pair at no cost in n."""

    basis: Basis
    k: int
    count: int  # eigenpairs of an anchor
    accuracy: float  # of an anchor
    energy: Probes | None
    longest: int  # the most entries in a row of S
    floors: dict[Point, float]  # at each anchor, no eigenvalue below this is missing from Q
    cleared: dict[Point, float] = field(default_factory=dict)  # the same, from the guard
    gaps: tuple[float, ...] = ()  # after eigenvalue k, at the anchors
    leverage: float = 0.0  # the largest row norm of any anchor
    strain: float = 0.0  # the largest `Probes.strain` of any anchor

    @classmethod
    def of(cls, anchors: Anchors, accuracy: float, sampler: Sampler, solver: Solver) -> "Frame":
        """The frame of the first anchors."""
        shift = _SHIFT * float(np.median([each.values[-1] for each in anchors.values()]))
        lightest = sampler.lightest if solver.name == "shift-invert" and shift > 0 else None
        energy = lightest.probes(PROBES, shift) if lightest else None
        probes = np.random.default_rng(2).standard_normal((PROBES, sampler.n))
        probes = np.vstack([probes, energy.rows]) if energy else probes
        pattern = sampler.matrix(next(iter(anchors)))
        longest = np.diff(pattern.indptr).max(initial=1) if sp.issparse(pattern) else sampler.n
        basis = Basis.empty(probes / PROBES**0.5, solver.map)
        return cls(basis, solver.k, solver.count, accuracy, energy, longest, {}).extended(anchors)

    @property
    def size(self) -> int:
        return self.basis.size

    @property
    def is_whole(self) -> bool:
        return self.basis.size == self.basis.n

    @property
    def shift(self) -> float:
        return self.energy.shift if self.energy else 0.0

    @property
    def typical_gap(self) -> float:
        return float(np.median(self.gaps))

    @property
    def exposure(self) -> float:
        """A bound on ‖E V‖_F / ‖E‖_F, for an error E in S and the eigenvectors V.

        By Cauchy and Schwarz on each row of E. It is doubled for the vectors between the anchors.
        """
        return min(1.0, 2 * self.longest**0.5 * self.leverage, 2 * self.strain)

    def is_exact_at(self, t: Point) -> bool:
        """Whether `t` was solved in full. A warm start only improves on the frame."""
        return self.floors.get(t, -np.inf) > -np.inf

    def extended(self, anchors: Anchors) -> "Frame":
        """With these anchors, less what would change a residual by under their accuracy."""
        frame, solutions = self, list(anchors.values())
        for first in range(0, len(solutions), WORKERS):
            group = solutions[first : first + WORKERS]
            leverages, strains, scaled = zip(*self.basis.map(partial(Frame._weigh, self), group))
            frame = replace(
                frame,
                basis=frame.basis.extended(np.hstack(scaled), 1.0),
                leverage=max(frame.leverage, *leverages),
                strain=max(frame.strain, *strains),
            )
        kth = min(self.k, self.count - 1)
        gaps = [float(np.ptp(each.values[max(kth - 1, 0) : kth + 1])) for each in solutions]
        floors = self.floors | {t: each.floor for t, each in anchors.items()}
        return replace(frame, floors=floors, gaps=(*self.gaps, *gaps))

    def completed(self) -> "Frame":
        """The frame of the whole space."""
        return replace(self, basis=self.basis.extended(np.eye(self.basis.n), 0.5 / self.basis.n))

    def _weigh(self, solution: Solution) -> tuple[float, float, np.ndarray]:
        """An anchor's leverage and strain, and its vectors over the error that each may have."""
        values, vectors, scale, _ = solution
        strain = self.energy.strain(values[-1], vectors[:, : self.k + 1]) if self.energy else np.inf
        unit = values / (scale or 1)
        allowed = Request(self.k, self.count, accuracy=self.accuracy).shares(unit)
        far = np.maximum(unit[-1] - unit, unit[-1] - unit[self.k - 1])
        allowed = allowed * far ** (0.5 if self.energy else 1)
        return column_norms(vectors.T).max(), strain, vectors / np.maximum(allowed, REDUNDANT)
