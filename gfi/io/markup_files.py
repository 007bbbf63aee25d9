"""Parsers for the graph formats GML, GraphML and GEXF, which `read_graph` calls.

All three describe a graph as a tree of nodes and edges with attributes, one of which is the weight.
GraphML and GEXF are XML. GML has its own syntax, and is converted to the same kind of element tree,
so that `_entries` can build the graph for all three. Its `Entries` are the (m, 2) vertex indices of
the edges, their weights, and the labels of the vertices. The two ends of an undirected edge are
sorted, so that a–b and b–a are repeats, whose weights are added later.

The argument `weight` is the user's option: the name of an attribute, False for no weights, or None
to take the attribute that is called weight or value.
"""

import html
import re
from collections import Counter, defaultdict
from xml.etree.ElementTree import Element, SubElement, TreeBuilder
from xml.parsers import expat

import numpy as np

from gfi._util import naming
from gfi.io.entries import Entries, undirected
from gfi.io.files import PathLike
from gfi.io.line_formats import NUMBER
from gfi.io.messages import refuse, warn

# A comment, a key with its value or an opening bracket, a closing bracket, or anything invalid.
_GML_TOKEN = re.compile(r'#.*|([A-Za-z_]\w*+)(?:\s|#.*+)*+(\[|"[^"]*"|[^\s\[\]"#]+)|\]|\S+')
# The tags that each XML element may hold. The content of other elements is not checked.
_ALLOWED_CHILDREN = {
    "graphml": {
        "graphml": "key graph data desc",
        "graph": "node edge data desc",
        "key": "default desc",
        "node": "graph port data desc",
        "edge": "graph data desc",
    },
    "gexf": {
        "gexf": "meta graph",
        "graph": "meta attributes nodes edges",
        "nodes": "node",
        "edges": "edge",
        "attributes": "attribute",
        "attvalues": "attvalue",
        "node": "attvalues spells slices nodes edges parents color position size shape",
        "edge": "attvalues spells slices color thickness shape",
    },
}
# The names of edge attributes that identify the edge, that hold times, and that hold its kind.
_IDENTIFIER = re.compile(r"(?i)(source|target)(port)?|directed|(edge.?|su)?id|(networkx_)?key")
_TIME = re.compile(r"(?i)(start|end)(open)?|time(stamps?)?|date|intervals|spells|slices")
_RELATION = re.compile(r"(?i)kind|layer|relation|interaction")

_Weight = str | int | None
_Edge = tuple[Element, str]  # an edge, and the file's word for its direction, such as "directed"
# For the name of each attribute, its values as (index of the edge, text). A default has no index.
_Attributes = dict[str, list[tuple[int | None, str]]]


def read_gml(path: PathLike, text: str, weight: _Weight) -> Entries:
    """Read GML. Vertices are named by `label` if all labels differ, and otherwise by `id`."""
    root = _parse_gml(path, text)
    graph = _only_graph(path, root)
    nodes, edges = graph.findall("node"), graph.findall("edge")
    # Any other list is named in a warning, unless it is about drawing.
    known = {graph, *nodes, *edges}
    tags = {child.tag for parent in (root, graph, *edges) for child in parent if child not in known}
    if unread := sorted(tags - {"data", "graphics", "LabelGraphics", "edgeAnchor"}):
        warn(path, f"the lists {unread} are not read.")
    ends = {edge.get(end) for edge in edges for end in ("source", "target")}
    if len(ids := {node.get("id") for node in nodes}) < len(nodes) or ends - ids:
        refuse(path, "a node's id is repeated, or an edge's end is no node's id. Correct it.")
    # GML states one direction for the whole graph, which is applied afterwards.
    directed_edges = [(edge, "directed") for edge in edges]
    entries = _entries(path, nodes, directed_edges, keys=[], weight=weight)
    is_undirected = graph.get("directed", "0") == "0"
    return entries._replace(pairs=undirected(entries.pairs)) if is_undirected else entries


def _parse_gml(path: PathLike, text: str) -> Element:
    """Convert GML to an element tree like that of GraphML, and return its root.

    A list `key [ … ]` becomes an element. A pair `key value` becomes both a child `data` and an XML
    attribute of the list that holds it.
    """
    opened = [Element("file")]  # the lists that are not closed yet, with the innermost last
    for token in _GML_TOKEN.finditer(text):
        key, value = token.groups()
        if value == "[":
            opened.append(SubElement(opened[-1], key))
        elif key and not (key in ("source", "target") and key in opened[-1].attrib):
            # A second source or target in one edge does not get here, and is refused below.
            value = _gml_value(value)
            SubElement(opened[-1], "data", key=key).text = value
            opened[-1].set(key, value)
        elif token[0] == "]" and len(opened) > 1:
            opened.pop()
        elif token[0][0] != "#":
            line = text.count("\n", 0, token.start()) + 1
            refuse(path, f"{token[0]!r} is not valid GML here. Correct it.", line)
    if len(opened) > 1:
        refuse(path, f"the GML list {opened[-1].tag!r} is not closed. The file may be cut off.")
    return opened[0]


