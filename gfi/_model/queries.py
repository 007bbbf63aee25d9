"""The public queries on a fitted model: its eigenpairs, its filters and its error estimate.

Each function here checks its arguments (`query_arguments`, `query_signals`), and hands them to the
JAX code that computes the answer (`evaluation`, `filtering`). All of them work under `jit`, `vmap`,
`grad` and `jacfwd`. The docstring of the package `gfi._model` describes the steps of a query.

A model holds the lowest k eigenpairs of an n × n matrix that depends on t. It answers over an
interval of t, over a *box* of d parameters, or only at the *given points* of its fit.
"""

from __future__ import annotations  # so that help() shows the short names of the types

from collections.abc import Sequence

from jaxtyping import Array

from gfi._model import evaluation, filtering, query_signals
from gfi._model.model import Model
from gfi._model.query_arguments import as_query_t, batch_shape, selected_rows
from gfi._model.query_signals import Signal
from gfi._util.types import SignalLike, Times, VertexSelection
from gfi.filters import Spectrum
from gfi.responses import Response, as_function, as_functions

__all__ = ["eigenvalues", "error_estimate", "filter_bank", "low_pass", "spectrum"]


def spectrum(model: Model, t: Times) -> Spectrum:
    """The lowest k eigenvalues and their eigenvectors at t.

    The sign of each eigenvector is arbitrary, and may change from one t to the next. To follow the
    eigenvectors along t, use `gfi.track`. An eigenvalue that the model cannot tell from zero is
    returned as exactly 0. The function works under `jit`, `vmap` and `grad`.

    Args:
        model: a fitted model.
        t: a number or a date, or a 1-D array of T of them. For a model of d parameters, it has
            the shape (d,) or (T, d).

    Returns:
        A `Spectrum` with the ascending eigenvalues (k,) and the orthonormal eigenvectors (n, k).
        For a batch of t, both have a first axis T.

    Raises:
        TypeError: if `model` is not a `Model`, if t is not real, or if a model at given points is
            differentiated in t.
        ValueError: if t has the wrong shape, lies outside the model's interval or box, or is none
            of its given points. If JAX traces t, such a value gives NaN instead.

    Warns:
        RuntimeWarning: if a model over a box is differentiated in t, although its fit could not
            make that derivative accurate.

    Example:
        >>> import gfi
        >>> import numpy as np
        >>> model = gfi.fit(lambda t: np.diag([3.0, t, 5.0]), k=2, at=[1.0, 4.0])
        >>> values, vectors = gfi.spectrum(model, 1.0)
        >>> print(np.asarray(values).round(3))
        [1. 3.]
        >>> print(np.abs(vectors).round(3))
        [[0. 1.]
         [1. 0.]
         [0. 0.]]
    """
    return evaluation.spectrum(model, as_query_t(model, t))


def eigenvalues(model: Model, t: Times) -> Array:
    """The lowest k eigenvalues at t, without their eigenvectors.

    The cost does not depend on the number n of vertices, unless the graph is so small that the
    model stores it. An eigenvalue that the model cannot tell from zero is returned as exactly 0.
    The function works under `jit`, `vmap` and `grad`.

    Args:
        model: a fitted model.
        t: a number or a date, or a 1-D array of T of them. For a model of d parameters, it has
            the shape (d,) or (T, d).

    Returns:
        The eigenvalues in ascending order, of shape (k,), or (T, k) for a batch of t.

    Raises:
        TypeError: if `model` is not a `Model`, if t is not real, or if a model at given points is
            differentiated in t.
        ValueError: if t has the wrong shape, lies outside the model's interval or box, or is none
            of its given points. If JAX traces t, such a value gives NaN instead.

    Warns:
        RuntimeWarning: if a model over a box is differentiated in t, although its fit could not
            make that derivative accurate.

    Example:
        The Laplacian of a path with three vertices and weights t has the eigenvalues 0, t and 3t.

        >>> import gfi
        >>> import numpy as np
        >>> path = gfi.families.weighted_edges([[0, 1], [1, 2]], lambda t: [t, t])
        >>> model = gfi.fit(path, k=2, at=[1.0, 2.0])
        >>> result = gfi.eigenvalues(model, [1.0, 2.0])
        >>> print(np.asarray(result).round(3))
        [[0. 1.]
         [0. 2.]]
    """
    return evaluation.eigenvalues(model, as_query_t(model, t))


