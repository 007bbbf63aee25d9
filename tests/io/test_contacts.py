"""Contacts and snapshots in tables: which column is which, and how times are read."""

import gzip
import lzma
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import gfi
from gfi.io import read_contacts, read_graph, read_snapshots
from tests.io.packing import saved, zipped


@pytest.mark.parametrize(
    "content, origin",
    [
        ("20\t1\t2\t3A\t3B\n80\t2\t3\t3B\t3B\n", 0),
        ("1 2 20\n2 3 80\n", 0),
        ("Target;TIME;Source\n2;20,0;1\n3;80,0;2\n", 0),
        ("1 2 1 1600000020\n2 3 1 1600000080\n", 1_600_000_000),
        ("1970-01-02 00:00:20 1 2\n1970-01-02 00:01:20 2 3\n", 86400),
        ("1,2,1970-01-01T01:00:20+01:00\n2,3,1970-01-01T00:01:20Z\n", 0),
        ("13/01/1970 00:00:20,1,2\n13/01/1970 00:01:20,2,3\n", 12 * 86400),
    ],
)
def test_contacts_in_any_order_and_notation(write, content, origin):
    times, pairs, vertices = gfi.io.read_contacts(write(content))
    assert ((times - origin).tolist(), pairs.tolist(), vertices) == (
        [20, 80],
        [[0, 1], [1, 2]],
        list("123"),
    )


def test_ambiguous_contacts_ask(write):
    with pytest.raises(ValueError, match="order="):
        gfi.io.read_contacts(write("0 0 1\n1 1 2\n2 2 0\n"))
    with pytest.raises(ValueError, match="date_format="):
        gfi.io.read_contacts(write("01/02/1970,a,b\n"))
    assert gfi.io.read_contacts(write("01/02/1970,a,b\n"), date_format="%m/%d/%Y").times == 86400


def table(header, row, separator=","):
    ring = [("abcde"[i % 5], "abcde"[(i + 1) % 5]) for i in range(15)]
    return "\n".join(
        [header] * bool(header)
        + [separator.join(map(str, row(i, *ends))) for i, ends in enumerate(ring)]
    )


