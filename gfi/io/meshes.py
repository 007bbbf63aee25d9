"""A moving triangle mesh, with one file for each frame."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from gfi._operators.finite_elements import flat_triangles
from gfi.io.files import PathLike, refuse
from gfi.io.mesh_formats import CUT_OFF, Frame, read_frame

_MESH_NAME = re.compile(r"(?is)(.*)\.(obj|off|ply)(\.(gz|bz2|xz|zip))?")


@dataclass(frozen=True, eq=False)
class Meshes:
    """The frames of a moving triangle mesh.

    Attributes:
        positions: (T, n, 3) coordinates in float64, with the vertices in the files' order.
        triangles: (p, 3) vertex indices from 0, which all frames share.
        paths: the file of each frame.
    """

    positions: np.ndarray
    triangles: np.ndarray
    paths: list[Path]


def read_meshes(paths: PathLike | Iterable[PathLike]) -> Meshes:
    """Read the frames of a moving mesh from OBJ, OFF or PLY files.

    The frames are in the natural order of their paths, so `m2.obj` comes before `m10.obj`. A list
    is sorted in that way too, because a shell's `m*.obj` puts `m10.obj` first. Vertices keep the
    number and order that they have in the files. Polygons are split into triangles, in the same
    way in every frame. Textures, normals, colours and materials are ignored. Other geometry, such
    as lines, curves and triangle strips, is skipped with a warning.

    Args:
        paths: a list of files, one file, or a folder. Hidden files and files of other formats in
            a folder are skipped.

    Returns:
        A `Meshes`, with `.positions` (T, n, 3), `.triangles` (p, 3), and the frames' `.paths`.

    Raises:
        ValueError: if a file is no mesh or is damaged, the frames differ in their faces or their
            number of vertices, a triangle has no area, or a vertex belongs to no face.
        FileNotFoundError: if a path does not exist.
    """
    found = mesh_files(paths)
    reported: set[str] = set()
    first = read_frame(found[0], reported)
    triangles, faces = _triangulate(first)
    positions = np.empty((len(found), *first.positions.shape))
    for number, path in enumerate(found):
        frame = read_frame(path, reported) if number else first
        order = _match_faces(frame, first)
        if (flat := flat_triangles(frame.positions, triangles)).size:
            face = order[faces[flat[0]]]
            problem = "has no area" if frame.sizes[face] == 3 else "has a triangle with no area"
            fix = "Move its vertices apart, or merge them and remove the face in every frame."
            frame.refuse_face(face, f"{problem}. {fix}")
        positions[number] = frame.positions
    return Meshes(positions, triangles, found)


def mesh_files(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    """The files that `read_meshes` reads for these paths, in the order of the frames."""
    given = [paths] if isinstance(paths, str | os.PathLike) else paths
    found: list[Path] = []
    for path in map(Path, given):
        if path.is_dir():
            found += _files_in_folder(path)
        elif not path.exists():
            raise FileNotFoundError(f"{path} does not exist. Pass mesh files, or their folder.")
        elif not _MESH_NAME.fullmatch(path.name):
            fix = "Export the mesh in one of those formats, or leave this file out."
            refuse(path, f"its name does not end in .obj, .off or .ply. {fix}")
        else:
            found.append(path)
    if not found:
        raise ValueError("The list of mesh files is empty. Pass at least one file, or a folder.")
    ordered = sorted(found, key=lambda path: _natural_key(path, r"(\d+)"))
    if ordered != found and (twice := [a for a, b in pairwise(ordered) if a == b]):
        fix = "List it once, or copy it under the name of the later frame."
        refuse(twice[0], f"it is listed twice, but frames are sorted by name. {fix}")
    by_fractions = sorted(found, key=lambda path: _natural_key(path, r"(\d+(?:\.\d+)?)"))
    for path, other in zip(ordered, by_fractions):
        if path != other:
            fix = "Rename the files with whole numbers, or with equally many decimals."
            refuse(path, f"it comes after {other} only if the names hold decimal fractions. {fix}")
    return ordered


def _files_in_folder(folder: Path) -> list[Path]:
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


def _natural_key(path: Path, number: str) -> tuple[list[Any], Path]:
    """A key that sorts what matches the pattern `number` by its value, and the rest as text."""
    *folders, name = Path(os.path.abspath(path)).parts
    parts = [re.split(number, part.casefold()) for part in (*folders, _MESH_NAME.sub(r"\1", name))]
    return [[float(x) if i % 2 else x for i, x in enumerate(part)] for part in parts], path


def _triangulate(frame: Frame) -> tuple[np.ndarray, np.ndarray]:
    """The triangles, and the face of each.

    A polygon becomes a fan about the first of its corners from which no triangle is flat or
    flipped, so that a concave one is covered once.
    """
    faces = np.repeat(np.arange(len(frame.sizes)), frame.sizes - 2)
    triangles = np.empty((len(faces), 3), np.intp)
    for size in np.unique(frame.sizes):
        chosen = np.flatnonzero(frame.sizes == size)
        polygons = frame.corners[frame.starts[chosen, None] + np.arange(size)]
        fan = np.array([(0, i, i + 1) for i in range(1, size - 1)])
        split = polygons[:, fan]
        left = np.arange(len(chosen) if size > 3 else 0)
        for apex in range(size):
            trial = polygons[left][:, (fan + apex) % size]
            a, b, c = np.moveaxis(frame.positions[trial], 2, 0)
            normals = np.cross(b - a, c - a)
            fits = (normals * normals.sum(axis=1, keepdims=True)).sum(axis=2) > 0
            fits.flat[flat_triangles(frame.positions, trial.reshape(-1, 3))] = False
            split[left[fits.all(axis=1)]] = trial[fits.all(axis=1)]
            if not (left := left[~fits.all(axis=1)]).size:
                break
        if left.size and size > 4:  # a folded quad has no better split than its first
            fix = "Triangulate the mesh in a mesh editor, in the same way in every frame."
            frame.refuse_face(chosen[left[0]], f"has no area, or is too concave to split. {fix}")
        triangles[frame.sizes[faces] == size] = split.reshape(-1, 3)
    return triangles, faces


def _match_faces(frame: Frame, first: Frame) -> np.ndarray:
    """For each face of the first frame, its index in `frame`. Raise if the meshes differ."""
    fix = "Export all frames from one mesh, with the same vertex order and without remeshing."
    n, first_n = len(frame.positions), len(first.positions)
    if n != first_n:
        refuse(frame.path, f"it has {n} vertices, but {first.path} has {first_n}. {fix}")
    if np.array_equal(frame.sizes, first.sizes) and np.array_equal(frame.corners, first.corners):
        return np.arange(len(first.sizes))
    keys, first_keys = _face_keys(frame), _face_keys(first)
    unshared = set(keys) ^ set(first_keys)
    for one, own, other in (frame, keys, first), (first, first_keys, frame):
        if extra := [index for index, key in enumerate(own) if key in unshared]:
            fix += f" {CUT_OFF}" if len(keys) != len(first_keys) else ""
            one.refuse_face(extra[0], f"is not among the faces of {other.path}. {fix}")
    indices = {key: index for index, key in enumerate(keys)}
    return np.array([indices[key] for key in first_keys])


def _face_keys(frame: Frame) -> list[tuple[int, ...]]:
    """Each face in a form that does not depend on its first corner or its orientation."""
    keys, corners = [], frame.corners.tolist()
    for start, size in zip(frame.starts.tolist(), frame.sizes.tolist()):
        face = corners[start : start + size]
        lowest = face.index(min(face))
        rest = face[lowest + 1 :] + face[:lowest]
        keys.append((face[lowest], *min(rest, rest[::-1])))
    return keys