def _gml_value(token: str) -> str:
    """Return a GML value as text. Numbers get one spelling, so that the ids 7 and 007 match.

    A string loses its quotes and line breaks, and HTML entities such as `&amp;` are decoded.
    """
    if NUMBER.fullmatch(token):
        return (
            str(int(token))
            if token.lstrip("+-").isdecimal()
            else naming.normalized_text(float(token))
        )
    joined = " ".join(re.split(r"(?<!\s)\s*\n\s*", token)).strip('"')
    return re.sub(r"&#?\w+;", lambda entity: html.unescape(entity[0]), joined)


def read_graphml(path: PathLike, text: str, weight: _Weight) -> Entries:
    """Read GraphML. Vertices are named by their `id`, and nested graphs are flattened."""
    root = _parse_xml(path, "graphml", text)[-1]
    default = _only_graph(path, root).get("edgedefault", "")
    nodes = [node for graph in root.iter("graph") for node in graph.findall("node")]
    edges = [
        (edge, edge.get("directed", graph.get("edgedefault", default)))
        for graph in root.iter("graph")
        for edge in graph.findall("edge")
    ]
    return _entries(path, nodes, edges, keys=root.findall("key"), weight=weight, use_labels=False)


def read_gexf(path: PathLike, text: str, weight: _Weight) -> Entries:
    """Read GEXF. Vertices are named by `label` if all labels differ, and otherwise by `id`."""
    elements = _parse_xml(path, "gexf", text)
    graph = _only_graph(path, elements[-1])
    # Times in the attributes of an edge are reported by `_weights`.
    words = {word for e in elements if e.tag != "edge" for word in (e.tag, *e.attrib)}
    if times := sorted(filter(_TIME.fullmatch, words)):
        warn(path, f"the times of this dynamic graph, in {times}, are not read.")
    nodes = [element for element in elements if element.tag == "node"]
    edges = [(e, e.get("type", graph.get("defaultedgetype", ""))) for e in graph.iter("edge")]
    keys = graph.findall("attributes[@class='edge']/attribute")
    for key in graph.findall("attributes/attribute[@id='weight']"):  # Gephi reserves this id
        key.set("title", "weight")
    return _entries(path, nodes, edges, keys=keys, weight=weight)


def _parse_xml(path: PathLike, format: str, text: str) -> list[Element]:
    """Return all elements without namespaces. Each follows its children, so the root is last."""
    # Such declarations can make a small file expand without limit.
    if re.search("<!ENTITY|<!ATTLIST", text):
        refuse(path, "it declares XML entities or attribute lists. Remove them.")
    parser, builder, elements = expat.ParserCreate(), TreeBuilder(), []
    allowed_children = _ALLOWED_CHILDREN[format]
    opened: list[str] = []  # the tags that are not closed yet, with the innermost last

    def start(name: str, attributes: dict[str, str]) -> None:
        tag, parent = name.rpartition(":")[2], opened[-1] if opened else ""
        if parent in allowed_children and tag not in allowed_children[parent].split():
            refuse(path, f"<{tag}> in <{parent}> is unknown. Remove it.", parser.CurrentLineNumber)
        opened.append(tag)
        builder.start(tag, attributes)

    parser.StartElementHandler, parser.CharacterDataHandler = start, builder.data
    parser.EndElementHandler = lambda _: elements.append(builder.end(opened.pop()))
    try:
        # The XML declaration goes, because the text is decoded already and blanks may precede it.
        parser.Parse(re.sub(r"^(\s*+)<\?xml\s[^>]*>", r"\1", text), True)
    except expat.ExpatError as error:
        refuse(path, f"this is not valid XML ({error}). Correct it, or export it again.")
    return elements


def _only_graph(path: PathLike, root: Element) -> Element:
    if len(graphs := root.findall("graph")) != 1:
        refuse(path, f"it holds {len(graphs)} graphs. Save each in a file of its own.")
    return graphs[0]


