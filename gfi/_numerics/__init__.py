"""Numerical building blocks that know no graph: decompositions, Chebyshev series and bounds."""
