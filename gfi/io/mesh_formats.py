"""Read and check one mesh in an OBJ, OFF or PLY file, or write one.

`meshes.read_meshes` calls `read_mesh` for each of its files. The parsers of OBJ and OFF are here,
and that of PLY is in `ply`. Each returns a `PolygonMesh`, with the (n, 3) `positions`, and in
`corners` the vertex indices, from 0, of one face after another. Face f has `sizes[f]` corners, from
`starts[f]` on. `base` is the number of the file's first vertex. A `Row` is a line's number and its
words, and `from_text_rows` takes rows `x y z` for the vertices and `count i j k …` for the faces.

The package trimesh is not used. Its loaders split and reorder polygons, the one for OBJ also
renumbers vertices, and none names the line of a fault.
"""

import re
from pathlib import Path

import numpy as np

from gfi._operators.finite_elements import unused_vertices
from gfi.io import files, ply
from gfi.io.files import PathLike
from gfi.io.messages import refuse
from gfi.io.polygon_mesh import (
    CUT_OFF_ADVICE,
    PolygonMesh,
    Row,
    from_text_rows,
    require_row_count,
    text_rows,
    warn_of_skipped,
)

# The OBJ statements that may add geometry, such as points, lines and curves. They cause a warning.
_OBJ_OTHER_GEOMETRY = r"p|l|curv2?|surf|call|csh|bsp|bzp|cdc|cdp"
# Those that are skipped in silence: normals, textures, groups, rendering, and details of curves.
_OBJ_IGNORED = (
    r"v[tnpc]|g|s|mg|o|bevel|[cd]_interp|lod|maplib|usemap|mtllib|usemtl|(shadow|trace)_obj"
    r"|[cs]tech|cstype|deg|bmat|step|parm|trim|hole|scrv|sp|end|con|res"
)


def read_mesh(path: Path, reported: set[str]) -> PolygonMesh:
    """Read one mesh. Raise unless its vertices are finite and its faces use exactly those.

    A warning names each kind of geometry that is skipped, unless that kind is in `reported`. It is
    then added to that set, so that a sequence of files causes one warning and not one for each.
    """
    content = files.read(path)
    parse = {"obj": _parse_obj, "off": _parse_off, "ply": ply.parse}.get(content.suffix)
    if not parse:
        refuse(path, "it holds no .obj, .off or .ply file. Pass a mesh in one of those.")
    if content.data.startswith(b"version ") and b"git-lfs" in content.data[:100]:
        refuse(path, "it is a Git LFS pointer, and not the mesh. Run `git lfs pull`.")
    mesh = parse(path, content.data, reported)
    n = len(mesh.positions)
    if not (is_finite := np.isfinite(mesh.positions).all(axis=1)).all():
        mesh.refuse_vertex(is_finite.argmin(), "is not finite. Correct it.")
    if (is_too_small := mesh.sizes < 3).any():
        mesh.refuse_face(int(is_too_small.argmax()), f"has too few corners. {CUT_OFF_ADVICE}")
    if (is_outside := (mesh.corners < 0) | (mesh.corners >= n)).any():
        face = int(np.searchsorted(mesh.starts, is_outside.argmax(), side="right")) - 1
        fix = f"The file has {n} vertices, so number them from {mesh.base} to {n - 1 + mesh.base}."
        mesh.refuse_face(face, f"is out of range. {fix}")
    if (unused := unused_vertices(mesh.corners, n)).size:
        fix = f"Remove unused vertices ({unused.size} of {n}) from every frame, in a mesh editor."
        mesh.refuse_vertex(unused[0], f"belongs to no face. {fix} {CUT_OFF_ADVICE}")
    # A text file that ends in a digit may have been cut off in the middle of its last index.
    if mesh.face_lines and content.data[-1:].isdigit() and _is_last_corner_stray(mesh):
        problem = "does not fit its neighbours, and the file stops in the middle of a line."
        fix = f"{CUT_OFF_ADVICE} If it is complete, add a line end."
        mesh.refuse_face(len(mesh.sizes) - 1, f"{problem} {fix}")
    return mesh


