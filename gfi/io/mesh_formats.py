"""One mesh in an OBJ, OFF or PLY file.

trimesh's loaders split and reorder polygons, the one for OBJ also renumbers vertices, and none
names the line of a fault. So the files are read here.
"""

import codecs
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple, NoReturn

import numpy as np

from gfi._operators.finite_elements import unused_vertices
from gfi.io import files
from gfi.io.files import PathLike, refuse, warn

CUT_OFF = "If the file is cut off, fetch or export it again."
_PLY_TYPES = {"char": "i1", "uchar": "u1", "int": "i4", "uint": "u4", "float": "f4"}  # in NumPy
_PLY_FORMAT = re.compile(r"format (ascii|binary_(little|big)_endian) \S+")
_BLOCK = 1024  # rows of a binary PLY file that are tried at once
_OBJ_OTHER_GEOMETRY = r"p|l|curv2?|surf|call|csh|bsp|bzp|cdc|cdp"
_OBJ_IGNORED = (  # normals and textures, groups, rendering, and the details of curves and surfaces
    r"v[tnpc]|g|s|mg|o|bevel|[cd]_interp|lod|maplib|usemap|mtllib|usemtl|(shadow|trace)_obj"
    r"|[cs]tech|cstype|deg|bmat|step|parm|trim|hole|scrv|sp|end|con|res"
)

_Row = tuple[int, list[str]]  # the number of a line, and its words
_Order = Literal["<", ">"]  # of bytes: little-endian or big-endian
_Property = tuple[str, str, str]  # of PLY: a name, a dtype, and for a list the dtype of its length
_Element = tuple[str, int, list[_Property]]  # of PLY: a name, a number of rows, and their layout


class Frame(NamedTuple):
    """One file's vertices and polygons."""

    path: Path
    positions: np.ndarray
    sizes: np.ndarray  # the number of corners of each face
    corners: np.ndarray  # the vertices of one face after another, from 0
    base: int = 0  # the number that the file gives its first vertex
    vertex_lines: Sequence[int] = ()  # none in a binary file
    face_lines: Sequence[int] = ()

    @property
    def starts(self) -> np.ndarray:
        return np.cumsum(self.sizes) - self.sizes

    def face(self, index: int) -> np.ndarray:
        return self.corners[self.starts[index] :][: self.sizes[index]]

    def refuse_vertex(self, index: int, problem: str) -> NoReturn:
        line = self.vertex_lines[index] if self.vertex_lines else 0
        refuse(self.path, f"vertex {index + self.base} (counted from {self.base}) {problem}", line)

    def refuse_face(self, index: int, problem: str) -> NoReturn:
        line = self.face_lines[index] if self.face_lines else 0
        vertices = " ".join(map(str, self.face(index)[:12] + self.base))
        face = f"face {index + self.base}, with the vertices {vertices}"
        refuse(self.path, f"{face} (both counted from {self.base}), {problem}", line)


def read_frame(path: Path, reported: set[str]) -> Frame:
    """The mesh in a file, if its vertices are finite and its faces use exactly those.

    A warning names any geometry that is skipped, unless that kind is already in `reported`.
    """
    content = files.read(path)
    parse = {"obj": _parse_obj, "off": _parse_off, "ply": _parse_ply}.get(content.suffix)
    if not parse:
        refuse(path, "it holds no .obj, .off or .ply file. Pass a mesh in one of those.")
    if content.data.startswith(b"version ") and b"git-lfs" in content.data[:100]:
        refuse(path, "it is a Git LFS pointer, and not the mesh. Run `git lfs pull`.")
    frame = parse(path, content.data, reported)
    n = len(frame.positions)
    if not (finite := np.isfinite(frame.positions).all(axis=1)).all():
        frame.refuse_vertex(finite.argmin(), "is not finite. Correct it.")
    if (few := frame.sizes < 3).any():
        frame.refuse_face(int(few.argmax()), f"has too few corners. {CUT_OFF}")
    if (outside := (frame.corners < 0) | (frame.corners >= n)).any():
        face = int(np.searchsorted(frame.starts, outside.argmax(), side="right")) - 1
        fix = f"The file has {n} vertices, so number them from {frame.base} to {n - 1 + frame.base}"
        frame.refuse_face(face, f"is out of range. {fix}.")
    if (unused := unused_vertices(frame.corners, n)).size:
        fix = f"Remove unused vertices ({unused.size} of {n}) from every frame, in a mesh editor."
        frame.refuse_vertex(unused[0], f"belongs to no face. {fix} {CUT_OFF}")
    if frame.face_lines and content.data[-1:].isdigit() and _last_face_is_stray(frame):
        problem = "does not fit its neighbours, and the file stops in the middle of a line."
        fix = f"{CUT_OFF} If it is complete, add a line end."
        frame.refuse_face(len(frame.sizes) - 1, f"{problem} {fix}")
    return frame


