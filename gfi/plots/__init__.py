"""Pictures of a model and of signals. Each draws on `ax`, or on a new figure, and returns it."""

from gfi.plots.models import eigenvalues, error_estimate, gap
from gfi.plots.signals import clusters, flow, signal
from gfi.plots.surfaces import surface

__all__ = ["clusters", "eigenvalues", "error_estimate", "flow", "gap", "signal", "surface"]
