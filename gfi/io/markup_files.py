"""GML, GraphML and GEXF: trees of vertices and edges, whose attributes hold the weights."""

import html
import re
from collections import Counter, defaultdict
from xml.etree.ElementTree import Element, SubElement, TreeBuilder
from xml.parsers import expat

import numpy as np

from gfi._util import naming
from gfi.io.entries import Entries, undirected
from gfi.io.files import PathLike, refuse, warn
from gfi.io.line_formats import NUMBER

_GML = re.compile(r'#.*|([A-Za-z_]\w*+)(?:\s|#.*+)*+(\[|"[^"]*"|[^\s\[\]"#]+)|\]|\S+')
_CHILDREN = {  # what an element may hold; the content of all others is not looked at
    "graphml": {"graphml": "key graph data desc", "graph": "node edge data desc"}
    | {"key": "default desc", "node": "graph port data desc", "edge": "graph data desc"},
    "gexf": {"gexf": "meta graph", "graph": "meta attributes nodes edges", "nodes": "node"}
    | {"edges": "edge", "attributes": "attribute", "attvalues": "attvalue"}
    | {"node": "attvalues spells slices nodes edges parents color position size shape"}
    | {"edge": "attvalues spells slices color thickness shape"},
}
_HARMLESS = re.compile(r"(?i)(source|target)(port)?|directed|(edge.?|su)?id|(networkx_)?key")
_TIME = re.compile(r"(?i)(start|end)(open)?|time(stamps?)?|date|intervals|spells|slices")
_RELATION = re.compile(r"(?i)kind|layer|relation|interaction")

_Weight = str | int | None  # the option `weight`: an attribute's name, or False for no weights
_Edge = tuple[Element, str]  # with the file's word for its direction
_Attributes = dict[str, list[tuple[int, str]]]  # by name, each value after the index of its edge
_DEFAULT = -1  # stands for the index of an edge, beside an attribute's default


def gml(path: PathLike, text: str, weight: _Weight) -> Entries:
    """Vertices are named by `label` if each has its own, and otherwise by `id`."""
    root = _parse_gml(path, text)
    graph = _graph(path, root)
    nodes, edges = graph.findall("node"), graph.findall("edge")
    known = {graph, *nodes, *edges}
    lists = {each.tag for parent in (root, graph, *edges) for each in parent if each not in known}
    if unread := sorted(lists - {"data", "graphics", "LabelGraphics", "edgeAnchor"}):
        warn(path, f"the lists {unread} are not read.")
    ends = {edge.get(end) for edge in edges for end in ("source", "target")}
    if len(ids := {node.get("id") for node in nodes}) < len(nodes) or ends - ids:
        refuse(path, "a node's id is repeated, or an edge's end is no node's id. Correct it.")
    found = _entries(path, nodes, [(edge, "directed") for edge in edges], [], weight)
    is_undirected = graph.get("directed", "0") == "0"
    return found._replace(pairs=undirected(found.pairs)) if is_undirected else found


def _parse_gml(path: PathLike, text: str) -> Element:
    """The tree that GraphML would have: a list is an element, and a value is its `data`."""
    opened = [Element("file")]
    for token in _GML.finditer(text):
        key, value = token.groups()
        if value == "[":
            opened.append(SubElement(opened[-1], key))
        elif key and not (key in ("source", "target") and key in opened[-1].attrib):
            SubElement(opened[-1], "data", key=key).text = value = _gml_value(value)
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
    if NUMBER.fullmatch(token):
        return str(int(token)) if token.lstrip("+-").isdecimal() else naming.text(float(token))
    joined = " ".join(re.split(r"(?<!\s)\s*\n\s*", token)).strip('"')
    return re.sub(r"&#?\w+;", lambda entity: html.unescape(entity[0]), joined)


def graphml(path: PathLike, text: str, weight: _Weight) -> Entries:
    """Vertices are named by their `id`. Nested graphs are flattened."""
    root = _elements(path, "graphml", text)[-1]
    default = _graph(path, root).get("edgedefault", "")
    nodes = [node for graph in root.iter("graph") for node in graph.findall("node")]
    edges = [
        (edge, edge.get("directed", graph.get("edgedefault", default)))
        for graph in root.iter("graph")
        for edge in graph.findall("edge")
    ]
    return _entries(path, nodes, edges, root.findall("key"), weight, labelled=False)


def gexf(path: PathLike, text: str, weight: _Weight) -> Entries:
    """Vertices are named by `label` if each has its own, and otherwise by `id`."""
    elements = _elements(path, "gexf", text)
    graph = _graph(path, elements[-1])
    words = {word for each in elements if each.tag != "edge" for word in (each.tag, *each.attrib)}
    if times := sorted(filter(_TIME.fullmatch, words)):
        warn(path, f"the times of this dynamic graph, in {times}, are not read.")
    nodes = [each for each in elements if each.tag == "node"]
    edges = [(e, e.get("type", graph.get("defaultedgetype", ""))) for e in graph.iter("edge")]
    keys = graph.findall("attributes[@class='edge']/attribute")
    for key in graph.findall("attributes/attribute[@id='weight']"):  # Gephi reserves this id
        key.set("title", "weight")
    return _entries(path, nodes, edges, keys, weight)