def _last_face_is_stray(frame: Frame) -> bool:
    """Whether the last corner meets other faces only in a point, as if it had lost a digit."""
    last = frame.face(-1)
    owners = np.repeat(np.arange(len(frame.sizes)), frame.sizes)[: -len(last)]
    earlier = frame.corners[: -len(last)]
    around = earlier[np.isin(owners, owners[earlier == last[-1]])]
    return bool(around.size) and not np.isin(last[:-1], around).any()


def _warn_of_skipped(path: Path, kind: str, reported: set[str]) -> None:
    if kind not in reported:
        reported.add(kind)
        fix = "If that is a part of the surface, convert it to faces in a mesh editor."
        warn(path, f"skipped {kind}, because only vertices and faces are read. {fix}")


def _parse_obj(path: Path, data: bytes, reported: set[str]) -> Frame:
    vertices: list[_Row] = []
    faces: list[_Row] = []
    defined = []  # how many vertices precede each face
    for line, (keyword, *words) in _rows(path, data):
        if keyword == "v":
            vertices.append((line, words))
        elif keyword == "f":
            faces.append((line, [str(len(words)), *[word.partition("/")[0] for word in words]]))
            defined.append(len(vertices))
        elif re.fullmatch(_OBJ_OTHER_GEOMETRY, keyword):
            _warn_of_skipped(path, f"the OBJ statements {keyword!r}", reported)
        elif not re.fullmatch(_OBJ_IGNORED, keyword):
            fix = "Correct the line, or give the file the suffix of its format."
            refuse(path, f"{keyword[:30]!r} starts no OBJ statement. {fix}", line)
    frame = _load_rows(path, vertices, faces)
    # A negative index counts back from the last vertex so far.
    offsets = np.where(frame.corners < 0, np.repeat(defined, frame.sizes), -1)
    return frame._replace(corners=frame.corners + offsets, base=1)


def _parse_off(path: Path, data: bytes, reported: set[str]) -> Frame:
    rows = _rows(path, data)
    head = "\n".join(" ".join(words) for _, words in rows[:2])
    counts = re.match(r"(?i)(?:(?:ST)?C?N?C?OFF\s*)?(\d+) (\d+)( \d+)?(?=\n|$)", head)
    if not counts:
        fix = "Export it as a text OFF file in three dimensions, or as PLY."
        refuse(path, f"it does not start with OFF and the numbers of vertices and faces. {fix}")
    n, p, body = int(counts[1]), int(counts[2]), rows[counts[0].count("\n") + 1 :]
    _require_rows(path, len(body), n + p)
    return _load_rows(path, body[:n], body[n:])


def _parse_ply(path: Path, data: bytes, reported: set[str]) -> Frame:
    data = data.removeprefix(codecs.BOM_UTF8)
    end = re.search(rb"[\r\n][ \t]*end_header[ \t]*(\r?\n|\r)", data)
    if end and (binary := re.search(rb"format\s+binary(_big)?", data[: end.start()])):
        elements = _parse_ply_header(path, _rows(path, data[: end.start()]), reported)
        return _load_binary_ply(path, data[end.end() :], elements, ">" if binary[1] else "<")
    rows = _rows(path, data)
    last = next((i for i, (_, words) in enumerate(rows) if words == ["end_header"]), 0)
    return _load_text_ply(path, rows[last + 1 :], _parse_ply_header(path, rows[:last], reported))


