"""The state of the search for the role of each column in a table of edges.

A *role* is what a column means: "source", "target", "time", "weight", "end" or "layer". The rules
in `roles` and `endpoint_columns` assign the roles one after the other. They share a `RoleSearch`,
which holds the roles that are assigned so far, and answers questions about the remaining columns.
Columns are counted from 0, and a *pattern* is a regular expression for their names.
"""

from collections.abc import Sequence
from functools import cache, partial

from gfi.io import column_names, evidence
from gfi.io.table import Table

_SAMPLE_ROWS = 20_000  # Columns are compared on this many leading rows. A rule of thumb.


class RoleSearch:
    """A table, the roles of its columns so far, and cached facts about the columns.

    Attributes:
        table: the table, below its header.
        assigned: the position of the column for each role that is settled.
        timed: whether the reader wants a column of times.
        counter: a column 1, 2, 3, … that may number the rows or hold vertices, if one was found.
        sample: the first rows of the table.
        kind: a cached function that classifies a column as "text", "date", "integer" (digits only),
            "timestamp" (a Unix time) or "number" (signed or with fractions).
        counts_rows: a cached test of whether a column holds 0, 1, 2, … or 1, 2, 3, ….
        is_row_id: a cached test of whether a column's name and cells show an id of the rows.
    """

    def __init__(self, table: Table, assigned: dict[str, int], timed: bool) -> None:
        self.table, self.assigned, self.timed = table, assigned, timed
        self.counter: int | None = None  # `endpoint_columns.assign_by_content` sets it.
        self.sample = table.take(slice(_SAMPLE_ROWS))
        self.kind = cache(partial(evidence.kind, table))
        self.counts_rows = cache(partial(evidence.counts_rows, table))
        self.is_row_id = cache(partial(evidence.is_row_id, table))
        self._texts = cache(self.sample.texts)
        self._labels = cache(lambda column: set(self._texts(column)))

    @property
    def lacks_time(self) -> bool:
        """Whether a column of times is wanted, and none is assigned yet."""
        return self.timed and "time" not in self.assigned

    def free(self, unless_named: str | None = None) -> list[int]:
        """Return the columns without a role, except those whose name matches this pattern."""
        named = [] if unless_named is None else self.table.columns_named(unless_named)
        return self.table.others(*self.assigned.values(), *named)

    def columns_named(self, pattern: str) -> list[int]:
        """Return the columns without a role whose name matches this pattern."""
        return [i for i in self.table.columns_named(pattern) if i not in self.assigned.values()]

    def best_named(self, ranked_patterns: Sequence[str]) -> list[int]:
        """Try the patterns in order, and return the free columns of the first that matches any."""
        return next(filter(None, map(self.columns_named, ranked_patterns)), [])

    def possible_times(self, *taken: int) -> list[int]:
        """Return the free columns of numbers or dates, other than weights and those `taken`.

        Row numbers count only if there is no other such column.
        """
        free = self.free(column_names.WEIGHT)
        numeric = [i for i in free if i not in taken and self.kind(i) != "text"]
        return [i for i in numeric if not self.is_row_id(i)] or numeric

    def overlap(self, first: int, second: int) -> float:
        """Return |A ∩ B| / |A ∪ B| for the sets A and B of the labels in two columns."""
        a, b = self._labels(first), self._labels(second)
        return len(a & b) / len(a | b)

    def has_loops(self, first: int, second: int) -> bool:
        """Whether two columns agree in some row, which as an edge would be a self-loop."""
        return bool((self._texts(first) == self._texts(second)).any())

    def have_same_kind(self, first: int, second: int) -> bool:
        """Whether two columns are of one `kind`. Timestamps count as integers here."""
        kinds = {self.kind(first), self.kind(second)}
        return len(kinds) == 1 or kinds == {"integer", "timestamp"}

    def can_be_labels(self, *columns: int) -> bool:
        """Whether these columns hold text or unsigned integers, as vertex labels usually are."""
        return not {"number", "date"} & set(map(self.kind, columns))

    def assign(self, role: str, candidates: list[int]) -> None:
        """Give `role` to the only candidate. Raise if there are none or several."""
        if len(candidates) != 1:
            raise self.choice_error(role, candidates, f"cannot tell which column is the {role}")
        self.assigned[role] = candidates[0]

    def choice_error(self, role: str, candidates: list[int], problem: str) -> ValueError:
        """Return an error that asks the user to choose the column for `role` among `candidates`."""
        if not candidates:
            return self.table.error(f"no column can be the {role}. {self.table.list_columns()}")
        return self.table.ambiguity_error(problem, [{role: i} for i in candidates])
