"""MATLAB and NumPy files: no variable is dropped in silence, and the limits hold from headers."""

import gzip
import io
import struct
import tracemalloc
import warnings
import zipfile
import zlib

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp

from gfi.io import limits, read_graph, read_points, read_snapshots

pytestmark = pytest.mark.filterwarnings("error")

N = 5
PATH = np.diag([1.0, 2, 3, 4], 1) + np.diag([1.0, 2, 3, 4], -1)
EDGES = np.array([[0, 1], [1, 2], [2, 3], [3, 4]])
CYCLE = np.array([*EDGES, [4, 0]])
STACK = np.array([PATH, 2 * PATH, 3 * PATH])
PARTS = {f"adj_{a}": getattr(sp.csr_array(PATH), a) for a in ("data", "indices", "indptr", "shape")}


def saved(format, variables):
    stream = io.BytesIO()
    if format == "mat":
        scipy.io.savemat(stream, variables, do_compression=True)
    else:
        np.savez_compressed(stream, **variables)
    return stream.getvalue()


@pytest.fixture
def write(tmp_path):
    def write(data):
        (tmp_path / "file").write_bytes(data)
        return tmp_path / "file"

    return write


@pytest.mark.parametrize("format", ["mat", "npz"])
@pytest.mark.parametrize(
    ("reader", "variables", "extra"),
    [
        (read_graph, {"A": PATH > 0}, PATH),
        (read_graph, {"A": PATH}, STACK),
        (read_graph, {"A": PATH}, CYCLE),
        (read_graph, {"edges": EDGES}, np.arange(4.0)),
        (read_graph, {"edges": CYCLE}, np.arange(5.0)),
        (read_snapshots, {"A": STACK}, np.arange(3.0)),
        (read_snapshots, {"A": np.array([PATH] * N)}, np.arange(5.0)),
        (read_snapshots, {"A": STACK}, 0.1),
        (read_snapshots, {"A": STACK}, PATH),
    ],
)
def test_a_variable_that_may_belong_to_the_graph_is_named(write, format, reader, variables, extra):
    with pytest.warns(UserWarning, match="and not 'extra'"):
        reader(write(saved(format, variables | {"extra": extra})))


def test_fields_of_a_structure_and_what_lies_beside_it_are_named(write):
    variables = {"Problem": {"A": PATH, "kind": "x", "aux": {"B": PATH**2}}, "C": sp.eye_array(N)}
    with pytest.warns(UserWarning, match=r"'Problem.A', and not 'Problem.aux.B' \(5, 5\), 'C'"):
        read_graph(write(saved("mat", variables)))


@pytest.mark.parametrize("format", ["mat", "npz"])
def test_data_on_vertices_is_no_cause_for_a_warning(write, format):
    data = {"y": np.arange(N), "X": np.full((N, 7), 0.5), "names": np.array(list("abcde"), object)}
    read_graph(write(saved(format, {"A": PATH, "coords": CYCLE} | data)))
    read_graph(write(saved(format, {"edges": EDGES, "y": data["y"]})))
    read_snapshots(write(saved(format, {"A": STACK} | data)))


@pytest.mark.parametrize("name", ["cora/cora.npz", "us_roads/usroads.mat"])
def test_public_files_are_read_in_silence(data, name):
    read_graph(data / name)


