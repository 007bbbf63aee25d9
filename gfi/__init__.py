"""Low-pass filters on graphs that change with a parameter, from a few eigensolves.

A *family* is any function from a parameter t to a real symmetric n × n matrix, such as the
Laplacian of a graph that changes with time. Its low-pass filter maps a signal x to V h(Λ) Vᵀ x,
where Λ and V are the lowest k eigenvalues and eigenvectors at t, and h is the *response*. gfi
solves a few of these eigenproblems and interpolates the rest, to a tolerance that you name.

There are two steps. `fit` runs in NumPy and returns a `Model`. The *queries* then evaluate that
model in JAX. Here the family is the Laplacian of a path with three vertices and weights t, and the
response is h(λ) = 1 − λ/4:

>>> import gfi
>>> import numpy as np
>>> family = gfi.families.weighted_edges([[0, 1], [1, 2]], lambda t: [t, t])
>>> model = gfi.fit(family, k=2, at=[1.0, 2.0])
>>> model.converged
True
>>> result = gfi.low_pass(model, 2.0, signal=[1, 5, 9], response=[1, -0.25])
>>> print(np.asarray(result).round(3))
[3. 5. 7.]

**Fitting.** `fit` makes a model at given values of t, over an interval, or over a box of several
parameters. `fit_samples` makes one from matrices or eigenpairs that you already have. Their
tolerance refers to d_F, the Frobenius distance between the projector on the model's k eigenvectors
and the true one. A model that misses it comes with a `ConvergenceWarning`. `save` and `load` keep a
model in a file.

**Queries.** A query takes one value of t, or a 1-D array of T values, which adds a first axis to
its result. With d parameters, t has the shape (d,) or (T, d). A t outside the model's range, or at
none of its given points, raises ValueError, or gives NaN if JAX traces it.

- `low_pass` and `filter_bank` filter a signal, and `reconstruct` fills in its missing values.
- `spectrum` and `eigenvalues` return the eigenpairs, and `error_estimate` their estimated d_F.
- `low_pass_chunks` and `low_pass_sharded` divide a long batch of t into chunks, or over devices.
- `track` follows each eigenvector along t, and `cluster` follows clusters of vertices.
- `certify` proves a bound on d_F.

Those in the first two items work under `jit`, `vmap` and `grad`. A model at given points has no
derivative in t.

**One matrix.** `lowest_eigenpairs` and `rayleigh_ritz` return a `Spectrum`, and `apply_filter`
filters a signal with it.

**Modules.**

- `families`, `graphs` and `csbm` build families, Laplacians and the paper's block model.
- `responses` has common responses h, such as the heat kernel.
- `paper` has the algorithms of the paper in pure JAX, and `analysis` has its error bounds. The
  paper is Savostianov, Schaub and Stamm, *Grassmanian Interpolation of Low-Pass Graph Filters*
  (arXiv 2510.23235).
- `grassmann` and `chebyshev` have the geometry of subspaces and polynomial interpolation.
- `classification` labels vertices, with `classify` as its main function.
- `io` reads graphs, meshes and signals from files, and `plots` draws results.

`import gfi` gives every public name. Results are float64 if JAX's x64 mode is on, and float32
otherwise. Importing gfi changes no JAX setting. Wrong input raises ValueError or TypeError.
docs/method.md explains the method, and docs/guarantees.md what it promises.
"""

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
