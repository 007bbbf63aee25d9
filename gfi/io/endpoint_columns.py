"""Decide which two columns of a table hold the endpoints of the edges.

`roles.find` calls `assign_by_name` first, and later `assign_by_content` for any endpoint that the
header has left open. By content, the endpoints are the *usual pair*: the first two columns, not
counting row numbers and the time. The cells serve to check that choice. A vertex tends to occur as
both a source and a target, so the labels of the two endpoint columns overlap more than those of
other columns. If another pair looks clearly better, the user is asked to choose.

All functions work on a `RoleSearch`, in which columns are counted from 0:

- `assigned` maps each settled role, such as "source" or "time", to its column.
- `free(pattern)` lists the columns without a role, except those whose name matches the pattern.
- `overlap(i, j)` is |A ∩ B| / |A ∪ B| for the sets of labels in two columns, and `has_loops(i, j)`
  says whether they agree in some row. `can_be_labels` asks for text or unsigned integers.
- `lacks_time` says that a column of times is wanted, and is not assigned yet.
- `counter` is a column 1, 2, 3, …, which may number the rows or hold vertices, or else None.
"""

import itertools
from collections.abc import Callable

from gfi.io import column_names, evidence
from gfi.io.column_names import MAX_CANDIDATE_COLUMNS, Pair
from gfi.io.role_search import RoleSearch
from gfi.io.table import Reading

_ENDPOINTS = "source", "target"
# Both are rules of thumb.
_CLEAR_FACTOR = 3  # One overlap is clearly larger than another if it is this many times as large.
_CHANCE_OVERLAP = 1 / 8  # The labels of two unrelated columns may overlap by this much.


def assign_by_name(search: RoleSearch) -> None:
    """Assign the two columns that the header names as endpoints, if it does."""
    # If no other column is named like a time, "start" and "end" are times and no endpoints.
    start_is_time = search.lacks_time and not search.columns_named(column_names.TIME_EXCEPT_START)
    for patterns in column_names.RANKED_ENDPOINTS:  # pairs such as from and to, the best first
        if start_is_time and patterns == column_names.START_END:
            continue
        candidates = {
            role: [search.assigned[role]]
            if role in search.assigned
            else search.columns_named(pattern)
            for role, pattern in zip(_ENDPOINTS, patterns)
        }
        if all(candidates.values()):
            for role, columns in candidates.items():
                # An endpoint may be given by both an id and a name. Then the first will do.
                are_equivalent = evidence.are_one_to_one(search.table, columns)
                search.assign(role, columns[:1] if are_equivalent else columns)
            return
    _assign_by_paired_names(search)


def _assign_by_paired_names(search: RoleSearch) -> None:
    """Assign columns with names such as From Bus and To Bus, or v and w, if their cells agree."""
    unfamiliar = [
        i
        for i in search.free(column_names.EDGE_HEADER)[:MAX_CANDIDATE_COLUMNS]
        if not search.is_row_id(i) and not search.counts_rows(i)
    ]
    pair = column_names.from_to_pair(search.table.names)
    for v in search.columns_named("v")[:1]:
        # In the header v,w the w is a vertex and no weight, unless another column is more likely
        # to be the second endpoint.
        w = v + 1
        is_followed_by_w = w in search.columns_named("w") and search.have_same_kind(v, w)
        if is_followed_by_w and all(
            i > v and search.overlap(v, i) <= search.overlap(v, w) for i in unfamiliar
        ):
            pair = v, w
    if not pair or search.assigned.keys() & _ENDPOINTS or set(pair) - set(search.free()):
        return
    # Two other columns before the pair could be the endpoints themselves.
    comes_early = sum(i < pair[0] for i in unfamiliar) < 2
    if comes_early and {*map(search.kind, pair)} <= {"integer", "text"}:
        search.assigned["source"], search.assigned["target"] = pair


