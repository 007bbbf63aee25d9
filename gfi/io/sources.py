"""The first step of the readers: open a file or a DataFrame, and find out its format.

This docstring is also the map of the package. A file becomes a graph in these steps:

1. `files` reads the bytes, unpacks them, and decodes text. `limits` refuses what is too large.
2. `formats` recognises the format.
3. A format that is made for graphs is parsed by its own module, and goes on at step 7:
   `markup_files` (GML, GraphML, GEXF), `pajek`, `line_formats` (DIMACS, METIS), `adjacency_lists`,
   `array_files` and `array_snapshots` (NumPy, MATLAB). Anything else becomes a `table.Table`, which
   is a view of `cells.Cells`. `text` and `text_cells` make one from delimited text, and
   `typed_tables` from a DataFrame, a workbook or a Parquet file.
4. `matrix_market` and `dense_tables` take the tables that are matrices, which go on at step 7.
   The others list edges, and `edge_tables` takes them through steps 5 and 6.
5. `header` finds the header. `roles` decides which columns hold the endpoints, the time and the
   weight, with `endpoint_columns` and `role_search`. They go by the familiar names in
   `column_names`, and by what `evidence` finds in the cells.
6. `columns` and `dates` convert those columns to vertex indices, numbers and seconds.
7. Every format has now given an `entries.Entries`, a list of directed edges that may repeat.
   `entries.adjacencies` combines them into symmetric sparse matrices.

The public readers in `graph`, `contacts` and `layers` drive these steps. Those in `signals` and
`vertex_data` read data on vertices. They start from the same `Table`, and go on in `wide_tables`,
`long_tables` and `vertex_rows`. Meshes (`meshes`, `mesh_formats`, `ply`, `polygon_mesh`) and saved
models (`storage`) use no tables. `messages` puts the file and the line into errors and warnings.
"""

from typing import NamedTuple, TypeAlias

import pandas as pd

from gfi.io import files, formats, typed_tables
from gfi.io.files import PathLike
from gfi.io.table import Table, TableOptions
from gfi.io.text import parse_table

FileOrDataFrame: TypeAlias = PathLike | pd.DataFrame

DATAFRAME = "The DataFrame"
"""What messages say in place of a path if the input is a DataFrame."""


class UnparsedFile(NamedTuple):
    """A file whose format is known, and whose content is still to be parsed.

    Attributes:
        path: the path that the user gave.
        format: a name that `formats.of_bytes` or `formats.of_text` returns.
        text: the decoded content, if the format is one of text.
        data: the unpacked bytes, if the format is binary.
    """

    path: PathLike
    format: str
    text: str = ""
    data: bytes = b""


def read_table(source: FileOrDataFrame, options: TableOptions) -> Table:
    """Return the table in a file or a DataFrame. Any title and header are still among its rows."""
    return as_table(read(source, options), options)


def as_table(opened: Table | UnparsedFile, options: TableOptions) -> Table:
    """Return the result of `read` as a table, or raise if its format holds no table."""
    if isinstance(opened, Table):
        return opened
    if opened.format != "table":
        raise ValueError(
            f"{opened.path} has the format {opened.format}, which holds no table. Read a graph "
            "with read_graph, or pass it as one of several snapshots. Save other data as CSV text."
        )
    return parse_table(opened.path, options, opened.text)


def read(source: FileOrDataFrame, options: TableOptions) -> Table | UnparsedFile:
    """Open an input, and check that the options apply to its format.

    Returns:
        A `Table` for a DataFrame, a workbook or a Parquet file, which can only be tables. For any
        other file an `UnparsedFile`, because the way to parse it depends on the reader.
    """
    if unknown := options.keys() - TableOptions.__annotations__.keys():
        raise TypeError(f"Unknown option {min(unknown)!r}. See docs/tables.md for the options.")
    if options.get("decimal") not in (None, ".", ","):
        raise ValueError(f'decimal must be "." or ",", not {options["decimal"]!r}.')

    def allow_only(path: PathLike, *allowed: str) -> None:
        others = {name: value for name, value in options.items() if name not in allowed}
        formats.require_no_options(path, "not text", **others)

    if isinstance(source, pd.DataFrame):
        allow_only(DATAFRAME, "decimal", "ignore")
        return typed_tables.from_dataframe(DATAFRAME, source, options)
    content = files.read(source)
    format = formats.of_bytes(content)
    if format == "text":
        text = files.decode(source, content.data, options.get("encoding"))
        return UnparsedFile(source, formats.of_text(content, text), text)
    if format == "xlsx":
        allow_only(source, "decimal", "ignore", "header")
        return typed_tables.from_workbook(source, content.data, options)
    if format == "parquet":
        allow_only(source, "decimal", "ignore")
        return typed_tables.from_parquet(source, content.data, options)
    allow_only(source)
    return UnparsedFile(source, format, data=content.data)
