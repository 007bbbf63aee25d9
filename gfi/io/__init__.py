"""Readers for graphs, contacts and data on vertices. docs/formats.md has the rules."""

from gfi.io.contacts import Contacts, read_contacts
from gfi.io.graph import Graph, read_graph
from gfi.io.storage import saved_vertices
from gfi.io.vertex_data import read_features, read_labels, read_signal

__all__ = [
    "Contacts",
    "Graph",
    "read_contacts",
    "read_features",
    "read_graph",
    "read_labels",
    "read_signal",
    "saved_vertices",
]
