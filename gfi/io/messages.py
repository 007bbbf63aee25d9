"""Errors and warnings about an input, in the form "path, line 3: problem".

A message states the cause, and then the fix. Where the fix is an option, write it as the user would
type it, as in `Pass decimal=',' or decimal='.'`. The command line finds advice of that form with a
regular expression, and turns it into flags (see gfi/cli/reading.py).
"""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn


def refuse(path: object, problem: str, line: int | None = None) -> NoReturn:
    """Raise a ValueError that names the file, and the line if one is given."""
    raise ValueError(f"{_location(path, line)}: {problem}") from None


def warn(path: object, problem: str, line: int | None = None) -> None:
    """Warn about a file, and about a line of it if one is given.

    The warning points at the first caller outside this package, however deep it arises.
    """
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__package__") == __package__:
        level, frame = level + 1, frame.f_back
    warnings.warn(f"{_location(path, line)}: {problem}", stacklevel=level)


@contextmanager
def parsing(path: object, problem: str) -> Iterator[None]:
    """Turn any exception in the block into a ValueError that says "it <problem>" about the file.

    The parsers of NumPy, SciPy and pandas raise many kinds of exception for a damaged file.
    """
    try:
        yield
    except Exception as error:
        refuse(path, f"it {problem} ({error}). Fetch or save it again.")


def _location(path: object, line: int | None) -> str:
    return f"{path}" if line is None else f"{path}, line {line}"
