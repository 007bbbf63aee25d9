"""Make a `Table` from a source whose cells have types: a DataFrame, a workbook or a Parquet file.

`sources.read` calls this module, as it calls `text` for delimited text. Workbooks and Parquet files
can expand to far more than their size on disk, so they are measured before pandas reads them.

A `Table` is a view of `Cells`, which holds all rows as a DataFrame, any column names, and for
messages the line number of each row.
"""

import io
import re
import zipfile
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gfi.io import limits
from gfi.io.cells import Cells, as_text
from gfi.io.files import PathLike
from gfi.io.messages import parsing, refuse, warn
from gfi.io.table import Table, TableOptions

if TYPE_CHECKING:
    import pyarrow as pa

_MAX_SHEET_ROWS = 2**20  # the most rows that Excel allows
_DAMAGED = "is damaged or cut off"


def from_dataframe(path: PathLike, frame: pd.DataFrame, options: TableOptions) -> Table:
    """Return a DataFrame as a table.

    The index becomes the first columns, unless it holds integers and has no name. The column names
    become the header, unless they are only the default 0, 1, 2, ….
    """
    index, names = frame.index, list(map(as_text, frame.columns))
    is_numbered = index.names == [None] and (index.dtype.kind in "iu" or not len(index))
    levels = [] if is_numbered else list(map(index.get_level_values, range(index.nlevels)))
    # set_index(drop=False) leaves a copy of the index among the columns.
    columns = [pd.Index(column) for name, column in frame.items() if name in index.names]
    levels = [level for level in levels if not any(map(level.identical, columns))]
    has_names = bool(levels) or list(frame.columns) != list(range(len(names)))
    names = [re.sub("^Unnamed: .*", "", name) for name in names]  # pandas's word for no name
    names = [as_text(level.name) for level in levels] + names
    parts = [*map(pd.Series, levels), frame.reset_index(drop=True)]
    header = names if has_names else []
    cells = _trim(path, pd.concat(parts, axis=1, ignore_index=True), header)
    # The user's column numbers skip an index without a name.
    cells.num_index_levels = 0 if any(index.names) else len(levels)
    cells.first_row_line = 2 if has_names else 1  # A header counts as line 1.
    cells.row_numbers = index if is_numbered else None  # the index that has become no column
    return Table.from_cells(path, cells, options | {"header": has_names})


def from_rows(
    path: PathLike, rows: Sequence[object] | np.ndarray, lines: np.ndarray, options: TableOptions
) -> Table:
    """Return a table of rows that another parser has split. `lines` has the line of each."""
    return Table(path, Cells(pd.DataFrame(rows), lines), options)


def warn_of_unused_index(table: Table, role: str, name: str) -> None:
    """Warn if a DataFrame's index of integers was left out, and is not simply 0, 1, 2, ….

    Args:
        table: the table. Nothing happens if it does not come from such a DataFrame.
        role: what the index may hold, in the words of the message, such as "times".
        name: the name under which the reader would use the index, such as "time".
    """
    index = table.cells.row_numbers
    if index is not None and not index.equals(pd.RangeIndex(len(index))):
        table.warn(
            f"the index has no name, and is not used. If it holds the {role}, pass "
            f"frame.rename_axis({name!r}), and otherwise frame.reset_index(drop=True)."
        )


def _trim(path: PathLike, frame: pd.DataFrame, names: list[str]) -> Cells:
    """Return the cells without empty rows, and without the empty columns at the left.

    The columns of `frame` must be labelled 0, 1, 2, …, and are changed in place. `names` is the
    header, or empty if there is none.
    """
    is_empty = np.ones(len(frame), bool)  # for each row
    for i in frame.columns:
        is_text_or_period = isinstance(frame[i].dtype, pd.StringDtype | pd.PeriodDtype)
        # Numbers, dates and text keep their dtype. Categories, decimals and lists become objects.
        if not is_text_or_period and frame[i].dtype.kind not in "biufMmU":
            frame[i] = frame[i].to_numpy(object)
        if frame[i].dtype.kind in "OU":  # Empty text counts as a missing value.
            frame[i] = frame[i].mask(frame[i].isin([""]))
        is_empty &= frame[i].isna().to_numpy()
    if is_empty.all():
        refuse(path, "it is empty.")
    # The margin ends at the first column with a name or a value.
    margin = next(i for i in frame.columns if any(names[i : i + 1]) or frame[i].notna().any())
    header_line = [True] if names else []
    lines = np.flatnonzero(np.r_[header_line, ~is_empty]) + 1
    frame = frame[~is_empty] if is_empty.any() else frame
    return Cells(frame.iloc[:, margin:], lines, names[margin:])


