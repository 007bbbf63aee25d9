"""The `gfi` command, which reads graphs from files and writes tables and pictures.

It also runs as `python -m gfi`. Each command explains its flags and shows examples under `--help`.

- `gfi demo` fits a modelled graph and compares the result with exact solves. It needs no data.
- `gfi filter` applies a low-pass filter to a signal on a changing graph, or smooths a moving mesh.
- `gfi reconstruct` fills in the missing values of a signal.
- `gfi spectrum` writes the lowest eigenvalues, and suggests how many eigenpairs to keep.
- `gfi cluster` clusters the vertices at each value of the parameter t.
- `gfi classify` predicts a label for every vertex from the labels of some.

All commands compute in float64.
"""

import argparse
import io
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from typing import NoReturn

import jax

from gfi.cli import classify, cluster, demo, filter, reconstruct, spectrum
from gfi.cli.messages import EXIT_INTERRUPTED, EXIT_MISTAKE, report

__all__ = ["main"]

# Each command is the module of that name. Its `add_arguments(parser)` declares the flags, and its
# `run(options)` does the work and returns the exit code. Its docstring is the text of its --help.
_COMMANDS = demo, filter, reconstruct, spectrum, cluster, classify


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one `gfi` command, as the shell would, and return its exit code.

    Progress goes to standard output. Each warning, and each error in the input, is printed as one
    line on standard error, and is not raised.

    Two settings outlast the call. JAX is switched to float64 (`jax_enable_x64`), and standard
    output and error are set to escape the characters that their encoding lacks.

    Args:
        arguments: the words that follow `gfi` on the command line, starting with the name of the
            command. By default they are taken from `sys.argv`.

    Returns:
        The exit code. It is 0 for success, 2 for a mistake in the flags or the files or for a lack
        of memory, and 130 after Ctrl-C. It is 3 if the model did not meet its tolerance, in which
        case the output is still written.

    Raises:
        SystemExit: with the code 0 after `--help` or `--version`, and with the code 2 if the
            arguments cannot be parsed, as when a required flag is missing.

    Example:
        With k = 1, the filter replaces each value of a signal by the mean of all:

        >>> import contextlib, io, pathlib, tempfile
        >>> import numpy as np
        >>> import gfi.cli
        >>> line = "filter --graph g.csv --laplacian combinatorial -k 1 --signal x.csv --out y.csv"
        >>> with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        ...     _ = pathlib.Path("g.csv").write_text("source,target\\na,b\\nb,c\\n")
        ...     _ = pathlib.Path("x.csv").write_text("vertex,value\\na,1\\nb,2\\nc,6\\n")
        ...     with contextlib.redirect_stdout(io.StringIO()):
        ...         exit_code = gfi.cli.main(line.split())
        ...     t, *filtered = np.loadtxt("y.csv", delimiter=",", skiprows=1).round(3).tolist()
        >>> exit_code, filtered
        (0, [3.0, 3.0, 3.0])
    """
    # The name of a vertex or a file must not crash a terminal that cannot show it.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    options = _build_parser().parse_args(arguments)
    jax.config.update("jax_enable_x64", True)
    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = lambda message, *_, **__: report("warning", message)
        try:
            return options.run(options)
        except OSError as error:
            report("error", f"{error.filename}: {error.strerror}" if error.filename else error)
        except (ValueError, TypeError, RuntimeError) as error:
            report("error", error)
        except MemoryError:
            report("error", "Out of memory. Use a smaller graph, or ask for fewer values of t.")
        except KeyboardInterrupt:
            return EXIT_INTERRUPTED
    return EXIT_MISTAKE


class _OneLineErrorParser(argparse.ArgumentParser):
    """A parser that reports a mistake in one line, without the long summary of all flags."""

    def error(self, message: str) -> NoReturn:
        self.exit(EXIT_MISTAKE, f"{self.prog}: error: {message}. See {self.prog} --help.\n")


def _build_parser() -> argparse.ArgumentParser:
    """The parser of all commands. Its result has the chosen command's function as `run`."""
    parser = _OneLineErrorParser(
        prog="gfi",
        description="Low-pass filters on graphs that change with a parameter t, such as time.",
        epilog="Start with 'gfi demo --out out'. 'gfi COMMAND --help' explains each command.",
    )
    parser.add_argument("--version", action="version", version=f"gfi {version('gfi')}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in _COMMANDS:
        summary, _, details = (module.__doc__ or "").partition("\n\n")
        command = commands.add_parser(
            module.__name__.rpartition(".")[2],
            help=summary,
            description=summary,
            epilog=details,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser
