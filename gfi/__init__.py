"""Low-pass filters on graphs that change with a parameter, from a few eigensolves."""

import sys as _sys

from gfi import (
    _released_paths,
    analysis,
    chebyshev,
    classification,
    csbm,
    families,
    graphs,
    grassmann,
    io,
    paper,
    plots,
    responses,
)
from gfi._fit.fit import fit
from gfi._fit.from_samples import fit_samples
from gfi._fit.verdict import ConvergenceWarning
from gfi._model.model import Model
from gfi._model.queries import eigenvalues, error_estimate, filter_bank, low_pass, spectrum
from gfi._model.sweeps import low_pass_chunks, low_pass_sharded
from gfi._solvers.lowest import lowest_eigenpairs
from gfi._tasks.certification import certify
from gfi._tasks.clustering import cluster
from gfi._tasks.reconstruction import reconstruct
from gfi._tasks.tracking import track
from gfi.classification import classify
from gfi.filters import Spectrum, apply_filter, rayleigh_ritz
from gfi.io.storage import load, save

__all__ = [
    "ConvergenceWarning",
    "Model",
    "Spectrum",
    "analysis",
    "apply_filter",
    "certify",
    "chebyshev",
    "classification",
    "classify",
    "cluster",
    "csbm",
    "eigenvalues",
    "error_estimate",
    "families",
    "filter_bank",
    "fit",
    "fit_samples",
    "graphs",
    "grassmann",
    "io",
    "load",
    "low_pass",
    "low_pass_chunks",
    "low_pass_sharded",
    "lowest_eigenpairs",
    "paper",
    "plots",
    "rayleigh_ritz",
    "reconstruct",
    "responses",
    "save",
    "spectrum",
    "track",
]

_released_paths.register(_sys.modules[__name__])