def _elements(path: PathLike, format: str, text: str) -> list[Element]:
    """The elements of an XML file without their namespaces, each after those that it holds."""
    if re.search("<!ENTITY|<!ATTLIST", text):
        refuse(path, "it declares XML entities or attribute lists. Remove them.")
    parser, builder, elements = expat.ParserCreate(), TreeBuilder(), []
    opened: list[str] = []

    def start(name: str, attributes: dict[str, str]) -> None:
        tag, parent = name.rpartition(":")[2], opened[-1] if opened else ""
        if parent in _CHILDREN[format] and tag not in _CHILDREN[format][parent].split():
            refuse(path, f"<{tag}> in <{parent}> is unknown. Remove it.", parser.CurrentLineNumber)
        opened.append(tag)
        builder.start(tag, attributes)

    parser.StartElementHandler, parser.CharacterDataHandler = start, builder.data
    parser.EndElementHandler = lambda _: elements.append(builder.end(opened.pop()))
    try:
        parser.Parse(re.sub(r"^(\s*+)<\?xml\s[^>]*>", r"\1", text), True)
    except expat.ExpatError as error:
        refuse(path, f"this is not valid XML ({error}). Correct it, or export it again.")
    return elements


def _graph(path: PathLike, root: Element) -> Element:
    if len(graphs := root.findall("graph")) != 1:
        refuse(path, f"it holds {len(graphs)} graphs. Save each in a file of its own.")
    return graphs[0]


def _entries(
    path: PathLike,
    nodes: list[Element],
    edges: list[_Edge],
    keys: list[Element],
    weight: _Weight,
    labelled: bool = True,
) -> Entries:
    """The graph of these elements. `keys` declare the attributes of the edges."""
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
    has_own_labels = labelled and len(set(labels.values()) - {None}) == len(labels)
    vertices = list(map(naming.text, labels.values() if has_own_labels else labels))
    return Entries(pairs, _weights(path, _attributes(edges, keys), len(edges), weight), vertices)


def _attributes(edges: list[_Edge], keys: list[Element]) -> _Attributes:
    """All that the edges hold, in their tags and in their children, under the declared names."""
    names = {}
    found: _Attributes = defaultdict(list)
    for key in keys:
        id = key.get("id", "")
        names[id] = key.get("attr.name", key.get("title", id))
        if key.get("for", "all") in ("edge", "all") and (default := key.findtext("default")):
            found[names[id]].append((_DEFAULT, default))
    for i, (edge, _) in enumerate(edges):
        for child in edge.findall("attvalues/attvalue") + edge.findall("data"):
            id = child.get("key", child.get("for", child.get("id", "")))
            found[names.get(id, id)].append((i, child.get("value", child.text or "")))
        if (drawn := edge.findtext("data/*/EdgeLabel")) is not None:  # as yEd writes a label
            found["label"].append((i, drawn))
        for name, value in edge.attrib.items():
            found[name].append((i, value))
    return found


def _weights(path: PathLike, attributes: _Attributes, count: int, weight: _Weight) -> np.ndarray:
    """The weight of each of `count` edges, with a warning of other attributes that may matter."""
    used = _weight_names(attributes, weight)
    unused = {
        name: {text.strip() for _, text in values}
        for name, values in attributes.items()
        if name not in used
    }
    numeric = _numeric_names(unused)
    usable = [name for name in numeric if all(map(NUMBER.fullmatch, unused[name]))]
    advice = f"Pass {' or '.join(f'weight={each!r}' for each in [*usable, False])}."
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
    cells = (by_edge.get(i, by_edge.get(_DEFAULT, "1")).lower() for i in range(count))
    try:
        return np.array([float({"true": 1, "false": 0}.get(cell, cell)) for cell in cells])
    except ValueError as error:
        refuse(path, f"a weight is no number ({error}). {advice}")


def _weight_names(attributes: _Attributes, weight: _Weight) -> list[str]:
    """The attribute that `weight` names exactly, or else those that differ only in letter case."""
    if weight is False:
        return []
    if isinstance(weight, str) and weight in attributes:
        return [weight]
    for wanted in [weight] if isinstance(weight, str) else ["weight", "value"]:
        if alike := [name for name in attributes if name.casefold() == wanted.casefold()]:
            return alike
    return []


def _numeric_names(texts: dict[str, set[str]]) -> list[str]:
    """The attributes that hold a number, other than ids and the three parts of a colour."""
    colour = {"r", "g", "b"} if texts.keys() >= {"r", "g", "b"} else set()
    others = [name for name in texts if name not in colour and not _HARMLESS.fullmatch(name)]
    return [name for name in others if any(map(NUMBER.fullmatch, texts[name]))]
