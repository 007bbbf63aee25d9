"""What the commands tell the user: errors, warnings, summaries of the input, and exit codes."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

EXIT_MISTAKE = 2  # the code that argparse uses for wrong flags
EXIT_NOT_CONVERGED = 3
EXIT_INTERRUPTED = 130  # the code that a shell reports after Ctrl-C

# The parts in which the same warning differs from file to file: the file's name at the start, the
# examples and the suggested flags at the end, quoted names, numbers, and the s of a plural.
_DETAILS_OF_A_WARNING = re.compile(r"^.*?: |such as.*|--.*|'[^']*'|\d+|s\b")


def report(kind: Literal["error", "warning"], message: object) -> None:
    """Print an error or a warning as one line on standard error.

    The library words its advice for Python callers. The arguments of the fit, of the Laplacian and
    of the reconstruction are rewritten here as flags, so that `max_seconds` becomes --max-seconds.
    """
    text = " ".join(str(message).split())
    # "smoothing=0.1" becomes "--smoothing=0.1", and a bare "smoothing=" becomes "--smoothing".
    text = re.sub(r"\b(regularization|smoothing)(?:(=\d)|=)", r"--\1\2", text)
    text = re.sub(r"\bmax_(solves|seconds|bytes)\b", r"--max-\1", text)
    text = re.sub(r'kind="(\w+)"', r"--laplacian \1", text)
    text = text.replace("signed=True", "--signed")
    print(f"gfi: {kind}: {text}", file=sys.stderr)


@contextmanager
def merged_warnings() -> Iterator[None]:
    """Hold back the warnings of a block that reads files, and print them when it ends.

    Warnings that differ only in names and numbers are printed once, with their count. A hundred
    snapshots with self-loops then give one line.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            yield
        finally:
            by_wording: dict[str, list[str]] = {}
            for text in (str(warning.message) for warning in caught):
                by_wording.setdefault(_DETAILS_OF_A_WARNING.sub("", text), []).append(text)
            for texts in by_wording.values():
                count = f" ({len(texts)} files have this.)" if len(texts) > 1 else ""
                report("warning", texts[0] + count)


def announce_graph(
    name: Path | str,
    columns: str,
    *details: str,
    num_vertices: int,
    num_edges: int,
    matrix: str | None = None,
) -> None:
    """Print one line about a graph that was read, so that a misread column shows at once.

    Args:
        name: the file, or words for several files, such as "3 layers".
        columns: the reader's account of which column it took for what.
        details: further phrases to follow the counts, such as "12 snapshots".
        num_vertices: how many vertices the graph has.
        num_edges: how many edges it has.
        matrix: the matrix that the command builds from it, such as "normalized Laplacian", if any.
    """
    facts = ", ".join([f"{num_vertices:,} vertices", f"{num_edges:,} edges", *details])
    using = f"; using the {matrix}" if matrix else ""
    print(f"read {name} ({columns}): {facts}{using}", flush=True)
