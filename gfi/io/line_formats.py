"""Graphs in lines of text: Pajek, DIMACS, METIS, SIF, TNTP and adjacency lists.

NetworkX reads two of these, but takes Pajek's lists for edges and merges equal labels, in silence.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from gfi import _names
from gfi.io import columns, files, matrix_files, rows
from gfi.io.rows import Entries
from gfi.io.table import TEXT, Table, TextOptions, parse_table


def dimacs(path: Any, text: str, options: TextOptions) -> Entries:
    """`p kind n m`, and then m lines of `a u v weight` or `e u v`."""
    problem = re.search(r"(?m)^[ \t]*p\s+[a-z]+\s+(\d+)\s+(\d+)", text)
    assert problem is not None
    if problem[0].split()[1] == "min":
        raise ValueError(
            f"{path} is a DIMACS flow problem, with three numbers on an arc. Export one."
        )
    n, m = problem.groups()
    body = re.sub(r"(?m)^[ \t]*(?:[cpnx]\b.*|[ae][ \t]+)", "", text)
    listed = len(re.findall(r"(?m)^\d", body))
    if int(m) not in (listed, 2 * listed, listed / 2):  # some count both directions
        raise ValueError(
            f"{path} declares {m} edges, but {listed} follow. The file may be cut off."
        )
    return matrix_files.numbered(parse_table(path, options, body) if listed else None, int(n), path)


def pajek(path: Any, text: str, options: TextOptions) -> Entries:
    """Vertices are named by their labels if all differ, and otherwise by their numbers."""
    headings = list(re.finditer(r"(?m)^[ \t]*\*(\w+)[ \t]*(\d*).*", text))
    n, names, parts = 0, {}, []
    for heading, stop in zip(headings, [*(each.start() for each in headings[1:]), len(text)]):
        kind, body = heading[1].lower(), text[heading.end() : stop]
        body = "\n" * text.count("\n", 0, heading.end()) + re.sub(r"(?m)^[ \t]*%.*", "", body)
        if kind in ("partition", "vector", "cluster") or (kind == "network" and n):
            break  # a project file goes on with other data
        if kind == "vertices":
            n = int(heading[2])
            names = {
                int(i): a or b
                for i, a, b in re.findall(r'(?m)^[ \t]*(\d+)[ \t]+(?:"(.*?)"|(\S+))', body)
            }
        elif kind in ("arcs", "edges", "arcslist", "edgeslist", "matrix") and body.strip():
            if kind.endswith("list"):
                table = _table(
                    path,
                    (
                        (line, first, other, "1")
                        for line, (first, *others) in _lines(body)
                        for other in others
                    ),
                    options,
                )
            elif kind == "matrix":
                cells = [(line, cell) for line, row in _lines(body) for cell in row]
                if len(cells) != n * n:
                    raise ValueError(
                        f"{path}: the matrix does not have {n} × {n} entries. Export it as edges."
                    )
                table = _table(
                    path,
                    (
                        (line, str(i // n + 1), str(i % n + 1), cell)
                        for i, (line, cell) in enumerate(cells)
                    ),
                    options,
                )
            else:  # what follows the weight is for drawing
                weighed = (
                    (line, row, row[2] if row[2:] and not row[2][0].isalpha() else "1")
                    for line, row in _lines(body)
                )
                table = _table(
                    path,
                    ((line, *[*row, ""][:2], weight) for line, row, weight in weighed),
                    options,
                )
            found = matrix_files.numbered(table, n, path)
            parts.append(
                found._replace(pairs=rows.undirected(found.pairs)) if kind == "edges" else found
            )
    found = matrix_files.numbered(None, n, path)
    labels = [_names.text(names.get(i + 1, i + 1)) for i in range(n)]
    pairs, weights = (np.concatenate([each[i] for each in (found, *parts)]) for i in (0, 1))
    return Entries(pairs, weights, labels if len(set(labels)) == n else found.vertices)


def is_metis(text: str) -> bool:
    """Whether the first line announces the very lines and entries that follow."""
    if not re.match(r"(%.*\n)*[ \t]*\d+[ \t]+\d+([ \t]+[01]{1,3}([ \t]+\d+)?)?[ \t]*\n", text):
        return False
    n = int(re.sub(r"(?m)^%.*\n", "", text[: 2**16]).split()[0])
    if not n - 1 <= text.count("\n") or text.rstrip().count("\n") > n + text.count("%"):
        return False
    try:
        pairs = metis("", text, {}).pairs
    except ValueError:
        return False
    return np.array_equal(np.unique(pairs, axis=0), np.unique(pairs[:, ::-1], axis=0))


def metis(path: Any, text: str, options: TextOptions) -> Entries:
    """`n m format`, and then a line with the neighbours of each vertex."""
    lines = [
        (i, line.split()) for i, line in enumerate(text.lstrip().split("\n"), 1) if line[:1] != "%"
    ]
    head = lines[0][1]
    if not 2 <= len(head) <= 4 or not all(each.isdecimal() for each in head):
        raise ValueError(
            f"{path} does not start as METIS does, with the numbers of vertices and edges."
        )
    sized, loaded, weighed = (int(flag) for flag in ("".join(head[2:3]).zfill(3))[-3:])
    skip, step = sized + loaded * int("".join(head[3:]) or 1), 1 + weighed
    found = [
        (line, str(vertex), row[i], "".join(row[i + 1 : i + 2]) if weighed else "1")
        for vertex, (line, row) in enumerate(lines[1:], 1)
        for i in range(skip, len(row), step)
    ]
    if len(found) != 2 * int(head[1]):
        raise ValueError(
            f"{path} declares {head[1]} edges, but lists {len(found) / 2:g}. It may be cut off."
        )
    return matrix_files.numbered(_table(path, iter(found), options), int(head[0]), path)


def lists(path: Any, text: str, options: TextOptions, typed: bool) -> Entries:
    """A vertex and its neighbours on each line. SIF has the type of the edges between them."""
    delimiter = options.get("delimiter") or ("\t" if "\t" in text else None)
    delimiter = delimiter or (
        "," if not typed and re.search(r"(?m)^[^\s#,()]+,[^ ]", text) else None
    )
    lines = list(_lines(re.sub(r"(?m)^#.*", "", text), delimiter))
    if typed and (short := [line for line, row in lines if len(row) == 2]):
        raise ValueError(
            f"{path}, line {short[0]}: a SIF row is a vertex, a type and more vertices."
        )
    # A self-loop of no weight keeps a vertex that has no edge.
    found = (
        (line, row[0], other, "1" if i else "0")
        for line, row in lines
        for i, other in enumerate([row[0], *row[1 + typed :]])
    )
    table = _table(path, found, options)
    if table is None:
        raise ValueError(f"{path} is empty, or holds only comments.")
    pairs, vertices = columns.ends(table, 0, 1)
    return Entries(pairs, table.cells[:, 2].astype(float), vertices)


def tntp(path: Any, text: str, options: TextOptions) -> Table:
    """The links below the metadata, as a table with its header."""
    head, body = re.split(r"(?i)<END OF METADATA>", text, maxsplit=1)
    declared, first = (
        re.search(r"(?i)<NUMBER OF LINKS>\s*(\d+)", head),
        re.search(r"(?m)^\s*\d", body),
    )
    if not declared or not first:
        raise ValueError(
            f"{path} is a TNTP file without links. Pass the one that ends in _net.tntp."
        )
    heading = [*re.findall(r"(?m)^\s*~(.*)", body[: first.start()]), ""][:-1][-1:]
    names = [
        name.strip()
        for name in re.split(r"\t" if "\t" in "".join(heading) else r"\s+", "".join(heading))
        if name.strip(" ;")
    ]
    body = "\n" * head.count("\n") + re.sub(r"(?m)^[ \t]*~.*|;", "", body)
    table = parse_table(path, TextOptions(delimiter=" ", header=False, decimal=".") | options, body)
    if len(table.cells) != int(declared[1]):
        raise ValueError(
            f"{path} declares {declared[1]} links, but has {len(table.cells)}. Fetch it again."
        )
    names = ["init node", "term node", *names[2:], *[""] * table.cells.shape[1]]
    return table.under(names[: table.cells.shape[1]])


def _lines(text: str, delimiter: str | None = None) -> Iterator[tuple[int, list[str]]]:
    """The number and the fields of each line that has any."""
    for number, line in enumerate(text.split("\n"), 1):
        # NetworkX writes a tuple with its blanks.
        fields = line.split(delimiter) if delimiter else re.findall(r"\([^()]*\)(?!\S)|\S+", line)
        if row := [field.strip() for field in fields if field.strip()]:
            yield number, row


def _table(path: Any, found: Iterator[tuple], options: TextOptions) -> Table | None:
    """From rows of (line, first vertex, second vertex, weight)."""
    cells = np.array(list(found), TEXT)
    files.require_size(path, cells.size)
    return (
        Table(path, cells[:, 1:], cells[:, 0].astype(int), " ", options, "") if cells.size else None
    )
