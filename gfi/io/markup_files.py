"""GML and GraphML, parsed by NetworkX.

Both are read as directed multigraphs, so that their edges follow the same rules as an edge list.
"""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from gfi.io import columns
from gfi.io.edge_list import Entries
from gfi.io.files import PathLike

GML_START = re.compile(r"^[ \t]*graph\s*\[", re.MULTILINE)


def gml(path: PathLike, text: str, weight: Any) -> Entries:
    """Vertices are named by `label` if each has its own, and otherwise by `id`."""
    import networkx  # slow to import

    text = re.sub(r'"[^"]*"|\b(directed|multigraph)\s+[01]\b', lambda m: "" if m[1] else m[0], text)
    text = GML_START.sub(lambda start: f"{start[0]} directed 1 multigraph 1 ", text, count=1)
    # NetworkX would take 1e-3 for the integer 1 and an attribute e.
    text = re.sub(
        r'"[^"]*"|(?<=\s)([-+]?\d+)([eE][-+]?\d+)',
        lambda m: f"{m[1]}.0{m[2]}" if m[1] else m[0],
        text,
    )
    graph = _parsed(path, "GML", lambda: networkx.parse_gml(text, label="id"))
    names = [data.get("label") for _, data in graph.nodes(data=True)]
    distinct = None not in names and len(set(map(str, names))) == len(names)
    return _entries(path, graph, names if distinct else list(graph), weight)


def graphml(path: PathLike, text: str, weight: Any) -> Entries:
    """Vertices are named by their `id`."""
    import networkx  # slow to import

    if "<!ENTITY" in text:
        raise ValueError(f"{path} declares XML entities, which GraphML does not need. Remove them.")
    text = re.sub(r"""^\s*<\?xml.*?\?>|\s(edgedefault|directed)\s*=\s*["']\w*["']""", "", text)
    text = re.sub(r"<graph(?=[\s>/])", '<graph edgedefault="directed"', text)
    graph = _parsed(path, "GraphML", lambda: networkx.parse_graphml(text, force_multigraph=True))
    return _entries(path, graph, list(graph), weight)


def _parsed(path: PathLike, name: str, parse: Callable[[], Any]) -> Any:
    try:
        return parse()
    except Exception as error:  # NetworkX raises many kinds for a damaged file
        raise ValueError(
            f"{path} is not valid {name} ({error}). Correct it, or export it again."
        ) from None


def _entries(path: PathLike, graph: Any, names: list[Any], weight: Any) -> Entries:
    index = {node: position for position, node in enumerate(graph)}
    edges = list(graph.edges(data=True))
    defaults = graph.graph.get("edge_default", {})
    present = {name.casefold(): name for *_, data in [*edges, (defaults,)] for name in data}
    wanted = [weight.casefold()] if isinstance(weight, str) else ["weight", "value"]
    name = None if weight is False else next((present[w] for w in wanted if w in present), None)
    if name is None and isinstance(weight, str):
        raise ValueError(
            f"{path} has no edge attribute {weight!r}. Pass weight= one of {list(present)}."
        )
    try:
        weights = np.array([float(data.get(name, defaults.get(name, 1))) for *_, data in edges])
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{path}: a weight is no number ({error}). Correct it, or pass weight=False."
        ) from None
    pairs = np.array([(index[u], index[v]) for u, v, _ in edges], dtype=np.int64).reshape(-1, 2)
    return Entries(pairs, weights, [columns.label(str(each)) for each in names])