def outcome(reader, path):
    """What a reader returns, as lists, and its messages."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = reader(path)
        except ValueError as error:
            return None, f"{error} {[str(each.message) for each in caught]}"
    times, graphs = ([], [found.adjacency]) if reader is read_graph else found[:2]
    result = list(times), [each.toarray().tolist() for each in graphs], found.vertices
    return result, " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("reader", "format", "good"),
    [
        (read_graph, "npz", PARTS),
        (read_graph, "mat", {"Problem": {"A": sp.csc_array(PATH)}}),
        *[(read_graph, f, {"good": a}) for f in ("mat", "npz") for a in (PATH, EDGES, CYCLE.T)],
        *[(read_snapshots, f, {"good": STACK}) for f in ("mat", "npz")],
    ],
)
def test_another_variable_changes_nothing_or_is_named(write, reader, format, good):
    random = np.random.default_rng(0)
    expected, said = outcome(reader, write(saved(format, good)))
    assert expected and not said
    for _ in range(30):
        name = str(random.choice(["A", "W", "adj", "extra", "weights", "labels", "data", "shape"]))
        shape = random.choice([2, 3, 4, N, N], random.integers(4))
        extra = random.uniform(0, 5, shape).astype(random.choice(["f8", "i4", "?", "U3"]))
        result, said = outcome(reader, write(saved(format, good | {name: extra})))
        assert result == expected or repr(name) in said, (name, extra, said)


@pytest.mark.parametrize("diagonal", [np.inf, -np.inf, np.nan])
@pytest.mark.parametrize("n", [2, 3, N])
def test_a_diagonal_that_is_not_finite_is_dropped_like_any_other(write, diagonal, n):
    matrix, names = PATH[:n, :n] + np.diag([diagonal] * n), list("abcde")[:n]
    sources = [saved("npz", {"A": matrix}), saved("mat", {"A": sp.csc_array(matrix)})]
    if not np.isnan(diagonal):  # which in a DataFrame is a gap, and so no self-loop
        sources.append(pd.DataFrame(matrix, names, names))
    for source in sources:
        with pytest.warns(UserWarning, match=f"dropped {n} self-loops"):
            graph = read_graph(write(source) if isinstance(source, bytes) else source)
        assert (graph.adjacency.toarray() == PATH[:n, :n]).all()
    with pytest.raises(ValueError, match="not finite"):
        read_graph(write(saved("npz", {"A": np.where(PATH, diagonal, 0)})))


def npy_header(shape):
    about = {"descr": "|b1", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(stream := io.BytesIO(), about)
    return stream.getvalue()


def npz_header(shape):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("A.npy", npy_header(shape))
    return stream.getvalue()


def mat_header(shape, order="<", compressed=False):
    axes = struct.pack(f"{order}{len(shape)}i", *shape) + bytes(len(shape) % 2 * 4)
    array = struct.pack(f"{order}8I", 14, 999, 6, 8, 0x209, 0, 5, 4 * len(shape)) + axes
    array += struct.pack(f"{order}I4s", 0x10001, b"A")
    if compressed:
        array = struct.pack(f"{order}2I", 15, len(packed := zlib.compress(array))) + packed
    return b"MATLAB 5.0".ljust(124) + struct.pack(f"{order}2H", 0x100, 0x4D49) + array


HEADERS = {
    "npy": npy_header,
    "npz": npz_header,
    "mat": mat_header,
    "compressed mat": lambda shape: mat_header(shape, compressed=True),
    "big-endian mat": lambda shape: mat_header(shape, ">"),
    "mat 4": lambda shape: struct.pack("<5i2s", 50, *shape[-2:], 0, 2, b"A"),
}


@pytest.mark.parametrize("name", HEADERS)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_header_past_the_limit_is_enough_for_a_refusal(write, name, pack):
    for reader in read_graph, read_snapshots, *[read_points] * ("compressed" not in name):
        for shape in (24000, 24000), (1, 24000, 24000):
            with pytest.raises(ValueError, match="576,000,000 cells, and the limit"):
                reader(write(pack(HEADERS[name](shape))))
    with pytest.raises(ValueError, match="cut off"):
        read_graph(write(pack(HEADERS[name]((16000, 16000)))))


def test_the_limit_of_cells_reaches_into_structures_and_spares_sparse_matrices(write, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", N * N - 1)
    read_graph(write(saved("mat", {"Problem": {"A": sp.csc_array(PATH)}})))
    read_graph(write(saved("npz", PARTS)))
    monkeypatch.setattr(scipy.io, "loadmat", None)
    with pytest.raises(ValueError, match="25 cells"):
        read_graph(write(saved("mat", {"Problem": {"name": "x", "A": PATH}})))


@pytest.mark.parametrize(
    ("reader", "shape"), [(read_graph, (1000, 1000)), (read_snapshots, (100, 100, 100))]
)
def test_a_boolean_array_is_not_copied_as_floats(write, reader, shape):
    path = write(saved("npz", {"A": np.zeros(shape, bool)}))
    tracemalloc.start()
    try:
        reader(path)
        assert tracemalloc.get_traced_memory()[1] < 4 * np.prod(shape)
    finally:
        tracemalloc.stop()