def assign_by_content(search: RoleSearch, *, has_order_option: bool) -> None:
    """Assign any endpoint that is still open to the usual column, or raise if the cells disagree.

    If the time or the row numbers are in doubt, several pairs are usual, and the likeliest is
    taken. `has_order_option` says whether the reader takes `order=`, which the error then suggests.
    """
    table = search.table
    missing = [role for role in _ENDPOINTS if role not in search.assigned]
    if not missing:
        return
    free = search.free(f"{column_names.PLAIN_WEIGHT}|{column_names.TIME}")[:MAX_CANDIDATE_COLUMNS]
    search.counter = next(filter(search.counts_rows, free if search.timed else free[:2]), None)
    without_ids = [i for i in free if not search.is_row_id(i)]
    free = _without_row_numbers(search, free, len(missing))
    if len(free) < len(missing):
        fix = "Column numbers count from 1. Pass source= and target=, or delimiter=."
        raise table.error(f"a column of vertices is missing. {table.list_columns()} {fix}")
    if len(missing) == 1:  # Take the first free column, unless only that can be the time.
        times = search.possible_times() if search.lacks_time else []
        search.assigned[missing[0]] = ([i for i in free if [i] != times] or free)[0]
        return

    pairs = list(itertools.combinations(free, 2))
    without_counter = [i for i in free if i != search.counter]
    # A usual pair may include the counter, or skip it.
    usual = [pair for pair in pairs if _is_usual(search, pair, without_counter)] or pairs[:1]
    chosen, *rivals = _likeliest(search, usual)
    if not rivals:
        others = itertools.combinations(without_counter, 2)
        rivals = [pair for pair in others if _looks_better(search, pair, chosen)]
    if rivals:
        problem = f"{' and '.join(map(table.describe, rivals[0]))} may hold the vertices"
        if search.lacks_time and has_order_option and table.width == 3:
            problem += ", unless order= says where the time is"
        raise table.ambiguity_error(problem, _readings(search, [chosen, *usual, *rivals]))
    leading_pair = list(itertools.combinations(without_ids, 2))[:1]  # the first two, if any
    _warn_of_small_overlap(search, chosen, [*leading_pair, *usual])
    search.assigned["source"], search.assigned["target"] = chosen


def _without_row_numbers(search: RoleSearch, free: list[int], num_missing: int) -> list[int]:
    """Remove row numbers from the `free` columns, as long as enough are left for the other roles.

    A column 1, 2, 3, … may number the rows, or hold the vertices of a path. It is removed only if
    the header calls it an id, or the time is surely in another column.
    """
    # In a table of few rows, a column of plain numbers is weak evidence of the time.
    is_time_sure = "time" in search.assigned and (
        len(search.table) > evidence.FEW_ROWS
        or search.kind(search.assigned["time"]) in ("date", "timestamp")
    )
    row_numbers = [i for i in free if search.is_row_id(i) or (is_time_sure and i == search.counter)]
    num_required = num_missing + int(search.lacks_time)
    for column in row_numbers:
        remaining = [i for i in free if i != column]
        if len(remaining) >= num_required and search.can_be_labels(*remaining[:2]):
            free = remaining
    return free


def _is_usual(search: RoleSearch, pair: Pair, free: list[int]) -> bool:
    """Whether none of the `free` columns, except the time, comes before or between the pair."""
    skipped = [i for i in free if i < pair[1] and i != pair[0]]
    if not search.lacks_time:
        return not skipped
    times = search.possible_times(*pair)
    if len(skipped) != 1:
        return bool(times) and not skipped
    # The skipped column must be the only possible time, or a possible time before both.
    return skipped == times or (skipped[0] in times and skipped[0] < pair[0])


