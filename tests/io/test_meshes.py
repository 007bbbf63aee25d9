"""OBJ, OFF and PLY files, as mesh programs write them."""

import gzip
import struct

import numpy as np
import pytest

from gfi.io import read_graph, read_meshes, read_points
from gfi.io.mesh_formats import write_mesh
from gfi.io.meshes import mesh_files

pytestmark = pytest.mark.filterwarnings("error")

# A pyramid: a triangle before its square base, so that the faces are not sorted by size.
POINTS = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0.5, 0.5, 2]]
FACES = [[0, 1, 4], [0, 3, 2, 1], [1, 2, 4], [2, 3, 4], [3, 0, 4]]
TRIANGLES = [[0, 1, 4], [0, 3, 2], [0, 2, 1], [1, 2, 4], [2, 3, 4], [3, 0, 4]]


def obj(points=POINTS, faces=FACES, corner="{i}", extra=""):
    lines = ["v {} {} {}".format(*point) + extra for point in points]
    for k, face in enumerate(faces, 1):
        lines.append("f " + " ".join(corner.format(i=i + 1, k=k) for i in face))
    return "\n".join(lines) + "\n"


def body(points=POINTS, faces=FACES, extra=""):
    rows = [*points, *([len(face), *face] for face in faces)]
    return "".join(" ".join(map(str, row)) + extra + "\n" for row in rows)


def off(points=POINTS, faces=FACES):
    return f"OFF\n{len(points)} {len(faces)} 0\n" + body(points, faces)


def ply(order="", faces=FACES):
    """With a colour for each vertex, and texture coordinates that differ from face to face."""
    encoding = {"": "ascii", "<": "binary_little_endian", ">": "binary_big_endian"}[order]
    header = (
        f"ply\nformat {encoding} 1.0\ncomment TextureFile é.png\nelement vertex 5\n"
        "property uchar red\nproperty float x\nproperty float y\nproperty float32 z\n"
        f"element face {len(faces)}\nproperty list uchar int vertex_index\n"
        "property list uchar float texcoord\nend_header\n"
    )
    rows = [("B3f", [9, *point]) for point in POINTS]
    for k, face in enumerate(faces):
        size = len(face)
        rows.append((f"B{size}iB{2 * size}f", [size, *face, 2 * size, *[k] * 2 * size]))
    return header.encode("cp1252") + b"".join(
        struct.pack(order + layout, *row) if order else " ".join(map(str, row)).encode() + b"\n"
        for layout, row in rows
    )


