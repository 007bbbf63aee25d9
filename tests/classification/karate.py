"""Zachary's karate club, with the club that each member joined, for the tests of this folder."""

import networkx as nx
import numpy as np

from gfi import classification as steps

KARATE = nx.to_scipy_sparse_array(nx.karate_club_graph(), weight=None, dtype=float)
CLUBS = np.array([club == "Officer" for _, club in nx.karate_club_graph().nodes("club")], int)


def karate_family():
    """G(δ) for an embedding in two dimensions, while it has at most three components."""
    embedding = steps.embed(KARATE, 2)
    return steps.dot_product_graphs(embedding, steps.suggest_interval(embedding, k=3))
