"""Deforming meshes: the accuracy of their modes, and the time to smooth them.

The parts are a growing sphere, the heart beside SciPy's generalized `eigh`, one command that
smooths the heart, all frames beside a loop, and a fit over the interval between the frames.
"""

import argparse
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import jax
import numpy as np
import scipy.linalg
import trimesh
from threadpoolctl import threadpool_limits

import gfi
from experiments import common, datasets, peers
from gfi import cli
from gfi._operators.finite_elements import Surface
from gfi.io.mesh_formats import write_mesh

K, TOL = 16, 1e-3
MAX_SECONDS = 300  # for a fit over the interval


def egg(_: Path) -> Any:
    """An ellipsoid of 42 vertices that grows along one axis, for --small."""
    ball = trimesh.creation.icosphere(1)
    positions = [ball.vertices * [1, 1.2, 1.5 + 0.002 * frame] for frame in range(5)]
    return gfi.families.mesh(range(5), positions, ball.faces)


def sphere(options: argparse.Namespace, _: dict) -> None:
    """The radius grows from 1 to 2, and the eigenvalues for l ≤ 3 should be l (l + 1) / r²."""
    rows, t = [], np.linspace(0, 1, 5)
    exact = np.repeat([2, 6, 12], [3, 5, 7]) / (1 + t[:, None]) ** 2
    for ball in map(trimesh.creation.icosphere, [2] if options.small else range(2, 7)):
        family = gfi.families.mesh([0, 1], [ball.vertices, 2 * ball.vertices], ball.faces)
        values = np.asarray(gfi.eigenvalues(gfi.fit(family, K, at=t), t))[:, 1:]
        rows.append([f"{len(ball.vertices):,}", f"{abs(values / exact - 1).max():.1e}"])
    common.write_table(options.out / "sphere.md", ["vertices", "largest relative error"], rows)


def agreement(options: argparse.Namespace, builds: dict) -> None:
    """At every frame and halfway between them, at the default tolerance."""
    family = next(iter(builds.values()))(options.data)
    t = np.arange(2 * family.interval[1] + 1) / 2
    model, positions, mass = gfi.fit(family, K, at=t), family.positions(t), family.mass(t)
    centred = positions - positions.mean(axis=1, keepdims=True)
    smooth = gfi.low_pass(model, t, centred, gfi.responses.heat(20), mass=mass, varying=True)
    found = []
    for x, values, vectors, ours in zip(centred, *gfi.spectrum(model, t), smooth):
        stiffness, areas = gfi.graphs.cotangent_laplacian(x, family.triangles)
        exact, modes = scipy.linalg.eigh(
            stiffness.toarray(), np.diag(areas), subset_by_index=(0, K - 1)
        )
        theirs = (modes * np.exp(-20 * exact)) @ (modes.T @ (areas[:, None] * x))
        scaled = modes * np.sqrt(areas)[:, None]
        scaled *= np.sign((scaled * vectors).sum(axis=0))
        relative = np.linalg.norm(ours - theirs) / np.linalg.norm(x)
        apart = np.linalg.norm(vectors - scaled, axis=0).max()
        found.append([abs(values - exact).max() / exact[-1], apart, relative])
    names = "eigenvalues, relative to the largest", "each mode", "smoothed positions, relative"
    rows = ([name, f"{error:.0e}"] for name, error in zip(names, np.max(found, axis=0)))
    common.write_table(options.out / "agreement.md", ["", "largest difference from SciPy"], rows)


def command(options: argparse.Namespace, _: dict) -> None:
    """The whole process, with Python's start and the imports."""
    folder = options.out / "egg" if options.small else options.data / "heart"
    flags = ["filter", "--meshes", str(folder), "--out", str(options.out / "smoothed")]
    if options.small:
        family = egg(folder)
        folder.mkdir(exist_ok=True)
        write_mesh(folder / "egg.off", family.positions(0), family.triangles)
        cli.main([*flags, "-k", str(K)])
        return
    call = [sys.executable, "-m", "gfi", *flags, "-k", "50", "--heat", "20"]
    seconds = [common.timed(subprocess.check_output, call)[1] for _ in range(5)]
    print("seconds for the command:", *np.round(seconds, 1))


