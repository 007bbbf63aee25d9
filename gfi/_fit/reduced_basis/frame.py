"""The *frame*: the reduced basis Q of one subinterval or box, with what is known about it.

Q is orthonormal, and spans vectors from a few parameters, the *anchors*. At each anchor, either the
full eigenproblem was solved, or the Ritz vectors were improved by one correction step. A `Frame` is
immutable, and each method that adds vectors returns a new one. `growth.py` decides where to add
them, and `basis.py` does the linear algebra.

The norm of a residual r is estimated from its products with a few random vectors, the *probes*. For
a large Laplacian S(t), further probes measure it in the *energy norm* ‖(B + σI)^(−1/2) r‖. Here σ
is a small *shift*, and B ⪯ S(t) is the Laplacian in which each edge has its least weight over t.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from gfi._fit.anchors import Anchors, Eigenpairs, Solver
from gfi._fit.approximation.sampler import Sampler
from gfi._fit.memo import Point
from gfi._fit.reduced_basis.basis import REDUNDANT, Basis
from gfi._numerics.error_formulas import NUM_PROBES
from gfi._solvers.energy import Probes
from gfi._solvers.request import Request, Solution
from gfi._util.parallel import WORKERS

# The shift of the energy norm, as a fraction of the highest eigenvalue that an anchor solves for.
_ENERGY_SHIFT = 0.2
# A direction of the corrections never joins if its norm is below this times the relative cutoff.
_NEGLIGIBLE = 1 / 30


@dataclass(frozen=True)
class Frame:
    """A reduced basis Q, and the anchors that it was built from.

    Attributes:
        basis: Q, with the random probes that measure the norms of residuals.
        k: the number of eigenpairs that the user asked for.
        num_pairs: the number of eigenpairs at an anchor, and of Ritz pairs at any t.
        accuracy: that of the eigensolves at the anchors, or None if they go to rounding.
        is_fixed: whether the user chose the number of anchors, so that none may be added.
        energy: further probes that measure residuals in the energy norm, which is far sharper for
            large combinatorial Laplacians. It is None for other families.
        anchors: the parameters at which Q was extended.
        solved: those anchors that were solved, and not just corrected.
        lower_bounds: for some parameters, a level below which Q misses no eigenvalue.
        gaps: the gap after eigenvalue k at each anchor.
        anchor_sensitivity: the largest bound on ‖E V‖_F / ‖E‖_F that the energy norm gives at any
            anchor, or infinity if it gives none. See `sensitivity`.
    """

    basis: Basis
    k: int
    num_pairs: int
    accuracy: float | None
    is_fixed: bool
    energy: Probes | None
    anchors: tuple[Point, ...] = ()
    solved: frozenset[Point] = frozenset()
    lower_bounds: dict[Point, float] = field(default_factory=dict)
    gaps: tuple[float, ...] = ()
    anchor_sensitivity: float = 0.0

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
        """Build a frame from `anchors`, which maps the first anchors to their eigenpairs.

        `sampler` has recorded the least weights of the edges, and `solver` solved the anchors.
        """
        shift = _ENERGY_SHIFT * float(np.median([anchor.values[-1] for anchor in anchors.values()]))
        # The energy norm takes a sparse factorization.
        can_factorize = solver.name == "shift-invert" and shift > 0
        least_weights = sampler.least_weights if can_factorize else None
        energy = (
            least_weights.probes(NUM_PROBES, shift, solver.factorize) if least_weights else None
        )
        probes = np.random.default_rng(2).standard_normal((NUM_PROBES, sampler.n))
        probes = np.vstack([probes, energy.rows]) if energy else probes
        basis = Basis.empty(probes / NUM_PROBES**0.5, solver.map)  # scaled to keep norms
        return cls(
            basis=basis,
            k=solver.k,
            num_pairs=solver.num_pairs,
            accuracy=accuracy,
            is_fixed=is_fixed,
            energy=energy,
        ).extended(anchors)

    @property
    def size(self) -> int:
        """The number of vectors in Q."""
        return self.basis.size

    @property
    def is_complete(self) -> bool:
        """Whether Q spans all n directions."""
        return self.basis.size == self.basis.n

    @property
    def shift(self) -> float:
        """The shift of the energy norm. It has no effect if there is no such norm."""
        return self.energy.shift if self.energy else 0.0

    @property
    def typical_gap(self) -> float:
        """The median gap after eigenvalue k at the anchors."""
        return float(np.median(self.gaps))

    @property
    def effective_gap(self) -> float:
        """A typical gap g for which an error E in S turns the subspace by about ‖E‖_F / g."""
        return self.typical_gap / self.sensitivity

    @property
    def sensitivity(self) -> float:
        """A bound on ‖E V‖_F / ‖E‖_F, for an error E in the matrix S and its eigenvectors V.

        It is 1 unless the energy norm gives a better one. The value at the anchors is doubled, to
        cover the parameters between them.
        """
        return min(1.0, 2 * self.anchor_sensitivity)

    def extended(self, anchors: Anchors) -> "Frame":
        """Add the eigenvectors of these anchors, except for directions below their accuracy."""
        basis, solutions = self.basis, list(anchors.values())
        for first in range(0, len(solutions), WORKERS):  # one anchor for each thread
            scaled = self.basis.map(self._scale_by_accuracy, solutions[first : first + WORKERS])
            basis = basis.extended(np.hstack(list(scaled)), negligible=1.0)
        pairs = {t: (anchor.values, anchor.vectors) for t, anchor in anchors.items()}
        bounds = {t: a.lower_bound for t, a in anchors.items() if a.lower_bound > -np.inf}
        return replace(
            self._with_anchors(pairs),
            basis=basis,
            solved=self.solved | anchors.keys(),
            lower_bounds=self.lower_bounds | bounds,
        )

    def corrected(
        self,
        pairs: dict[Point, Eigenpairs],
        corrections: dict[Point, np.ndarray],
        relative_cutoff: float,
    ) -> "Frame":
        """Extend Q by the main directions of the `corrections` of Ritz vectors at some parameters.

        A direction joins if its part outside Q is at least `relative_cutoff` times the largest. The
        parameters become anchors, and the Ritz `pairs` there only serve to record their gaps and
        sensitivities.
        """
        if not corrections:
            return self
        stacked = np.hstack(list(corrections.values()))
        basis = self.basis.extended(stacked, _NEGLIGIBLE * relative_cutoff, relative_cutoff)
        return replace(self._with_anchors({t: pairs[t] for t in corrections}), basis=basis)

    def completed(self) -> "Frame":
        """Extend Q to a basis of the whole space."""
        n = self.basis.n
        return replace(self, basis=self.basis.extended(np.eye(n), negligible=0.5 / n))

    def _with_anchors(self, pairs: dict[Point, Eigenpairs]) -> "Frame":
        """Record new anchors, with the gap and the sensitivity of the eigenpairs at each."""

        def measure(pair: Eigenpairs) -> tuple[float, float]:
            values, vectors = pair
            after_gap = min(self.k, self.num_pairs - 1)  # if k = n, the last gap stands in
            low = vectors[:, : self.k + 1]
            sensitivity = self.energy.sensitivity(values[-1], low) if self.energy else np.inf
            gap = float(np.ptp(values[max(after_gap - 1, 0) : after_gap + 1]))
            return gap, sensitivity

        gaps, sensitivities = np.reshape(list(self.basis.map(measure, pairs.values())), (-1, 2)).T
        return replace(
            self,
            anchors=tuple(dict.fromkeys([*self.anchors, *pairs])),
            gaps=(*self.gaps, *gaps),
            anchor_sensitivity=sensitivities.max(initial=self.anchor_sensitivity),
        )

    def _scale_by_accuracy(self, solution: Solution) -> np.ndarray:
        """The eigenvectors of an anchor, each divided by the error that it may have.

        After this scaling, a direction with a norm below 1 is not worth adding to Q.
        """
        values = solution.values / (solution.scale or 1)  # as if ‖S‖ were 1
        # The eigensolver's target for each residual, relative to the distance from eigenvalue k to
        # the last one. Below, a vector under the k-th takes its own distance to the last instead.
        allowed = Request(self.k, self.num_pairs, accuracy=self.accuracy).relative_targets(values)
        far_gaps = np.maximum(values[-1] - values, values[-1] - values[self.k - 1])
        return solution.vectors / np.maximum(allowed * far_gaps, REDUNDANT)
