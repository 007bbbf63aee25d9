"""The coordinates in which a box is sampled."""

import jax.numpy as jnp
import numpy as np

import gfi
from gfi._fit.box.search import LogCoordinates

BOX = np.array([(0.0, 1.0)] * 2)


def test_samples_crowd_to_a_face_on_which_all_eigenvalues_are_small(last_search):
    family = gfi.families.affine([np.diag(np.r_[:45])], lambda p: jnp.r_[1e-5 + p[1]])
    gfi.fit(family, 1, BOX)
    heights = np.array(last_search()[1].samples(64, 0))[:, 1]
    assert ((heights > 0) & (heights < 1e-3)).sum() > 5


def test_the_samples_of_a_box_reach_its_faces():
    box = np.array([[0.0, 1.0]] * 2)
    points = np.array(LogCoordinates(box, np.full((2, 2), 0.25)).samples(64, seed=0))
    assert (points == 0).any(axis=0).all() and (points == 1).any(axis=0).all()
