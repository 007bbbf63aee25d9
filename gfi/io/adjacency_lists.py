"""Parsers for the formats that have a vertex and all of its neighbours on each line.

`read_graph` calls `read` for three of them:

- NetworkX's adjacency list has lines `vertex neighbour neighbour …`.
- NetworkX's multiline adjacency list has a line `vertex count`, and below it that many lines
  `neighbour {'weight': 2}`.
- Cytoscape's SIF has lines `vertex relation neighbour neighbour …`.

A `Row` is the number of a line and its fields. The result, `Entries`, has the (m, 2) vertex indices
of the edges, their weights, and the labels of the vertices.
"""

import itertools
import re

import numpy as np

from gfi.io import columns
from gfi.io.entries import Entries
from gfi.io.files import PathLike
from gfi.io.line_formats import NUMBER, Row, edge_table, split_rows, warn_of_relations
from gfi.io.messages import refuse, warn
from gfi.io.table import TableOptions

# A key and a value of a printed dict, such as `'weight': 2` or `'weight': np.float64(2.0)`.
_ATTRIBUTE = re.compile(r"'([^']*)': (?:np\.\w+\()?([^,})]*)")


def read(path: PathLike, text: str, options: TableOptions, *, is_sif: bool) -> Entries:
    """Read a SIF file, or else an adjacency list of NetworkX in either of its forms."""
    text = _without_comments(text, options.get("comments"), is_sif)
    rows = split_rows(text, _field_pattern(text, options.get("delimiter"), is_sif))
    weight_by_line = {} if is_sif else _multiline_weights(path, rows)
    mentions: list[tuple[int, str]] = []  # the line and the label of each mention of a vertex
    starts = []  # the index in `mentions` of each vertex whose neighbours follow
    for line, row in rows:
        if is_sif and len(row) == 2:
            refuse(path, "a SIF row is a vertex, a type and more vertices. Correct it.", line)
        if options.get("comments") is None and (tags := [name for name in row if name[0] == "#"]):
            fix = "Pass comments='#' or comments=''."
            refuse(path, f"{tags[0]!r} may start a comment. {fix}", line)
        if line not in weight_by_line:
            starts.append(len(mentions))
        # In a multiline list, each line mentions one vertex only.
        neighbours = () if weight_by_line else row[2:] if is_sif else row[1:]
        mentions += [(line, name) for name in (row[0], *neighbours)]
    # The table only serves to number the labels. It has a row for each mention, and not for each
    # edge, so that a long label is not copied for each of its neighbours.
    table = edge_table(path, [(line, name, name, "") for line, name in mentions], options)
    if table is None:
        refuse(path, "it is empty, or holds only comments.")
    if is_sif:
        warn_of_relations(path, {row[1] for _, row in rows if len(row) > 1})
    pairs, vertices = columns.endpoints(table, source=0, target=1)
    indices = pairs[:, 0]  # the vertex of each mention, which both columns hold
    # Each mention that is no start is the target of an edge from the latest start.
    degrees = np.diff([*starts, len(mentions)]) - 1
    sources, targets = np.repeat(indices[starts], degrees), np.delete(indices, starts)
    weights = np.array(list(weight_by_line.values())) if weight_by_line else np.ones(len(sources))
    return Entries(np.column_stack([sources, targets]), weights, vertices)


def _without_comments(text: str, marks: str | None, is_sif: bool) -> str:
    """Remove the comments. One starts only where a field could, so that `C#` is a label.

    `marks` holds the characters that start a comment. With None, a # does so at the start of a line
    or as a field of its own.
    """
    text = re.sub(r"\A#.*\n# GMT .*\n#.*", "\n\n", text)  # the three lines that NetworkX adds
    if marks == "":
        return text
    start = r"#(?!\S)|^#" if marks is None else "|".join(map(re.escape, marks))
    separator = r"\t" if is_sif and "\t" in text else r"\s"
    return re.sub(rf"(?m)(?:^|(?<={separator}))(?:{start}).*", "", text)


def _field_pattern(text: str, delimiter: str | None, is_sif: bool) -> str:
    """Return the pattern of one field. Without a `delimiter`, tabs, commas or blanks separate."""
    if not delimiter and "\t" in text:
        delimiter = "\t"
    elif not delimiter and not is_sif and re.search(r"(?m)^[^\s#,()]+,[^ ]", text):
        delimiter = ","
    if delimiter:
        mark = re.escape(delimiter)
        field = f"(?:^|(?<={mark}))(?:(?!{mark}).)++"
    else:
        field = r"\([^()]*\)(?!\S)|\S+"  # NetworkX writes a tuple such as (0, 1) with its blank.
    attributes = r"\{(?:'.*|\}\s*$)"  # The dict in a multiline list is one field too.
    return field if is_sif else f"{attributes}|{field}"


def _multiline_weights(path: PathLike, rows: list[Row]) -> dict[int, float]:
    """Return the weight on each line `neighbour {attributes}`, by the number of that line.

    The result is empty for an ordinary adjacency list.
    """
    attributes_by_line = {line: row[-1] for line, row in rows if re.match(r"\{['}]", row[-1])}
    # Each of the other lines should be `vertex count`, with the number of lines below it.
    starts = [i for i, (line, row) in enumerate(rows) if line not in attributes_by_line and row[1:]]
    counts = [str(stop - start - 1) for start, stop in itertools.pairwise([*starts, len(rows)])]
    stated_counts = [fields[1:] for _, fields in (rows[i] for i in starts)]
    counts_fit = starts[:1] == [0] and stated_counts == [(count,) for count in counts]
    if attributes_by_line and not (counts_fit and all(len(row) == 2 for _, row in rows)):
        refuse(path, "the counts of this multiline list do not fit its lines. Correct them.")
    # Without any dict the list is an ordinary one. That is doubtful if a count starts no line.
    if counts_fit and not attributes_by_line and set(counts) - {row[0] for _, row in rows}:
        fix = "If they count the neighbours below them, put {} after each neighbour."
        warn(path, f"the numbers are read as vertices. {fix}")
    weights, unread = {}, set[str]()
    for line, text in attributes_by_line.items():
        attributes = dict(_ATTRIBUTE.findall(text))
        if not NUMBER.fullmatch(weight := attributes.pop("weight", "1")):
            refuse(path, "the weight is no number. Correct it.", line)
        weights[line] = float(weight)
        unread.update(attributes)
    if unread:
        warn(path, f"the edge attributes {sorted(unread)} are not read.")
    return weights
