"""Calls the readers of `gfi.io` with the options that the user gave as flags.

A reader works out the layout of a file by itself. Where the file is ambiguous, it raises or warns,
with advice for a Python caller such as "Pass decimal=','". This module translates both ways: `read`
turns flags into keyword arguments, and rewrites the advice as flags that the user can paste.

A command may read several files. So some flags can be repeated, and take FILE=VALUE to apply to one
file alone. In the code, a flag goes by its name in the argparse namespace, such as "date_format".
"""

import argparse
import ast
import re
import shlex
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import gfi
from gfi.io import entries, formats

_Result = TypeVar("_Result")

GRAPH_FLAGS = "source", "target", "weight", "bipartite", "skip_incomplete", "ignore"
"""The flags that every reader of edges takes."""
SIGNAL_FLAGS = "by_position", "skip_unknown", "values", "time_column", "date_format"
"""The flags that the readers of --signal and --features take."""

# The flags that apply to any text file, each with its help.
_TEXT_FLAGS = {
    "encoding": "the encoding of the text, such as cp1250",
    "delimiter": "the character between two columns, or 'tab'",
    "decimal": "the decimal mark, '.' or ','",
    "header": "whether the first row names the columns: yes or no",
    "comments": "the characters that start a comment",
}
_COLUMN_LIST_FLAGS = "ignore", "values", "coordinates"  # each takes columns as a,b,c
_PER_FILE_FLAGS = (*_TEXT_FLAGS, *_COLUMN_LIST_FLAGS, "date_format", "time_column")
_SWITCHES = "skip_incomplete", "skip_unknown", "by_position", "bipartite"  # these take no value

# The remaining keyword arguments that a reader's advice can name.
_OTHER_KEYWORDS = "format|weight|order|source|target|time|end|layer|names|missing|combine"
_KEYWORD_IN_ADVICE = re.compile(
    # The keyword follows a blank or a bracket, or starts the message.
    rf"(?<![^ (])(?P<keyword>{'|'.join([*_PER_FILE_FLAGS, *_SWITCHES, _OTHER_KEYWORDS])})="
    # Its value, if it has one, is a Python string, list, bool or integer.
    r"""(?P<value>'[^']*'|"[^"]*"|\[(?:'[^']*'|[^\]'])*\]|True|False|\d+)?"""
    # A comma before a further keyword is dropped, because only blanks may separate flags.
    r"(,(?= \w+=))?"
)
_FLAG_OF_KEYWORD = {"layer": "layer_column", "names": "layer_names"}  # where the two names differ
_FLAG_OF_READER = {"read_snapshots": "--snapshots", "read_contacts": "--contacts"}