def _parse_ply_header(path: Path, rows: list[_Row], reported: set[str]) -> list[_Element]:
    """The elements that are not empty."""
    if not rows or rows[0][1][0].lower() != "ply":
        refuse(path, f"it has no PLY header, from `ply` to `end_header`. {CUT_OFF}")
    integer = r"u?(char|short|int(8|16|32|64)?)"
    number = rf"({integer}|float(32|64)?|double)"
    elements: list[_Element] = []
    for line, words in rows[1:]:
        text = " ".join(words)
        if re.fullmatch(r"element \S+ \d+", text):
            elements.append((words[1], int(words[2]), []))
        elif elements and re.fullmatch(rf"property (list {integer} )?{number} \S+", text):
            types = [_PLY_TYPES.get(word, word) for word in words[1:-1]]
            label = words[-1].replace("_index", "_indices")
            elements[-1][2].append((label, types[-1], types[1] if types[0] == "list" else ""))
        elif words[0] in ("format", "element", "property") and not _PLY_FORMAT.fullmatch(text):
            refuse(path, f"{text[:60]!r} is not valid PLY. Correct it.", line)
    elements = [element for element in elements if element[1] and element[2]]
    for name in sorted({name for name, _, _ in elements} - {"vertex", "face"}):
        _warn_of_skipped(path, f"the PLY element {name!r}", reported)
    is_list = {(name, label): bool(length) for name, _, row in elements for label, _, length in row}
    _require_faces(path, is_list.get(("face", "vertex_indices"), False))
    if any(is_list.get(("vertex", axis), True) for axis in "xyz"):
        refuse(path, "it has no vertices with x, y and z. Export the mesh again.")
    return elements


def _load_binary_ply(path: Path, body: bytes, elements: list[_Element], order: _Order) -> Frame:
    positions, polygons, rest = [], [], memoryview(body)
    with files.parsing(path, "is damaged, or shorter than its header declares"):
        for name, count, properties in elements:
            while count:
                rows = _rows_of_one_length(rest, min(count, _BLOCK), properties, order)
                rest, count = rest[rows.nbytes :], count - len(rows)
                values = {label: rows[str(i)] for i, (label, _, _) in enumerate(properties)}
                if name == "vertex":
                    positions.append(np.column_stack([values[axis] for axis in "xyz"]))
                elif name == "face":
                    polygons.append(values["vertex_indices"])
    if bytes(rest).strip():
        refuse(path, "it is longer than its header declares. Export it again.")
    sizes = np.repeat([each.shape[1] for each in polygons], list(map(len, polygons)))
    corners = np.concatenate(polygons, axis=None).astype(np.intp)
    return Frame(path, np.concatenate(positions).astype(float), sizes, corners)


