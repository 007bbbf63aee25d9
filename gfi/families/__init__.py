"""Ready-made families to pass to `gfi.fit`.

A family is a function from a parameter t to a symmetric matrix S(t). Any such function can be
fitted. Those in this module build a sparse S(t) from common kinds of data. Where the data allows,
they also tell `gfi.fit` the range of t, where S(t) has kinks or jumps, and the vertices' names.

Most of them define a graph with the edge weights w_ij(t). Let W be the matrix of these weights, and
D the diagonal matrix of the degrees, which are the sums of the absolute weights at each vertex. The
argument `kind` then chooses the shift operator S(t)::

    "combinatorial"   D − W, which is the default
    "normalized"      D^(−1/2) (D − W) D^(−1/2), with a row of zeros for an isolated vertex
    "regularized"     I − (D + τI)^(−1/2) W (D + τI)^(−1/2)
    "adjacency"       W

The regularized Laplacian suits graphs whose vertices come and go, because it moves isolated
vertices and small components away from the low end of the spectrum. Its τ is the argument
`regularization`, and does not depend on t. By default it is the mean degree, averaged over the
family's interval, or 1 if that mean is 0. So a family without an interval needs it passed,
except that `layers` takes the mean degree of each layer.

A graph may be given in any of the forms that `gfi.graphs` lists. Self-loops are ignored. Times may
be dates, which count as seconds since 1970.
"""

from gfi._operators.edge_sets import KINDS as KINDS
from gfi.families.edges import similarity_corrected, threshold, weighted_edges
from gfi.families.family import Family
from gfi.families.filtration import rips
from gfi.families.meshes import mesh
from gfi.families.points import kernel_width, moving_points
from gfi.families.sampled import snapshots
from gfi.families.sums import affine, layers
from gfi.families.timed import contacts

__all__ = [
    "Family",
    "affine",
    "contacts",
    "kernel_width",
    "layers",
    "mesh",
    "moving_points",
    "rips",
    "similarity_corrected",
    "snapshots",
    "threshold",
    "weighted_edges",
]
