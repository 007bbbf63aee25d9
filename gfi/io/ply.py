"""The parser for PLY meshes, as text or binary, which `mesh_formats.read_mesh` calls.

The header of a PLY file is text. It declares *elements*, such as `vertex` and `face`, each with its
number of rows and the *properties* of a row. A property is one number, or a list of numbers that
starts with its length. The rows of all elements follow the header, in that order. Only x, y and z
of the vertices and `vertex_indices` of the faces are used.

The result is a `PolygonMesh`, with the number of corners of each face (`sizes`) and the vertex
indices of one face after another (`corners`). A `Row` of text is a line's number and its words.
"""

import codecs
import re
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from gfi.io.messages import parsing, refuse
from gfi.io.polygon_mesh import (
    CUT_OFF_ADVICE,
    PolygonMesh,
    Row,
    from_text_rows,
    require_faces,
    require_row_count,
    text_rows,
    warn_of_skipped,
)

# The PLY types that NumPy lacks or reads differently. The other names mean the same in NumPy.
_NUMPY_TYPES = {"char": "i1", "uchar": "u1", "int": "i4", "uint": "u4", "float": "f4"}
_FORMAT_LINE = re.compile(r"format (ascii|binary_(little|big)_endian) \S+")
_BLOCK_ROWS = 1024  # rows of a binary file that are tried at once; a rule of thumb

_ByteOrder = Literal["<", ">"]  # little-endian or big-endian


class _Property(NamedTuple):
    name: str
    dtype: str
    length_dtype: str | None  # the type of the length if the property is a list, and else None


class _Element(NamedTuple):
    name: str
    num_rows: int
    properties: list[_Property]


def parse(path: Path, data: bytes, reported: set[str]) -> PolygonMesh:
    """Parse a PLY file. `reported` has the kinds of skipped geometry that need no more warning."""
    data = data.removeprefix(codecs.BOM_UTF8)
    end = re.search(rb"[\r\n][ \t]*end_header[ \t]*(\r?\n|\r)", data)
    if end and (binary := re.search(rb"format\s+binary(_big)?", data[: end.start()])):
        elements = _parse_header(path, text_rows(path, data[: end.start()]), reported)
        return _parse_binary_body(path, data[end.end() :], elements, ">" if binary[1] else "<")
    rows = text_rows(path, data)
    # Without the line end_header, the header counts as empty, which is then refused.
    last = next((i for i, (_, words) in enumerate(rows) if words == ["end_header"]), 0)
    return _parse_text_body(path, rows[last + 1 :], _parse_header(path, rows[:last], reported))


def _parse_header(path: Path, rows: list[Row], reported: set[str]) -> list[_Element]:
    """Return the declared elements that are not empty. Raise unless they make a surface."""
    first_word = next((words[0] for _, words in rows), "")
    if first_word.lower() != "ply":
        refuse(path, f"it has no PLY header, from `ply` to `end_header`. {CUT_OFF_ADVICE}")
    integer = r"u?(char|short|int(8|16|32|64)?)"
    number = rf"({integer}|float(32|64)?|double)"
    elements: list[_Element] = []
    for line, words in rows[1:]:
        text = " ".join(words)
        if re.fullmatch(r"element \S+ \d+", text):
            elements.append(_Element(words[1], int(words[2]), []))
        elif elements and re.fullmatch(rf"property (list {integer} )?{number} \S+", text):
            # The words are `property <type> <name>` or `property list <type> <type> <name>`.
            types = [_NUMPY_TYPES.get(word, word) for word in words[1:-1]]
            name = words[-1].replace("_index", "_indices")  # Both spellings are in use.
            length_dtype = types[1] if types[0] == "list" else None
            elements[-1].properties.append(_Property(name, types[-1], length_dtype))
        elif words[0] in ("format", "element", "property") and not _FORMAT_LINE.fullmatch(text):
            refuse(path, f"{text[:60]!r} is not valid PLY. Correct it.", line)
    elements = [element for element in elements if element.num_rows and element.properties]
    for name in sorted({element.name for element in elements} - {"vertex", "face"}):
        warn_of_skipped(path, f"the PLY element {name!r}", reported)
    is_list = {
        (element.name, property.name): property.length_dtype is not None
        for element in elements
        for property in element.properties
    }
    require_faces(path, present=is_list.get(("face", "vertex_indices"), False))
    if any(is_list.get(("vertex", axis), True) for axis in "xyz"):  # absent, or a list
        refuse(path, "it has no vertices with x, y and z. Export the mesh again.")
    return elements