@pytest.fixture
def write(tmp_path):
    def write(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


PYRAMIDS = {
    "plain.obj": obj(),
    "seams.obj": "vt 0 0\n" * 5 + obj(corner="{i}/{k}"),
    "normals.obj": "vn 0 0 1\n" * 5 + obj(corner="{i}//{k}"),
    "both.obj": "vt 0 0\nvn 0 0 1\n" * 5 + obj(corner="{i}/{k}/{k}"),
    "colours.obj": obj(extra=" 1 0.5 0 # red"),
    "materials.obj": "mtllib a.mtl\no a\n"
    + obj().replace("f 2", "g b\nusemtl b\ns off\nf 2").replace("f 4", "usemtl a\nf 4"),
    "rendering.obj": "g a \\\nb\nmg 1 .5\nlod 3\nc_interp on\nshadow_obj a.obj\nvp 0\n" + obj(),
    "relative.obj": obj(POINTS[:4], [])
    + "v .5 .5 2e0\nf -5 -4 -1\nf 1 4 \\\n3 2\n"
    + obj([], FACES[2:]),
    "WINDOWS.OBJ": "\ufeff" + obj().replace(" ", "\t").replace("\n", "\r\n"),
    "wide.obj": obj().encode("utf-16"),
    "unended.obj": obj().strip(),
    "packed.obj.gz": gzip.compress(obj().encode()),
    "plain.off": off(),
    "joined.off": "# made by hand\nOFF5 5 0\n\n" + body(),
    "colours.off": "COFF\n5 5 8\n" + body(extra=" 255 0 0 255"),
    "normals.off": "NOFF\n5 5\n" + body(POINTS, [], " 0 0 1") + body([], FACES),
    "text.ply": ply(),
    "windows.ply": b"\xef\xbb\xbf" + ply().replace(b"\n", b"\r\n"),
    "little.ply": ply("<"),
    "big.ply": ply(">"),
    "little-triangles.ply": ply("<", TRIANGLES),
    "big-triangles.ply": ply(">", TRIANGLES),
}


@pytest.mark.parametrize("name", PYRAMIDS)
def test_vertices_and_faces_keep_their_order(write, name):
    found = read_meshes(write(name, PYRAMIDS[name]))
    assert found.positions.dtype == np.float64
    assert (found.positions.tolist(), found.triangles.tolist()) == ([POINTS], TRIANGLES)


def test_relative_indices_count_from_their_line_and_coincident_vertices_stay(write):
    found = read_meshes(write("m.obj", 2 * (obj(POINTS[:3], []) + "f -3 -2 -1\n")))
    assert found.positions.tolist() == [2 * POINTS[:3]]
    assert found.triangles.tolist() == [[0, 1, 2], [3, 4, 5]]


@pytest.mark.parametrize(
    ("outline", "area"),
    [([(0, 0), (2, 1), (4, 0), (2, 3)], 4), ([(0, 0), (1, 0), (2, 0), (2, 1), (0, 1)], 2)],
)
def test_concave_and_straight_corners_keep_a_polygons_area(write, outline, area):
    text = obj([(*point, 0) for point in outline], [range(len(outline))])
    found = read_meshes(write("m.obj", text))
    a, b, c = found.positions[0][found.triangles.T]
    assert np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2 == area


def test_frames_are_in_natural_order(write, tmp_path):
    names = ["m1.obj", "M2.OBJ", "m10.obj"]
    paths = [write(name, obj(np.add(POINTS, i))) for i, name in enumerate(names)]
    for name in ("m1.mtl", "skin.png", "._m1.obj", ".m3.obj"):
        write(name, b"\0")
    for given in (tmp_path, str(tmp_path), [tmp_path], paths[::-1]):
        found = read_meshes(given)
        assert found.paths == mesh_files(given) == paths
        assert found.positions[:, 0, 0].tolist() == [0, 1, 2]


def test_faces_in_another_order_or_rotation_are_the_same_mesh(write, tmp_path):
    write("1.obj", obj())
    write("2.off", off(faces=[face[1:] + face[:1] for face in FACES[::-1]]))
    assert read_meshes(tmp_path).triangles.tolist() == TRIANGLES


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ([], "holds no .obj"),
        (["m1.obj", "m1.ply"], "one frame twice"),
        (["t0.25.obj", "t0.5.obj"], "decimal"),
    ],
)
def test_an_empty_or_ambiguous_folder_is_refused(write, tmp_path, names, message):
    for name in names:
        write(name, obj())
    with pytest.raises(ValueError, match=message):
        read_meshes(tmp_path)


def test_a_list_that_returns_to_its_first_file_is_not_sorted_in_silence(write):
    first, second = write("1.obj", obj()), write("2.obj", obj())
    with pytest.raises(ValueError, match=r"1\.obj: it is listed twice"):
        read_meshes([first, second, first])


BAD = {
    "more.obj": (obj([*POINTS, [3, 3, 3]], [*FACES, [0, 1, 5]]), "has 6 vertices, but .* has 5"),
    "other.obj": (obj(faces=[*FACES[:4], [0, 2, 4]]), "line 10: face 5, with the vertices 1 3 5"),
    "fewer.obj": (obj(faces=FACES[:4]), r"face 5, .* not among the faces of .*fewer\.obj"),
    "flat.obj": (obj([*POINTS[:4], [1, 0.5, 0]]), "line 8: face 3, .* has no area"),
    "unused.obj": (obj([*POINTS, [3, 3, 3]]), r"line 6: vertex 6 \(counted from 1\) belongs to no"),
    "unused.off": (off([*POINTS, [3, 3, 3]]), r"line 8: vertex 5 \(counted from 0\) belongs to no"),
    "high.obj": (obj() + "f 1 2 6\n", "line 11: .* out of range"),
    "zero.obj": (obj() + "f 0 1 2\n", "line 11: .* out of range"),
    "negative.off": (off(faces=[*FACES, [0, 1, -1]]), "out of range"),
    "nan.obj": (obj([*POINTS[:4], [0, 0, "nan"]]), "vertex 5 .* not finite"),
    "comma.obj": (obj().replace("0.5", "0,5"), "line 5: .* three coordinates"),
    "cloud.obj": (obj(faces=[]), "no faces"),
    "cloud.ply": (ply(faces=[]), "no faces"),
    "short.obj": (obj() + "f 1 2", "line 11: .* cut off"),
    "typo.obj": (obj() + "ff 1 2 3\n", "line 11: 'ff' starts no OBJ statement"),
    "word.obj": (obj() + "triangle 1 2 3\n", "line 11: 'triangle' starts no OBJ statement"),
    "other.stl": ("solid", "does not end in"),
}


