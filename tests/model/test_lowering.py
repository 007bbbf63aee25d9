"""Every matrix product in gfi's JAX code asks for the highest precision, also on a GPU or a TPU.

The tests need no such device. They lower each function to the program that one would be given, and
read its text without compiling it.
"""

import re
from dataclasses import replace
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gfi
from gfi import analysis, classification, grassmann, paper
from tests import reference

# This folder holds small saved models of every kind, so the tests need not fit any. The model
# "2_kept" stores its projected operator and is not interpolated. "2_whole" stores the graph itself,
# and "4_cells" covers a box of parameters. The number is the version of the file format.
STORED = Path(__file__).parents[1] / "stored"
# Three orthonormal 7 × 2 bases, one for each of the `NODES`.
BASES = np.float32(np.linalg.qr(np.eye(7, 2) + np.arange(3)[:, None, None] * np.eye(7, 2, -2))[0])
NODES, TAPS = [0.0, 0.5, 1.0], [1.0, 0.5]
PRECISION_AFTER_IMPORT = jax.config.jax_default_matmul_precision


@pytest.fixture(autouse=True)
def float32_with_the_lowest_precision():
    with jax.enable_x64(False), jax.default_matmul_precision("bfloat16"):
        yield


def stored(name):
    with jax.enable_x64():
        model = gfi.load(STORED / f"version_{name}.npz")
    return jax.tree.map(lambda leaf: jax.device_put(np.asarray(leaf)), model)


def precisions(function, *arguments, platforms=("cpu", "cuda", "tpu")):
    """The precisions that occur in the matrix products of the exported function."""
    text = jax.export.export(jax.jit(function), platforms=platforms)(*arguments).mlir_module()
    assert "f64>" not in text
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    found = (re.search(r"precision = \[(.*?)\]", line) for line in products)
    return {match[1] if match else "DEFAULT, DEFAULT" for match in found}


def assert_highest(function, *arguments, **options):
    assert precisions(function, *arguments, **options) == {"HIGHEST, HIGHEST"}


def with_gradient(function):
    """The value and the gradient in the first argument, of the sum of all results."""

    def total(*arguments):
        return sum(leaf.sum() for leaf in jax.tree.leaves(function(*arguments)))

    return jax.value_and_grad(total)


def queries(t, model, signal):
    return (
        gfi.spectrum(model, t),
        gfi.eigenvalues(model, t),
        gfi.error_estimate(model, t),
        gfi.low_pass(model, t, signal, TAPS),
        gfi.reconstruct(model, t, signal, smoothing=0.1),
    )


def test_the_products_of_the_caller_keep_their_precision():
    def mixed(basis):
        return basis.T @ grassmann.exp(basis, 0 * basis)

    assert precisions(mixed, BASES[0]) == {"HIGHEST, HIGHEST", "DEFAULT, DEFAULT"}


def test_importing_gfi_sets_no_precision():
    assert PRECISION_AFTER_IMPORT is None


# "2_frames" is interpolated, in several frames. A model from `fit_samples` has that form too.
@pytest.mark.parametrize("name", ["2_frames", "2_kept", "2_whole", "4_cells", "1_grassmann"])
def test_queries_and_their_gradients_in_t_are_exported_at_the_highest_precision(name):
    model = stored(name)
    t = np.zeros((2, *np.shape(model.interval)[:-1]))
    assert_highest(with_gradient(queries), t, model, np.ones(model.n))


@pytest.mark.parametrize("name", ["3_points", "3_shared"])
def test_queries_at_given_points_are_exported_at_the_highest_precision(name):
    model = stored(name)
    gradient = with_gradient(lambda signal, model, t: queries(t, model, signal))
    assert_highest(gradient, np.ones(model.n), model, model.points[:2])


def test_second_derivatives_of_a_batch_are_exported_at_the_highest_precision():
    model = stored("2_kept")
    batched = jax.vmap(lambda t: gfi.eigenvalues(model, t))
    assert_highest(jax.hessian(batched), np.zeros(2))


def test_a_gradient_in_the_frames_is_exported_at_the_highest_precision():
    model = stored("2_frames")

    def filtered(frames):
        changed = replace(model, _frames=replace(model._frames, vectors=frames))
        return gfi.filter_bank(changed, 0.5, np.ones(model.n), [TAPS], vertices=[0, 1])

    assert_highest(with_gradient(filtered), model._frames.vectors)


def test_the_gradient_of_algorithm_1_is_exported_at_the_highest_precision():
    gradient = with_gradient(lambda bases: grassmann.interpolate(NODES, bases, 0.3))
    assert_highest(gradient, BASES, platforms=["cuda", "tpu"])


def test_the_cpu_keeps_the_qr_algorithm_for_singular_values():
    # JAX refuses to export this LAPACK routine, so the tests of Log above and below omit the CPU.
    assert "gesvd" in jax.jit(grassmann.log).lower(BASES[0], BASES[1]).as_text()


# Each of the next five functions calls the JAX code of one part of gfi, on arbitrary input.


def geometry(bases):
    return (
        grassmann.projector_distance(bases[0], bases[1]),
        grassmann.hermite(NODES, bases, bases, 0.3),
        grassmann.karcher_mean(bases),
        jax.jacfwd(lambda bases: grassmann.max_volume(NODES, bases, 0.3))(bases),
    )


def filters(bases):
    spectrum = gfi.rayleigh_ritz(np.diag(np.arange(7.0)), bases[0])
    return (
        gfi.apply_filter(spectrum, bases[1], lambda values: np.ones((2, 2)) @ values),
        gfi.csbm.expected_adjacency(bases[0], [0, 1], 0.5, 0.1),
    )


def bounds(bases):
    def family(t):
        return (t * bases[1]) @ bases[1].T

    return (
        analysis.tangent_derivatives(family, 2, bases[0], 0.5, 1),
        analysis.exp_sensitivity(bases[0], bases[1], projector=True, matrix_free=True),
    )


def taps(bases):
    spectrum = gfi.Spectrum(jnp.arange(2.0), bases[0])
    return (
        classification.scores(spectrum, bases[1], TAPS),
        classification.ridge_taps(spectrum, bases[1], bases[2]),
        classification.logistic_taps(spectrum, bases[1], bases[2]),
    )


def algorithms(bases):
    def filtered(rows):
        corrected = paper.similarity_corrected(np.ones((7, 7)), lambda t: rows + t)
        thresholded = paper.dot_product_graphs((rows, rows))

        def family(t):
            return corrected(t) + thresholded(t)

        return paper.low_pass(paper.interpolant(family, 2, NODES), family, 0.3, bases[1], TAPS)

    return with_gradient(filtered)(bases[0])


@pytest.mark.parametrize("function", [geometry, filters, bounds, taps, algorithms])
def test_the_other_functions_are_exported_at_the_highest_precision(function):
    assert_highest(function, BASES, platforms=["cuda", "tpu"])


def test_the_program_of_a_box_does_not_grow_with_the_degree_of_its_polynomial():
    def lowered(speed):
        model = gfi.fit(lambda p: reference.turning(speed * p[0] + p[1]), 1, [(0, 1)] * 2)
        return jax.jit(gfi.eigenvalues).lower(model, np.full(2, 0.5)).as_text()

    assert lowered(8).count("multiply") == lowered(1).count("multiply") > 0
