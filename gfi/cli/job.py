"""The steps that `gfi filter`, `reconstruct`, `spectrum` and `cluster` have in common.

Each of these commands declares the shared flags with `add_job_arguments`, and then:

1. creates a `Job`, which checks the flags, reads the files and chooses the values of t;
2. calls `Job.fit_or_reuse_model` for a model of the lowest k eigenpairs of the graph's matrix S(t);
3. queries that model, and writes the result with `Job.write_csv` or `Job.write_signals`;
4. returns the exit code that `Job.finish` gives.

In the shapes, T counts the values of t, n the vertices and c the signals. Mostly t is one number.
But if S(t) is a weighted sum over several graphs, called *layers*, t is the vector of the weights.
"""

import argparse
import itertools
import sys
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import gfi
from gfi._util import timestamps
from gfi._util.types import AnyArray
from gfi.cli import messages, output, query_points, reading, signals, source_flags, sources, times
from gfi.families import KINDS
from gfi.io import files

_BUDGET_FLAGS = "max_solves", "max_seconds", "max_bytes"  # named like the arguments of `gfi.fit`
_FIT_FLAGS = ("k", "interval", "tol", "laplacian", "regularization", *_BUDGET_FLAGS)


def add_job_arguments(
    parser: argparse.ArgumentParser, *, k_help: str, default_laplacian: str = "normalized"
) -> None:
    """Add the flags for the graph, for the fit, and for the values of t.

    Args:
        parser: the parser of one command.
        k_help: the help of -k, which says what this command uses the eigenpairs for.
        default_laplacian: the kind of matrix that the command uses without --laplacian.
    """
    # --laplacian itself defaults to None, so that it can be refused where it has no effect.
    # `signal` is None in the commands that have no --signal.
    parser.set_defaults(default_laplacian=default_laplacian, signal=None)
    source_flags.add_arguments(parser)
    add = parser.add_argument_group("the fit").add_argument
    add("-k", "--k", type=int, help=k_help)
    add(
        "--laplacian",
        choices=KINDS,
        help=f"the matrix whose eigenvectors are used (default: {default_laplacian}). The commands "
        "default to normalized, except for reconstruct, whereas gfi.families in Python defaults to "
        "combinatorial",
    )
    add(
        "--signed",
        action="store_true",
        help="allow negative edge weights. A degree is then the sum of the absolute weights",
    )
    add(
        "--regularization",
        type=float,
        metavar="TAU",
        help="the amount that --laplacian regularized adds to each degree (default: the mean "
        "degree)",
    )
    add(
        "--interval",
        type=times.parse_time,
        nargs=2,
        metavar=("START", "STOP"),
        help="the range of t to work on (default: all that the data covers)",
    )
    add(
        "--tol",
        type=float,
        help="the error allowed at each t: the Frobenius distance between the computed and the "
        "true projector on the k eigenvectors (default: 1e-6)",
    )
    add("--max-solves", type=int, metavar="N", help="stop the fit after this many eigenproblems")
    add("--max-seconds", type=float, metavar="S", help="stop the fit after about this many seconds")
    add("--max-bytes", type=float, metavar="B", help="the largest size of the model, in bytes")
    add(
        "--save",
        type=Path,
        metavar="FILE",
        help="fit the whole interval, which takes longer, and write the model to this file for "
        "use with --model",
    )
    query_points.add_arguments(parser)


