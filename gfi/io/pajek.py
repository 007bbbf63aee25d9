"""Pajek's networks: a section of vertices, and then sections of edges, lists or matrices."""

import itertools
import re
from typing import NamedTuple

from gfi._util import naming
from gfi.io import files, matrix_market
from gfi.io.entries import Entries, undirected
from gfi.io.files import PathLike, refuse, warn
from gfi.io.line_formats import Edge, Row, edge_table, split_rows, warn_of_relations
from gfi.io.table import TableOptions

_SECTIONS = ("*vertices", "*arcs", "*edges", "*arcslist", "*edgeslist", "*links", "*matrix")
# The first three are followed by a *Vertices line of their own.
_VERTEX_DATA = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")
_FIELD = r'"[^"]*"|\[[-\d,* ]+\]|\S+'  # a quoted label, times such as [1-3, 7], or a word
_DRAWING = re.compile(r"[wcps]|ap?|l(p|r|phi|c|a)?|fos|font|[hak][12]")  # an edge's parameters


class _Section(NamedTuple):
    line: int
    kind: str  # one of _SECTIONS
    words: tuple[str, ...]  # the rest of the heading
    rows: list[Row]


def read(path: PathLike, text: str, options: TableOptions) -> Entries:
    """Vertices are named by their labels if all differ, and otherwise by their numbers."""
    sections = _sections(path, text)
    if not sections or sections[0].kind != "*vertices":
        refuse(path, "its network does not start with *Vertices and their number. Add that line.")
    vertices = sections.pop(0)
    # In a bipartite network, a second number counts the vertices of the first side.
    n, first_side, *_ = [*map(int, itertools.takewhile(str.isdecimal, vertices.words)), 0, 0]
    files.require_vertices(path, n, n)
    labels = _labels(path, vertices.rows, n)
    unread = {"the times" for _, row in vertices.rows for field in row[2:] if field[0] == "["}
    edges, is_undirected, relations = [], [], {}
    for section in sections:
        if section.kind == "*matrix":
            new = _matrix_edges(path, section, n, first_side)
        elif section.kind.endswith("list"):
            new = [(line, row[0], other, "1") for line, row in section.rows for other in row[1:]]
        else:
            new = [_edge(line, row, unread) for line, row in section.rows]
        edges += new
        is_undirected += [_is_undirected(section.kind, new)] * len(new)
        if section.rows and section.words and section.words[0].startswith(":"):
            relations[section.words[0]] = " ".join(section.words)
    if unread:
        warn(path, f"the graph is read without {', '.join(sorted(unread, reverse=True)[:10])}.")
    warn_of_relations(path, set(relations.values()))
    found = matrix_market.numbered(edge_table(path, edges, options), n, path)
    found.pairs[is_undirected] = undirected(found.pairs[is_undirected])
    return found._replace(vertices=labels) if len(set(labels)) == n else found


def _sections(path: PathLike, text: str) -> list[_Section]:
    """The sections of the first network, without those that hold data on its vertices."""
    sections: list[_Section] = []
    kind, skipping = "", False  # the last heading, and whether it is of data on the vertices
    for line, row in split_rows(re.sub(r"(?m)^[ \t]*[%#].*", "", text), _FIELD):
        if skipping and row[0][0] != "*":
            continue
        if sections and row[0][0] in "+-.0123456789":
            sections[-1].rows.append((line, row))
            continue
        heading, *words = " ".join(row).replace(":", " :").split()
        above, kind = kind, heading.lower()
        if skipping := kind in _VERTEX_DATA or (kind == "*vertices" and above in _VERTEX_DATA[:3]):
            continue
        if kind in ("*network", "*vertices") and sections:
            warn(path, f"the second network, from {' '.join(row)!r} in line {line}, is not read.")
            break
        if kind in _SECTIONS:
            sections.append(_Section(line, kind, tuple(words), []))
        elif kind != "*network":
            refuse(path, f"Pajek has no section or line that starts {row[0]!r}. Remove it.", line)
    return sections


def _labels(path: PathLike, rows: list[Row], n: int) -> list[str]:
    """The label of each vertex, or its number if it has none."""
    labels: dict[int, str | int] = {}
    for line, (number, *rest) in rows:
        if not number.isdecimal() or not 0 < int(number) <= n or int(number) in labels:
            refuse(path, f"{number!r} is no new vertex from 1 to {n}. Correct it.", line)
        labels[int(number)] = re.sub('^"(.*)"$', r"\1", rest[0]) if rest else int(number)
    return [naming.text(labels.get(number, number)) for number in range(1, n + 1)]


def _edge(line: int, row: tuple[str, ...], unread: set[str]) -> Edge:
    """A row `source target weight parameter value …`. What is not read is added to `unread`."""
    fields = [field for field in row if field[0] != "["]
    if len(fields) < len(row):
        unread.add("the times")
    source, target, *rest = fields if len(fields) > 1 else [*fields, ""]
    weight = rest.pop(0) if rest and not rest[0][0].isalpha() else "1"
    unread.update(f"the field {name!r}" for name in rest[::2] if not _DRAWING.fullmatch(name))
    return line, source, target, weight


def _matrix_edges(path: PathLike, section: _Section, n: int, first_side: int) -> list[Edge]:
    """The cells that are not 0. A bipartite network may give only the block between its sides."""
    cells = [(line, cell) for line, row in section.rows for cell in row]
    offset = 0 if len(cells) == n * n else first_side
    height, width = offset or n, n - offset
    if cells and len(cells) != height * width:
        refuse(path, f"the matrix lacks the shape {height} × {width}. Correct it.", section.line)
    return [
        (line, str(i // width + 1), str(offset + i % width + 1), cell)
        for i, (line, cell) in enumerate(cells)
        if cell != "0"
    ]


def _is_undirected(kind: str, edges: list[Edge]) -> bool:
    """Whether a–b and b–a add. Some files list each edge from both ends, and mean it once."""
    listed = {edge[1:3] for edge in edges} if kind == "*edgeslist" else set()
    return kind == "*edges" or any((target, source) not in listed for source, target in listed)
