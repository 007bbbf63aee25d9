"""The formulas that turn edges, triangles and weights into matrices."""
