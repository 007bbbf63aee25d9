"""Ordinary tables and DataFrames, each with the value that it must give."""

import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
import scipy.sparse as sp
from pyarrow import parquet

from gfi.io import (
    limits,
    read_contacts,
    read_features,
    read_graph,
    read_labels,
    read_layers,
    read_points,
    read_signal,
    read_snapshots,
    text_cells,
)

pytestmark = pytest.mark.filterwarnings("error")

ABC = list("abc")
EDGES = pd.DataFrame({"source": list("aba"), "target": list("bcc")})
NEW_YEAR = 1_704_067_200  # of 2024
DAY = 86_400


@pytest.fixture
def write(tmp_path):
    def write(content, name="table.csv"):
        if isinstance(content, list):
            book = openpyxl.Workbook()
            for row in content:
                book.active.append(row)
            book.save(tmp_path / name)
        else:
            (tmp_path / name).write_text(content.replace(" / ", "\n") + "\n", "utf-8")
        return tmp_path / name

    return write


def edges(adjacency, vertices=None):
    if vertices is None:
        adjacency, vertices = adjacency.adjacency, adjacency.vertices
    entries = sp.triu(adjacency).tocoo()
    pairs = ("-".join(sorted([vertices[u], vertices[v]])) for u, v in zip(*entries.coords))
    return dict(zip(pairs, entries.data))


def contacts(found):
    return [(t, *(found.vertices[i] for i in pair)) for t, pair in zip(found.times, found.pairs)]


@pytest.mark.parametrize(
    "text, expected",
    [
        ("Line,From Bus,To Bus,Weight / L1,1,2,4 / L2,1,3,2", {"1-2": 4, "1-3": 2}),
        ("bus_to;no;bus_from / 1;1;2 / 1;2;3 / 3;3;2", {"1-2": 1, "1-3": 1, "2-3": 1}),
        ("From Town,To Town / a,b / c,d", {"a-b": 1, "c-d": 1}),
        ("v,w / 1,2 / 2,3", {"1-2": 1, "2-3": 1}),
        ("u,v,w / 1,2,3 / 2,3,1", {"1-2": 3, "2-3": 1}),
        (
            ",a,b,c / a,inf,0.5,0.2 / b,0.5,inf,0.3 / c,0.2,0.3,inf",
            {"a-b": 0.5, "a-c": 0.2, "b-c": 0.3},
        ),
        ("Inf 0.5 0 / 0.5 Inf 2 / 0 2 Inf", {"0-1": 0.5, "1-2": 2}),
        (",A,B / b,2,0 / a,0,2", {"a-b": 2}),
        (";a;b / a;NA;0,5 / b;0,5;NA", {"a-b": 0.5}),
        ("from,to,weight / 1,2,10 / 1,2,10 / 2,3,10 / 3,2,10", {"1-2": 20, "2-3": 10}),
        ("+1,1 / 01,1 / -0,0", {"+1-1": 1, "01-1": 1, "-0-0": 1}),
        ("True,False / False,false2", {"False-True": 1, "False-false2": 1}),
        (
            "2024-01-01,2024-01-02 / 2024-01-02,now",
            {"2024-01-01-2024-01-02": 1, "2024-01-02-now": 1},
        ),
    ],
)
def test_a_table_gives_its_edges(write, text, expected):
    assert edges(read_graph(write(text))) == expected


def test_a_short_table_of_lines_is_no_matrix_and_its_other_numbers_are_named(write):
    rows = "1,1,2,0.1,0.4 / 2,1,3,0.2,0.2 / 3,2,3,0.1,0.5 / 4,3,4,0.3,0.1 / 5,2,4,0.3,0.1"
    with pytest.warns(UserWarning, match="'R', 'X' are not used"):
        found = read_graph(write(f"Line,From Bus,To Bus,R,X / {rows}"))
    assert edges(found) == dict.fromkeys(["1-2", "1-3", "2-3", "2-4", "3-4"], 1)


