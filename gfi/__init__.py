"""Low-pass filters on graphs that change with a parameter, from a few eigensolves."""

from gfi import chebyshev, csbm, families, graphs, grassmann, responses
from gfi.filters import Spectrum, apply_filter, rayleigh_ritz
from gfi.fitting.eigensolvers import lowest_eigenpairs
from gfi.fitting.fit import fit
from gfi.fitting.samples import fit_samples
from gfi.fitting.verdict import ConvergenceWarning
from gfi.model import Model
from gfi.queries import eigenvalues, error_estimate, low_pass, spectrum
