"""Matrices that the tests of several solvers share."""

import networkx as nx

from gfi.graphs import laplacian

# The adjacency matrix of a random graph with hubs.
RANDOM = nx.to_scipy_sparse_array(nx.barabasi_albert_graph(300, 3, seed=0), dtype=float)
# Its regularized Laplacian, scaled to a norm of at most 1 as the solvers expect.
SOCIAL = laplacian(RANDOM, "regularized") / 2
