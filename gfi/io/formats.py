"""Recognise the format of a file by its first bytes, or by its suffix where those do not tell.

`sources.read` asks `of_bytes` first, and `of_text` if the file is text. Both also know many formats
that gfi does not read, so that the error can name the format. Otherwise such a file would be parsed
as a table, and fail with a confusing message. A `Content` has a file's unpacked bytes as `data`,
its `suffix`, and a `zip_format` if the format itself is a zip archive.
"""

import re
from collections.abc import Mapping
from typing import AnyStr

from gfi.io.files import Content
from gfi.io.messages import refuse

FORMATS = ("auto", "edges", "dense", "adjlist", "metis", "sif")
"""The values of the option `format` of `read_graph`."""
HEAD_LENGTH = 2**16
"""How many bytes or characters at the start of a file are searched for a signature."""
_UNSUPPORTED_ADVICE = (
    "which is no format that gfi reads. Unpack or export it as CSV text or GraphML; "
    "docs/formats.md lists the others."
)

# The formats that gfi reads, each with a pattern that the start of such a file matches.
_BINARY = {
    "npy": rb"\x93NUMPY",
    "parquet": rb"PAR1[\x00-\x1f]",
    # MATLAB 4 has no signature. It starts with five integers, the fourth 0 or 1, and a name.
    "mat": rb"(?s)MATLAB |[\0-\x34]\0{3}.{8}[\0\x01]\0{3}[\x02-\x40]\0{3}[A-Za-z]"
    rb"|\0\0[\x03\x04].{9}\0{3}[\0\x01]\0{3}[\x02-\x40][A-Za-z]",
}
_TEXT = {
    "graphml": r"(?s)<.*<graphml|<graphml",
    "gexf": r"(?s)<.*<gexf|<gexf",
    "gml": r"(?ms).*?^[ \t]*+graph\s*\[",
    "pajek": r"(?i)(%.*+\s*+)*+(?=\*)(.*+\n)*?[ \t]*+\*vertices\s+\d",
    "tntp": r"(?is)[<~].*<END OF METADATA>",
    "dimacs": r"(c([ \t].*+)?\n\s*+)*+p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+[ \t]*(\n\s*[acenx]\s|\s*$)"
    r"|([a-z]([ \t].*+)?\n\s*+)*?p[ \t]+(edges?|col|sp|max|min)[ \t]+\d+[ \t]+\d",
}
_SUFFIXES = {"adjlist": "adjlist", "multiline_adjlist": "adjlist", "sif": "sif", "metis": "metis"}

# The suffixes of meshes, each with a pattern that occurs somewhere in such a file.
_MESHES = {
    "obj": rb"[\r\n][ \t]*(f|vn|vt)[ \t]",  # A file with only vertices is a table of points.
    "off": rb"(?m)^[^\w\n]*[A-Z]*OFF",
    "ply": rb"^\W*ply\s",
}