def _likeliest(search: RoleSearch, pairs: list[Pair]) -> list[Pair]:
    """Narrow down candidate pairs by one test after another. Several are left if none decides."""

    def prefer(is_likely: Callable[[int, int], bool]) -> None:
        """Keep the pairs that pass this test, unless none does."""
        nonlocal pairs
        if len(pairs) > 1:
            pairs = [pair for pair in pairs if is_likely(*pair)] or pairs

    def has_competitive_overlap(i: int, j: int) -> bool:
        return _CLEAR_FACTOR * search.overlap(i, j) >= max(search.overlap(*p) for p in pairs)

    prefer(search.can_be_labels)
    prefer(search.have_same_kind)
    if search.lacks_time:  # The time seldom stands between two endpoints that are numbers.
        prefer(lambda i, j: j == i + 1 or search.kind(i) == "text")
    prefer(lambda i, j: search.overlap(i, j) > 0)
    if not search.lacks_time:
        prefer(lambda i, j: not search.has_loops(i, j))
    prefer(has_competitive_overlap)
    if search.lacks_time or len(pairs) == 1:
        return pairs
    # The pairs differ in whether the column 1, 2, 3, … is an endpoint. The first pair has it. It
    # wins if no vertex ends two of its edges, as in a path, or if the second pair has no overlap.
    is_path = evidence.is_distinct(search.table, pairs[0][1])
    return pairs[:1] if is_path or not search.overlap(*pairs[1]) else pairs


def _looks_better(search: RoleSearch, rival: Pair, usual: Pair) -> bool:
    """Whether the two columns `rival` look more like the endpoints than the `usual` two."""
    table = search.table
    if rival == usual or len(table) < 3 or not _readings(search, [rival]):
        return False  # Too few rows show nothing, and a rival must leave a column for any time.
    usual_overlap, rival_overlap = search.overlap(*usual), search.overlap(*rival)
    usual_are_alike = search.have_same_kind(*usual)
    if not (usual_are_alike or usual_overlap or search.can_be_labels(*usual)):
        return search.can_be_labels(*rival)  # Nothing at all speaks for the usual pair.
    is_clear = rival_overlap > max(_CLEAR_FACTOR * usual_overlap, _CHANCE_OVERLAP)
    # In `layer i j weight`, the first two columns give self-loops and the next two do not.
    if rival[0] == usual[1] and search.has_loops(*usual) and not search.has_loops(*rival):
        has_room_for_layer = table.width > 3 + int(search.timed)  # beside i, j, weight and time
        return is_clear or (rival_overlap >= usual_overlap and has_room_for_layer)
    # Numbers are often weights, and then share some values with vertices by chance.
    may_be_weights = any(map(table.is_numeric, rival)) and "time" not in search.assigned
    is_chance = may_be_weights and usual_are_alike and usual_overlap > 0 and not table.names
    return is_clear and not is_chance


def _warn_of_small_overlap(search: RoleSearch, chosen: Pair, others: list[Pair]) -> None:
    """Warn if the chosen columns share few labels, and another pair could hold the vertices."""
    others = [
        pair
        for pair in others
        if pair != chosen and search.can_be_labels(*pair) and search.have_same_kind(*pair)
    ]
    if not others:
        return
    # If 1, 2, 3, … are vertices, nearly all of them should come again in the other column.
    expected = 1 if search.counter in chosen else search.overlap(*others[0])
    if _CLEAR_FACTOR * search.overlap(*chosen) < expected:
        names = " and ".join(map(search.table.describe, chosen))
        advice = search.table.advice(_readings(search, [chosen, *others]))
        search.table.warn(f"{names} are taken for the vertices, but share few labels. {advice}")


def _readings(search: RoleSearch, pairs: list[Pair]) -> list[Reading]:
    """Return the options that choose each of these pairs, and each possible time if it is open."""
    distinct = dict.fromkeys(pairs)
    if not search.lacks_time:
        return [{"source": i, "target": j} for i, j in distinct]
    return [
        {"time": time, "source": i, "target": j}
        for i, j in distinct
        for time in search.possible_times(i, j)
    ]
