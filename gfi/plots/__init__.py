"""Pictures of a fitted model, and of signals on graphs and meshes, drawn with Matplotlib.

Each function draws on the axes `ax`, or on a new figure if you pass none, and returns the axes. It
neither shows nor saves the figure.

`eigenvalues` and `error_estimate` draw a model of one parameter as curves over t. For a model of
several parameters, they and `gap` draw a colour map over two of the parameters. `signal`, `flow`
and `surface` draw values on vertices, on edges and on a triangle mesh. `clusters` shows the result
of `gfi.cluster`.
"""

from gfi.plots.models import eigenvalues, error_estimate, gap
from gfi.plots.signals import clusters, flow, signal
from gfi.plots.surfaces import surface

__all__ = ["clusters", "eigenvalues", "error_estimate", "flow", "gap", "signal", "surface"]