@pytest.mark.parametrize(
    "combine, expected", [("sum", [30, 14]), ("max", [20, 10]), ("min", [10, 4]), ("mean", [15, 7])]
)
def test_parallel_edges_combine_in_either_direction(write, combine, expected):
    path = write("t,from,to,weight / 0,1,2,10 / 0,1,2,20 / 0,2,3,10 / 0,3,2,4 / 0,3,4,5")
    expected = dict(zip(["1-2", "2-3", "3-4"], [*expected, 5]))
    assert edges(read_graph(path, combine=combine)) == expected
    for found in read_snapshots(path, combine=combine), read_layers(path, layer=1, combine=combine):
        assert edges(found.adjacencies[0], found.vertices) == expected
    with pytest.raises(ValueError, match="combine"):
        read_graph(path, combine="median")


def test_users_and_items_can_be_kept_apart(write):
    path = write("user_id,item_id,timestamp / 1,3,10 / 2,1,20 / 3,2,30 / 3,3,40")
    with pytest.warns(UserWarning, match="bipartite=True"):
        assert len(read_contacts(path).vertices) == 3
    assert contacts(read_contacts(path, bipartite=True))[3] == (40, "left:3", "right:3")
    for reader in read_contacts, read_snapshots, read_graph:
        assert len(reader(path, bipartite=True).vertices) == 6


def test_w_after_v_is_a_vertex(write):
    rows = [(1, 2, 10, 7), (2, 3, 20, 8), (1, 3, 30, 7), (3, 4, 40, 9)]
    path = write("v,w,t / " + " / ".join("{},{},{}".format(*row) for row in rows))
    assert contacts(read_contacts(path)) == [(t, str(v), str(w)) for v, w, t, _ in rows]
    found = [read_snapshots(path)]
    with pytest.warns(UserWarning, match="'n' are not used"):
        found.append(read_snapshots(write("v,w,t,n / " + " / ".join(str(r)[1:-1] for r in rows))))
    for times, graphs, vertices in found:
        assert times.tolist() == [10, 20, 30, 40] and vertices == list("1234")
        assert [edges(g, vertices) for g in graphs] == [{f"{v}-{w}": 1} for v, w, *_ in rows]


@pytest.mark.parametrize(
    "reader, text, message",
    [
        (read_contacts, "10,a,b / 20,b,c / 30,d,e,c / 40,c,a", "line 3: there are more than the 3"),
        (read_contacts, "10,a,b / " * 300 + "30,d,e,c", "line 301: there are more than the 3"),
        (read_graph, "source,target / a,b,2 / b,c,3", "line 2.*column 3 a name"),
        (read_graph, ",1,2 / " * 300 + "3,4,5", "line 301.*further left"),
        (read_graph, "# a /  / 1,2,1 / ,, /  / 2,3,x / 3,4,1 / 4,5,1", "line 6: the weight 'x'"),
        (read_contacts, "2024-01-01,a,b / now,b,c", "line 2: cannot read the date 'now'"),
        (read_contacts, "2024-01-01,a,b / 2024-13-01,b,c", "line 2: cannot read the date"),
        (read_contacts, "% sym dynamic / 1 2 1 1600000000 / 1 2 -1 1600000120", "line 3.*removes"),
        (read_snapshots, "% sym dynamic / 1 2 1 1600000000 / 1 2 -1 1600000120", "line 3.*removes"),
    ],
)
def test_a_faulty_row_is_refused_with_its_line(write, reader, text, message):
    with pytest.raises(ValueError, match=message):
        reader(write(text))


def test_snapshots_of_an_undirected_konect_file_add_both_directions(write):
    rows = "1 2 1 1600000000 / 2 1 1 1600000000 / 2 3 1 1600000000 / 1 3 1 1600000060"
    _, graphs, vertices = read_snapshots(write(f"% sym positive / {rows}"))
    assert [edges(each, vertices) for each in graphs] == [{"1-2": 2, "2-3": 1}, {"1-3": 1}]


def test_the_faces_of_a_mesh_are_no_points(write):
    with pytest.raises(ValueError, match="read_meshes"):
        read_points(write("v 0 0 0 / v 1 0 0 / v 0 1 0 / f 1 2 3", "mesh.obj"))


def test_a_saved_index_is_no_signal(write):
    for header in ",vertex,value", "id,vertex,value", ",who,value":
        path = write(f"{header} / 0,a,0.5 / 1,b,0.4 / 2,c,0.9")
        assert read_signal(path, ABC).tolist() == [0.5, 0.4, 0.9]
    path = write("id,vertex,value / 0,2,0.5 / 1,0,0.4 / 2,1,0.9")
    assert read_signal(path, list("012")).tolist() == [0.4, 0.9, 0.5]


