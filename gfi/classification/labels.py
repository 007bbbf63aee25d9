"""The labels that a user passes to `classify`, turned into a class number for each vertex.

The user names a vertex either by its row in the adjacency matrix, or by the name that it has in a
graph with names, such as one of NetworkX. The labels themselves can be any sortable values.
"""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import numpy as np

from gfi._util import naming, pandas_objects
from gfi._util.types import AnyArray, Vertex

if TYPE_CHECKING:
    import pandas as pd

Labels: TypeAlias = Union[Mapping[Any, Hashable], Sequence[Hashable], AnyArray, "pd.Series"]
"""A mapping or a Series from vertex to label, or one label for each row."""


def known_labels_by_row(
    labels: Labels, names: list[Vertex] | None, n: int, *, by_name: bool | None, skip_unknown: bool
) -> dict[int, Hashable]:
    """A dictionary from row to label, without the vertices whose label is unknown.

    None and NaN mean unknown, and so do "" and −1 unless `labels` is a mapping.

    Its warnings point at the caller of `classify`, so only `classify` may call it.

    Args:
        labels: what the user passed.
        names: the name of each row, or None if the graph has no names.
        n: the number of vertices.
        by_name: whether integer keys are names or rows. None means rows, with a warning if they
            could be names of other rows.
        skip_unknown: whether a label for a vertex that the graph lacks is skipped, or an error.
    """
    # In a mapping, "" and −1 are classes like any other.
    unknown_markers = (None,) if isinstance(labels, Mapping) else (None, "", -1)
    if by_name and names is None:
        raise ValueError(
            "by_name=True needs a graph with names, such as one of NetworkX. For a matrix, leave "
            "it out, and use rows as the keys of labels."
        )
    if by_name and pandas_objects.is_pandas(labels, "Series"):
        # A Series may be taken in the order of the rows, but a mapping always goes by its keys.
        labels = labels.to_dict()  # type: ignore[union-attr]
    elif isinstance(labels, Mapping) and not by_name and _has_integer_keys(labels):
        if by_name is None and names and _could_name_other_rows(labels, names):
            warnings.warn(
                "The keys of labels are taken as rows, but the graph's nodes are integers in "
                "another order. Pass by_name=True if they are nodes, or by_name=False if they are "
                "rows.",
                stacklevel=3,
            )
        names = None  # so that the keys are matched as rows

    vertices = naming.Names(names) if names else None
    by_row = naming.values_by_row(labels, vertices, n, skip_unknown=skip_unknown)
    if by_row is None:  # the labels are in the order of the rows
        if len(labels) != n:
            raise ValueError(f"There are {len(labels)} labels for {n} vertices. Give one for each.")
        by_row = dict(enumerate(labels.tolist() if hasattr(labels, "tolist") else labels))
    return {
        row: label
        for row, label in by_row.items()
        if not _is_nan(label) and label not in unknown_markers
    }


def number_classes(by_row: dict[int, Hashable], n: int) -> tuple[np.ndarray, np.ndarray]:
    """The distinct labels in sorted order, and for each vertex the index of its label among them.

    A vertex without a label gets the index −1. Fewer than two classes raise ValueError.
    """
    classes, indices = np.unique(np.array(list(by_row.values())), return_inverse=True)
    if len(classes) < 2:
        raise ValueError(
            f"The labels hold {'a single class' if len(classes) else 'no class'}. Give examples of "
            "at least two classes. In a list of labels, −1 means unknown."
        )
    class_of = np.full(n, -1)
    class_of[list(by_row)] = indices
    return classes, class_of


def _has_integer_keys(labels: Mapping) -> bool:
    return all(isinstance(key, int | np.integer) for key in labels)


def _could_name_other_rows(labels: Mapping, names: list[Vertex]) -> bool:
    """Whether all keys are names of vertices, and reading them so would choose other rows."""
    return labels.keys() <= set(names) and any(
        key >= len(names) or names[key] != key for key in labels
    )


def _is_nan(label: object) -> bool:
    """Whether `label` is NaN or pandas' NA, neither of which equals itself."""
    # NA == NA is NA again, which has no truth value. So the result is compared as text.
    return str(label == label) != "True"
