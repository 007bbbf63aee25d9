"""Turn delimited text, such as CSV, into a `Table`: remove the comments and find the separator.

`text_cells` then splits the text into cells. Comments are replaced by empty lines, so that messages
give the line numbers of the original file. The separator " " stands for any run of blanks and tabs.
The first `HEAD_ROWS` lines serve as a sample, of which up to `MAX_TITLE_ROWS` may be a title.
"""

import csv
import itertools
import re

from gfi.io.cells import FORMULA_ERROR, HEAD_ROWS, MAX_TITLE_ROWS, is_number
from gfi.io.files import PathLike
from gfi.io.messages import refuse, warn
from gfi.io.table import Table, TableOptions, normalize_name
from gfi.io.text_cells import TextCells

_DEFAULT_COMMENT_MARKS = "#", "%", "//"
_TRAILING_COMMENT = re.compile(r'(?m)[ \t]# [^\n"]*$')  # as in `a b 2 # a note`

_Comment = tuple[int, str]  # the number of a line that is a comment, and its text


def parse_table(path: PathLike, options: TableOptions, text: str) -> Table:
    """Return the table in delimited text. Any title and header are still among its rows."""
    delimiter, marks = options.get("delimiter"), options.get("comments")
    if isinstance(marks, bool):
        raise ValueError("comments takes the characters that start a comment, or '' for none.")
    if stated := re.match(r'"?sep=(.)"?(?=[,;\t]*\n)', text):  # Excel's first line, as in `sep=;`
        text, delimiter = text[stated.end() :], delimiter or stated[1]
    if delimiter is not None and len(delimiter) != 1:
        raise ValueError(f"delimiter must be one character, not {delimiter!r}.")
    text, comments = _split_off_comments(text, marks)
    with_trailing_comments = text
    if marks is None and "#" in text:
        text = _TRAILING_COMMENT.sub("", text)
    filled = (line[0] for line in re.finditer(r"[^\n]+", text) if line[0].strip(' \t,;|"'))
    sample = list(itertools.islice(filled, HEAD_ROWS))
    if not sample:
        fix = "If its rows start with # or %, pass comments=''."
        refuse(path, f"it is empty, or holds only comments. {fix}")
    delimiter = delimiter or _find_separator(sample)
    if len(text) < len(with_trailing_comments) and delimiter != " ":
        _warn_of_cut_label(path, with_trailing_comments, delimiter)
    if delimiter == "\t" and " " in text and all(" " not in s for s in sample[MAX_TITLE_ROWS:]):
        # A row of numbers may have been typed with blanks, among rows that have only tabs.
        text = re.sub(r"(?m)^\d+ +\d[-\d. ]*$", lambda row: "\t".join(row[0].split()), text)
    if delimiter == " ":
        text = text.replace("\t", " ").replace("\xa0", " ")
        if ":" in text:  # A no-break space keeps a date and its time of day in one field.
            text = re.sub(r" (?=\d\d?:\d\d)(?:(?<=[-/.]\d\d )|(?<=[/.]\d{4} ))", "\xa0", text)
    cells = TextCells(path, text, delimiter, options.get("decimal"))
    first_line = cells.head_lines[0]
    cells.preamble = "\n".join(comment for line, comment in comments if line < first_line)
    table = Table.from_cells(path, cells, options)
    if marks is None:
        _check_comments_are_no_rows(table, comments, first_line)
    return table


def _split_off_comments(text: str, marks: str | None) -> tuple[str, list[_Comment]]:
    """Return the text with its comment lines emptied, and those lines.

    `marks` holds the characters that start a comment, or is None for the usual ones.
    """
    allowed = _DEFAULT_COMMENT_MARKS if marks is None else marks
    starts = [mark for mark in allowed if mark[0] in text]
    if not starts:
        return text, []
    # Comments mostly stand at the top, so the search stops at the line with the last mark.
    stop = text.find("\n", max(map(text.rfind, starts)) + 1)
    stop = len(text) if stop < 0 else stop
    pattern = rf"(?m)^([ \t]*\"?(?!{FORMULA_ERROR})(?:{'|'.join(map(re.escape, starts))}).*)"
    parts = re.split(pattern, text[:stop])
    between, comments = parts[::2], parts[1::2]
    # The line of a comment follows from the line ends in all text before it.
    lines = (count + 1 for count in itertools.accumulate(part.count("\n") for part in between))
    return "".join(between) + text[stop:], list(zip(lines, comments))


