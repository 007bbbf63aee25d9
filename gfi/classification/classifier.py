"""From a graph and some labels to a label for every vertex."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph
from scipy.special import softmax

from gfi import graphs
from gfi._model import queries
from gfi._util import naming, validation
from gfi.classification import dot_product, evidence
from gfi.classification.evidence import Seeds
from gfi.classification.taps import softmax_fit

_ANCHORS, _DELTAS = 4, 7
_DEGREES = (1, 4)  # the mean degree of G(δ), in units of that of the graph
_SMALLEST, _LARGEST = 12, 50_000  # vertices for which G(δ) is tried; its scores cost n² d
_MAX_K = 100
_ROWS = 4000  # labelled vertices that the taps are fitted on
_RIDGE = 0.2
_STATIC_PRIORS, _LOW_PRIOR = (0.5, 1.5), 4.0  # the sum of each bank's taps before any label is seen
_CROSS = 5


class Classification(NamedTuple):
    """The result of `classify`. Vertices with a given label keep it, with confidence 1."""

    labels: np.ndarray
    confidence: np.ndarray
    probabilities: np.ndarray  # (n, C), with columns in the order of `classes`
    classes: np.ndarray
    accuracy: float  # on labelled vertices, each predicted without its label; NaN if too few
    delta: float | None  # None if the static graph was chosen
    choice: str


class _Candidate(NamedTuple):
    features: np.ndarray
    prior: np.ndarray
    delta: float | None
    choice: str


def classify(
    adjacency: Any,
    labels: Any,
    *,
    k: int | None = None,
    dimension: int | None = None,
    seed: int = 0,
    by_name: bool | None = None,
    skip_unknown: bool = False,
) -> Classification:
    """Predict the class of every vertex.

    One candidate is a bank of polynomial filters on the static graph. The others add low-pass
    filters on G(δ), for a grid of δ. Each has one set of taps for all classes, fitted under a
    logistic loss on held-out folds of the given labels. The least loss wins.

    The filters on G(δ) are interpolated from four solves, and not to a tolerance. They are
    validated as they are, so `accuracy` includes their error, and there is no `ConvergenceWarning`.

    Args:
        labels: a mapping or a pandas Series from vertex to label, or a label for each row, with
            None, NaN, "" or −1 for an unknown one.
        k: the eigenpairs of G(δ) to keep. By default about n / 10, and at most 100.
        dimension: of the embedding. By default twice the number of classes.
        seed: for the folds.
        by_name: whether the integer keys of a mapping are the graph's names, or its rows. They are
            rows by default, with a warning where that matters. Other keys are always names.
        skip_unknown: whether to skip labels for vertices that the graph lacks.

    >>> path = np.eye(6, k=1) + np.eye(6, k=-1)
    >>> classify(path, {0: "a", 1: "a", 4: "b", 5: "b"}).labels.tolist()
    ['a', 'a', 'a', 'b', 'b', 'b']
    """
    matrix = sp.csr_array(graphs.adjacency(adjacency), dtype=float, copy=True)
    matrix.eliminate_zeros()
    if matrix.data.min(initial=0) < 0:
        raise ValueError(
            "The graph has negative weights. Use their absolute values, or clamp them."
        )
    classes, codes = _encode(
        _by_row(labels, naming.named(adjacency)[1], matrix.shape[0], by_name, skip_unknown),
        matrix.shape[0],
    )
    sizes = np.bincount(codes[codes >= 0])
    component = csgraph.connected_components(matrix, directed=False)[1]
    unreached = ~np.isin(component, component[codes >= 0])
    _warn(classes[sizes == 1], int(unreached.sum()))

    seeds = Seeds.stratified(codes, matrix.nnz, seed)
    # The only example of a class cannot be predicted, and would teach the taps to avoid it.
    rows = np.flatnonzero((codes >= 0) & (sizes[codes] > 1))
    rows = np.random.default_rng(seed).permutation(rows)[:_ROWS]

    def fitted(candidate: _Candidate, weights: np.ndarray) -> tuple[np.ndarray, float]:
        features, prior = jnp.asarray(candidate.features[rows]), jnp.asarray(candidate.prior)
        taps, loss = softmax_fit(features, codes[rows], weights, prior, _RIDGE)
        return candidate.features @ np.asarray(taps), float(loss)

    members = np.flatnonzero(component == np.bincount(component).argmax())
    candidates = _candidates(matrix, members, seeds, k, dimension)
    static = next(candidates)
    everyone = np.ones(len(rows))
    # With nothing to validate on, the taps are the prior, and the second candidate is the safest.
    chosen = min(
        [static, *candidates] if rows.size else [next(candidates, static)],
        key=lambda c: fitted(c, everyone)[1],
    )

    def logits(weights: np.ndarray) -> np.ndarray:
        result = fitted(static, weights)[0]
        result[members] = fitted(chosen, weights)[0][members]
        result[unreached] = np.log(sizes)
        return result

    group = np.arange(len(rows)) % _CROSS
    right = [
        logits(1.0 * (group != held))[rows[group == held]].argmax(axis=1)
        == codes[rows[group == held]]
        for held in np.unique(group)
    ]
    probabilities = softmax(logits(everyone), axis=1)
    probabilities[codes >= 0] = np.eye(len(classes))[codes[codes >= 0]]
    return Classification(
        classes[probabilities.argmax(axis=1)],
        probabilities.max(axis=1),
        probabilities,
        classes,
        float(np.concatenate(right).mean()) if right else np.nan,
        chosen.delta,
        chosen.choice,
    )


def _candidates(
    matrix: sp.csr_array, members: np.ndarray, seeds: Seeds, k: int | None, dimension: int | None
) -> Iterator[_Candidate]:
    """The static graph first, and then G(δ) on the largest component, `members`."""
    banks = [
        evidence.of_diffusions(each, seeds) for each in (matrix, evidence.by_triangles(matrix))
    ]
    static, width = np.concatenate(banks, -1), banks[0].shape[-1]
    static_prior = np.repeat(_STATIC_PRIORS, width) / width
    yield _Candidate(static, static_prior, None, "the static graph")

    n, classes = len(members), seeds.classes
    k = (
        validation.integer("k", k, 2, n)
        if k
        else max(3, min(n // 10, _MAX_K), min(2 * classes, n // 4))
    )
    if dimension is not None:
        dimension = validation.integer("dimension", dimension, 1, n)
    if not _SMALLEST <= n <= _LARGEST:
        return
    dimension = dimension or max(2, min(2 * classes, n // 12))
    graph = matrix[members][:, members]
    embedding = dot_product.embed(graph, dimension, normalized=True)
    most = min(_DEGREES[1] * graph.nnz / n, n / 2)
    try:
        interval = dot_product.suggest_interval(embedding, (most * _DEGREES[0] / _DEGREES[1], most))
    except ValueError:  # the scores tell no pairs apart, so there is no family
        return
    family = dot_product.dot_product_graphs(embedding, interval, kind="normalized", original=graph)
    # The held-out labels judge these filters as they are, so they need not be the exact ones.
    model = dot_product.interpolate_without_warning(family, k, _ANCHORS)
    for delta in np.linspace(*interval, _DELTAS).tolist():
        low = evidence.of_low_pass(queries.spectrum(model, delta), members, seeds)
        prior = np.r_[static_prior, np.full(low.shape[-1], _LOW_PRIOR / low.shape[-1])]
        name = f"G(δ = {delta:.4g}) with d = {dimension}, k = {k}"
        yield _Candidate(
            np.concatenate([static, low], -1), prior, delta, f"{name}, and the static graph"
        )


def _by_row(
    labels: Any, names: list | None, n: int, by_name: bool | None, skip_unknown: bool
) -> dict:
    """The labels that are known, by the row of their vertex."""
    mapping = isinstance(labels, Mapping)
    if by_name and names is None:
        raise ValueError("by_name=True needs a graph with names, such as one of NetworkX.")
    if by_name and naming.is_pandas(labels, "Series"):
        labels = labels.to_dict()
    elif mapping and not by_name and all(isinstance(key, int | np.integer) for key in labels):
        if (
            by_name is None
            and names
            and labels.keys() <= set(names)
            and any(key >= n or names[key] != key for key in labels)
        ):
            warnings.warn(
                "The keys of labels are taken as rows, but the graph's nodes are integers in "
                "another order. Pass by_name=True if they are nodes, or by_name=False.",
                stacklevel=3,
            )
        names = None
    found = naming.by_row(
        labels, naming.Names(names) if names else None, n, skip_unknown=skip_unknown
    )
    if found is None:
        if len(labels) != n:
            raise ValueError(f"There are {len(labels)} labels for {n} vertices. Give one for each.")
        found = dict(enumerate(labels.tolist() if hasattr(labels, "tolist") else labels))
    # NaN and pandas' NA are not equal to themselves. In a mapping, −1 is a class like any other.
    unknown = (None,) if mapping else (None, "", -1)
    return {row: x for row, x in found.items() if str(x == x) == "True" and x not in unknown}


def _encode(labels: dict, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The distinct labels, and each vertex's index among them, or −1."""
    classes, known = np.unique(list(labels.values()), return_inverse=True)
    if len(classes) < 2:
        raise ValueError(
            f"The labels hold {'a single class' if len(classes) else 'no class'}. Give examples of "
            "at least two classes. In a list of labels, −1 means unknown."
        )
    codes = np.full(n, -1)
    codes[list(labels)] = known
    return classes, codes


def _warn(single: np.ndarray, unreached: int) -> None:
    if single.size:
        warnings.warn(
            f"{len(single)} of the classes have only one example ({', '.join(map(str, single[:5]))}"
            f"{', …' if len(single) > 5 else ''}). The validated accuracy leaves them out.",
            stacklevel=3,
        )
    if unreached:
        warnings.warn(
            f"{unreached} vertices are in components with no label. They get the most common "
            "class, with its share as the confidence.",
            stacklevel=3,
        )
