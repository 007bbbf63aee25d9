"""What the commands share: flags for reading files, exit codes, and safe output."""

import argparse
import csv
import io
import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from gfi.io import files

MISTAKE, NOT_CONVERGED = 2, 3
_TEXT_OPTIONS = ("encoding", "delimiter", "decimal", "header", "comments")
# Messages name the keyword arguments of the library. Here these are flags.
_KEYWORD = re.compile(
    r"\b(encoding|delimiter|decimal|header|comments|format|weight|order|date_format)=(True|False)?"
)


def report(kind: str, message: Any) -> None:
    """Print an error or a warning as one line."""

    def flag(match: re.Match[str]) -> str:
        value = {"True": "yes", "False": "no", None: ""}[match[2]]
        return f"--{match[1].replace('_', '-')}={value}"

    text = _KEYWORD.sub(flag, " ".join(str(message).split()))
    text = re.sub(r"\bmax_(solves|seconds|bytes)\b", r"--max-\1", text).replace("=.", ".")
    print(f"gfi: {kind}: {text}", file=sys.stderr)


def add_reading_flags(parser: argparse.ArgumentParser) -> Any:
    """Add the flags that settle an ambiguous file, and return their group."""
    group = parser.add_argument_group(
        "reading (needed only when a message asks for one; FILE=VALUE sets it for one file)"
    )
    for name, text in (
        ("encoding", "such as cp1250"),
        ("delimiter", "one character, or 'tab'"),
        ("decimal", "'.' or ','"),
        ("header", "yes or no"),
        ("comments", "the characters that start a comment"),
    ):
        group.add_argument(f"--{name}", action="append", default=[], metavar="VALUE", help=text)
    group.add_argument("--format", choices=("auto", "edges", "dense"), default="auto")
    group.add_argument("--weight", metavar="COLUMN", help="a name, a number from 1, or no")
    return group


def text_options(options: argparse.Namespace, path: Path) -> Any:
    """The reading flags that apply to `path`, as keyword arguments."""
    chosen: dict[str, Any] = {}
    for name in _TEXT_OPTIONS:
        for value in sorted(getattr(options, name), key=lambda value: "=" in value[1:]):
            file, _, setting = value.rpartition("=") if "=" in value[1:] else ("", "", value)
            if not file or Path(file).resolve() == path.resolve():
                chosen[name] = setting
    if chosen.get("delimiter") in ("tab", "\\t"):
        chosen["delimiter"] = "\t"
    if "header" in chosen:
        if chosen["header"] not in ("yes", "no"):
            raise ValueError(f"--header takes yes or no, not {chosen['header']!r}.")
        chosen["header"] = chosen["header"] == "yes"
    return chosen


def graph_options(options: argparse.Namespace, path: Path) -> Any:
    """The keyword arguments of `read_graph` for `path`."""
    weight = options.weight
    weight = False if weight == "no" else int(weight) if weight and weight.isdecimal() else weight
    return {"format": options.format, "weight": weight, **text_options(options, path)}


def require_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Raise, before any work is done, if an output cannot be written or would replace an input."""
    taken = {path.resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise ValueError(f"{path} would overwrite another file of this run. Choose a new name.")
        if path.is_dir() or not path.resolve().parent.is_dir():
            raise ValueError(f"Cannot write {path}. Name a file in a folder that exists.")
        taken.add(path.resolve())


def as_text(label: object) -> str:
    """A label that no spreadsheet takes for a formula: such ones get a leading apostrophe."""
    text = str(label)
    risky = text.lstrip()[:1] in tuple("=+-@") or text[:1] in ("\t", "\r")
    return f"'{text}" if risky and not re.fullmatch(r"-\d+(\.\d+)?", text) else text


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write UTF-8 CSV, all or nothing."""
    with files.replacing(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", newline="")  # type: ignore[type-var]
        writer = csv.writer(text)
        writer.writerow(header)
        writer.writerows(rows)
        text.detach()
