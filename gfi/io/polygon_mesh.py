"""`PolygonMesh`, the content of one mesh file, and the parsing of its vertices and faces as text.

The parsers of OBJ and OFF (`mesh_formats`) and of PLY (`ply`) each pick out the lines that hold
vertices and faces, and have `from_text_rows` convert them. A mesh remembers those lines, so that a
later check can name the line of a faulty vertex or face.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np

from gfi.io import files
from gfi.io.messages import refuse, warn

CUT_OFF_ADVICE = "If the file is cut off, fetch or export it again."

Row = tuple[int, list[str]]
"""The number of a line, and its words."""

# An OBJ statement that goes on in the next line, because its line ends in a backslash.
_CONTINUED = r"(?m)^[ \t]*([vflp]|curv2?|surf|parm|trim|hole|bmat|g(?=.* \\))\s(.*\\[ \t]*\n)+.*"
_COORDINATE = r"(?i:[-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:e[-+]?\d++)?|nan|inf(?:inity)?))"
_INDEX = r"[-+]?\d{1,15}+"  # Indices are parsed as float64, which holds 15 digits exactly.


class PolygonMesh(NamedTuple):
    """The n vertices and the faces in one file. A face is a polygon with any number of corners.

    Attributes:
        path: the file.
        positions: the (n, 3) coordinates of the vertices.
        sizes: the number of corners of each face.
        corners: the vertex indices, from 0, of one face after another.
        base: the number that the file gives its first vertex, 0 or 1. Messages count from it.
        vertex_lines: the line of each vertex, or None for a binary file.
        face_lines: the line of each face, or None for a binary file.
    """

    path: Path
    positions: np.ndarray
    sizes: np.ndarray
    corners: np.ndarray
    base: int = 0
    vertex_lines: Sequence[int] | None = None
    face_lines: Sequence[int] | None = None

    @property
    def starts(self) -> np.ndarray:
        """The index in `corners` at which each face starts."""
        return np.cumsum(self.sizes) - self.sizes

    def face(self, index: int) -> np.ndarray:
        """Return the vertex indices of one face."""
        return self.corners[self.starts[index] :][: self.sizes[index]]

    def refuse_vertex(self, index: int, problem: str) -> NoReturn:
        """Raise an error that says "vertex <number> <problem>", with its file and line."""
        line = self.vertex_lines[index] if self.vertex_lines else None
        refuse(self.path, f"vertex {index + self.base} (counted from {self.base}) {problem}", line)

    def refuse_face(self, index: int, problem: str) -> NoReturn:
        """Raise an error that says "face <number> <problem>", with its vertices, file and line."""
        line = self.face_lines[index] if self.face_lines else None
        vertices = " ".join(map(str, self.face(index)[:12] + self.base))
        face = f"face {index + self.base}, with the vertices {vertices}"
        refuse(self.path, f"{face} (both counted from {self.base}), {problem}", line)


def text_rows(path: Path, data: bytes) -> list[Row]:
    """Split a text file into the lines that hold more than a comment, and those into words."""
    # Comments and names are not used, so bytes that are no UTF-8 may be replaced. A zero byte is a
    # sign of UTF-16 or UTF-32, which `files.decode` handles.
    if b"\0" not in data:
        data = data.decode(errors="replace").encode()
    text = re.sub(r"#.*", "", files.decode(path, data, None))
    if "\\" in text:
        text = re.sub(_CONTINUED, _join_lines, text)
    lines = enumerate(map(str.split, text.split("\n")), 1)
    return [(line, words) for line, words in lines if words]


def _join_lines(statement: re.Match[str]) -> str:
    """Put a statement on one line, followed by empty ones so that line numbers stay true."""
    return re.sub(r"[\\\n]", " ", statement[0]) + "\n" * statement[0].count("\n")


def from_text_rows(path: Path, vertices: list[Row], faces: list[Row]) -> PolygonMesh:
    """Return the mesh of rows `x y z` and `count i j k …`. Any further words are ignored."""
    require_faces(path, bool(faces and vertices))
    points = [(line, words[:3]) for line, words in vertices]
    positions = _parse_numbers(path, points, " ".join([_COORDINATE] * 3), "three coordinates")
    # A face whose count is no number, or is too large, gets no indices, and is reported below.
    sizes = [int(words[0]) if words[0].isdecimal() else len(words) for _, words in faces]
    polygons = [
        (line, words[1 : size + 1] if size < len(words) else [])
        for size, (line, words) in zip(sizes, faces)
    ]
    corners = _parse_numbers(path, polygons, rf"{_INDEX}(?: {_INDEX}){{2,}}+", "a face's vertices")
    return PolygonMesh(
        path=path,
        positions=positions.reshape(-1, 3),
        sizes=np.array(sizes),
        corners=corners.astype(np.intp),
        vertex_lines=[line for line, _ in vertices],
        face_lines=[line for line, _ in faces],
    )


def _parse_numbers(path: Path, rows: list[Row], pattern: str, expected: str) -> np.ndarray:
    """Return the numbers of all rows in one flat array, or raise if a row does not match `pattern`.

    `expected` says in words what a row should hold.
    """
    texts = [" ".join(words) for _, words in rows]
    if not all(matches := list(map(re.compile(pattern, re.ASCII).fullmatch, texts))):
        problem = f"this should hold {expected}, as plain numbers between blanks."
        line, _ = rows[matches.index(None)]
        refuse(path, f"{problem} Correct the line. {CUT_OFF_ADVICE}", line)
    return np.fromstring(" ".join(texts), sep=" ")


def require_faces(path: Path, present: bool) -> None:
    """Raise the error for a file without faces or without vertices, unless they are `present`."""
    if not present:
        fix = f"Export a surface, and not only its points. {CUT_OFF_ADVICE}"
        refuse(path, f"it has no faces, or no vertices. {fix}")


def require_row_count(path: Path, count: int, declared: int) -> None:
    """Raise unless a file has as many lines of data as its header has declared."""
    if count != declared:
        fix = CUT_OFF_ADVICE if count < declared else "Correct the header, or export it again."
        refuse(path, f"it has {count} lines of data, but its header declares {declared}. {fix}")


def warn_of_skipped(path: Path, kind: str, reported: set[str]) -> None:
    """Warn that a `kind` of geometry is skipped, unless it is in `reported`, and add it there."""
    if kind not in reported:
        reported.add(kind)
        fix = "If that is a part of the surface, convert it to faces in a mesh editor."
        warn(path, f"skipped {kind}, because only vertices and faces are read. {fix}")