@pytest.mark.parametrize("name", BAD)
def test_a_bad_frame_is_named_with_its_fault(write, name):
    content, message = BAD[name]
    with pytest.raises(ValueError, match=message) as caught:
        read_meshes([write("a.obj", obj()), write(name, content)])
    assert name in str(caught.value)


@pytest.mark.parametrize("name", ["plain.off", "text.ply", "little.ply", "big-triangles.ply"])
def test_no_part_of_a_file_passes_for_a_mesh(write, name):
    for length in range(0, len(PYRAMIDS[name]) - 1, 3):
        with pytest.raises(ValueError, match=name):
            read_meshes(write(name, PYRAMIDS[name][:length]))


@pytest.mark.parametrize("statement", ["l 1 \\\n2", "p 1", "curv 0 1 1 2", "surf 0 1 0 1 1 2 3 4"])
def test_other_geometry_in_obj_is_named_once_for_all_frames(write, statement):
    paths = [write(name, obj() + 2 * f"{statement}\n") for name in ("1.obj", "2.obj")]
    with pytest.warns(UserWarning, match=rf"1\.obj: .*'{statement.split()[0]}'") as caught:
        assert read_meshes(paths).triangles.tolist() == TRIANGLES
    assert len(caught) == 1


@pytest.mark.parametrize(("order", "row"), [("", b"1\n"), ("<", bytes(4)), (">", bytes(4))])
def test_other_elements_in_ply_are_named(write, order, row):
    more = b"element edge 1\nproperty int vertex1\nelement empty 0\nend_header"
    with pytest.warns(UserWarning, match="element 'edge'"):
        found = read_meshes(
            write("m.ply", ply(order, TRIANGLES).replace(b"end_header", more) + row)
        )
    assert found.triangles.tolist() == TRIANGLES
    strips = ply(order).replace(b"element face", b"element tristrips")
    with (
        pytest.warns(UserWarning, match="'tristrips'"),
        pytest.raises(ValueError, match="no faces"),
    ):
        read_meshes(write("m.ply", strips))


@pytest.mark.parametrize("order", "<>")
def test_long_and_short_runs_of_equal_polygons_in_binary_ply_are_read_in_order(write, order):
    faces = 1500 * FACES[:1] + 3 * FACES + 1100 * FACES[1:2] + FACES[2:]
    found = read_meshes(write("m.ply", ply(order, faces)))
    expected = 1500 * TRIANGLES[:1] + 3 * TRIANGLES + 1100 * TRIANGLES[1:3] + TRIANGLES[3:]
    assert found.triangles.tolist() == expected


def test_an_index_that_lost_its_last_digit_is_noticed(write):
    strip = obj(
        [(i, i % 2, i * i) for i in range(14)], [(i, i + 1, i + 2) for i in range(12)][::-1]
    )
    strip = strip.replace("f 11 12 13\n", "") + "f 11 12 1"
    with pytest.raises(ValueError, match="cut off"):
        read_meshes(write("m.obj", strip))


@pytest.mark.parametrize("name", ["m.obj", "m.OFF", "m.ply"])
def test_a_written_mesh_keeps_every_digit_and_is_no_table(tmp_path, name):
    for positions in (np.array(POINTS) * 1e-12 / 3, np.array(POINTS) / 3 + 1e9):
        write_mesh(tmp_path / name, positions, np.array(TRIANGLES))
        found = read_meshes(tmp_path / name)
        assert (found.positions[0] == positions).all() and found.triangles.tolist() == TRIANGLES
    for reader in (read_points, read_graph):
        with pytest.raises(ValueError, match="read_meshes"):
            reader(tmp_path / name)


def test_an_obj_file_without_faces_is_still_a_table_of_points(write):
    assert read_points(write("cloud.obj", obj(faces=[])))[0].tolist() == POINTS


def test_the_heart_has_its_documented_size(data):
    found = read_meshes(mesh_files(data / "heart")[:3])
    assert (found.positions.shape, found.triangles.shape) == ((3, 1572, 3), (3072, 3))
