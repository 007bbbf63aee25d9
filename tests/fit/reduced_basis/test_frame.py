"""What a frame records about its anchors."""

import numpy as np
import scipy.sparse as sp

import gfi
from gfi._fit.anchors import Solver
from gfi._fit.approximation.sampler import Sampler
from gfi._fit.budget import Budget, WorkCounter
from gfi._fit.reduced_basis.frame import Frame
from tests import reference


def test_the_sensitivity_of_a_frame_covers_an_eigenvector_between_its_anchors():
    def family(t):
        weights = np.where(np.arange(1599) == 800, 1 - 0.4 * np.sin(np.pi * t), 1)
        return sp.csr_array(gfi.graphs.laplacian(reference.path(1600, weights)))

    sampler = Sampler(family, 0.5, budget := Budget(WorkCounter()))
    sampler.finish_checks([0.0, 0.5, 1.0], budget)
    solver = Solver(sampler.matrix, 0.5, 2)
    ends, middle = (
        Frame.of(solver.solve(t, 1e-6, budget), sampler, solver, accuracy=1e-6)
        for t in ([0, 1], [0.5])
    )
    assert ends.anchor_sensitivity < middle.anchor_sensitivity < ends.sensitivity < 1e-3