def test_the_column_of_an_unknown_vertex_is_no_time(write):
    path = write("z,a,b,c / 61,1,2,3 / 48,4,5,6 / 55,7,8,9")
    with pytest.warns(UserWarning, match="skipped.*'z'"):
        times, features = read_features(path, ABC, skip_unknown=True)
    assert (times.tolist(), features[:, 0, 0].tolist()) == ([0, 1, 2], [1, 4, 7])


@pytest.mark.parametrize(
    "header, times", [("node,x,step", (0, 86400)), ("site,x,when", ("1970-01-01", "1970-01-02"))]
)
def test_a_value_after_the_vertex_is_no_time(write, header, times):
    text = "{} / a,1,{t} / b,2,{t} / a,3,{u}".format(header, t=times[0], u=times[1])
    found, values = read_features(write(text), ["a", "b"], allow_missing=True)
    assert found.tolist() == [0, 86400]
    np.testing.assert_array_equal(values[..., 0], [[1, 2], [3, np.nan]])


def test_a_time_that_the_cells_do_not_show_is_asked_for(write):
    path = write("node,x,step / a,1,0 / b,2,5")
    with pytest.raises(ValueError, match="Pass time='x' or time='step'"):
        read_features(path, ["a", "b"], allow_missing=True)
    assert read_features(path, ["a", "b"], allow_missing=True, time="step")[0].tolist() == [0, 5]


def test_a_time_in_an_unknown_spelling_is_read_with_its_format(write):
    path = write("time,source,target / Jan 1970,a,b / Feb 1970,b,c")
    with pytest.raises(ValueError, match=r"'Jan 1970'.*date_format="):
        read_contacts(path)
    assert read_contacts(path, date_format="%b %Y").times.tolist() == [0, 31 * 86400]


def test_a_gap_in_a_matrix_is_no_edge_in_a_dataframe_as_in_its_file(tmp_path):
    matrix = pd.DataFrame([[0, 0.9, 0.2], [0.9, 0, 0.7], [0.2, 0.7, 0]], ABC, ABC)
    (frame := matrix.where(matrix > 0.5)).to_csv(tmp_path / "a.csv")
    for source in frame, frame.convert_dtypes(), tmp_path / "a.csv":
        assert edges(read_graph(source)) == {"a-b": 0.9, "b-c": 0.7}
        assert edges(read_graph(source, weight=False)) == {"a-b": 1, "b-c": 1}


def test_an_index_of_integers_that_may_hold_the_vertices_is_named():
    frame, vertices = pd.DataFrame({"rank": [2, 0, 1], "score": [0.1, 0.2, 0.3]}), list("012")
    with pytest.warns(UserWarning, match=r"'rank' is taken.*rename_axis\('vertex'\)"):
        assert read_signal(frame, vertices, values="score").tolist() == [0.2, 0.3, 0.1]
    for reader, columns in (read_signal, ["score"]), (read_labels, ["score", "rank"]):
        with pytest.raises(ValueError, match=r"rename_axis\('vertex'\)"):
            reader(frame[columns], vertices)
    by_index, by_column = frame.rename_axis("vertex"), frame.rename(columns={"rank": "vertex"})
    assert read_signal(by_index, vertices, values="score").tolist() == [0.1, 0.2, 0.3]
    assert read_signal(by_column, vertices).tolist() == [0.2, 0.3, 0.1]


@pytest.mark.parametrize("missing", ["-1", -1, [-1], {"-1"}])
def test_a_missing_label_is_matched_in_full(write, missing):
    assert read_labels(write("a,1 / b,-1 / c,2"), ABC, missing=missing) == {0: "1", 2: "2"}


@pytest.mark.parametrize(
    "text, time, unused",
    [
        ("year,month,i,j / 2020,1,a,b / 2020,2,b,c / 2021,1,a,c", "month", "year"),
        ("date,time,i,j / 2020-01-01,10:00,a,b / 2020-01-02,09:00,b,c", "time", "date"),
    ],
)
def test_the_other_half_of_a_time_is_named(write, text, time, unused):
    with pytest.warns(UserWarning, match=f"'{unused}' are not used"):
        read_contacts(write(text), time=time)