# The formats that gfi does not read, each under the words that complete "it is …" in the error.
_UNSUPPORTED_BINARY = {
    "a tar archive": rb"(?s).{257}ustar",
    "a 7-Zip archive": rb"7z\xbc\xaf",
    "a RAR archive": rb"Rar!\x1a",
    "compressed with Zstandard": rb"\x28\xb5\x2f\xfd",
    "compressed with LZ4": rb"\x04\x22\x4d\x18",
    "an Excel workbook of the old kind (.xls)": rb"\xd0\xcf\x11\xe0",
    "an HDF5 file": rb"\x89HDF",
    "a NetCDF file": rb"CDF[\x01\x02\x05]",
    "a Python pickle": rb"\x80[\x02-\x05]",
    "an SQLite database": rb"SQLite format",
    "an Arrow or Feather file": rb"ARROW1|FEA1",
    "an R data file": rb"RD[XAB][23]\n|X\n\x00\x00\x00",
    "a Stata file": rb"<stata_dta>",
    "an SPSS file": rb"\$FL[23]@",
    "a graph-tool file": rb"\xe2\x9b\xbe gt",
    "a PDF document": rb"%PDF-",
    "an image": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a",
}
_UNSUPPORTED_TEXT = {
    "a Git LFS pointer, and not the file itself": r"version h\S+git-lfs",
    "an HTML page": r"(?i)<!doctype html|<html",
    "GXL": r"(?s)<.*<gxl|<gxl",
    "XGMML": r"(?is)<.*xgmml",
    "XML": r"(?i)<\?xml|<!doctype|<graph[ >]",
    "JSON": r'\{\s*["}]|\[\s*[\[{]',
    "Graphviz DOT": r"(?is)(\s|//[^\n]*\n|/\*.*?\*/)*+(strict\s+)?(di)?graph\b[^\n,;{]*+\s*+\{",
    "UCINET DL": r"(?i)dl[\s,]+n[rcm]?\s*=",
    "GDF": r"(?i)nodedef>",
    "LEDA": r"(#.*+\s*+)*+LEDA\.GRAPH",
    "Tulip TLP": r"\(tlp\s",
    "Netdraw VNA": r"(?i)\*(node|tie) data",
    "Network Workbench NWB": r"(?i)(#.*+\s*+)*+\*nodes\b",
    "graph6 or sparse6": r">>(di)?(graph|sparse)6<<",
    "ARFF": r"(?i)(%.*+\s*+)*+@relation\s",
    "Harwell-Boeing": r"(?i).*\n[ \d]+\n[rpci][surhz][ae] +\d+ +\d+ +\d+.*\n *\(",
    "YAML": r"%YAML|!!python/",
}
_UNSUPPORTED_SUFFIXES = {
    "g6": "graph6",
    "s6": "sparse6",
    "lgl": "LGL",
    "yaml": "YAML",
    "yml": "YAML",
    "ods": "an OpenDocument spreadsheet",
    "docx": "a Word document",
    "pt": "a PyTorch file",
    "gephi": "a Gephi project",
}


class NoEffectError(ValueError):
    """An option was passed that does not apply to this input.

    The command line passes some options to all of its files, and catches this error to try again
    without the one whose name is in `option`.
    """

    option: str


def of_bytes(content: Content) -> str:
    """Return "npz", "xlsx", "mat", "npy", "parquet" or "text". Raise for other known formats."""
    if content.suffix in _MESHES and re.search(_MESHES[content.suffix], content.data):
        fix = "Read it with read_meshes, or on the command line with --meshes."
        refuse(content.path, f"it is a mesh. {fix}")
    head = content.data[:HEAD_LENGTH]
    if name := _UNSUPPORTED_SUFFIXES.get(content.suffix) or _first_match(_UNSUPPORTED_BINARY, head):
        refuse(content.path, f"it is {name}, {_UNSUPPORTED_ADVICE}")
    return content.zip_format or _first_match(_BINARY, head) or "text"


def of_text(content: Content, text: str) -> str:
    """Return the name of a text format for graphs, or "table". Raise for other known formats."""
    head = text[:HEAD_LENGTH].lstrip()
    if name := _first_match(_TEXT, head):
        return name
    if name := _first_match(_UNSUPPORTED_TEXT, head):
        refuse(content.path, f"it is {name}, {_UNSUPPORTED_ADVICE}")
    return _SUFFIXES.get(content.suffix, "table")


def require_no_options(path: object, what: str, **options: object) -> None:
    """Raise `NoEffectError` for the first of `options` that is not None.

    `what` describes the input in the message, which starts "<path> is <what>".
    """
    for name, value in options.items():
        if value is not None:
            error = NoEffectError(
                f"{path} is {what}, on which {name}= has no effect. Leave it out."
            )
            error.option = name
            raise error


def _first_match(patterns: Mapping[str, AnyStr], head: AnyStr) -> str | None:
    """Return the name of the first pattern that matches at the start of `head`, if any does."""
    return next((name for name, pattern in patterns.items() if re.match(pattern, head)), None)