def _filled_fields(line: str, delimiter: str) -> list[str]:
    """Split one line at the separator, and return the fields that are not empty."""
    line = line.replace("\t", " ") if delimiter == " " else line
    try:
        row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [cell.strip() for cell in row if cell.strip()]


def _find_separator(sample: list[str]) -> str:
    """Return the separator that splits these first lines of a text into fields.

    It is the first of tab, semicolon, bar and comma that splits most lines, and by default " ".
    """
    # Skip the lines that may be a title, and hide what is quoted.
    first = min(MAX_TITLE_ROWS, len(sample) // 2)
    body = [re.sub(r'"[^"]*"', "x", line) for line in sample[first:]]
    if _has_numbers_between_blanks(body):
        return " "
    num_split = {
        mark: sum(len(_filled_fields(line, mark)) > 1 for line in body) for mark in "\t;|, "
    }
    if num_split["\t"] and len({line.count("\t") for line in body}) == 1:
        return "\t"  # All lines have equally many tabs, even if some have only one filled cell.
    for mark in "\t;|,":
        # A tab must split every line, because files that mix tabs and blanks are split at both.
        if num_split[mark] == len(body) or (mark != "\t" and 2 * num_split[mark] > len(body)):
            return mark
    # If blanks do not split every line either, a semicolon or a comma in fewer lines will do.
    if any(mark in line for line in body for mark in ";,") and num_split[" "] < len(body):
        return max(";,", key=lambda mark: sum(mark in line for line in body))
    return " "


def _has_numbers_between_blanks(lines: list[str]) -> bool:
    """Whether blanks separate the fields, although the lines may hold tabs or decimal commas.

    That is so if all fields are numbers, or if the only other separator is a comma within numbers.
    """
    if not all(len(line.split()) > 1 for line in lines):
        return False
    tokens = [token for line in lines for token in line.split()]
    with_commas = [token for token in tokens if "," in token]
    if not all(re.fullmatch(r"[-+]?[\d.]*\d,\d+([eE][-+]?\d+)?", token) for token in with_commas):
        return False
    has_blanks = any(" " in line.strip() for line in lines)
    has_empty_field = any("\t\t" in line for line in lines)
    if has_blanks and not has_empty_field and all(map(is_number, tokens)):
        return True
    return bool(with_commas) and not any(mark in line for line in lines for mark in "\t;|")


def _check_comments_are_no_rows(table: Table, comments: list[_Comment], first_line: int) -> None:
    """Raise or warn if a comment has as many fields as a row, as `#tag,b` may have.

    `first_line` is the line number of the table's first row.
    """
    delimiter, has_text_labels = table.cells.delimiter, not table.is_numeric(0)
    # The numbers of filled cells that the first rows have. Any comment would fit a single cell.
    row_widths = {sum(map(bool, row)) for row in table.cells.head} - {1}
    last_above_table = max((line for line, _ in comments if line < first_line), default=None)
    commented_header, ambiguous_lines = None, []
    for line, comment in comments:
        fields = _filled_fields(comment, delimiter)
        if line == last_above_table and re.search(
            "source|from|vertex|node|id", normalize_name(fields[0])
        ):
            commented_header = comment  # It comes again where two files were joined.
        if len(fields) not in row_widths or comment == commented_header:
            continue
        if has_text_labels and re.match(r"[#%]\w", fields[0]):
            fix = f"Pass comments='' for a label, or comments={fields[0][0]!r} for a comment."
            refuse(table.path, f"{fields[0]!r} may be a label or a comment. {fix}", line)
        may_be_row = line > first_line or (line == last_above_table and has_text_labels)
        if may_be_row and fields[0].strip("#%/"):  # A mark that stands alone is no label.
            ambiguous_lines.append(line)
    if ambiguous_lines:
        marks = "".join(sorted({comment.lstrip(' \t"')[0] for _, comment in comments}))
        table.warn(
            f"line {ambiguous_lines[0]} is skipped as a comment, but has the fields of a row. Pass "
            f"comments='' for a row, or comments={marks!r} for a comment."
        )


def _warn_of_cut_label(path: PathLike, text: str, delimiter: str) -> None:
    """Warn if a comment at the end of a row follows text, and may be part of it: `Room # 2`."""
    for remark in _TRAILING_COMMENT.finditer(text):
        row = text[text.rfind("\n", 0, remark.start()) + 1 : remark.start()]
        if not is_number(row.rpartition(delimiter)[2].strip()):
            line = text.count("\n", 0, remark.start()) + 1
            problem = f"in line {line}, {remark[0].strip()!r} is dropped as a comment."
            warn(path, f"{problem} If it belongs to the row, pass comments='#'.")
            return
