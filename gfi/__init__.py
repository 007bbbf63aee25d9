"""Low-pass filters on graphs that change with a parameter, from a few eigensolves."""

from gfi import (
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
from gfi.certification import certify
from gfi.classification import classify
from gfi.clustering import cluster
from gfi.filters import Spectrum, apply_filter, rayleigh_ritz
from gfi.fitting.fit import fit
from gfi.fitting.from_samples import fit_samples
from gfi.fitting.verdict import ConvergenceWarning
from gfi.io.storage import load, save
from gfi.model import Model
from gfi.queries import eigenvalues, error_estimate, filter_bank, low_pass, spectrum
from gfi.reconstruction import reconstruct
from gfi.solvers.lowest import lowest_eigenpairs
from gfi.sweeps import low_pass_chunks, low_pass_sharded
from gfi.tracking import track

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