def test_a_column_is_ignored_by_any_spelling_and_must_exist(write):
    path = write("source,target,Cost / a,b,2 / b,c,5")
    for column in "cost", np.int64(3):
        assert edges(read_graph(path, ignore=[column])) == {"a-b": 1, "b-c": 1}
    with pytest.raises(ValueError, match="no column 9 among 'source', 'target', 'Cost'"):
        read_graph(path, ignore=[9])


@pytest.mark.parametrize(
    "option, message",
    [({"comments": False}, "or '' for none"), ({"date_format": "%Q"}, "strptime")],
)
def test_an_option_of_the_wrong_form_is_explained(write, option, message):
    with pytest.raises(ValueError, match=message):
        read_contacts(write("2024-01-01,a,b / 2024-01-02,b,c"), **option)


def test_a_column_that_is_named_as_the_time_is_no_vertex(write):
    times, found = read_features(write("a,b,c / 5,1,2 / 6,3,4"), ABC, time="a", allow_missing=True)
    assert times.tolist() == [5, 6]
    np.testing.assert_array_equal(found[..., 0], [[np.nan, 1, 2], [np.nan, 3, 4]])


def test_the_class_of_each_pupil_is_harmless(write):
    rows = "t i j ci cj / 20 1 2 5B 1A / 40 1 3 5B 1A / 60 4 2 3A 1A / 80 4 3 3A 1A"
    assert contacts(read_contacts(write(rows)))[0] == (20, "1", "2")


def test_coordinates_are_chosen_by_name_or_number(write):
    path = write("name,x,mass,y / p,1,5,2 / q,3,6,4")
    for chosen in ["y", "x"], [4, 2], ("Y", 2):
        points, labels = read_points(path, coordinates=chosen)
        assert (points.tolist(), labels) == ([[2, 1], [4, 3]], ["p", "q"])


def test_labels_that_were_escaped_for_a_spreadsheet_come_back(write):
    path = write("vertex,label,confidence / a;'=2+2;,'=A,0.9 / b,B,0.8")
    assert read_labels(path, ["a;=2+2;", "b"]) == {0: "=A", 1: "B"}


def test_classes_that_differ_only_in_case_are_named(write):
    with pytest.warns(UserWarning, match="'red' and 'RED' are two classes"):
        assert read_labels(write("a,red / b,RED"), ABC) == {0: "red", 1: "RED"}


def test_numbers_that_are_text_follow_the_rules_for_text(write):
    rows = [
        ["source", "target", "weight"],
        ["a", "b", "0,5"],
        ["b", "c", "1,25"],
        ["a", "c", 1.125],
    ]
    for option in {}, {"decimal": ","}:
        found = read_graph(write(rows, "a.xlsx"), **option)
        assert edges(found) == {"a-b": 0.5, "b-c": 1.25, "a-c": 1.125}
    frame = EDGES.assign(weight=["1,234", "2,500", "3,000"])
    for source in frame, write([list(frame), *frame.to_numpy().tolist()], "b.xlsx"):
        with pytest.raises(ValueError, match="decimal="):
            read_graph(source)
        assert edges(read_graph(source, decimal=",")) == {"a-b": 1.234, "b-c": 2.5, "a-c": 3}


def test_durations_in_a_workbook_may_exceed_a_day(write):
    hours = [datetime.time(6), datetime.timedelta(hours=24), datetime.timedelta(hours=30)]
    rows = [["source", "target", "time"], *map(list, zip("aba", "bcc", hours))]
    found = read_contacts(write(rows, "a.xlsx"))
    assert found.times.tolist() == [21600, 86400, 108000] and not found.dated


def test_a_spreadsheet_numbers_its_days_from_1900(write):
    path = write("source,target,date / a,b,45123.5 / b,c,45124.5 / a,c,45125.25")
    found = read_contacts(path, date_format="spreadsheet")
    assert found.times.tolist() == [1689508800, 1689595200, 1689660000] and found.dated


