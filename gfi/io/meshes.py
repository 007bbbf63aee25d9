"""`read_meshes`, the reader of a triangle mesh that moves, with one file for each time.

The mesh at one time is called a *frame* here, as in a film. (That has nothing to do with the
reduced basis of a fit, which has the same name.) `mesh_formats` parses each file. This module puts
the files in order, splits polygons into triangles, and checks that all frames have the same faces.

One file gives a `PolygonMesh`. It has the (n, 3) `positions`, and in `corners` the vertex indices
of one face after another. Face f has `sizes[f]` corners, from `starts[f]` on.
"""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from gfi._operators.finite_elements import flat_triangles
from gfi.io.files import PathLike
from gfi.io.mesh_formats import read_mesh
from gfi.io.messages import refuse
from gfi.io.polygon_mesh import CUT_OFF_ADVICE, PolygonMesh

# The groups are the stem and the format of a mesh file, which may be compressed.
_MESH_NAME = re.compile(r"(?is)(.*)\.(obj|off|ply)(\.(gz|bz2|xz|zip))?")


@dataclass(frozen=True, eq=False)
class Meshes:
    """A moving mesh of n vertices and p triangles at T times, as `read_meshes` returns it.

    Attributes:
        positions: the (T, n, 3) coordinates in float64, with the vertices in the files' order.
        triangles: the (p, 3) vertex indices, from 0, which are the same at all times.
        paths: the file that was read for each time.
    """

    positions: np.ndarray
    triangles: np.ndarray
    paths: list[Path]


def read_meshes(paths: PathLike | Iterable[PathLike]) -> Meshes:
    """Read a moving mesh from OBJ, OFF or PLY files, with one file for each time (a frame).

    Pass the fields on to `gfi.families.mesh`. The frames are in the natural order of their paths,
    so `m2.obj` comes before `m10.obj`. A list is sorted in that way too, because a shell expands
    `m*.obj` with `m10.obj` first.

    Vertices keep the number and the order that they have in the files. Polygons are split into
    triangles, in the same way in every frame. Textures, normals, colours and materials are ignored.
    docs/formats.md has the details.

    Args:
        paths: a list of files, one file, or a folder. Hidden files and files of other formats in
            a folder are skipped. Each file may be compressed.

    Returns:
        A `Meshes`, with the `positions` (T, n, 3), the `triangles` (p, 3), and the `paths` in the
        order of the frames.

    Raises:
        ValueError: if there is no file, the order of the files is ambiguous, or a file is no mesh,
            is damaged or is too large. Also if the frames differ in their faces or their number of
            vertices, a triangle has no area, or a vertex belongs to no face.
        FileNotFoundError: if a path does not exist.

    Warns:
        UserWarning: if other geometry is skipped, such as lines, curves or triangle strips.

    Example:
        >>> import tempfile
        >>> from pathlib import Path
        >>> import gfi
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     for size in (10, 2):
        ...         lines = ["v 0 0 0", f"v {size} 0 0", f"v 0 {size} 0", "f 1 2 3", ""]
        ...         _ = Path(folder, f"m{size}.obj").write_text("\\n".join(lines))
        ...     meshes = gfi.io.read_meshes(folder)
        >>> [path.name for path in meshes.paths], meshes.triangles.tolist()
        (['m2.obj', 'm10.obj'], [[0, 1, 2]])
        >>> meshes.positions[:, 1].tolist()  # the second vertex in both frames
        [[2.0, 0.0, 0.0], [10.0, 0.0, 0.0]]
    """
    ordered = mesh_files(paths)
    reported: set[str] = set()  # the kinds of skipped geometry that have had their warning
    first = read_mesh(ordered[0], reported)
    triangles, face_of_triangle = _triangulate(first)
    positions = np.empty((len(ordered), *first.positions.shape))
    for number, path in enumerate(ordered):
        mesh = read_mesh(path, reported) if number else first
        face_in_mesh = _match_faces(mesh, first)
        if (flat := flat_triangles(mesh.positions, triangles)).size:  # those without area
            face = face_in_mesh[face_of_triangle[flat[0]]]
            problem = "has no area" if mesh.sizes[face] == 3 else "has a triangle with no area"
            fix = "Move its vertices apart, or merge them and remove the face in every frame."
            mesh.refuse_face(face, f"{problem}. {fix}")
        positions[number] = mesh.positions
    return Meshes(positions, triangles, ordered)


def mesh_files(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    """Return the files that `read_meshes` reads for these paths, in the order of the frames."""
    given = [paths] if isinstance(paths, str | os.PathLike) else paths
    listed: list[Path] = []
    for path in map(Path, given):
        if path.is_dir():
            listed += _files_in_folder(path)
        elif not path.exists():
            raise FileNotFoundError(f"{path} does not exist. Pass mesh files, or their folder.")
        elif not _MESH_NAME.fullmatch(path.name):
            fix = "Export the mesh in one of those formats, or leave this file out."
            refuse(path, f"its name does not end in .obj, .off or .ply. {fix}")
        else:
            listed.append(path)
    if not listed:
        raise ValueError("The list of mesh files is empty. Pass at least one file, or a folder.")
    ordered = sorted(listed, key=lambda path: _natural_key(path, r"(\d+)"))
    # A list that returns to an earlier file describes a loop, which sorting would destroy.
    if ordered != listed and (twice := [a for a, b in pairwise(ordered) if a == b]):
        fix = "List it once, or copy it under the name of the later frame."
        refuse(twice[0], f"it is listed twice, but frames are sorted by name. {fix}")
    # t0.5 comes before t0.25 if 5 and 25 are integers, and after it if they are decimals.
    by_fractions = sorted(listed, key=lambda path: _natural_key(path, r"(\d+(?:\.\d+)?)"))
    for path, other in zip(ordered, by_fractions):
        if path != other:
            fix = "Rename the files with whole numbers, or with equally many decimals."
            refuse(path, f"it comes after {other} only if the names hold decimal fractions. {fix}")
    return ordered


def _files_in_folder(folder: Path) -> list[Path]:
    """Return the mesh files in a folder. Raise if there are none, or one stem has two formats."""
    frames: dict[str, Path] = {}
    for path in sorted(folder.iterdir()):
        name = _MESH_NAME.fullmatch(path.name)
        if name and not path.name.startswith(".") and not path.is_dir():
            other = frames.setdefault(name[1].casefold(), path)
            if other != path:
                fix = f"Pass the files of one format, such as {folder / '*'}.{name[2]}."
                refuse(folder, f"it holds one frame twice, as {other.name} and {path.name}. {fix}")
    if not frames:
        refuse(folder, "it holds no .obj, .off or .ply file. Pass the frames' folder.")
    return list(frames.values())


def _natural_key(path: Path, number: str) -> tuple[list[list[float | str]], Path]:
    """Return a key that sorts what matches the pattern `number` by value, and all else as text."""
    *folders, name = Path(os.path.abspath(path)).parts
    parts = [re.split(number, part.casefold()) for part in (*folders, _MESH_NAME.sub(r"\1", name))]
    # `re.split` puts the numbers at the odd places.
    return [[float(x) if i % 2 else x for i, x in enumerate(part)] for part in parts], path


def _triangulate(mesh: PolygonMesh) -> tuple[np.ndarray, np.ndarray]:
    """Split each face with s corners into s − 2 triangles.

    Returns:
        The (p, 3) triangles in the order of the faces, and the index of each triangle's face.
    """
    face_of_triangle = np.repeat(np.arange(len(mesh.sizes)), mesh.sizes - 2)
    triangles = np.empty((len(face_of_triangle), 3), np.intp)
    for size in np.unique(mesh.sizes):
        triangles[mesh.sizes[face_of_triangle] == size] = _fans(mesh, size).reshape(-1, 3)
    return triangles, face_of_triangle


def _fans(mesh: PolygonMesh, size: int) -> np.ndarray:
    """Split all faces with `size` corners into fans, and return them as (faces, size − 2, 3).

    The triangles of a fan share one corner, the apex. It is the first corner from which no triangle
    is flat or flipped, so that a concave polygon is covered exactly once. Without such a corner, a
    quadrilateral is split from its first, and a larger polygon is an error.
    """
    faces = np.flatnonzero(mesh.sizes == size)
    polygons = mesh.corners[mesh.starts[faces, None] + np.arange(size)]  # (faces, size) vertices
    fan = np.array([(0, i, i + 1) for i in range(1, size - 1)])  # the corners, for the apex 0
    fans = polygons[:, fan]
    if size == 3:
        return fans
    pending = np.arange(len(faces))  # the polygons for which no apex has worked yet
    for apex in range(size):
        trial = polygons[pending][:, (fan + apex) % size]
        a, b, c = np.moveaxis(mesh.positions[trial], 2, 0)  # the three points of each triangle
        normals = np.cross(b - a, c - a)
        # A triangle is flipped if its normal opposes the polygon's, which is the sum of them all.
        is_sound = (normals * normals.sum(axis=1, keepdims=True)).sum(axis=2) > 0
        is_sound.flat[flat_triangles(mesh.positions, trial.reshape(-1, 3))] = False
        works = is_sound.all(axis=1)
        fans[pending[works]] = trial[works]
        pending = pending[~works]
        if not pending.size:
            return fans
    if size > 4:  # A folded quadrilateral has no better split than the first, so that one stays.
        fix = "Triangulate the mesh in a mesh editor, in the same way in every frame."
        mesh.refuse_face(faces[pending[0]], f"has no area, or is too concave to split. {fix}")
    return fans


def _match_faces(mesh: PolygonMesh, first: PolygonMesh) -> np.ndarray:
    """Return the index in `mesh` of each face of the `first` frame. Raise if the meshes differ."""
    fix = "Export all frames from one mesh, with the same vertex order and without remeshing."
    n, first_n = len(mesh.positions), len(first.positions)
    if n != first_n:
        refuse(mesh.path, f"it has {n} vertices, but {first.path} has {first_n}. {fix}")
    if np.array_equal(mesh.sizes, first.sizes) and np.array_equal(mesh.corners, first.corners):
        return np.arange(len(first.sizes))
    keys, first_keys = _face_keys(mesh), _face_keys(first)
    if len(keys) != len(first_keys):
        fix += f" {CUT_OFF_ADVICE}"
    unshared = set(keys) ^ set(first_keys)
    for one, its_keys, other in (mesh, keys, first), (first, first_keys, mesh):
        if extra := [index for index, key in enumerate(its_keys) if key in unshared]:
            one.refuse_face(extra[0], f"is not among the faces of {other.path}. {fix}")
    indices = {key: index for index, key in enumerate(keys)}
    return np.array([indices[key] for key in first_keys])


def _face_keys(mesh: PolygonMesh) -> list[tuple[int, ...]]:
    """Return each face in a form that does not depend on its first corner or its orientation.

    That form starts at the lowest vertex, and goes round in the direction that sorts first.
    """
    keys, corners = [], mesh.corners.tolist()
    for start, size in zip(mesh.starts.tolist(), mesh.sizes.tolist()):
        face = corners[start : start + size]
        lowest = face.index(min(face))
        others = face[lowest + 1 :] + face[:lowest]
        keys.append((face[lowest], *min(others, others[::-1])))
    return keys
