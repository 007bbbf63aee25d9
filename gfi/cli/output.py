"""The files that the commands write: checks of their names, CSV tables and pictures.

A command checks its output paths before it starts a fit, so that a typing error costs no time. A
file that is written here replaces an older one only once it is complete.
"""

import argparse
import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from gfi._util import spreadsheet_text
from gfi.io import files

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PICTURE_SUFFIXES = ".png", ".pdf", ".svg"
SIGNAL_SUFFIXES = ".csv", ".npz"


def add_table_and_plot_flags(parser: argparse.ArgumentParser, content: str) -> None:
    """Add --out for a CSV table and --plot for its picture. `content` names what they show."""
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help=f"the .csv file for {content}"
    )
    parser.add_argument(
        "--plot",
        type=Path,
        metavar="FILE",
        help=f"the .png, .pdf or .svg file for a picture of {content} (default: the name of --out, "
        "ending in .png)",
    )


def plot_path(out: Path, plot: Path | None) -> Path:
    """The path of the picture, given the values of --out and --plot.

    Raises:
        ValueError: if either name ends in the suffix of a format that cannot be written.
    """
    path = plot or out.with_suffix(".png")
    if out.suffix.lower() != ".csv" or path.suffix.lower() not in PICTURE_SUFFIXES:
        raise ValueError("End the name of --out in .csv, and that of --plot in .png, .pdf or .svg.")
    return path


def require_signal_format(path: Path) -> None:
    """Raise unless the suffix of `path` names a format in which signals can be written."""
    if path.suffix.lower() not in SIGNAL_SUFFIXES:
        raise ValueError(f"Cannot tell the format of {path}. End its name in .csv or .npz.")


def require_writable(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Raise if an output is a folder, lies in a missing folder, or is another file of this run.

    In both lists, None stands for a flag that was not given, and is skipped.
    """
    taken = {path.resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise ValueError(f"{path} would overwrite another file of this run. Choose a new name.")
        if path.is_dir() or not path.resolve().parent.is_dir():
            raise ValueError(f"Cannot write {path}. Name a file in a folder that exists.")
        taken.add(path.resolve())


@contextmanager
def saved_figure(path: Path, inches: tuple[float, float] = (8, 4.5)) -> Iterator["Figure"]:
    """Yield an empty figure of this width and height, and save it to `path` after the block."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=inches, layout="constrained")
    yield figure
    with files.replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=110)


@contextmanager
def saved_axes(path: Path) -> Iterator["Axes"]:
    """Yield the axes of a figure with one plot, and save the figure to `path` after the block."""
    with saved_figure(path) as figure:
        yield figure.subplots()


def write_csv(path: Path, header: Iterable[object], rows: Iterable[Sequence[object]]) -> None:
    """Write a CSV file in UTF-8.

    A spreadsheet would run a name such as "=A1" as a formula, so the names in `header` are escaped
    here. The caller must pass any text in `rows` through `spreadsheet_text.escape_formulas` itself.
    """
    with files.replacing(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", newline="")  # type: ignore[type-var]
        writer = csv.writer(text)
        writer.writerow(spreadsheet_text.escape_formulas(str(name)) for name in header)
        writer.writerows(rows)
        text.detach()  # flushes the text, and leaves `file` open for `replacing` to close
