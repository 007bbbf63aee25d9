"""GML, GraphML and GEXF, parsed by NetworkX.

All are read as directed multigraphs, so that their edges follow the same rules as an edge list.
"""

import io
import re
import warnings
from collections.abc import Callable
from typing import Any
from xml.etree import ElementTree

import numpy as np

from gfi import _names
from gfi.io import rows
from gfi.io.files import PathLike
from gfi.io.rows import Entries

_GEXF = "http://www.gexf.net/1.2draft"  # the name of an XML namespace


def gml(path: PathLike, text: str, weight: Any) -> Entries:
    """Vertices are named by `label` if each has its own, and otherwise by `id`."""
    import networkx  # slow to import

    directed = re.search(r"\bdirected\s+1\b", re.sub(r'"[^"]*"', "", text))
    text = re.sub(r'"[^"]*"|\b(directed|multigraph)\s+[01]\b', lambda m: "" if m[1] else m[0], text)
    text = re.sub(r"(?m)^[ \t]*graph\s*\[", r"\g<0> directed 1 multigraph 1 ", text, count=1)
    # NetworkX would take 1e-3 for the integer 1 and an attribute e.
    text = re.sub(
        r'"[^"]*"|(?<=\s)([-+]?\d+)([eE][-+]?\d+)',
        lambda m: f"{m[1]}.0{m[2]}" if m[1] else m[0],
        text,
    )
    graph = _parsed(path, "GML", lambda: networkx.parse_gml(text, label="id"))
    found = _entries(path, graph, _labels(graph), weight)
    return found if directed else found._replace(pairs=rows.undirected(found.pairs))


def graphml(path: PathLike, text: str, weight: Any) -> Entries:
    """Vertices are named by their `id`. Nested graphs are flattened."""
    import networkx  # slow to import

    root, top = _tree(path, "GraphML", text)
    for key in root.iterfind("{*}key"):
        if key.get("for", "all") == "all":  # NetworkX applies only the defaults for edges
            key.set("for", "edge")
    members = []
    for graph in root.findall(".//{*}graph"):
        default = (
            "true" if graph.get("edgedefault", top.get("edgedefault")) == "directed" else "false"
        )
        for edge in graph.iterfind("{*}edge"):
            _orient(edge, edge.attrib.pop("directed", default) == "true")
        members += [each for each in graph if not each.tag.endswith(("data", "desc"))]
    for member in members:
        member[:] = [each for each in member if not each.tag.endswith("graph")]
        member.attrib.pop("yfiles.foldertype", None)
    top[:], top.attrib = members, {"edgedefault": "directed"}
    flat = ElementTree.tostring(root, "unicode")
    graph = _parsed(path, "GraphML", lambda: networkx.parse_graphml(flat, force_multigraph=True))
    return _entries(path, graph, list(graph), weight)


def gexf(path: PathLike, text: str, weight: Any) -> Entries:
    """Vertices are named by `label` if each has its own, and otherwise by `id`."""
    import networkx  # slow to import

    # The versions differ in nothing that is read here, and NetworkX does not know them all.
    text = re.sub(r"""xmlns=["'][^"']*gexf\.net/[^"']*["']""", f'xmlns="{_GEXF}"', text, count=1)
    root, top = _tree(path, "GEXF", text)
    for number, edge in enumerate(root.iterfind(".//{*}edge")):
        _orient(edge, edge.attrib.pop("type", top.get("defaultedgetype")) == "directed")
        edge.set("id", str(number))
    top.set("defaultedgetype", "directed")
    if top.get("mode") == "dynamic":
        warnings.warn(f"{path}: the times of this dynamic graph are not read.", stacklevel=4)
    graph = _parsed(
        path, "GEXF", lambda: networkx.read_gexf(io.BytesIO(ElementTree.tostring(root)))
    )
    return _entries(path, graph, _labels(graph), weight)


def _tree(path: PathLike, name: str, text: str) -> tuple[Any, Any]:
    """The root of an XML file, and its one graph."""
    if "<!ENTITY" in text:
        raise ValueError(f"{path} declares XML entities, which {name} does not need. Remove them.")
    text = re.sub(r"^\s*(<\?xml.*?\?>)?", "", text)
    root = _parsed(path, name, lambda: ElementTree.fromstring(text))
    graphs = root.findall("{*}graph")
    if len(graphs) != 1:
        raise ValueError(f"{path} holds {len(graphs)} graphs. Save each in a file of its own.")
    return root, graphs[0]


def _orient(edge: Any, directed: bool) -> None:
    """Turn all undirected edges one way, so that a–b and b–a add. Equal ids would merge them."""
    edge.attrib.pop("id", None)
    if not directed and (ends := [edge.get("source"), edge.get("target")]).count(None) == 0:
        edge.attrib.update(zip(("source", "target"), sorted(ends)))


def _labels(graph: Any) -> list[Any]:
    names = [data.get("label") for _, data in graph.nodes(data=True)]
    return names if None not in names and len(set(map(str, names))) == len(names) else list(graph)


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
    return Entries(pairs, weights, [_names.text(each) for each in names])