@pytest.mark.parametrize(
    "times, expected",
    [
        (pd.period_range("2024Q1", periods=3, freq="Q"), [NEW_YEAR, 1711929600, 1719792000]),
        (pd.period_range("2024-01-01", periods=3, freq="W"), NEW_YEAR + 7 * DAY * np.arange(3)),
        (pd.period_range("2024-01", periods=3, freq="M"), NEW_YEAR + DAY * np.array([0, 31, 60])),
        (
            pd.date_range("2024-01-01 01:00", periods=3, tz="Etc/GMT-1"),
            NEW_YEAR + DAY * np.arange(3),
        ),
        (pd.date_range("1500-01-01", periods=3, unit="s"), -14831769600 + DAY * np.arange(3)),
        (pd.to_timedelta([0.5, 24, 30], unit="h"), [1800, 86400, 108000]),
    ],
)
def test_times_are_the_same_typed_as_an_index_and_saved(tmp_path, times, expected):
    frame = EDGES.assign(time=times)
    frame.to_csv(tmp_path / "a.csv")
    frame.to_parquet(tmp_path / "a.parquet")
    indexed = EDGES.set_axis(times), frame.set_index("time"), frame.set_index("time", drop=False)
    for source in frame, frame.astype(object), *indexed, *tmp_path.iterdir():
        assert read_contacts(source).times.tolist() == list(expected)
    assert read_snapshots(frame).times.tolist() == list(expected)


def test_an_index_of_dates_outranks_other_numbers():
    days = pd.to_datetime(["2024-01-01", "2024-01-02", "2024-01-04"])
    with pytest.warns(UserWarning, match="'n' are not used"):
        times = read_contacts(EDGES.assign(n=[5, 1, 2]).set_axis(days)).times
    assert (times - NEW_YEAR).tolist() == [0, DAY, 3 * DAY]
    found, features = read_features(pd.DataFrame(np.eye(3), days, ABC), ABC)
    assert (found == times).all() and (features[..., 0] == np.eye(3)).all()


def test_an_index_of_integers_is_named_where_it_might_matter():
    frame = pd.DataFrame(np.eye(3), [10, 20, 40], ABC)
    with pytest.warns(UserWarning, match=r"rename_axis\('time'\)"):
        assert read_features(frame, ABC)[0].tolist() == [0, 1, 2]
    assert read_features(frame.rename_axis("time"), ABC)[0].tolist() == [10, 20, 40]
    with pytest.warns(UserWarning, match=r"rename_axis\('id'\)"):
        assert read_points(frame)[1] == list("012")
    assert read_points(frame.rename_axis("id"))[1] == ["10", "20", "40"]
    assert edges(read_graph(EDGES.iloc[::-1])) == {"a-b": 1, "b-c": 1, "a-c": 1}


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow", "category"])
def test_every_kind_of_dtype_gives_the_same_contacts(backend):
    frame = pd.DataFrame({"i": [10, 2, 2], "j": [2, 30, None], "t": [0.5, 1, 2], "note": ABC})
    typed = (
        frame.astype("category")
        if backend == "category"
        else frame.convert_dtypes(dtype_backend=backend)
    )
    with pytest.raises(ValueError, match=r"iloc\[2\]: the vertex \(column 2\) is missing"):
        read_contacts(typed)
    with pytest.warns(UserWarning, match="skipped 1"):
        found = read_contacts(typed, skip_incomplete=True)
    assert contacts(found) == [(0.5, "10", "2"), (1, "2", "30")]
    assert found.vertices == ["2", "10", "30"]


@pytest.mark.parametrize("last", ["007", "x", "8.50", '"a\n' + "b\n" * 40 + 'c"', "9" * 17])
def test_a_late_label_keeps_its_spelling_however_the_text_is_cut(write, monkeypatch, last):
    monkeypatch.setattr(text_cells, "_CHUNK_LENGTH", 64 if "\n" in last else 1000)
    rows = [(t / 7, str(t % 11), str(t % 5 + 11)) for t in range(250)] + [(99, last, "7")]
    lines = [",".join(map(str, row)) for row in rows]
    found = read_contacts(write(" / ".join(["t,i,j", *lines[:230], ",,", *lines[230:]])))
    assert contacts(found) == [(t, i.strip('"'), j) for t, i, j in rows]