class Job:
    """One run of a command: the input that it has read, and the steps from there to its output.

    Attributes:
        source: the graph as it was read. It holds either `family`, the function t ↦ S(t), or a
            saved `model`.
        interval: the range of t, or for layers the range of each weight.
        t: the values of t at which the command answers, as (T,) or (T, number of layers).
        signal: the values of --signal as (n,) or (n, c), or None without that flag.
        varying: whether the signal changes with t. It then has a further first axis along `t`.
    """

    def __init__(
        self,
        options: argparse.Namespace,
        *,
        outputs: Sequence[Path],
        default_k: int | None = None,
        allow_missing: bool = False,
    ) -> None:
        """Check the flags, read the graph and the signal, and choose the values of t.

        Args:
            options: the parsed command line, with the flags of `add_job_arguments`.
            outputs: the files that the command will write, beside that of --save. They are checked
                here, before the work begins.
            default_k: the number of eigenpairs if -k is absent. It is cut down to the number of
                vertices. With None, -k is required.
            allow_missing: whether the signal may lack values, which are then NaN.
        """
        _require_valid_fit_flags(options, has_default_k=default_k is not None)
        inputs = [options.signal, options.points, *source_flags.input_files(options)]
        output.require_writable([*outputs, options.save], inputs)
        reading.require_named_files_are_inputs(options, inputs)
        with messages.merged_warnings():
            self.source = sources.read(options)

        table = None
        if options.signal is not None:
            table = signals.read(options, self.source, allow_missing=allow_missing)
        self.varying = False
        if table is not None and table.varying:
            self.varying = True
            # The times of the table become the values of t at which to answer by default.
            rows_selected = bool(options.interval or options.at)
            self.source = signals.adopt_times(
                self.source, table, options.signal, rows_selected=rows_selected
            )
        self.interval, self.t = query_points.choose(options, self.source)
        self.signal: np.ndarray | None = None
        if table is not None:
            self.signal = signals.values_at(self.t, table, self.source, options.signal)

        self._k = options.k
        if options.k is None and default_k is not None:
            self._k = min(default_k, len(self.source.vertices))
        self._tol, self._save_path = options.tol, options.save
        budgets = {name: getattr(options, name) for name in _BUDGET_FLAGS}
        self._budgets = {name: limit for name, limit in budgets.items() if limit is not None}
        self._writes_dates = options.dates or (table is not None and table.dated)
        # `finish` prints this if the model did not converge. A new fit puts its own words here.
        self._why_not_converged = (
            "The saved model does not meet its tolerance. gfi.error_estimate shows where, and "
            "fitting it again names the cause."
        )

    @property
    def t_for_model(self) -> np.ndarray:
        """The values of t at which to query the model. A fixed graph is solved only at t = 0."""
        return np.zeros_like(self.t) if self.source.is_fixed else self.t

    @property
    def t_for_output(self) -> np.ndarray:
        """The values of t as the user sees them: dates with --dates or a dated signal."""
        return timestamps.to_dates(self.t) if self._writes_dates else self.t

    def mass(self) -> np.ndarray | None:
        """For a mesh, the (T, n) masses (areas) of its vertices at each t. For a graph, None."""
        return None if self.source.mesh is None else self.source.mesh.mass(self.t_for_model)

    def fit_or_reuse_model(self) -> gfi.Model:
        """Return the model of --model, or else fit a new one. With --save, also write it."""
        model = self._fit() if self.source.model is None else self.source.model
        if self._save_path:
            gfi.save(self._save_path, model, vertices=self.source.vertices)
        return model

    def _fit(self) -> gfi.Model:
        """Fit at the job's values of t, or over the whole interval if the model will be saved."""
        assert self.source.family is not None  # only a saved model comes without a family
        # The range is infinite for layers without --range, and a point for a single mesh.
        lengths = np.diff(self.interval)
        has_range = not self.source.is_fixed and ((lengths > 0) & (lengths < np.inf)).all()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", gfi.ConvergenceWarning)
            model = gfi.fit(
                self.source.family,
                self._k,
                self.interval if has_range else None,
                tol=self._tol,
                at=None if self._save_path else self.t_for_model,
                **self._budgets,
            )
        # The fit's warnings are not printed here, but kept for `finish`.
        self._why_not_converged = " ".join(str(warning.message) for warning in caught)
        return model

    def write_csv(
        self, path: Path, header: Sequence[str], rows_by_t: Iterable[Sequence[Sequence[object]]]
    ) -> None:
        """Write a table whose rows each begin with their value of t.

        Args:
            path: the CSV file.
            header: the names of the columns after t. For layers, t takes a column for each weight.
            rows_by_t: for each value of t in turn, its one or more rows.
        """
        t = self.t_for_output.astype(str) if self._writes_dates else self.t
        if t.ndim == 1:
            t_header: Sequence[str] = ["t"]
        else:
            t_header = self.source.layer_names or [f"p{i + 1}" for i in range(t.shape[1])]
        t_cells = t.reshape(len(t), -1).tolist()
        lines = ([*cells, *row] for cells, rows in zip(t_cells, rows_by_t) for row in rows)
        output.write_csv(path, [*t_header, *header], lines)

    def write_signals(
        self, path: Path, name: str, chunks: Iterable[AnyArray], **extra_arrays: np.ndarray
    ) -> None:
        """Write a signal for each t, or c signals, as a .csv or .npz file.

        Args:
            path: the file. A CSV file gets a column for each vertex, and a row for each t. With
                several signals it gets a row for each t and signal, and a column "signal".
            name: the name of the result in an .npz file, beside the arrays "t" and "vertices".
            chunks: the (T, n) or (T, n, c) result, cut along its first axis. A CSV file is written
                as the chunks arrive, so they need not fit in memory together.
            extra_arrays: further arrays for an .npz file.
        """
        vertices = self.source.vertices
        if path.suffix.lower() == ".npz":
            arrays: dict[str, Any] = {name: np.concatenate(list(chunks)), **extra_arrays}
            with files.replacing(path) as file:
                np.savez(file, t=self.t_for_output, vertices=np.array(vertices), **arrays)
            return
        results = (result for chunk in chunks for result in np.asarray(chunk))
        first = next(results)  # The result at the first t shows whether there are several signals.
        header = vertices if first.ndim == 1 else ["signal", *vertices]
        self.write_csv(path, header, map(_csv_rows, itertools.chain([first], results)))

    def finish(self, model: gfi.Model, *written: Path) -> int:
        """Print the model, its estimated error and the files `written`. Return the exit code."""
        print(model)
        error = gfi.error_estimate(model, self.t_for_model).max()
        values = f"{len(self.t)} values" if len(self.t) > 1 else "one value"
        print(f"estimated error at the {values} of t: at most {error:.1e}")
        print(f"wrote {' and '.join(map(str, written))}")
        if model.converged:
            return 0
        sys.stdout.flush()  # so that the error comes last where both streams go to one place
        messages.report("error", self._why_not_converged)
        return messages.EXIT_NOT_CONVERGED


def _require_valid_fit_flags(options: argparse.Namespace, *, has_default_k: bool) -> None:
    """Raise if a saved model comes with flags for a fit, a fit lacks k, or --count is below 1."""
    given = [name for name in _FIT_FLAGS if getattr(options, name) is not None]
    if options.model and given:
        raise ValueError(
            f"{reading.spell_flag(given[0])} applies to a new fit, and cannot change the saved "
            "model of --model. Leave it out."
        )
    if not options.model and options.k is None and not has_default_k:
        raise ValueError("Pass -k, the number of eigenpairs to keep.")
    if options.count is not None and options.count < 1:
        raise ValueError("--count must be at least 1.")


def _csv_rows(values: np.ndarray) -> list[list[object]]:
    """The rows for the (n,) or (n, c) result at one t, with an empty cell for each NaN.

    With c signals there are c rows, and each begins with the signal's number, counted from 1.
    """
    cells = values
    if np.isnan(values).any():
        cells = np.where(np.isnan(values), "", values.astype(object))
    if values.ndim == 1:
        return [cells.tolist()]
    return [[number, *column] for number, column in enumerate(cells.T.tolist(), 1)]