def error_estimate(model: Model, t: Times) -> Array:
    """An estimate of the model's error at t, in the measure that `tol` refers to.

    The error is the Frobenius distance between two projectors::

        d_F = ‖Ṽ Ṽᵀ − V Vᵀ‖_F,

    where Ṽ holds the model's k eigenvectors and V the true ones. At a given point that was solved,
    the result is an upper bound, provided that the solver missed no eigenvector. Elsewhere it
    usually exceeds the true error, but may fall below it. docs/guarantees.md says what it rests on,
    and `gfi.certify` proves a bound. The function works under `jit`, `vmap` and `grad`.

    Args:
        model: a fitted model.
        t: a number or a date, or a 1-D array of T of them. For a model of d parameters, it has
            the shape (d,) or (T, d).

    Returns:
        The estimate of d_F, of shape (), or (T,) for a batch of t.

    Raises:
        TypeError: if `model` is not a `Model`, if t is not real, or if a model at given points is
            differentiated in t.
        ValueError: if t has the wrong shape, lies outside the model's interval or box, or is none
            of its given points. If JAX traces t, such a value gives NaN instead.

    Warns:
        RuntimeWarning: if a model over a box is differentiated in t, although its fit could not
            make that derivative accurate.

    Example:
        >>> import gfi
        >>> path = gfi.families.weighted_edges([[0, 1], [1, 2]], lambda t: [t, t])
        >>> model = gfi.fit(path, k=2, at=[1.0, 2.0], tol=1e-3)
        >>> print(gfi.error_estimate(model, [1.0, 2.0]) <= model.tol)
        [ True  True]
    """
    return evaluation.error_estimate(model, as_query_t(model, t))


def low_pass(
    model: Model,
    t: Times,
    signal: SignalLike,
    response: Response,
    *,
    vertices: VertexSelection | None = None,
    by_name: bool | None = None,
    mass: SignalLike | None = None,
    varying: bool = False,
) -> Array:
    """Apply a low-pass filter to a signal, on the graph at t.

    With the lowest k eigenvalues Λ and their eigenvectors V at t, the signal x becomes::

        V h(Λ) Vᵀ x,

    where h is the response. Whatever x holds of the higher eigenvectors is removed. The function
    works under `jit`, `vmap` and `grad`, with derivatives in t, the signal and the response.
    docs/signals.md has examples of `mass` and `varying`.

    Args:
        model: a fitted model.
        t: a number or a date, or a 1-D array of T of them. For a model of d parameters, it has
            the shape (d,) or (T, d). A t that differs from one of the model's given points only by
            rounding counts as that point.
        signal: a value for each of the n vertices, of shape (n,), or (n, c) for c signals. A
            mapping or a pandas object is matched to `model.vertices` by its labels.
        response: the coefficients ("taps") h₀, h₁, … of the polynomial h(λ) = h₀ + h₁ λ + …, a
            function of the k eigenvalues such as those in `gfi.responses`, or a PyGSP filter.
        vertices: a 1-D array of row numbers or names. The result is computed only at those
            vertices. By default it is computed at all of them.
        by_name: whether integers in `vertices` are names (True) or row numbers (False). By default
            they are row numbers, unless they are all names and one is out of range for a row.
            Integers that JAX traces are always row numbers.
        mass: the diagonal of a mass matrix M, of shape (n,), or (T, n) with a row for each t. The
            result is then M^(−1/2) V h(Λ) Vᵀ M^(1/2) x. For a model of M^(−1/2) L M^(−1/2), that is
            the filter of M⁻¹ L. On a mesh, pass `family.mass(t)`. With the degrees as masses, a
            model of the normalized Laplacian gives the random-walk filter. An isolated vertex may
            have mass 0.
        varying: whether the signal changes with t. Its shape is then (T, n) or (T, n, c), and its
            row i is filtered at `t[i]`. A DataFrame then has a column for each vertex, and is
            matched to t by its index, unless that is pandas' default 0, …, T − 1. For a single t,
            this option has no effect.

    Returns:
        The filtered signal, of shape (n,) or (n, c), after a first axis T if t is a batch. With
        `vertices`, their number takes the place of n.

    Raises:
        TypeError: if `model` is not a `Model`, t is not real, the response is of none of the above
            kinds, or `mass` is a function. Also if a model at given points is differentiated in t,
            or if under a JAX transformation the response uses NumPy, or traced t or `vertices`
            would have to be matched to labels.
        ValueError: if t lies outside the model's interval or box, or is none of its given points.
            If JAX traces t, such a value gives NaN instead. Also if an argument has the wrong
            shape, the signal, the taps or the masses are not finite, a mass is negative, a vertex
            or a time is unknown or has no value, or `by_name` is passed without `vertices` or is
            True for a model without names.

    Warns:
        UserWarning: if integers in `vertices` are taken as row numbers although they are also the
            names of other rows, or if the index of a pandas object is ignored although it may have
            been meant as labels.
        RuntimeWarning: if a model over a box is differentiated in t, although its fit could not
            make that derivative accurate.

    Example:
        On a path with weights t, the lowest two eigenvectors are constant and linear, with the
        eigenvalues 0 and t. The response h(λ) = 1 − λ/4 keeps the mean of the signal, and damps its
        slope by the factor 1 − t/4.

        >>> import gfi
        >>> import numpy as np
        >>> path = gfi.families.weighted_edges([[0, 1], [1, 2]], lambda t: [t, t])
        >>> model = gfi.fit(path, k=2, at=[1.0, 2.0])
        >>> result = gfi.low_pass(model, [1.0, 2.0], [1, 5, 9], [1, -0.25])
        >>> print(np.asarray(result).round(3))
        [[2. 5. 8.]
         [3. 5. 7.]]

        With `varying=True`, each t has a signal of its own.

        >>> signals = [[1, 5, 9], [9, 5, 1]]
        >>> result = gfi.low_pass(model, [1.0, 2.0], signals, [1, -0.25], varying=True)
        >>> print(np.asarray(result).round(3))
        [[2. 5. 8.]
         [7. 5. 3.]]
    """
    t, checked_signal = _check_t_and_signal(model, t, signal, mass=mass, varying=varying)
    rows = selected_rows(model, vertices, by_name)
    return filtering.filter_signal(model, t, checked_signal, [as_function(response)], rows=rows)


