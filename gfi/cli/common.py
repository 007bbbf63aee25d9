"""What the commands share: messages, exit codes, and safe output."""

import argparse
import csv
import io
import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gfi._util import naming
from gfi.io import files

MISTAKE, NOT_CONVERGED = 2, 3
PICTURES = ".png", ".pdf", ".svg"


def report(kind: str, message: Any) -> None:
    """Print an error or a warning as one line."""
    text = re.sub(
        r"\b(regularization|smoothing)(?:(=\d)|=)", r"--\1\2", " ".join(str(message).split())
    )
    text = re.sub(r"\bmax_(solves|seconds|bytes)\b", r"--max-\1", text)
    text = re.sub(r'kind="(\w+)"', r"--laplacian \1", text)
    text = text.replace("signed=True", "--signed")
    print(f"gfi: {kind}: {text}", file=sys.stderr)


@contextmanager
def merged_warnings() -> Iterator[None]:
    """Print the warnings at the end, and those that differ only in names and numbers once."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            yield
        finally:
            alike: dict[str, list[str]] = {}
            for text in (str(each.message) for each in caught):
                words = re.sub(r"^.*?: |such as.*|--.*|'[^']*'|\d+|s\b", "", text)
                alike.setdefault(words, []).append(text)
            for first, *others in alike.values():
                report("warning", first + f" ({len(others) + 1} files have this.)" * bool(others))


def announce(what: Any, columns: str, vertices: int, edges: int, more: str = "") -> None:
    """Print what was read, so that a wrong column shows at once."""
    print(f"read {what} ({columns}): {vertices:,} vertices, {edges:,} edges{more}", flush=True)


def require_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Raise, before any work is done, if an output cannot be written or would replace an input."""
    taken = {path.resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise ValueError(f"{path} would overwrite another file of this run. Choose a new name.")
        if path.is_dir() or not path.resolve().parent.is_dir():
            raise ValueError(f"Cannot write {path}. Name a file in a folder that exists.")
        taken.add(path.resolve())


def add_output_flags(parser: argparse.ArgumentParser, content: str) -> None:
    """Add the flags for a table and its picture."""
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help=f".csv, which {content}"
    )
    parser.add_argument(
        "--plot",
        type=Path,
        metavar="FILE",
        help=".png, .pdf or .svg (default: as --out, with .png)",
    )


def plot_path(options: argparse.Namespace) -> Path:
    """Where the picture goes. Raises for a name of either output that says another format."""
    path = options.plot or options.out.with_suffix(".png")
    if options.out.suffix.lower() != ".csv" or path.suffix.lower() not in PICTURES:
        raise ValueError("End the name of --out in .csv, and that of --plot in .png, .pdf or .svg.")
    return path


@contextmanager
def figure(path: Path, size: tuple[float, float] = (8, 4.5)) -> Iterator[Any]:
    """A figure that is then saved to `path`, all or nothing."""
    from matplotlib.figure import Figure

    drawn = Figure(figsize=size, layout="constrained")
    yield drawn
    with files.replacing(path) as file:
        drawn.savefig(file, format=path.suffix[1:].lower(), dpi=110)


@contextmanager
def picture(path: Path) -> Iterator[Any]:
    """The axes of such a figure."""
    with figure(path) as drawn:
        yield drawn.subplots()


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write UTF-8 CSV, all or nothing. The header is escaped here, and text in `rows` is not."""
    with files.replacing(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", newline="")  # type: ignore[type-var]
        writer = csv.writer(text)
        writer.writerow(naming.escaped(str(name)) for name in header)
        writer.writerows(rows)
        text.detach()
