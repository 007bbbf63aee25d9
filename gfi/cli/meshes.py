"""Smooths a deforming mesh, for `gfi filter --meshes` without --signal.

The x, y and z coordinates of the vertices are three signals that change with t. Each is low-pass
filtered on the mesh of its own time, in the inner product that the vertices' masses (areas) define.
The result goes to a folder with a mesh file for each t, to one mesh file, or to a .csv or .npz
table, according to the name of --out. A picture shows a few meshes before and after.
"""

import argparse
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import gfi
from gfi._util import timestamps, validation
from gfi.cli import output
from gfi.cli.job import Job
from gfi.io.mesh_formats import write_mesh
from gfi.responses import Response

_MESH_SUFFIXES = ".obj", ".off", ".ply"
_OUTPUT_SUFFIXES = (*_MESH_SUFFIXES, *output.SIGNAL_SUFFIXES)  # any other --out is a folder
_TIMES_IN_PICTURE = 4


def smooth(options: argparse.Namespace, response: Response) -> int:
    """Smooth the meshes with the filter's `response`, and write them. Return the exit code."""
    out: Path = options.out
    is_folder = out.suffix.lower() not in _OUTPUT_SUFFIXES
    plot = options.plot or (out / "smoothed.png" if is_folder else out.with_suffix(".png"))
    if plot.suffix.lower() not in output.PICTURE_SUFFIXES:
        raise ValueError("End the name of --plot in .png, .pdf or .svg.")
    if is_folder:
        _require_usable_folder(out)
    # The names of the outputs depend on those of the meshes, so they are checked after reading.
    job = Job(options, outputs=[])
    # `mesh` has the triangles, and gives the positions and masses of the n vertices at any t.
    mesh, inputs = job.source.mesh, job.source.mesh_paths
    assert mesh is not None
    if is_folder:
        targets = [out / name for name in _file_names(job.t, np.asarray(job.source.times), inputs)]
        out.mkdir(exist_ok=True)
    else:
        targets = [out]
    if out.suffix.lower() in _MESH_SUFFIXES and len(job.t) > 1:
        raise ValueError(f"{out} can hold one mesh, and there are {len(job.t)}. Name a folder.")
    output.require_writable([*targets, plot, options.save], inputs)
    if is_folder:
        _warn_of_other_meshes(out, targets)

    model = job.fit_or_reuse_model()
    positions, mass = mesh.positions(job.t), mesh.mass(job.t)  # (T, n, 3) and (T, n)
    # The filter's error is proportional to the size of the signal. Moving each mesh's centre of
    # mass to the origin keeps its distance from there out of that error.
    centres = mass[:, None] @ positions / mass.sum(axis=1)[:, None, None]
    chunks = gfi.low_pass_chunks(
        model, job.t, positions - centres, response, mass=mass, varying=True
    )
    smoothed = centres + np.concatenate(list(chunks))

    solved = np.isfinite(smoothed).all(axis=(1, 2))  # A fit that ran out of budget leaves NaN.
    if out.suffix.lower() in output.SIGNAL_SUFFIXES:
        job.write_signals(out, "filtered", [smoothed], triangles=mesh.triangles)
    else:
        for index in np.flatnonzero(solved):
            write_mesh(targets[index], smoothed[index], mesh.triangles)
    if not solved.any():
        return job.finish(model, out)
    _draw(
        plot,
        job.t_for_output[solved],
        before=positions[solved],
        after=smoothed[solved],
        triangles=mesh.triangles,
    )
    return job.finish(model, out, plot)


def _require_usable_folder(folder: Path) -> None:
    """Raise if `folder` cannot be created, or its name looks like a file's, as "a.stl" does."""
    if folder.suffix[1:].isalpha() and not folder.is_dir():
        raise ValueError(
            f"Cannot write the format of {folder}. Name a folder without a suffix, or end the name "
            f"in {', '.join(_OUTPUT_SUFFIXES)}."
        )
    if folder.is_file() or not folder.resolve().parent.is_dir():
        raise ValueError(
            f"Cannot create the folder {folder}. Name one inside a folder that exists."
        )