def _entries(
    path: PathLike,
    nodes: list[Element],
    edges: list[_Edge],
    *,
    keys: list[Element],
    weight: _Weight,
    use_labels: bool = True,
) -> Entries:
    """Build the entries of a graph from its elements.

    Args:
        path: what messages call the file.
        nodes: the elements of the vertices. An endpoint that has none becomes a vertex too.
        edges: the elements of the edges, each with its direction.
        keys: the elements that declare the names and the defaults of the edges' attributes.
        weight: the user's option.
        use_labels: whether to name the vertices by `label`, provided that all labels differ.
    """
    labels = {node.get("id"): node.get("label") for node in nodes}
    if len(labels) < len(nodes):
        counts = Counter(node.get("id") for node in nodes)
        repeated = [id for id, count in counts.items() if count > 1][:10]
        fix = "If they are different vertices, give each its own id."
        warn(path, f"the nodes that share one of the ids {repeated} are merged. {fix}")
    ends = []  # the source and the target of one edge after another
    for edge, direction in edges:
        source, target = edge.get("source"), edge.get("target")
        if source is None or target is None or None in labels:
            refuse(path, "a node lacks its id, or an edge its source or target. Add it.")
        is_directed = direction in ("directed", "true", "1")
        ends += [source, target] if is_directed else sorted([source, target])
    labels |= {end: None for end in ends if end not in labels}  # vertices without a node
    indices = {id: i for i, id in enumerate(labels)}
    pairs = np.array([indices[end] for end in ends], np.int64).reshape(-1, 2)
    are_distinct = len(set(labels.values()) - {None}) == len(labels)
    vertices = list(
        map(naming.normalized_text, labels.values() if use_labels and are_distinct else labels)
    )
    return Entries(pairs, _weights(path, _attributes(edges, keys), len(edges), weight), vertices)


def _attributes(edges: list[_Edge], keys: list[Element]) -> _Attributes:
    """Collect the attributes of the edges from their tags and their children, by declared name."""
    name_by_id = {}
    attributes: _Attributes = defaultdict(list)
    for key in keys:
        id = key.get("id", "")
        name_by_id[id] = key.get("attr.name", key.get("title", id))
        if key.get("for", "all") in ("edge", "all") and (default := key.findtext("default")):
            attributes[name_by_id[id]].append((None, default))
    for i, (edge, _) in enumerate(edges):
        for child in edge.findall("attvalues/attvalue") + edge.findall("data"):
            id = child.get("key", child.get("for", child.get("id", "")))
            attributes[name_by_id.get(id, id)].append((i, child.get("value", child.text or "")))
        if (drawn := edge.findtext("data/*/EdgeLabel")) is not None:  # as yEd writes a label
            attributes["label"].append((i, drawn))
        for name, value in edge.attrib.items():
            attributes[name].append((i, value))
    return attributes


def _weights(path: PathLike, attributes: _Attributes, count: int, weight: _Weight) -> np.ndarray:
    """Return the weight of each of `count` edges, and warn of other attributes that may matter.

    An edge without a weight gets the attribute's default, or else 1.
    """
    used = _weight_names(attributes, weight)
    unused = {
        name: {text.strip() for _, text in values}
        for name, values in attributes.items()
        if name not in used
    }
    numeric = _numeric_names(unused)
    # Only attributes that hold nothing but numbers are offered as weights.
    usable = [name for name in numeric if all(map(NUMBER.fullmatch, unused[name]))]
    advice = f"Pass {' or '.join(f'weight={choice!r}' for choice in [*usable, False])}."
    if not used and isinstance(weight, str):
        refuse(path, f"there is no edge attribute {weight!r}. {advice}")
    if not used and numeric and weight is not False:
        warn(path, f"the edge attributes {numeric} are not read, so each edge weighs 1. {advice}")
    for name, texts in unused.items():
        if _TIME.fullmatch(name) or (_RELATION.fullmatch(name) and len(texts) > 1):
            what = "times" if _TIME.fullmatch(name) else "relations"
            warn(path, f"the {what} in {name!r} are not read, so all edges make one graph.")
    given = [value for name in used for value in attributes[name]]
    by_edge = dict(given)
    if len(by_edge) < len(set(given)):
        warn(path, f"an edge's {used[0]!r} changes over time or repeats. The last listed is used.")
    default = by_edge.get(None, "1")
    cells = (by_edge.get(i, default).lower() for i in range(count))
    try:
        return np.array([float({"true": 1, "false": 0}.get(cell, cell)) for cell in cells])
    except ValueError as error:
        refuse(path, f"a weight is no number ({error}). {advice}")


def _weight_names(attributes: _Attributes, weight: _Weight) -> list[str]:
    """Return the names of the attributes that hold the weights.

    An exact match of `weight` is taken alone. Otherwise letter case is disregarded.
    """
    if weight is False:
        return []
    if isinstance(weight, str) and weight in attributes:
        return [weight]
    for wanted in [weight] if isinstance(weight, str) else ["weight", "value"]:
        if alike := [name for name in attributes if name.casefold() == wanted.casefold()]:
            return alike
    return []


def _numeric_names(texts: dict[str, set[str]]) -> list[str]:
    """Return the attributes that hold any number, except ids and the three parts of a colour."""
    colour = {"r", "g", "b"} if texts.keys() >= {"r", "g", "b"} else set()
    others = [name for name in texts if name not in colour and not _IDENTIFIER.fullmatch(name)]
    return [name for name in others if any(map(NUMBER.fullmatch, texts[name]))]
