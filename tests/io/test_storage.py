"""Saving and loading models: every version opens, and a damaged or foreign file is refused."""

import os
from pathlib import Path

import chex
import jax
import numpy as np
import pytest

import gfi
from gfi.io import files, limits
from tests import reference

STORED = Path(__file__).parents[1] / "stored"  # models of reference.turning


@pytest.fixture(scope="module")
def model():
    return gfi.fit(reference.turning, 1, (0, 1))


@pytest.mark.parametrize("method", ["refined", "grassmann", "samples"])
def test_files_of_version_1_open(method):
    model = gfi.load(STORED / f"version_1_{method}.npz")
    assert (model.method, model.k, model.interval, model.converged) == (method, 1, (0, 1), True)
    assert gfi.io.saved_vertices(STORED / f"version_1_{method}.npz") == ["007", "Zoë", "c"]
    values, vectors = gfi.spectrum(model, 0.3)
    assert abs(values[0] - 0.3) < 1e-6 and gfi.error_estimate(model, 0.3) <= model.tol
    assert reference.d_f(vectors, [[np.cos(0.3)], [np.sin(0.3)], [0]]) < 1e-6


@pytest.mark.parametrize(
    "version, form",
    [(2, form) for form in ("pieces", "kept", "whole", "box", "frames")]
    + [(3, form) for form in ("pieces", "points", "shared")]
    + [(4, form) for form in ("pieces", "points", "cells")],
)
def test_files_of_later_versions_open(version, form):
    model = gfi.load(STORED / f"version_{version}_{form}.npz")
    family = {
        "box": lambda p: reference.turning(p[0]) * (1 + p[1]),
        "cells": lambda p: reference.turning(abs(p[0] - 0.6)) * (1 + p[1]),
        "frames": reference.well,
        "shared": reference.reflected,
        "whole": lambda t: gfi.graphs.laplacian(
            reference.path(3, np.array([1, 1 + t])), "regularized", regularization=1
        ),
    }.get(form, lambda t: reference.turning(t, model.n))
    t = np.array([[0.3, 0.5], [0.9, 0.2]] if form in ("box", "cells") else [0.3, 0.9])
    assert model.converged and model.vertices[:2] == ["007", "Zoë"]
    assert (
        reference.errors(model, family, t).max() <= model.tol >= gfi.error_estimate(model, t).max()
    )
    np.testing.assert_allclose(
        gfi.eigenvalues(model, t[0]), reference.lowest(family(t[0]), 1)[0], rtol=model.tol
    )


def test_a_model_comes_back_as_it_was(model, tmp_path):
    gfi.save(tmp_path / "model", model)
    chex.assert_trees_all_equal(gfi.load(tmp_path / "model"), model)
    with jax.enable_x64(False), pytest.raises(ValueError, match="x64"):
        gfi.load(tmp_path / "model")


def test_a_failed_save_leaves_the_old_file(model, tmp_path, monkeypatch):
    def fail(file, **_):
        file.write(b"half")
        raise OSError("the disk is full")

    (tmp_path / "model.npz").write_bytes(b"old")
    monkeypatch.setattr(np, "savez", fail)
    with pytest.raises(OSError, match="full"):
        gfi.save(tmp_path / "model.npz", model)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o666, 0o444, 0o200], ids=oct)
def test_a_replaced_file_keeps_its_mode_and_its_draft_is_no_more_readable(tmp_path, mode):
    (path := tmp_path / "out").touch()
    path.chmod(mode)
    (link := tmp_path / "link").symlink_to(path)
    for name in path, link:
        with files.replacing(name) as file:
            assert os.fstat(file.fileno()).st_mode & 0o777 & ~mode == 0
            file.write(b"new")
        assert (path.stat().st_mode & 0o777, path.stat().st_size) == (mode, 3)


def test_a_new_file_has_the_usual_mode(tmp_path):
    (tmp_path / "usual").touch()
    with files.replacing(tmp_path / "new"):
        pass
    assert (tmp_path / "new").stat().st_mode == (tmp_path / "usual").stat().st_mode


def test_cut_off_foreign_and_newer_files_are_refused(model, tmp_path):
    path = tmp_path / "model.npz"
    gfi.save(path, model)
    whole, arrays = path.read_bytes(), dict(np.load(path))
    for length in range(0, len(whole), 97):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="cut off"):
            gfi.load(path)
    for content, cause in [
        ({"x": np.ones(3)}, "not a gfi model"),
        (arrays | {"version": 5}, "newer"),
        (arrays | {"frames_vectors": np.ones((1, 3, 9))}, "damaged"),
        (arrays | {"frames_vectors": np.array([{}])}, "damaged"),
    ]:
        np.savez(path, **content)
        with pytest.raises(ValueError, match=cause):
            gfi.load(path)


def test_a_model_may_be_past_the_limits_but_may_not_expand_past_them(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 100)
    monkeypatch.setattr(limits, "MAX_CELLS", 1)
    path = STORED / "version_4_pieces.npz"
    assert gfi.load(path).k == 1
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    np.savez_compressed(tmp_path / "fits.npz", **np.load(path))
    assert gfi.load(tmp_path / "fits.npz").k == 1
    np.savez_compressed(tmp_path / "grows.npz", **np.load(path), extra=np.zeros(20_000))
    monkeypatch.setattr(np.lib.format, "read_array", None)
    with pytest.raises(ValueError, match="limit"):
        gfi.load(tmp_path / "grows.npz")


@pytest.mark.parametrize("name", ["owners", "degrees"])
def test_a_box_whose_products_belong_to_nothing_is_refused(name, tmp_path):
    arrays = dict(np.load(STORED / "version_4_cells.npz"))
    arrays[f"operator_{name}"][-1] = 2 if name == "owners" else 99
    np.savez(tmp_path / "model.npz", **arrays)
    with pytest.raises(ValueError, match="damaged"):
        gfi.load(tmp_path / "model.npz")
