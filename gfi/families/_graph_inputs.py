"""Turn the graphs, pairs and vertex names that a user passes to a family into row indices.

A user may refer to a vertex by its row in the matrix or by a name, and several graphs may each
know only some of the vertices. The functions of `gfi.families` call this module first, and work
with rows from then on. `gfi._util.naming` does the matching of names.
"""

import warnings
from collections.abc import Collection, Sequence

import numpy as np
import numpy.typing as npt
import scipy.sparse as sp

from gfi._operators.edge_sets import Edges
from gfi._util import host_matrices, naming, validation
from gfi._util.types import GraphLike, Vertex


def align_adjacencies(
    graphs: Sequence[GraphLike],
) -> tuple[list[sp.csr_array], list[Vertex] | None]:
    """Check the graphs, and put those that name their vertices on the union of all names.

    Returns:
        The adjacency matrices, and the names of their rows, or None if no graph has names.
    """
    return naming.on_common_vertices(
        graphs, lambda matrix, _index: host_matrices.as_adjacency(matrix)
    )


def weights_on_common_edges(
    graphs: Sequence[GraphLike], noun: str
) -> tuple[Edges, sp.csc_array, list[Vertex] | None]:
    """Describe G graphs by their weights on the union of their edges.

    Args:
        graphs: graphs of one size, or graphs that name their vertices.
        noun: what an error message calls the graphs, such as "snapshots".

    Returns:
        The m edges that occur in any graph; a sparse (m, G) array with the weights of each graph
        in a column; and the names of the vertices, or None if no graph has names.
    """
    matrices, vertices = align_adjacencies(graphs)
    if len({matrix.shape for matrix in matrices}) != 1:
        raise ValueError(
            f"The {noun} differ in size, or there are none. Give all of them the same vertices, "
            "with a row of zeros for a vertex that is absent."
        )
    upper_triangles = [sp.triu(matrix, 1, format="coo") for matrix in matrices]
    for upper in upper_triangles:
        upper.eliminate_zeros()
    # List the edges of all graphs one after another, and then merge the pairs that repeat. The
    # sparse matrix `sum_by_edge` does that merging: it adds up the rows of all pairs of one edge.
    pairs = np.concatenate([np.column_stack(upper.coords) for upper in upper_triangles])
    edges, sum_by_edge = Edges.from_pairs(pairs, matrices[0].shape[0])
    graph_of_pair = np.repeat(np.arange(len(matrices)), [upper.nnz for upper in upper_triangles])
    weights = np.concatenate([upper.data for upper in upper_triangles])
    weights_by_pair = sp.csr_array(
        (weights, (np.arange(len(pairs)), graph_of_pair)), (len(pairs), len(matrices))
    )
    return edges, sp.csc_array(sum_by_edge @ weights_by_pair), vertices


def pairs_as_rows(
    pairs: npt.ArrayLike,
    *,
    n: int | None,
    vertices: Collection[Vertex] | None,
    by_name: bool | None,
    argument: str,
) -> tuple[np.ndarray, int, list[Vertex] | None]:
    """Translate (m, 2) pairs of vertices, which are names or row indices, into row indices.

    Text is taken as names, and so are integers of the dtype object unless `by_name` is False.
    Call this directly from the public function, so that its warnings point at the user's line.

    Args:
        pairs: the user's pairs.
        n: the number of vertices, or None to infer it.
        vertices: the name of each row. If it is None and `pairs` holds names, the rows are
            numbered in the order in which the names first appear.
        by_name: whether integers in `pairs` are names or rows. With None they are rows, unless
            all are in `vertices` and one cannot be a row.
        argument: the name of the user's argument that holds the pairs, for messages.

    Returns:
        The (m, 2) row indices, the number of vertices, and their names or None.
    """
    pairs = np.asarray(pairs)
    if by_name is False and pairs.dtype == object:  # pandas' nullable integers arrive as objects.
        pairs = np.array(pairs.tolist())
    holds_names = by_name or pairs.dtype.kind in "OUT"  # objects, or either type of string
    if holds_names and pairs.ndim == 2:
        names = pairs.ravel().tolist()
        if any(map(_is_missing, names)):
            raise ValueError("A vertex of a pair is missing. Remove those rows first.")
        if vertices is None:
            vertices = list(dict.fromkeys(names))
            could_be_rows = all(isinstance(v, int | np.integer) and v >= 0 for v in vertices)
            # Warn if reading the integers as rows would number the vertices differently.
            if not by_name and could_be_rows and vertices != list(range(len(vertices))):
                warnings.warn(
                    f"The integers in {argument} have a nullable or object type, and are taken as "
                    "names in order of appearance. Pass by_name=True if they are names, or "
                    "by_name=False if they are rows.",
                    stacklevel=3,
                )
    if vertices is not None:
        n = len(vertices) if n is None else validation.as_integer("n", n, 1)
        pairs = naming.chosen_rows(
            pairs,
            naming.Names(vertices),
            allowed=range(len(vertices)),
            by_name=by_name,
            argument=argument,
        )
        if pairs.dtype.kind in "iu" and pairs.max(initial=0) >= n:
            raise ValueError(
                f"There is no row {pairs.max()} among {n} vertices. If the integers in {argument} "
                "are names, list all of them in vertices=."
            )
    pairs, n = Edges.validate_pairs(pairs, n)
    return pairs, n, validate_vertices(vertices, n)


def choose_vertex_names(
    from_graphs: list[Vertex] | None, from_user: Collection[Vertex] | None, n: int
) -> list[Vertex] | None:
    """The names of the n rows, from the graphs or from the argument `vertices`, but not both."""
    if from_graphs is not None and from_user is not None:
        raise ValueError("These graphs name their vertices themselves. Leave out vertices=.")
    return validate_vertices(from_graphs if from_user is None else from_user, n)


def validate_vertices(vertices: Collection[Vertex] | None, n: int) -> list[Vertex] | None:
    """Return `vertices` as a list, after checking that they are n distinct names. None passes."""
    if vertices is None:
        return None
    if not len(set(vertices)) == len(vertices) == n:
        raise ValueError(
            f"There are {len(set(vertices))} distinct vertices. Name each of the {n} rows once."
        )
    return list(vertices)


def _is_missing(name: object) -> bool:
    """Whether `name` is None, or is NaN, NaT or pandas' NA, none of which equals itself."""
    # NA == NA is NA again, which has no truth value. So the comparison goes through its text.
    return name is None or str(name == name) != "True"