def test_a_long_row_shifts_no_column_wherever_the_text_is_cut(write, monkeypatch):
    monkeypatch.setattr(text_cells, "_CHUNK_LENGTH", 400)
    rows = [(t, str(t % 11), str(t % 5 + 11)) for t in range(100, 340)]
    lines = ["t,i,j", *(",".join(map(str, row)) for row in rows)]
    cut = "\n".join(lines[1:]).count("\n", 0, 5 * 400) + 1  # the fifth is within a few rows
    for place in range(cut, cut + 6):
        above, below = " / ".join(lines[:place]), lines[place:]
        assert contacts(read_contacts(write(" / ".join([above, ",,,,", *below])))) == rows
        with pytest.raises(ValueError, match=f"line {place + 1}: there are more than the 3"):
            read_contacts(write(" / ".join([above, *(f"{line},1" for line in below)])))


def test_one_label_with_a_letter_leaves_dates_with_points_readable(write):
    found = read_contacts(write("1;2;13.01.2024 / 2;3;14.01.2024 / 4a;1;15.01.2024"))
    assert contacts(found)[-1] == (NEW_YEAR + 14 * DAY, "4a", "1")


@pytest.mark.parametrize("cells", [[None] * 3, [[1], [2], [3]], [{"x": 1}] * 3, [b"x"] * 3])
def test_a_column_of_any_type_is_passed_over_or_refused(cells):
    frame = EDGES.assign(note=pd.arrays.ArrowExtensionArray(pa.array(cells)))
    assert edges(read_graph(frame)) == {"a-b": 1, "b-c": 1, "a-c": 1}
    with pytest.raises(ValueError, match=r"iloc\[0\]: the weight"):
        read_graph(frame, weight="note")


def test_a_row_like_the_header_is_kept_if_it_joins_two_vertices(write):
    path = write("u,v / u,v / v,x / x,u")
    assert edges(read_graph(path, header=True)) == {"u-v": 1, "v-x": 1, "u-x": 1}
    joined = pd.read_csv(write("u,v, / a,b,  / u,v, / b,c,"), dtype_backend="pyarrow")
    assert edges(read_graph(joined)) == {"a-b": 1, "b-c": 1}
    assert edges(read_graph(write("u,v,w  / a,b,2 / u,v,w  / b,c,3"))) == {"a-b": 2, "b-c": 3}


def test_decimals_are_numbers():
    weights = pd.arrays.ArrowExtensionArray(pa.array([1.5, 2, 3]).cast(pa.decimal128(4, 3)))
    assert edges(read_graph(EDGES.assign(weight=weights))) == {"a-b": 1.5, "b-c": 2, "a-c": 3}


def test_a_far_cell_of_a_workbook_is_refused_before_the_sheet_is_read(write, monkeypatch):
    path = write([["a", "b"], ["b", "c"], ["c", "a"]], "a.xlsx")
    with zipfile.ZipFile(path) as book, zipfile.ZipFile(far := io.BytesIO(), "w") as copy:
        for name in book.namelist():
            row = b'<row r="1048576"><c r="XFD1048576"><v>1</v></c></row></sheetData>'
            copy.writestr(name, book.read(name).replace(b"</sheetData>", row))
    path.write_bytes(far.getvalue())
    monkeypatch.delattr(pd, "read_excel")
    with pytest.raises(ValueError, match=r"XFD1048576.*limit"):
        read_graph(path)


@pytest.mark.parametrize("nested", [False, True])
def test_a_parquet_dictionary_is_measured_before_it_is_expanded(tmp_path, monkeypatch, nested):
    texts = pa.DictionaryArray.from_arrays(np.zeros(1000, np.int32), ["x" * 1000])
    texts = pa.ListArray.from_arrays(range(1001), texts) if nested else texts
    table = pa.table({"source": range(1000), "target": range(1, 1001), "note": texts})
    parquet.write_table(table, tmp_path / "a.parquet", store_schema=False)
    assert len(read_graph(tmp_path / "a.parquet").vertices) == 1001
    monkeypatch.setattr(limits, "MAX_BYTES", 500_000)
    monkeypatch.delattr(pd, "read_parquet")
    with pytest.raises(ValueError, match="limit"):
        read_graph(tmp_path / "a.parquet")


def test_one_long_row_does_not_pad_all_others(write):
    with pytest.raises(ValueError, match="limit"):
        read_graph(write("1,2 / " * 5000 + "3," * 5000))


def test_weights_in_the_column_of_an_endpoint_bring_a_reminder_to_count_from_one(write):
    with pytest.raises(ValueError, match=r"vertices is missing.*Column numbers count from 1"):
        read_graph(write("from,to\n1,2\n2,3\n"), weight=2)
