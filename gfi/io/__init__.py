"""Readers for graphs, meshes and data on vertices.

Choose the reader by what your file holds. Every reader of tables also takes a pandas DataFrame.

======================================== ================ ==============================
The file holds                           Read it with     It is data for
======================================== ================ ==============================
one graph, as edges or as a matrix       `read_graph`     any function that takes graphs
events between two vertices, with a time `read_contacts`  `gfi.families.contacts`
a graph for each of several times        `read_snapshots` `gfi.families.snapshots`
edges of several kinds (a multiplex)     `read_layers`    `gfi.families.layers`
a moving mesh, one file for each time    `read_meshes`    `gfi.families.mesh`
the coordinates of points                `read_points`    `gfi.families.kernel_width`
a value for each vertex                  `read_signal`    `gfi.low_pass`
values for each vertex at several times  `read_features`  a filter, with `varying=True`
the classes of some vertices             `read_labels`    `gfi.classify`
======================================== ================ ==============================

A reader for a family returns several fields, such as times and pairs, which the family takes as
separate arguments.

Fitted models are written by `gfi.save` and read by `gfi.load`. `saved_vertices` returns the vertex
labels that were saved with one.

A reader works out the format, the separator, the header and the meaning of each column by itself.
If a file can be read in two ways, it raises a `ValueError` that gives the options for each way. If
it leaves out data that may matter, it warns. docs/tables.md has the rules for CSV files, workbooks
and DataFrames, and docs/formats.md those for all other files.
"""

# For maintainers: the docstring of sources.py follows a file through the modules of this package.

from gfi.io.contacts import Contacts, Snapshots, read_contacts, read_snapshots
from gfi.io.graph import Graph, read_graph
from gfi.io.layers import Layers, read_layers
from gfi.io.meshes import Meshes, read_meshes
from gfi.io.signals import read_features, read_signal
from gfi.io.storage import saved_vertices
from gfi.io.vertex_data import read_labels, read_points

__all__ = [
    "Contacts",
    "Graph",
    "Layers",
    "Meshes",
    "Snapshots",
    "read_contacts",
    "read_features",
    "read_graph",
    "read_labels",
    "read_layers",
    "read_meshes",
    "read_points",
    "read_signal",
    "read_snapshots",
    "saved_vertices",
]