def from_workbook(path: PathLike, data: bytes, options: TableOptions) -> Table:
    """Return the first sheet of an .xlsx file that holds anything, and warn of any others."""
    with parsing(path, _DAMAGED):
        archive = zipfile.ZipFile(io.BytesIO(data))
        texts = [archive.read(name) for name in archive.namelist() if "worksheets/" in name]
    for text in texts:
        _require_compact_sheet(path, text)
    with parsing(path, _DAMAGED):
        sheets = pd.read_excel(
            io.BytesIO(data), sheet_name=None, header=None, dtype=object, na_filter=False
        )
    filled = [name for name, sheet in sheets.items() if sheet.size] or list(sheets)[:1]
    if len(filled) > 1:
        fix = "To read another, pass the DataFrame from pandas.read_excel(path, name)."
        warn(path, f"read the sheet {filled[0]!r}, and not {filled[1:]}. {fix}")
    return Table.from_cells(path, _trim(path, sheets[filled[0]], names=[]), options)


def _require_compact_sheet(path: PathLike, text: bytes) -> None:
    """Raise if a far cell in a sheet's XML would make pandas fill a huge rectangle with nothing."""
    # The column letters and the row number of each cell with a value, as in <c r="AB12">.
    cells = re.findall(rb"""c(?<=[<:]c) [^>]*?\br=["']([A-Z]+)(\d+)[^>]*(?<!/)>""", text)
    if not cells:
        return
    right = max(cells, key=lambda cell: (len(cell[0]), cell[0]))
    lowest = max(cells, key=lambda cell: int(cell[1]))
    # The letters are the column's number in base 26, with A = 1.
    width = sum((letter - ord("@")) * 26**i for i, letter in enumerate(right[0][::-1]))
    # As a rule of thumb, allow 64 cells for each value, and four columns of full height.
    limit = min(limits.MAX_CELLS, 64 * len(cells) + 4 * _MAX_SHEET_ROWS)
    if width * int(lowest[1]) > limit:
        far = " and ".join(sorted({b"".join(cell).decode() for cell in (right, lowest)}))
        raise ValueError(
            f"{path} has a sheet that reaches to {far}, which is past the limit of {limit:,} cells "
            "for a sheet with this many values. Delete what lies outside the table."
        )


def from_parquet(path: PathLike, data: bytes, options: TableOptions) -> Table:
    """Return the table in a Parquet file, whose size is checked before its columns are expanded."""
    try:
        from pyarrow import compute, parquet
    except ImportError:
        raise ValueError(f"{path} is a Parquet file. Install pyarrow to read it.") from None

    def expanded_bytes(array: "pa.Array") -> int:
        """Return the size of a column of text once each code is replaced by its text."""
        if hasattr(array, "dictionary"):
            lengths = compute.binary_length(array.dictionary).take(array.indices)
            return compute.sum(lengths).as_py() or 0
        parts = array.flatten() if hasattr(array, "flatten") else []  # of lists and structs
        return sum(map(expanded_bytes, parts if isinstance(parts, list) else [parts]))

    with parsing(path, _DAMAGED):
        metadata = parquet.read_metadata(io.BytesIO(data))
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        chunks = [(i, group.column(i)) for group in groups for i in range(metadata.num_columns)]
    limits.require_cells(path, sum(chunk.num_values for _, chunk in chunks))
    # A chunk is a part of one column. Values of a fixed length expand to their count times that.
    size = sum(
        max(chunk.total_uncompressed_size, chunk.num_values * metadata.schema.column(i).length)
        for i, chunk in chunks
    )
    limits.require_size(path, size)
    # A column may store each distinct text once, in a dictionary, and a code for each row. The
    # metadata does not give the size that this expands to, so it is measured from the codes.
    texts = [chunk for _, chunk in chunks if chunk.physical_type == "BYTE_ARRAY"]
    coded = list({chunk.path_in_schema for chunk in texts if chunk.has_dictionary_page})
    with parsing(path, _DAMAGED):
        encoded = parquet.ParquetFile(io.BytesIO(data), read_dictionary=coded).read(coded)
        size += sum(expanded_bytes(chunk) for column in encoded.columns for chunk in column.chunks)
    limits.require_size(path, size)
    with parsing(path, _DAMAGED):
        frame = pd.read_parquet(io.BytesIO(data))
    return from_dataframe(path, frame, options)
