"""The formulas that turn edges, triangles and weights into matrices.

`gfi.graphs` publishes those for a single graph or mesh. `gfi.families` and `gfi.paper` use them to
build the matrix S(t) of a family at each t.
"""