def _is_last_corner_stray(mesh: PolygonMesh) -> bool:
    """Whether the very last corner seems to be a wrong vertex, as if its index had lost a digit.

    It does if other faces have that vertex too, but none of them shares a second vertex with the
    last face.
    """
    last = mesh.face(-1)
    earlier_corners = mesh.corners[: -len(last)]
    face_of_corner = np.repeat(np.arange(len(mesh.sizes)), mesh.sizes)[: -len(last)]
    faces_around = face_of_corner[earlier_corners == last[-1]]
    vertices_around = earlier_corners[np.isin(face_of_corner, faces_around)]
    return bool(vertices_around.size) and not np.isin(last[:-1], vertices_around).any()


def _parse_obj(path: Path, data: bytes, reported: set[str]) -> PolygonMesh:
    """Parse the statements `v x y z` and `f i j k …` of an OBJ file, which counts from 1."""
    vertices: list[Row] = []
    faces: list[Row] = []
    num_preceding = []  # how many vertices precede each face
    for line, (keyword, *words) in text_rows(path, data):
        if keyword == "v":
            vertices.append((line, words))
        elif keyword == "f":
            # A corner may be `vertex/texture/normal`, of which only the vertex is used.
            faces.append((line, [str(len(words)), *[word.partition("/")[0] for word in words]]))
            num_preceding.append(len(vertices))
        elif re.fullmatch(_OBJ_OTHER_GEOMETRY, keyword):
            warn_of_skipped(path, f"the OBJ statements {keyword!r}", reported)
        elif not re.fullmatch(_OBJ_IGNORED, keyword):
            fix = "Correct the line, or give the file the suffix of its format."
            refuse(path, f"{keyword[:30]!r} starts no OBJ statement. {fix}", line)
    mesh = from_text_rows(path, vertices, faces)
    # A negative index counts back from the last vertex so far, and any other from 1.
    offsets = np.where(mesh.corners < 0, np.repeat(num_preceding, mesh.sizes), -1)
    return mesh._replace(corners=mesh.corners + offsets, base=1)


def _parse_off(path: Path, data: bytes, reported: set[str]) -> PolygonMesh:
    """Parse an OFF file: a keyword, the numbers of vertices and faces, and a line for each.

    The format has no other geometry, so `reported` is not used.
    """
    rows = text_rows(path, data)
    head = "\n".join(" ".join(words) for _, words in rows[:2])
    # The keyword is optional. Its prefixes announce textures, colours or normals, which are unused.
    counts = re.match(r"(?i)(?:(?:ST)?C?N?C?OFF\s*)?(\d+) (\d+)( \d+)?(?=\n|$)", head)
    if not counts:
        fix = "Export it as a text OFF file in three dimensions, or as PLY."
        refuse(path, f"it does not start with OFF and the numbers of vertices and faces. {fix}")
    num_vertices, num_faces = int(counts[1]), int(counts[2])
    body = rows[counts[0].count("\n") + 1 :]  # The header has one line or two.
    require_row_count(path, len(body), num_vertices + num_faces)
    return from_text_rows(path, body[:num_vertices], body[num_vertices:])


def write_mesh(path: PathLike, positions: np.ndarray, triangles: np.ndarray) -> None:
    """Write (n, 3) positions and (p, 3) triangles as OBJ, OFF or PLY, by the suffix of `path`.

    The coordinates keep every digit of float64. trimesh's writers would round them to float32 or to
    a fixed number of decimals.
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
            file.write(np.insert(triangles, 0, 3, axis=1).tobytes())  # rows `3 i j k`
        elif suffix == ".off":
            file.write(f"OFF\n{len(positions)} {len(triangles)} 0\n".encode())
            np.savetxt(file, positions, "%.17g %.17g %.17g")
            np.savetxt(file, triangles, "3 %d %d %d")
        else:
            np.savetxt(file, positions, "v %.17g %.17g %.17g")
            np.savetxt(file, triangles + 1, "f %d %d %d")
