"""Which column of a table is which. Options settle it, then the header, and then the content."""

import itertools
import re
import warnings
from typing import Any, NamedTuple

import numpy as np

from gfi.io import columns
from gfi.io.table import Table, is_number, key

_SUFFIX, _VERTEX = (
    "(node|vertex|user)?(id|name|label)?",
    "(node|vertex|id|user|person|character|actor|name|author)(id)?",
)
# Each pair names the two ends. An earlier pair outranks a later one.
_ENDS = [
    (
        rf"(source|src|from|origin|tail|init|sender|caller){_SUFFIX}",
        rf"(target|tgt|dst|dest|destination|to|head|term|receiver|recipient|callee){_SUFFIX}",
    ),
    (rf"{_VERTEX}[1a]|[vn]1", rf"{_VERTEX}[2b]|[vn]2"),
    ("(node)?i", "(node)?j"),
    ("u", "v"),
    (rf"start{_SUFFIX}", rf"end{_SUFFIX}"),
]
_WHEN = "(time|timestamp|date|datetime|at)?"
_TIMES = [
    "timestamp|datetime|unixts|unixtime",
    rf"t|ts|times?|seconds|sec|(start|begin|onset){_WHEN}|(t|time)(start|begin)",
    "date|createdat|day|week|month|year|snapshot|period|timestep",
]
_STOP = rf"(end|stop|finish|terminus){_WHEN}|(t|time)(end|stop)"
SOURCE, TIME = "|".join(pair[0] for pair in _ENDS[:2] + _ENDS[-1:]), "|".join(_TIMES)
WORDS = "|".join([*(name for pair in _ENDS for name in pair), TIME, _STOP, "w|weights?"])
_WEIGHTS = [r"(edge)?weights?|w|wt", r"value|count|strength|frequency"]
_COUNTER = r"id|edgeid|eventid|index|row|key|"
_UNIX_TIME = 1e8  # whole numbers above this are more likely seconds than weights
_SAMPLE, _WIDEST = 20_000, 8  # rows and columns that are looked at
_CLEARLY = 3  # times as many shared labels between the two columns of vertices

Column = str | int | None


class Roles(NamedTuple):
    """The caller's choice: a name or a number from 1, or False for none. Or the indices found."""

    source: Any = None
    target: Any = None
    time: Any = None
    weight: Any = None
    end: Any = None
    layer: Any = None


def indices(table: Table, asked: Roles) -> dict[str, int]:
    """The index of each column that the caller chose, by its role."""
    given = {
        role: _index(table, role, each)
        for role, each in asked._asdict().items()
        if not isinstance(each, bool | None)
    }
    if len(set(given.values())) < len(given):
        raise ValueError(
            f"{table.path}: {' and '.join(f'{r}=' for r in given)} must name different columns."
        )
    return given


def find(table: Table, asked: Roles, timed: bool, weighted: bool) -> Roles:
    """The index of each column that is used. Weights are looked for only if `weighted`."""
    given = indices(table, asked)
    finder = _Finder(table, given)
    finder.ends_by_name(timed)
    if timed:
        finder.time_by_name(asked.end is not False and not weighted)
    finder.skip_counter(timed)
    if timed and "time" not in finder.found:
        finder.found["time"] = finder.time_by_content()
    finder.ends_by_position()
    if asked.weight is not False and "weight" not in given:
        finder.weight(weighted or asked.weight is True, asked.weight is True)
    return Roles(**finder.found)


def describe(table: Table, roles: Roles) -> str:
    """Such as "source 'a', target 'b'"."""
    return ", ".join(
        f"{role} {_name(table, i)}" for role, i in roles._asdict().items() if i is not None
    )


def _name(table: Table, index: int) -> str:
    named = index < len(table.names) and table.names[index]
    return repr(table.names[index]) if named else f"column {index + 1}"