def smoothed_by_gfi(positions: np.ndarray, triangles: np.ndarray) -> tuple[np.ndarray, float]:
    """Every frame smoothed, and the seconds for that, with compilation."""

    def job() -> Any:
        t = np.arange(len(positions))
        family = gfi.families.mesh(t, positions, triangles)
        model = gfi.fit(family, K, at=t, tol=TOL)
        assert model.converged
        return gfi.low_pass(model, t, positions, [1.0], mass=family.mass(t), varying=True)

    jax.devices()  # starting JAX belongs to its import
    smooth, seconds = common.timed(job)
    return np.asarray(smooth), seconds


@threadpool_limits.wrap(1)
def smoothed_by_loop(positions: np.ndarray, triangles: np.ndarray, peer: peers.Timing) -> Any:
    """Every frame smoothed by the peer. The loop assembles each frame once, with gfi's code."""
    surface, solve, smooth = Surface(triangles, positions.shape[1]), peers.PEERS[peer.name](), []
    for frame in positions:
        weights, mass = surface.weights_and_mass(frame)
        vectors = solve(surface.edges.laplacian(weights, mass), K, peer.setting)[1]
        root = np.sqrt(mass)[:, None]
        smooth.append(vectors @ (vectors.T @ (root * frame)) / root)
    return np.array(smooth)


def frames(options: argparse.Namespace, builds: dict) -> None:
    rows = []
    for name, build in builds.items():
        family = build(options.data)
        t = family.breakpoints
        runs = peers.runs(t, min(10, len(t) // 4))
        exact = common.exact_bases(family, K, runs[:, -1])
        peer = peers.fastest(["ARPACK, qdldl", "ARPACK, SuperLU"], family, runs, exact, TOL)
        mesh = family.positions(t), family.triangles
        for _ in range(1 if options.small else 3):
            theirs, loop = common.timed(smoothed_by_loop, *mesh, peer)
            if options.small:
                ours, job = smoothed_by_gfi(*mesh)
            else:
                ours, job = common.in_fresh_process(smoothed_by_gfi, *mesh)
            difference = np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)
            times = f"{loop:.1f}", f"{job:.1f}", f"{job / loop:.2f}"
            rows.append([name, len(t), peer.name, *times, f"{difference:.0e}"])
    header = ["mesh", "frames", "peer", "loop (s)", "gfi (s)", "gfi / loop", "difference"]
    common.write_table(options.out / "frames.md", header, rows)


def between(options: argparse.Namespace, builds: dict) -> None:
    rows = []
    for name, build in builds.items():
        family = build(options.data)
        whole = family.interval
        for interval in [whole] + [(0.0, 10.0)] * (whole[1] > 100):
            clock = time.perf_counter()
            model = gfi.fit(family, K, interval, tol=TOL, max_seconds=MAX_SECONDS)
            seconds = time.perf_counter() - clock
            t = np.random.default_rng(0).uniform(*interval, 2 if options.small else 40)
            errors = common.distances(
                gfi.spectrum(model, t).vectors, common.exact_bases(family, K, t)
            )
            query = common.median_time(gfi.low_pass, model, t, np.ones(model.n), [1.0]) / len(t)
            size = sum(leaf.nbytes for leaf in jax.tree.leaves(model))
            outcome = model.converged, f"{model.num_solves:,}", f"{errors.max():.0e}"
            costs = f"{seconds:.0f}", f"{1000 * query:.2f}", f"{size / 1e6:,.0f}"
            rows.append([name, f"0 to {interval[1]:.0f}", *outcome, *costs])
    header = ["mesh", "frames", "converged", "solves", "true d_F"]
    header += ["fit (s)", "query (ms)", "model (MB)"]
    common.write_table(options.out / "between.md", header, rows)


def main() -> None:
    parts = {each.__name__: each for each in (sphere, agreement, command, frames, between)}
    options = common.arguments(__doc__, tuple(parts))
    builds = {"egg": egg} if options.small else {"heart": datasets.heart, "samba": datasets.samba}
    for name in options.only:
        parts[name](options, builds)


if __name__ == "__main__":
    main()
