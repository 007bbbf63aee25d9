"""Ready-made families: graphs whose weights depend on t. Pass one to `gfi.fit`.

A family of graphs takes `kind`: "combinatorial", "normalized", "regularized" or "adjacency".
The regularized Laplacian also takes `regularization`, its τ, which does not depend on t. By
default that is the mean degree, averaged over the family's interval.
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
