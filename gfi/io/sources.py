"""A table from any source: delimited text, a DataFrame, a workbook or a Parquet file."""

import io
import warnings
from typing import Any

import numpy as np

from gfi import _names
from gfi.io import files, formats
from gfi.io.files import Content
from gfi.io.table import MAX_CELLS, TEXT, Table, TextOptions, parse_table

FRAME = "The DataFrame"


def read_table(source: Any, options: TextOptions) -> Table:
    """The cells of a file or a DataFrame."""
    return as_table(read(source, options), options)


def as_table(found: Table | tuple[Content, str, str], options: TextOptions) -> Table:
    """The cells of what `read` found."""
    if isinstance(found, Table):
        return found
    content, format, text = found
    if format != "table":
        raise ValueError(
            f"{content.path} has the format {format}, which holds a single graph and is not a "
            "table. Read it with read_graph, or pass it as one of several snapshots."
        )
    return parse_table(content.path, options, text)


def read(source: Any, options: TextOptions) -> Table | tuple[Content, str, str]:
    """A table that pandas has parsed, or else the content, its format, and any text."""
    if unknown := options.keys() - TextOptions.__annotations__.keys():
        raise TypeError(f"Unknown option {min(unknown)!r}. See docs/formats.md for the options.")
    if _names.is_pandas(source, "DataFrame"):
        formats.require_no_options(FRAME, "not text", **options)
        return from_frame(FRAME, source)
    content = files.read(source)
    format = formats.of_bytes(content)
    if format == "text":
        text = files.decode(source, content.data, options.get("encoding"))
        return content._replace(data=b""), formats.of_text(content, text), text
    header = options.get("header") if format == "xlsx" else None
    formats.require_no_options(
        source, "not text", **options | ({"header": None} if format == "xlsx" else {})
    )
    if format in ("xlsx", "parquet"):
        return from_frame(source, _parsed(content, format), header)
    return content, format, ""


def from_frame(path: Any, frame: Any, header: bool | None = None) -> Table:
    """As the text that the frame would be saved as, with its names in the first row."""
    frame = frame.reset_index() if any(frame.index.names) else frame
    if not frame.size:
        raise ValueError(f"{path} is empty.")
    cells = np.stack([_cells(frame.iloc[:, i]) for i in range(frame.shape[1])], axis=1)
    headed = list(frame.columns) != list(range(frame.shape[1]))
    if headed:
        names = ["" if str(name).startswith("Unnamed: ") else str(name) for name in frame.columns]
        cells = np.vstack([np.array([names], TEXT), cells])
    filled = cells != ""
    rows, used = np.flatnonzero(filled.any(axis=1)), np.flatnonzero(filled.any(axis=0))
    if not rows.size:
        raise ValueError(f"{path} is empty.")
    options = TextOptions(decimal=".", header=headed or (False if path is FRAME else header))
    return Table(path, cells[rows, used[0] :], rows + 1, ",", options, "", headed=headed)


def from_array(path: Any, array: np.ndarray) -> Table:
    """A row of cells for each row of numbers."""
    cells = np.stack([_numbers(column) for column in array.T], axis=1)
    return Table(
        path, cells, np.arange(len(cells)) + 1, ",", TextOptions(decimal=".", header=False), ""
    )


def _numbers(values: np.ndarray) -> np.ndarray:
    whole = (values == np.rint(values)) & (np.abs(values) < 2**53)
    return np.where(
        whole, np.where(whole, values, 0).astype(np.int64).astype(TEXT), values.astype(TEXT)
    )


def _cells(column: Any) -> np.ndarray:
    gaps, kind = column.isna().to_numpy(), column.dtype.kind
    cells, column = np.zeros(len(gaps), TEXT), column[~gaps]
    if kind == "M":
        cells[~gaps] = np.datetime_as_string(column.to_numpy(dtype="M8[us]"))
    elif kind in "fmb":
        cells[~gaps] = _numbers(
            (column.dt.total_seconds() if kind == "m" else column).to_numpy(float)
        )
    elif kind in "iu":
        cells[~gaps] = column.to_numpy(f"{kind}8").astype(TEXT)
    else:
        cells[~gaps] = [_names.text(each).strip() for each in column.tolist()]
    return cells


def _parsed(content: Content, format: str) -> Any:
    stream, path = io.BytesIO(content.data), content.path
    try:
        import pandas

        if format == "xlsx":
            sheets = pandas.read_excel(
                stream, None, header=None, dtype=object, keep_default_na=False
            )
        else:
            from pyarrow import parquet

            about = parquet.read_metadata(stream)
            size = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
            size = max(size, about.num_rows * about.num_columns * files.MAX_BYTES // MAX_CELLS)
            sheets = {"": pandas.read_parquet(stream)} if size <= files.MAX_BYTES else {}
    except ImportError as error:
        raise ValueError(
            f"{path} has the format {format}, which needs pandas ({error}). Install the extra: "
            "pip install 'gfi[pandas]'."
        ) from None
    except Exception as error:  # the engines raise many kinds for a damaged file
        raise ValueError(f"{path} is damaged or cut off ({error}). Fetch it again.") from None
    if format == "parquet":
        files.require_size(path, size)
    filled = [name for name, sheet in sheets.items() if sheet.size] or list(sheets)
    if len(filled) > 1:
        warnings.warn(
            f"{path}: read the sheet {filled[0]!r}, and not {filled[1:]}. For another, pass "
            "pandas.read_excel(path, name).",
            stacklevel=2,
        )
    return sheets[filled[0]]