def add_flag_group(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    """Add the section of --help on how to read files. Return it, so that more flags can join it."""
    group = parser.add_argument_group(
        "how to read the files",
        "gfi works out the layout of each file, and a message asks for one of these\n"
        "flags where it cannot. Write FILE=VALUE to set a value for one file alone.",
    )
    for name, help_text in _TEXT_FLAGS.items():
        add_per_file_flag(group, name, help_text)
    add_per_file_flag(
        group, "ignore", "columns to leave out, as a,b. Without FILE=, they are the graph's"
    )
    add = group.add_argument
    add(
        "--format",
        choices=formats.FORMATS,
        default="auto",
        help="the layout of a graph in a text file (default: auto)",
    )
    add_column_flag(group, "source", "the first vertex of each edge")
    add_column_flag(group, "target", "the second vertex of each edge")
    add_column_flag(group, "weight", "the edge weights", can_be_absent=True)
    add(
        "--combine", choices=entries.COMBINATIONS, help="how to merge the weights of parallel edges"
    )
    add(
        "--bipartite",
        action=argparse.BooleanOptionalAction,
        help="whether the two columns hold different kinds of vertex, such as users and items",
    )
    add("--skip-incomplete", action="store_true", help="skip rows that lack a value")
    add("--skip-unknown", action="store_true", help="skip values for vertices that the graph lacks")
    return group


def add_per_file_flag(group: argparse._ArgumentGroup, name: str, help_text: str) -> None:
    """Add a flag that can be repeated, and takes either VALUE or FILE=VALUE."""
    group.add_argument(f"--{name}", action="append", metavar="[FILE=]VALUE", help=help_text)


def add_column_flag(
    group: argparse._ArgumentGroup, name: str, content: str, *, can_be_absent: bool = False
) -> None:
    """Add a flag that names the column of `content`. If `can_be_absent`, 'no' means none."""
    help_text = f"the column of {content}, by its name or its number from 1"
    if can_be_absent:
        help_text += ", or 'no' for none"
    group.add_argument(f"--{name}", type=_parse_column, metavar="COLUMN", help=help_text)


def spell_flag(name: str) -> str:
    """The flag as a user types it: "date_format" gives "--date-format"."""
    return f"--{name.replace('_', '-')}"


def require_named_files_are_inputs(
    options: argparse.Namespace, inputs: Sequence[Path | None]
) -> None:
    """Raise if the FILE of any FILE=VALUE is not among the `inputs`, as after a typing error."""
    input_paths = {path.resolve() for path in inputs if path}
    for name in _PER_FILE_FLAGS:
        for file, _ in _uses_of_flag(options, name):
            if file is not None and Path(file).resolve() not in input_paths:
                raise ValueError(
                    f"{spell_flag(name)} names {file}, which is no input of this command. Correct "
                    "the path."
                )


def read_graph(path: Path, options: argparse.Namespace) -> gfi.io.Graph:
    """Read one graph, with all the flags that `gfi.io.read_graph` has arguments for."""
    return read(gfi.io.read_graph, path, options, [*GRAPH_FLAGS, "format", "combine"])


def read(
    reader: Callable[..., _Result], path: Path, options: argparse.Namespace, flags: Sequence[str]
) -> _Result:
    """Call `reader(path, ...)`, with flags as its keyword arguments.

    A flag such as --delimiter without FILE= is meant for the text files of the command. If this
    file has no use for it, because it is a workbook, say, it is read again without that flag.

    Args:
        reader: a function such as `gfi.io.read_contacts`.
        path: the file to read.
        options: the parsed command line.
        flags: the flags that this reader takes, beside those that apply to any text file.

    Raises:
        ValueError: if the reader does. Its errors and warnings name flags in place of keywords.
    """
    specific, general = _keyword_arguments(path, options, flags)
    caught: list[warnings.WarningMessage] = []
    try:
        while True:  # Each further pass has dropped one general flag that the reader refused.
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", UserWarning)
                try:
                    return reader(path, **(general | specific))
                except formats.NoEffectError as error:
                    if error.option not in general:
                        raise
                    del general[error.option]
    except ValueError as error:
        raise ValueError(_advice_as_flags(str(error), path, flags)) from None
    finally:  # The warnings are passed on after an error too, because they may explain it.
        for warning in caught:
            text = _advice_as_flags(str(warning.message), path, flags)
            warnings.warn(text, warning.category, stacklevel=2)


def _keyword_arguments(
    path: Path, options: argparse.Namespace, flags: Sequence[str]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keyword arguments for the reader of `path`. `flags` are those that the reader takes.

    Returns:
        Those that are meant for this file or this reader, and those that were given for all text
        files, which `read` may drop.
    """
    specific = {name: getattr(options, name) for name in flags if name not in _PER_FILE_FLAGS}
    general = {}
    # Of the flags that take FILE=VALUE, every reader takes the text flags and --ignore.
    for name in {*_TEXT_FLAGS, "ignore", *flags} & {*_PER_FILE_FLAGS}:
        for file, text in _uses_of_flag(options, name):
            # A use is specific if it names this file, or names none and is among `flags`.
            is_specific = name in flags if file is None else Path(file).resolve() == path.resolve()
            if is_specific and name in _COLUMN_LIST_FLAGS:  # repeated lists add up
                specific[name] = specific.get(name, []) + _parse_value(name, text)
            elif is_specific:
                specific[name] = _parse_value(name, text)
            elif file is None and name in _TEXT_FLAGS:
                general[name] = _parse_value(name, text)
    # The readers of signals call this argument `time`, but --time belongs to the graph's file.
    if "time_column" in specific:
        specific["time"] = specific.pop("time_column")
    return specific, general


def _uses_of_flag(options: argparse.Namespace, name: str) -> list[tuple[str | None, str]]:
    """The FILE, or None, and the VALUE of each use of a flag that takes [FILE=]VALUE.

    Uses without a file come first, so that those with one override them.
    """
    without_file: list[tuple[str | None, str]] = []
    with_file: list[tuple[str | None, str]] = []
    for text in getattr(options, name, None) or []:  # `gfi classify` lacks some of these flags
        file, _, value = text.rpartition("=")
        if file:
            with_file.append((file, value))
        else:
            without_file.append((None, text))
    return without_file + with_file


def _parse_column(text: str) -> str | int | bool:
    """A column as the readers take it: a name, a number, or False for "no"."""
    if text == "no":
        return False
    return int(text) if text.isdecimal() else text


def _parse_value(name: str, text: str) -> str | int | bool | list[str | int]:
    """The VALUE of a flag that takes [FILE=]VALUE, in the type that the readers expect."""
    if name in _COLUMN_LIST_FLAGS:
        return [int(column) if column.isdecimal() else column for column in text.split(",")]
    if name == "header":
        if text not in ("yes", "no"):
            raise ValueError(f"--header takes yes or no, not {text!r}.")
        return text == "yes"
    if name == "delimiter" and text in ("tab", "\\t"):
        return "\t"
    return _parse_column(text) if name == "time_column" else text


def _advice_as_flags(message: str, path: Path, flags: Sequence[str]) -> str:
    """Rewrite a reader's message about `path`, with a flag in place of each keyword argument.

    For example, "Pass source=2, header=True" becomes "Pass --source=2 --header=a.csv=yes".
    `flags` are those that the reader takes.
    """

    def as_flag(advice: re.Match[str]) -> str:
        name = advice["keyword"]
        if name == "time" and "time_column" in flags:
            name = "time_column"
        flag = spell_flag(_FLAG_OF_KEYWORD.get(name, name))
        if advice["value"] is None:
            return flag
        value = ast.literal_eval(advice["value"])
        if name in _SWITCHES:
            return flag if value else flag.replace("--", "--no-")
        text = _format_value(value)
        # A list of columns that this reader takes reaches it without FILE=.
        if name in _PER_FILE_FLAGS and not (name in _COLUMN_LIST_FLAGS and name in flags):
            text = f"{path}={text}"
        quoted = shlex.quote(text)
        if quoted[-1] in ".,":  # A decimal mark must not pass for the punctuation of the sentence.
            quoted = f"'{text}'"
        return f"{flag}={quoted}"

    for reader, source_flag in _FLAG_OF_READER.items():
        message = message.replace(reader, source_flag)
    return _KEYWORD_IN_ADVICE.sub(as_flag, message)


def _format_value(value: object) -> str:
    """The value of a keyword argument as it is typed after a flag. `_parse_value` reads it back."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)