def filter_bank(
    model: Model,
    t: Times,
    signal: SignalLike,
    responses: Sequence[Response] | Response,
    *,
    vertices: VertexSelection | None = None,
    by_name: bool | None = None,
    mass: SignalLike | None = None,
    varying: bool = False,
) -> Array:
    """Apply several low-pass filters to a signal, on the graph at t.

    The result holds V h(Λ) Vᵀ x for each response h, as `gfi.low_pass` would compute it, but the
    eigenpairs Λ, V are found only once for each t. Only the band of the lowest k eigenvalues is
    covered. Whatever a response would pass above that band is lost, so the outputs of a bank do not
    add up to the signal.

    Args:
        model: a fitted model.
        t: a number or a date, or a 1-D array of T of them. For a model of d parameters, it has
            the shape (d,) or (T, d).
        signal: a value for each of the n vertices, of shape (n,), or (n, c) for c signals. A
            mapping or a pandas object is matched to `model.vertices` by its labels.
        responses: a list of F responses of any kind that `gfi.low_pass` takes, such as the result
            of `gfi.responses.heat_bank`, or a PyGSP bank of F filters.
        vertices: a 1-D array of row numbers or names. The result is computed only at those
            vertices. By default it is computed at all of them.
        by_name: whether integers in `vertices` are names or row numbers, as for `gfi.low_pass`.
        mass: the diagonal of a mass matrix, (n,) or (T, n), as for `gfi.low_pass`.
        varying: whether the signal has a first axis T with a row for each t, as for `gfi.low_pass`.

    Returns:
        The filtered signals, of shape (F, n) or (F, n, c), after a first axis T if t is a batch.
        With `vertices`, their number takes the place of n.

    Raises:
        TypeError: for the causes that `gfi.low_pass` lists.
        ValueError: if `responses` is empty or is a single function, and for the causes that
            `gfi.low_pass` lists.

    Warns:
        UserWarning: if integers in `vertices` or a pandas index are ambiguous, as in
            `gfi.low_pass`.
        RuntimeWarning: if a model over a box is differentiated in t, although its fit could not
            make that derivative accurate.

    Example:
        The lowest two eigenvalues of this path are 0 and 1. So the responses 1 − λ and λ split the
        signal into its mean and its linear part.

        >>> import gfi
        >>> import numpy as np
        >>> path = gfi.families.weighted_edges([[0, 1], [1, 2]], lambda t: [t, t])
        >>> model = gfi.fit(path, k=2, at=[1.0])
        >>> bank = [[1, -1], [0, 1]]
        >>> result = gfi.filter_bank(model, 1.0, [1, 5, 9], bank, vertices=[0, 2])
        >>> print(np.asarray(result).round(3))
        [[ 5.  5.]
         [-4.  4.]]
    """
    t, checked_signal = _check_t_and_signal(model, t, signal, mass=mass, varying=varying)
    rows = selected_rows(model, vertices, by_name)
    functions = as_functions(responses)
    return filtering.filter_signal(model, t, checked_signal, functions, rows=rows, bank=True)


def _check_t_and_signal(
    model: Model, t: Times, signal: SignalLike, *, mass: SignalLike | None, varying: bool
) -> tuple[Array, Signal]:
    """Check t, the signal and the masses of a filter, and convert them to JAX arrays."""
    checked_t = as_query_t(model, t)
    batch = batch_shape(model, checked_t)
    # The index of a table is matched to t as the user gave it, and not to `checked_t`.
    arranged = query_signals.arrange_signal(model, t, batch, signal, mass=mass, varying=varying)
    return checked_t, arranged.check_values()
