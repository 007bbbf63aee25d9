"""`gfi filter --meshes`: filter the coordinates of each frame, and write the meshes."""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import gfi
from gfi._util import timestamps, validation
from gfi.cli import common, fitting, signals
from gfi.io.mesh_formats import write_mesh

_FORMATS = ".obj", ".off", ".ply"
_SHOWN = 4  # frames in the picture


def smooth(options: argparse.Namespace, response: Any) -> int:
    """Run the command, and return its exit code."""
    out: Path = options.out
    is_folder = out.suffix.lower() not in (*signals.TABLES, *_FORMATS)
    plot = options.plot or (out / "smoothed.png" if is_folder else out.with_suffix(".png"))
    if plot.suffix.lower() not in common.PICTURES:
        raise ValueError("End the name of --plot in .png, .pdf or .svg.")
    if is_folder and out.suffix[1:].isalpha() and not out.is_dir():
        raise ValueError(
            f"Cannot write the format of {out}. Name a folder without a suffix, or end the name in "
            f"{', '.join((*_FORMATS, *signals.TABLES))}."
        )
    if is_folder and (out.is_file() or not out.resolve().parent.is_dir()):
        raise ValueError(f"Cannot create the folder {out}. Name one inside a folder that exists.")
    job = fitting.Job(options, outputs=[], inputs=[])  # both are checked below, once they are known
    inputs = job.source.meshes.paths  # type: ignore[union-attr]
    targets = [out / name for name in _names(job, inputs)] if is_folder else [out]
    if out.suffix.lower() in _FORMATS and len(job.t) > 1:
        raise ValueError(f"{out} can hold one mesh, and there are {len(job.t)}. Name a folder.")
    if is_folder:
        out.mkdir(exist_ok=True)
    common.require_outputs([*targets, plot, options.save], inputs)
    if is_folder and (others := {path for path in out.iterdir() if _format(path)} - {*targets}):
        warnings.warn(f"{out} also holds other meshes, such as {min(others).name}.", stacklevel=1)

    model, family = job.model(), job.source.family
    positions, mass = family.positions(job.t), family.mass(job.t)
    # The model's error is relative to the signal, so a far origin must not be part of that.
    centres = mass[:, None] @ positions / mass.sum(axis=1)[:, None, None]
    chunks = gfi.low_pass_chunks(
        model, job.t, positions - centres, response, mass=mass, varying=True
    )
    smoothed = centres + np.concatenate(list(chunks))
    solved = np.isfinite(smoothed).all(axis=(1, 2))  # a fit that hits a limit leaves gaps
    if out.suffix.lower() in signals.TABLES:
        job.write_signals("filtered", [smoothed], triangles=family.triangles)
    else:
        for frame in np.flatnonzero(solved):
            write_mesh(targets[frame], smoothed[frame], family.triangles)
    if not solved.any():
        return job.finish(model, out)
    _draw(plot, job.shown_t[solved], positions[solved], smoothed[solved], family.triangles)
    return job.finish(model, out, plot)


def _format(path: Path) -> str | None:
    """The suffix of a mesh file, which may be followed by that of a compression."""
    return next((each for each in reversed(path.suffixes[-2:]) if each.lower() in _FORMATS), None)


def _names(job: fitting.Job, inputs: list[Path]) -> list[str]:
    """The names of the input files if each t is one of their times, and else numbered names."""
    own = [path.name if path.suffix == _format(path) else path.stem for path in inputs]
    frames = timestamps.positions(job.t, np.asarray(job.source.times))
    names = [own[frame] for frame in frames]
    if (frames >= 0).all() and len(set(names)) == len(names):
        return names
    digits = len(str(len(names) - 1))
    return [f"frame_{number:0{digits}}{_format(inputs[0])}" for number in range(len(names))]


def _draw(
    path: Path, t: np.ndarray, before: np.ndarray, after: np.ndarray, triangles: np.ndarray
) -> None:
    """A few frames as they were, and below them smoothed and coloured by how far they moved."""
    from matplotlib import cm, colors

    shown = np.unique(np.linspace(0, len(t), _SHOWN, endpoint=False).astype(int))
    moved = np.linalg.norm(after[shown] - before[shown], axis=-1)
    limits = 0, moved.max()
    # All panels have one scale, and the longest side of the mesh stands upright.
    sides = np.ptp(before[shown], axis=1).max(axis=0)
    with common.figure(path, (2.6 * len(shown) + 1, 6)) as figure:
        axes = figure.subplots(2, len(shown), subplot_kw={"projection": "3d"}, squeeze=False)
        for (top, bottom), frame, distances in zip(axes.T, shown, moved):
            top.set_title(f"t = {t[frame] if t.dtype.kind == 'M' else validation.point(t[frame])}")
            centre = (before[frame].min(axis=0) + before[frame].max(axis=0)) / 2
            for ax, positions, values in (top, before, None), (bottom, after, distances):
                ax.view_init(15, -60, vertical_axis="xyz"[sides.argmax()])
                gfi.plots.surface(
                    positions[frame] - centre, triangles, values, ax, limits=limits, colorbar=False
                )
                reach = np.outer(np.maximum(sides, sides.max() / 100), [-0.5, 0.5])
                ax.set(xlim=reach[0], ylim=reach[1], zlim=reach[2])
                ax.set_box_aspect(reach[:, 1], zoom=1.25)
        for ax, label in zip(axes[:, 0], ("original", "smoothed")):
            ax.text2D(0, 0.5, label, rotation=90, va="center", size="large", transform=ax.transAxes)
        scale = cm.ScalarMappable(colors.Normalize(*limits), "viridis")
        figure.colorbar(scale, ax=axes[1], shrink=0.8, label="distance moved")