@pytest.mark.parametrize(
    "content, origin",
    [
        (table(",p,q,StartTime", lambda i, u, v: (i, u, v, 1600000000 + 10 * i)), 1600000000),
        (table("start,end,source,target", lambda i, u, v: (10 * i, 10 * i + 7, u, v)), 0),
        (table("id,sender,receiver,timestamp", lambda i, u, v: (i + 1, u, v, 10 * i)), 0),
        (table("day,t,i,j", lambda i, u, v: (1 + i // 8, 10 * i, u, v)), 0),
        (table("", lambda i, u, v: (i, u, v, 1600000000 + 10 * i), " "), 1600000000),
        (table("# j t i", lambda i, u, v: (v, 10 * i, u), " "), 0),
    ],
)
def test_names_outrank_position_and_a_counter_has_no_role(write, content, origin):
    found = times, pairs, vertices = read_contacts(write(content))
    assert (times - origin).tolist() == [*range(0, 150, 10)] and vertices == list("abcde")
    assert pairs[:2].tolist() == [[0, 1], [1, 2]]
    assert (found.ends is None) if "start," not in content else (found.ends == times + 7).all()


@pytest.mark.parametrize(
    "content, options",
    [
        ("9 0 + 0\n9 0 - 5\n3 11 + 0\n3 11 - 5\n0 3 + 7\n", {"source": 1, "target": 2, "time": 4}),
        ("n,p,q,x\n0,9,0,0\n1,3,11,5\n2,0,3,7\n", {"source": "p", "target": "q", "time": "x"}),
        ("day,t,i,j\n1,0,9,0\n1,7,3,11\n2,5,0,3\n", {"time": "t"}),
    ],
)
def test_two_readings_are_refused_with_the_columns_and_the_option(write, content, options):
    with pytest.raises(ValueError, match=r"The columns .* 4 '.*Pass (time|source)="):
        read_contacts(write(content))
    found = read_contacts(write(content), **options)
    assert (set(found.times), found.vertices) == ({0, 5, 7}, ["0", "3", "9", "11"])


def test_weights_of_contacts_are_read_on_request(write):
    path = write("i,j,t,weight\n0,1,0,50\n0,2,0,0\n1,2,1,3\n")
    with pytest.warns(UserWarning, match="'weight' are not used"):
        assert read_contacts(path).weights is None
    assert pickle.loads(pickle.dumps(read_contacts(path, weight="weight"))).weights.tolist() == [
        50,
        0,
        3,
    ]
    with pytest.raises(ValueError, match="no column 'size'"):
        read_contacts(path, weight="size")


def test_packed_dates_are_dates_if_the_header_says_so(write):
    body = "a,b,20231230\nb,c,20231231\na,c,20240101\n"
    assert (
        np.diff(read_contacts(write("source,target,date\n" + body)).times).tolist() == [86400] * 2
    )
    with pytest.raises(ValueError, match="date_format="):
        read_contacts(write(body))
    assert read_contacts(write(body), date_format="number").times[0] == 20231230


def test_the_two_sides_of_bipartite_contacts_stay_apart(write):
    found = read_contacts(
        write("% bip positive\n1 1 1 1100000000\n1 2 1 1100000100\n2 1 1 1100000200\n")
    )
    assert sorted(found.vertices) == ["left:1", "left:2", "right:1", "right:2"]


def test_a_long_table_is_snapshots_or_a_sum_with_a_warning(write):
    path = write("year,source,target,weight\n2002,a,b,3\n2001,a,b,1\n2001,b,c,2\n")
    with pytest.warns(UserWarning, match="merged.*read_snapshots"):
        assert read_graph(path).adjacency[0, 1] == 4
    times, graphs, vertices = read_snapshots(path, time="year")
    assert times.tolist() == [2001, 2002] and vertices == list("abc")
    assert [[each[0, 1], each[1, 2]] for each in graphs] == [[1, 2], [3, 0]]


def test_incomplete_rows_are_skipped_on_request(write):
    path = write("t,i,j,note\n0,a,b,\n1,,b,x\nNA,b,c,x\n3,c,a,\n")
    with pytest.raises(ValueError, match="skip_incomplete="):
        read_contacts(path)
    with pytest.warns(UserWarning, match="skipped 2 incomplete"):
        assert read_contacts(path, skip_incomplete=True).times.tolist() == [0, 3]


def test_a_random_temporal_graph_reads_back_the_same_or_is_refused(write):
    read = 0
    for seed in range(120):
        rng = np.random.default_rng(seed)
        n, m = rng.integers(4, 30), rng.integers(20, 80)
        first = rng.integers(n, size=m)
        label = [str, "v{}".format, "Dr Zoë {}".format][seed % 3]
        u, v = ([label(i) for i in each] for each in (first, (first + rng.integers(1, n, m)) % n))
        t = rng.choice([0, 1_600_000_000]) + rng.integers(1000, 10**6, m)
        names = [
            ("source", "target", "time"),
            ("i", "j", "t"),
            ("Sender", "Receiver", "Timestamp"),
            ("p", "q", "when"),
        ][rng.integers(4)]
        frame = pd.DataFrame(
            dict(zip(names, (u, v, pd.to_datetime(t, unit="s") if seed % 7 == 0 else t)))
        )
        extras = {"row": range(m), "mood": rng.choice(["good", "bad"], m), "size": rng.random(m)}
        frame = frame.assign(**{name: each for name, each in extras.items() if rng.random() < 0.4})
        frame = frame[rng.permutation(frame.columns)]
        form, index = rng.integers(8), bool(rng.integers(2))
        if form < 5:
            text = frame.to_csv(
                index=index, sep=",;\t|,"[form], lineterminator=rng.choice(["\n", "\r\n"])
            )
            pack = [bytes, gzip.compress, lzma.compress, zipped][rng.integers(4)]
            source = write(pack(text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))))
        else:
            source = (
                frame
                if form == 5
                else write(saved(frame.to_excel if form == 6 else frame.to_parquet, index=index))
            )
        try:
            with warnings.catch_warnings(action="ignore"):
                times, pairs, vertices = read_contacts(source)
        except ValueError:
            assert names[0] == "p", seed
            continue
        found = [(s, {vertices[a], vertices[b]}) for s, (a, b) in zip(times, pairs)]
        assert found == [(s, {a, b}) for s, a, b in zip(t, u, v)], seed
        read += 1
    assert read > 92


@pytest.mark.parametrize("sequence", [list, tuple])
def test_a_file_for_each_snapshot_is_refused_with_advice_that_works(write, sequence):
    paths = sequence(write(f"a,b,{weight}\n", f"{weight}.csv") for weight in (1, 2, 4))
    with pytest.raises(TypeError, match=f"not {sequence.__name__}") as error:
        read_snapshots(paths)
    advice = "[gfi.io.read_graph(path) for path in paths] to gfi.families.snapshots"
    assert advice in str(error.value)
    family = gfi.families.snapshots([0, 1, 2], [gfi.io.read_graph(path) for path in paths])
    assert family(1.5).toarray().tolist() == [[3, -3], [-3, 3]]