def _rows_of_one_length(
    data: memoryview, limit: int, properties: list[_Property], order: _Order
) -> np.ndarray:
    """The first binary row, and the next while their lists are as long. Field i is property i."""
    fields, lengths = [], {}
    for i, (_, dtype, length) in enumerate(properties):
        shape: tuple[int, ...] = ()
        if length:
            fields.append((f"length {i}", length, shape))
            start = np.frombuffer(data, np.dtype(fields).newbyteorder(order), 1)
            lengths[f"length {i}"] = size = start.item()[-1]
            shape = (size,)
        fields.append((str(i), dtype, shape))
    layout = np.dtype(fields).newbyteorder(order)
    rows = np.frombuffer(data, layout, max(1, min(limit, len(data) // layout.itemsize)))
    for field, size in lengths.items():
        rows = rows[: (rows[field] != size).argmax() or None]
    return rows


def _load_text_ply(path: Path, rows: list[_Row], elements: list[_Element]) -> Frame:
    _require_rows(path, len(rows), sum(count for _, count, _ in elements))
    wanted = {"vertex": ("x", "y", "z"), "face": ("vertex_indices",)}
    kept: dict[str, list[_Row]] = {"vertex": [], "face": []}
    for name, count, properties in elements:
        for line, words in rows[:count] if name in wanted else ():
            values, start = {}, 0
            for label, _, length in properties:
                listed = length and start < len(words) and words[start].isdecimal()
                stop = start + 1 + (int(words[start]) if listed else 0)
                values[label], start = words[start:stop], stop
            if start != len(words):
                problem = f"this {name} has {len(words)} numbers, and should have {start}."
                refuse(path, f"{problem} Correct the line or the header. {CUT_OFF}", line)
            kept[name].append((line, [word for label in wanted[name] for word in values[label]]))
        rows = rows[count:]
    return _load_rows(path, kept["vertex"], kept["face"])


def _load_rows(path: Path, vertices: list[_Row], faces: list[_Row]) -> Frame:
    """The mesh of rows `x y z …` and `count i j k …`. What follows, such as colours, is ignored."""
    _require_faces(path, bool(faces and vertices))
    number = r"(?i:[-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:e[-+]?\d++)?|nan|inf(?:inity)?))"
    points = [(line, words[:3]) for line, words in vertices]
    positions = _numbers(path, points, f"{number} {number} {number}", "three coordinates")
    sizes = [int(words[0]) if words[0].isdecimal() else len(words) for _, words in faces]
    lists = [(line, w[1 : k + 1] if k < len(w) else []) for k, (line, w) in zip(sizes, faces)]
    index = r"[-+]?\d{1,15}+"
    corners = _numbers(path, lists, rf"{index}(?: {index}){{2,}}+", "a face's vertices")
    frame = Frame(path, positions.reshape(-1, 3), np.array(sizes), corners.astype(np.intp))
    return frame._replace(
        vertex_lines=[line for line, _ in vertices], face_lines=[line for line, _ in faces]
    )


def _numbers(path: Path, rows: list[_Row], pattern: str, expected: str) -> np.ndarray:
    """The numbers of one row after another, if each row matches the pattern."""
    texts = [" ".join(words) for _, words in rows]
    if not all(matches := list(map(re.compile(pattern, re.ASCII).fullmatch, texts))):
        problem = f"this should hold {expected}, as plain numbers between blanks."
        refuse(path, f"{problem} Correct the line. {CUT_OFF}", rows[matches.index(None)][0])
    return np.fromstring(" ".join(texts), sep=" ")


def _rows(path: Path, data: bytes) -> list[_Row]:
    """The lines that hold more than a comment. A backslash continues a line."""
    if b"\0" not in data:  # Comments and names are not used, so they may be in any encoding.
        data = data.decode(errors="replace").encode()
    text = re.sub(r"#.*", "", files.decode(path, data, None))
    if "\\" in text:
        continued = (
            r"(?m)^[ \t]*([vflp]|curv2?|surf|parm|trim|hole|bmat|g(?=.* \\))\s(.*\\[ \t]*\n)+.*"
        )
        text = re.sub(
            continued, lambda m: re.sub(r"[\\\n]", " ", m[0]) + "\n" * m[0].count("\n"), text
        )
    return [row for row in enumerate(map(str.split, text.split("\n")), 1) if row[1]]


def _require_faces(path: Path, present: bool) -> None:
    if not present:
        fix = f"Export a surface, and not only its points. {CUT_OFF}"
        refuse(path, f"it has no faces, or no vertices. {fix}")


def _require_rows(path: Path, found: int, declared: int) -> None:
    if found != declared:
        fix = CUT_OFF if found < declared else "Correct the header, or export it again."
        refuse(path, f"it has {found} lines of data, but its header declares {declared}. {fix}")


def write_mesh(path: PathLike, positions: np.ndarray, triangles: np.ndarray) -> None:
    """Write (n, 3) positions and (p, 3) triangles as OBJ, OFF or PLY, by the suffix of `path`.

    Every digit is kept, which trimesh's writers do not do: they use float32 or fixed decimals.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in (".obj", ".off", ".ply"):
        refuse(path, "its name does not end in .obj, .off or .ply. Choose one of those.")
    positions, triangles = np.asarray(positions, "<f8"), np.asarray(triangles, "<i4")
    with files.replacing(path) as file:
        if suffix == ".ply":
            file.write(
                f"ply\nformat binary_little_endian 1.0\nelement vertex {len(positions)}\n"
                "property double x\nproperty double y\nproperty double z\n"
                f"element face {len(triangles)}\nproperty list int int vertex_indices\n"
                "end_header\n".encode()
            )
            file.write(positions.tobytes())
            file.write(np.insert(triangles, 0, 3, axis=1).tobytes())
        elif suffix == ".off":
            file.write(f"OFF\n{len(positions)} {len(triangles)} 0\n".encode())
            np.savetxt(file, positions, "%.17g %.17g %.17g")
            np.savetxt(file, triangles, "3 %d %d %d")
        else:
            np.savetxt(file, positions, "v %.17g %.17g %.17g")
            np.savetxt(file, triangles + 1, "f %d %d %d")