def _parse_binary_body(
    path: Path, body: bytes, elements: list[_Element], order: _ByteOrder
) -> PolygonMesh:
    """Parse the bytes that follow the header, in blocks of rows that have the same layout."""
    positions, polygons, unread = [], [], memoryview(body)
    with parsing(path, "is damaged, or shorter than its header declares"):
        for name, rows_left, properties in elements:
            while rows_left:
                rows = _rows_of_one_layout(unread, min(rows_left, _BLOCK_ROWS), properties, order)
                unread = unread[rows.nbytes :]
                rows_left -= len(rows)
                values = {property.name: rows[str(i)] for i, property in enumerate(properties)}
                if name == "vertex":
                    positions.append(np.column_stack([values[axis] for axis in "xyz"]))
                elif name == "face":
                    polygons.append(values["vertex_indices"])
    if bytes(unread).strip():
        refuse(path, "it is longer than its header declares. Export it again.")
    # Each block of faces has the shape (faces, corners).
    sizes = np.repeat([block.shape[1] for block in polygons], list(map(len, polygons)))
    corners = np.concatenate(polygons, axis=None).astype(np.intp)
    return PolygonMesh(path, np.concatenate(positions).astype(float), sizes, corners)


def _rows_of_one_layout(
    data: memoryview, limit: int, properties: list[_Property], order: _ByteOrder
) -> np.ndarray:
    """Read up to `limit` binary rows, for as long as their lists have the lengths of the first.

    Such rows are all equally long, so NumPy can read them at once.

    Returns:
        A structured array of at least one row, in which the field "i" holds property number i.
    """
    fields, lengths = [], {}
    for i, property in enumerate(properties):
        shape: tuple[int, ...] = ()
        if property.length_dtype is not None:
            # Read the first row up to this list's length, to learn the shape of the list.
            fields.append((f"length {i}", property.length_dtype, shape))
            start = np.frombuffer(data, np.dtype(fields).newbyteorder(order), 1)
            lengths[f"length {i}"] = size = start.item()[-1]
            shape = (size,)
        fields.append((str(i), property.dtype, shape))
    layout = np.dtype(fields).newbyteorder(order)
    rows = np.frombuffer(data, layout, max(1, min(limit, len(data) // layout.itemsize)))
    for field, size in lengths.items():
        differs = rows[field] != size
        if differs.any():
            rows = rows[: differs.argmax()]
    return rows


def _parse_text_body(path: Path, rows: list[Row], elements: list[_Element]) -> PolygonMesh:
    """Parse the lines that follow the header, each of which is one row of an element."""
    require_row_count(path, len(rows), sum(element.num_rows for element in elements))
    wanted = {"vertex": ("x", "y", "z"), "face": ("vertex_indices",)}
    selected: dict[str, list[Row]] = {"vertex": [], "face": []}  # only the wanted words of each row
    for name, num_rows, properties in elements:
        for line, words in rows[:num_rows] if name in wanted else ():
            values, start = {}, 0
            for label, _, length_dtype in properties:
                # A list takes one word for its length, and then that many words.
                is_list = length_dtype and start < len(words) and words[start].isdecimal()
                stop = start + 1 + (int(words[start]) if is_list else 0)
                values[label], start = words[start:stop], stop
            if start != len(words):
                problem = f"this {name} has {len(words)} numbers, and should have {start}."
                refuse(path, f"{problem} Correct the line or the header. {CUT_OFF_ADVICE}", line)
            used_words = [word for label in wanted[name] for word in values[label]]
            selected[name].append((line, used_words))
        rows = rows[num_rows:]
    return from_text_rows(path, selected["vertex"], selected["face"])
