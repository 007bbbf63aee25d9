"""The fit at given points: `gfi.fit(family, k, at=t)`.

The model is a table of the eigenpairs at each point. `points_fit.py` runs these steps in order:

1. `interpolated.py`: if there are many points, and a fit over their whole range should take less
   work than a solve at each, it makes that fit and reads the answers from it.
2. `runs.py`: all points that still lack an answer are solved, in runs of neighbours.
3. `report.py`: the points that miss the tolerance are named in a warning, by cause.
4. `tables.py`: the answers become the arrays of a `Model`.
"""