def listing(table: Table) -> str:
    """A sentence that numbers the columns, for an error message."""
    shown = table.names or table.cells[0].tolist()
    listed = ", ".join(f"{i} {name!r}" for i, name in enumerate(shown[:12], 1))
    return f"The columns {'are' if table.names else 'start with'} {listed}."


def _index(table: Table, role: str, column: Any) -> int:
    names = list(table.names)
    if isinstance(column, str):
        alike = [i for i, name in enumerate(names) if key(name) == key(column) != ""]
        index = names.index(column) if column in names else alike[0] if len(alike) == 1 else -1
    else:
        index = column - 1
    if not 0 <= index < table.cells.shape[1]:
        raise ValueError(
            f"{table.path} has no column {column!r}. {listing(table)} Pass {role}= a name from "
            "the header, or a number from 1."
        )
    return index


class _Finder:
    """Gives out the columns, one role after the other."""

    def __init__(self, table: Table, found: dict[str, int]) -> None:
        self.table, self.found, self.skipped = table, dict(found), set[int]()
        self.sample = table.cells[:_SAMPLE]

    @property
    def free(self) -> list[int]:
        taken = self.skipped | set(self.found.values())
        return [i for i in range(self.sample.shape[1]) if i not in taken]

    def named(self, pattern: str) -> list[int]:
        names = self.table.names
        return [i for i in self.free if i < len(names) and re.fullmatch(pattern, key(names[i]))]

    def refuse(self, problem: str, options: str) -> ValueError:
        return self.table.error(0, f"{problem}. {listing(self.table)} Pass {options}.")

    def shared(self, first: int, second: int) -> float:
        """The share of their labels that two columns have in common."""
        a, b = (set(self.sample[:, i].tolist()) for i in (first, second))
        return len(a & b) / len(a | b)

    def ends_by_name(self, timed: bool) -> None:
        for pair in _ENDS:
            if (
                timed
                and pair is _ENDS[-1]
                and "time" not in self.found
                and not self.named(TIME.replace("start|", ""))
            ):
                break  # start and end are the times
            options = [
                [self.found[role]] if role in self.found else self.named(pattern)
                for role, pattern in zip(("source", "target"), pair)
            ]
            if not all(options):
                continue
            for role, each in zip(("source", "target"), options):
                # An id and a name for the same vertices are one reading.
                if len({columns.factorize(self.sample[:, i])[0].tobytes() for i in each}) > 1:
                    raise self.refuse(
                        f"{len(each)} columns may be the {role}", "source= and target="
                    )
                self.found[role] = each[0]
            return

    def time_by_name(self, lasting: bool) -> None:
        if "time" not in self.found and (
            named := next(filter(None, map(self.named, _TIMES)), None)
        ):
            if len(named) > 1:
                raise self.refuse(
                    f"{len(named)} columns may be the time", "time=, or join them into one"
                )
            self.found["time"] = named[0]
            for coarse in self.named(_TIMES[-1]):
                if not self._runs_on(named[0], coarse):
                    raise self.refuse(
                        "the date and the time are in two columns", "time=, or join them into one"
                    )
        if (
            lasting
            and "end" not in self.found
            and (named := self.named(_STOP))
            and "time" in self.found
        ):
            self.found["end"] = named[0]

    def _runs_on(self, fine: int, coarse: int) -> bool:
        """Whether the times of one day all come before or after those of another."""
        days, texts = columns.factorize(self.sample[:, coarse])
        cells = self.sample[:, fine]
        if not all(map(is_number, cells[:50].tolist())):
            return len(texts) == 1 or not re.match(r"\d\d?:", str(cells[0]))
        try:
            order = np.lexsort((days, np.strings.replace(cells, ",", ".").astype(float)))
        except ValueError:
            return False
        return bool(np.count_nonzero(np.diff(days[order])) < len(texts))

    def skip_counter(self, timed: bool) -> None:
        """A column that numbers the rows has no role, if the others can fill them all."""
        needed = 2 + timed - len(self.found.keys() - {"weight", "end", "layer"})
        weights = self.named(_WEIGHTS[0])
        plain = [i for i in self.free if i not in weights and (timed or i not in self.named(TIME))]
        for column in plain if timed else plain[:needed]:
            rest = [i for i in plain if i != column and i not in self.skipped]
            if not needed or len(rest) < needed:
                return
            cells = self.sample[:, column].tolist()
            distinct = len(set(cells)) == len(cells)
            # A spreadsheet may have sorted the rows since they were numbered.
            numbers = (
                sorted(cells, key=lambda cell: (len(cell), cell)) if len(cells) > _WIDEST else cells
            )
            counts = len(cells) > 2 and any(
                numbers == list(map(str, range(first, first + len(cells)))) for first in (0, 1)
            )
            named = column in self.named(_COUNTER) and (distinct or not self.table.names[column])
            if named or (
                counts and self._is_counter(column, rest, timed and "time" not in self.found)
            ):
                self.skipped.add(column)

    def _is_counter(self, first: int, rest: list[int], needs_time: bool) -> bool:
        """Of a column that reads 0, 1, 2, …, which can also be a path's vertices or even times."""
        kinds = [self._kind(i) for i in rest]
        if needs_time:
            if "stamp" in kinds or "date" in kinds:
                return True
            numbers = sum(kind != "text" for kind in kinds)
            if numbers == 0 or (
                numbers == 2 and kinds[:2] != ["text"] * 2 and "text" in kinds[2:3]
            ):
                return False
            raise self.refuse(
                f"{_name(self.table, first)} may count the rows", "time=, source= and target="
            )
        if (kinds.count("text") > 1 and kinds[0] == "text") or (
            "time" in self.found and len(self.sample) > _WIDEST
        ):
            return True
        a, b, c = (self.sample[:, i] for i in (first, *rest[:2]))
        if (
            kinds[:2] != ["whole"] * 2
            or (b == c).any()
            or (c == c[0]).all()
            or not self.shared(*rest[:2])
        ):
            return False
        if (a == b).any():  # read as vertices, it would make self-loops
            return True
        if len(set(b.tolist())) == len(b):  # a path or a cycle
            return False
        raise self.refuse(
            f"{_name(self.table, first)} may count the rows",
            "source= and target=, or format='adjlist'",
        )

    def _kind(self, column: int) -> str:
        cells = [cell for cell in self.sample[:50, column].tolist() if cell] or [""]
        if not self.table.is_numeric(column):
            return "date" if columns.is_date(cells[0]) else "text"
        if not all(cell.isdecimal() for cell in cells):
            return "number"
        return "stamp" if len(cells[0]) < 30 and int(cells[0]) > _UNIX_TIME else "whole"

    def time_by_content(self) -> int:
        weights = self.named("|".join(_WEIGHTS))
        free = [i for i in self.free if i not in weights]
        known = self.found.keys() & {"source", "target"}
        kinds = [self._kind(i) for i in free]
        dates, stamps = (
            [i for i, each in enumerate(kinds) if each == kind] for kind in ("date", "stamp")
        )
        numeric = [kind not in ("text", "date") for kind in kinds]
        if len(dates) == 1:
            return free[dates[0]]
        if len(known) == 2 and (len(stamps) == 1 or sum(numeric) == 1):
            return free[(stamps or [numeric.index(True)])[0]]
        if not known and len(free) >= 3:
            early, late = self.shared(*free[:2]), self.shared(*free[1:3])
            # Large whole numbers are time stamps, unless they are labels that come again.
            if len(stamps) == 1 and not any(
                self.shared(free[stamps[0]], i) for i in free if i != free[stamps[0]]
            ):
                return free[stamps[0]]
            if sum(numeric) == 1 and (not numeric[1] or self.shared(free[0], free[2])):
                return free[numeric.index(True)]
            if (
                sum(numeric) == 2
                and not self.shared(*(i for i, flag in zip(free, numeric) if flag))
                and len(free) > 3
            ):
                numeric = [False] * len(free)  # beside two columns of names, either may be the time
            # Beside numbers in a later column, the first may be a weight or an id too.
            alone = not any(numeric[3:]) or self._ascends(free[0])
            if (
                numeric[0]
                and alone
                and (not (numeric[2] or (numeric[1] and early)) or late > _CLEARLY * early)
            ):
                return free[0]
            if (
                numeric[2]
                and (not (numeric[0] or (numeric[1] and late)) or early > _CLEARLY * late)
                and not any(numeric[3:])
            ):
                return free[2]
        raise self.refuse(
            "cannot tell which column is the time", "time=, or order='tij', 'ijt' or 'ijwt'"
        )

    def _ascends(self, column: int) -> bool:
        cells = [(len(cell.partition(".")[0]), cell) for cell in self.sample[:, column].tolist()]
        return cells == sorted(cells)

    def ends_by_position(self) -> None:
        missing = [role for role in ("source", "target") if role not in self.found]
        if not missing:
            return
        other = self.named(f"{_WEIGHTS[0]}|{TIME}")
        free = [i for i in self.free if i not in other]
        if len(free) < len(missing):
            raise self.refuse(
                "a column of vertices is missing", "source= and target=, or delimiter="
            )
        self.found |= dict(zip(missing, free))
        ends = self.found["source"], self.found["target"]
        self.table.require(max(ends), "second vertex")
        if len(self.sample) < 3:
            return
        best, unlike = (
            self.shared(*ends),
            len({self._kind(i).replace("stamp", "whole") for i in ends}) > 1,
        )
        for pair in itertools.combinations(free[:_WIDEST], 2):
            # Numbers are often weights, and then share some values with vertices by chance.
            telling = unlike or not best or "time" in self.found or bool(self.table.names)
            telling = telling or not any(map(self.table.is_numeric, pair))
            if telling and self.shared(*pair) > max(_CLEARLY * best, 1 / _WIDEST):
                names = " and ".join(_name(self.table, i) for i in pair)
                raise self.refuse(f"{names} may hold the vertices", "source= and target=")
        if unlike and not best and len(free) > 2 and "number" in map(self._kind, ends):
            raise self.refuse("fractions are no vertices", "source= and target=")

    def weight(self, wanted: bool, insisted: bool) -> None:
        table, named = self.table, next(filter(None, map(self.named, _WEIGHTS)), [])
        never = self.named(rf"{TIME}|{_STOP}|{_COUNTER}|label|type|timeset")
        numeric = [i for i in self.free if table.is_numeric(i) and i not in never]
        third = max(self.found["source"], self.found["target"]) + 1
        third += third in (self.found.get("time"), self.found.get("layer"))
        if not wanted:
            unused = named or self.named("duration")
        elif named:
            self.found["weight"], unused = named[0], []
        elif numeric[:1] == [third] and (insisted or table.column(SOURCE) is None):
            self.found["weight"], unused = third, []
            if not (table.names or insisted) and self._kind(third) == "stamp":
                raise table.error(
                    0,
                    f"column {third + 1} may hold weights or time stamps. Pass "
                    f"weight={third + 1} or weight=False.",
                )
        elif (
            not table.names
            and third in self.free
            and any(map(is_number, self.sample[:50, third].tolist()))
        ):
            self.found["weight"], unused = third, []  # some are unreadable, which is reported
        elif insisted:
            raise self.refuse(
                "cannot tell which column is the weight", "weight= a name or a number"
            )
        else:
            unused = numeric
        if unused:
            name = table.names[unused[0]] if table.names else unused[0] + 1
            warnings.warn(
                f"{table.path}: the numbers in column {name!r} are not used. Pass weight={name!r} "
                "to use them, or weight=False.",
                stacklevel=5,
            )