def _warn_of_other_meshes(folder: Path, targets: list[Path]) -> None:
    """Warn if `folder` holds meshes that this run will not replace, such as an earlier run's."""
    others = {path for path in folder.iterdir() if _mesh_suffix(path)} - set(targets)
    if others:
        warnings.warn(
            f"{folder} also holds other meshes, such as {min(others).name}.", stacklevel=1
        )


def _mesh_suffix(path: Path) -> str | None:
    """The suffix that names the mesh format, such as ".obj" for a.obj or a.obj.gz, if any does."""
    last_two = reversed(path.suffixes[-2:])
    return next((suffix for suffix in last_two if suffix.lower() in _MESH_SUFFIXES), None)


def _file_names(t: np.ndarray, input_times: np.ndarray, inputs: Sequence[Path]) -> list[str]:
    """The name of the output file for each t.

    If each t is the time of an input file, and those files have different names, the outputs take
    these names, less any suffix of a compression. Otherwise they are numbered, as frame_07.obj is.
    """
    input_names = [path.name if path.suffix == _mesh_suffix(path) else path.stem for path in inputs]
    indices = timestamps.find_times(t, input_times)  # −1 where no time matches
    names = [input_names[index] for index in indices]
    if (indices >= 0).all() and len(set(names)) == len(names):
        return names
    digits = len(str(len(t) - 1))
    return [f"frame_{number:0{digits}}{_mesh_suffix(inputs[0])}" for number in range(len(t))]


def _draw(
    path: Path, t: np.ndarray, *, before: np.ndarray, after: np.ndarray, triangles: np.ndarray
) -> None:
    """Draw the mesh at a few times, and below it the smoothed one, coloured by how far it moved.

    `before` and `after` are the (T, n, 3) positions at the numbers or dates `t`.
    """
    from matplotlib import cm, colors

    shown = np.unique(np.linspace(0, len(t), _TIMES_IN_PICTURE, endpoint=False).astype(int))
    moved = np.linalg.norm(after[shown] - before[shown], axis=-1)
    colour_limits = 0, moved.max()
    # All plots have one scale, and the longest side of the mesh stands upright. A flat mesh gets a
    # thickness of 1% of that side, because an axis cannot have zero length.
    sides = np.ptp(before[shown], axis=1).max(axis=0)
    axis_limits = np.outer(np.maximum(sides, sides.max() / 100), [-0.5, 0.5])
    with output.saved_figure(path, inches=(2.6 * len(shown) + 1, 6)) as figure:
        axes = figure.subplots(2, len(shown), subplot_kw={"projection": "3d"}, squeeze=False)
        for (top, bottom), index, distances in zip(axes.T, shown, moved):
            is_date = t.dtype.kind == "M"
            top.set_title(f"t = {t[index] if is_date else validation.format_t(t[index])}")
            centre = (before[index].min(axis=0) + before[index].max(axis=0)) / 2
            for ax, positions, values in (top, before, None), (bottom, after, distances):
                ax.view_init(elev=15, azim=-60, vertical_axis="xyz"[sides.argmax()])
                centred = positions[index] - centre
                gfi.plots.surface(
                    centred, triangles, values, ax, limits=colour_limits, colorbar=False
                )
                ax.set(xlim=axis_limits[0], ylim=axis_limits[1], zlim=axis_limits[2])
                # Matplotlib rescales this argument in place, so it gets a copy.
                ax.set_box_aspect(axis_limits[:, 1].copy(), zoom=1.25)
        for ax, label in zip(axes[:, 0], ("original", "smoothed")):
            ax.text2D(0, 0.5, label, rotation=90, va="center", size="large", transform=ax.transAxes)
        colour_scale = cm.ScalarMappable(colors.Normalize(*colour_limits), "viridis")
        figure.colorbar(colour_scale, ax=axes[1], shrink=0.8, label="distance moved")
