"""No reader of tables changes its result in silence, whatever is added or spelled another way."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

from gfi import io

N, T = 6, 3
DAYS = pd.to_datetime(["2024-01-02 09:30", "2024-02-01 00:00", "2024-03-14 17:05"])
SECONDS = [1704187800, 1706745600, 1710435900]


def graphs(found, names):
    """Dense adjacencies, with the vertices in the order of `names`."""
    order = [found.vertices.index(name) for name in names]
    return [each.toarray()[order][:, order] for each in found.adjacencies]


def cases(rng):
    """For each reader: a good table, a function that reads it, and the right result."""
    names = [f"Zoë {i}" for i in range(N)] if rng.random() < 0.5 else [str(i) for i in range(N)]
    labels, (i, j) = np.array(names), np.triu_indices(N, 1)
    weights = np.triu(rng.integers(1, 9999, (T, N, N)) / 64, 1)
    step, full = np.repeat(range(T), len(i)), weights + weights.mT
    ends = {"source": np.tile(labels[i], T), "target": np.tile(labels[j], T)}
    ties = pd.DataFrame(ends | {"weight": weights[:, i, j].ravel()})
    values, order = weights[:, 0, 1:3, None] * rng.integers(1, 99, (T, 2, N)), rng.permutation(N)
    rows = pd.DataFrame({"vertex": labels, "x": values[0, 0], "y": values[0, 1]}).iloc[order]
    long = {"time": DAYS.repeat(N), "vertex": np.tile(labels, T), "x": values[:, 0].ravel()}
    wide = pd.DataFrame(values[:, 0], columns=names).iloc[:, order].assign(time=DAYS)

    def graph(source):
        found = io.read_graph(source)
        return [found.adjacency.toarray()[np.ix_(*[list(map(found.vertices.index, names))] * 2)]]

    def contacts(source):
        times, pairs, vertices = io.read_contacts(source)
        return [times, np.array(vertices)[pairs]]

    def snapshots(source):
        return [(found := io.read_snapshots(source)).times, graphs(found, names)]

    def layers(source):
        return [(found := io.read_layers(source)).names, graphs(found, names)]

    def features(source):
        return io.read_features(source, names)

    pairs, times = ties[["source", "target"]], np.repeat(SECONDS, len(i))
    return {
        "graph": (ties[: len(i)], graph, [full[0]]),
        "unweighted": (pairs[: len(i)].set_axis(["i", "j"], axis=1), graph, [1 - np.eye(N)]),
        "matrix": (
            pd.DataFrame(full[0], columns=names).assign(_=names)[["_", *names]],
            graph,
            [full[0]],
        ),
        "contacts": (pairs.assign(time=DAYS[step]), contacts, [times, pairs]),
        "snapshots": (ties.assign(date=DAYS[step]), snapshots, [SECONDS, full]),
        "layers": (ties.assign(layer=np.array(list("xyz"))[step]), layers, [list("xyz"), full]),
        "signal": (rows, lambda source: [io.read_signal(source, names)], [values[0].T]),
        "long": (pd.DataFrame(long), features, [SECONDS, values[:, 0, :, None]]),
        "wide": (wide, features, [SECONDS, values[:, 0, :, None]]),
        "points": (rows, io.read_points, [values[0].T[order], labels[order]]),
        "labels": (
            rows[["vertex"]].assign(label=np.array(list("pq"))[order % 2]),
            lambda source: [sorted(io.read_labels(source, names).items())],
            [[(i, "pq"[i % 2]) for i in range(N)]],
        ),
    }


def outcome(read, source, expected):
    """Whether the result is right, and all that the reader said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = read(source)
        except ValueError as error:
            assert re.search(r"table\.\w+|DataFrame", str(error)), error
            return False, str(error)
    is_right = all(map(np.array_equal, found, expected))
    return is_right, " ".join(str(each.message) for each in caught)


READERS = list(cases(np.random.default_rng(0)))
ADDITIONS = {
    "counter": lambda rng, m: ("it", np.arange(m) + rng.integers(2)),
    "saved index": lambda rng, m: ("", np.arange(m)),
    "id": lambda rng, m: ("id", rng.permutation(m) + 1),
    "text": lambda rng, m: ("mood", np.resize(["good", "bad", "good", "good", "bad"], m)),
    "dates": lambda rng, m: ("seen", pd.to_datetime(rng.integers(10**9, size=m), unit="s")),
    "numbers": lambda rng, m: ("size", rng.random(m)),
}


@pytest.mark.parametrize("reader", READERS)
def test_an_added_column_or_index_changes_nothing_or_is_named(tmp_path, reader):
    rng = np.random.default_rng(READERS.index(reader))
    for addition, where in [
        (each, where) for each in ADDITIONS for where in ("first", "any", "index")
    ]:
        table, read, expected = cases(rng)[reader]
        table, (name, cells) = table.reset_index(drop=True), ADDITIONS[addition](rng, len(table))
        if where == "index":
            source = table.set_axis(
                pd.Index(cells, name=name if name and rng.integers(2) else None)
            )
        else:
            table.insert(0 if where == "first" else rng.integers(table.shape[1]) + 1, name, cells)
            table.to_csv(source := tmp_path / "table.csv", index=False)
        is_right, said = outcome(read, source, expected)
        if (
            addition in ("numbers", "id")
            and reader in ("signal", "long", "points")
            and not is_right
        ):
            # One more column of numbers is one more signal or coordinate, so it is used.
            assert said or np.isin(cells, read(source)[reader == "long"]).all()
        else:
            is_named = re.search(rf"'{name}'|the index|column \d|look like a matrix", said)
            assert is_right or is_named, (addition, where, said)
            # What is no row number may matter, so it is named even if the result is the same.
            assert is_named or addition not in ("text", "numbers"), (addition, where)


DATES = "%Y-%m-%dT%H:%M:%SZ|%d.%m.%Y %H:%M|%d/%m/%Y %H:%M|%m/%d/%Y %I:%M %p|%Y/%m/%d %H:%M"
DATES += "|%d %b %Y %H:%M|%B %d, %Y %H:%M|%Y%m%d%H%M|%Y-%m-%d %H:%M:%S.%f UTC|serial"
DATES += "|%b %d %Y %H:%M"


@pytest.mark.parametrize("reader", READERS)
def test_no_spelling_changes_a_result_in_silence(tmp_path, reader):
    rng, path = np.random.default_rng(READERS.index(reader)), tmp_path / "table.csv"
    for dates in DATES.split("|"):
        table, read, expected = cases(rng)[reader]
        case = [str.upper, str.title, str.lower][rng.integers(3)]
        table = table.rename(columns=lambda name, case=case: case(name) if name.isalpha() else name)
        for name in table.select_dtypes("datetime") if dates == "serial" else ():
            table[name] = (table[name] - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
        separator, decimal = rng.choice([",.", ";,", ";.", "\t.", "\t,", "|.", " ."])
        table.to_csv(
            path,
            index=False,
            sep=separator,
            decimal=decimal,
            date_format=dates,
            encoding=rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
            lineterminator=rng.choice(["\n", "\r\n", "\r"]),
            quoting=int(rng.integers(3)),
        )
        is_right, said = outcome(read, path, expected)
        is_ambiguous = dates in ("serial", "%Y%m%d%H%M") and "date_format=" in said
        assert is_right or is_ambiguous, (dates, separator, decimal, said)
