"""Measure the accuracy of the modes of deforming meshes, and the time to smooth such meshes.

    python -m experiments.benchmarks.meshes --data DATA --out OUT [--only PART ...]

The modes are the lowest 16 eigenvectors of the cotangent Laplacian with lumped masses. The meshes
are a beating heart and a dancer, and a *frame* here is the mesh at one recorded time. The parts,
and what each writes in OUT:

  sphere     meshes_sphere.md: the eigenvalues of a growing sphere, against their closed form.
  agreement  meshes_agreement.md: the heart's modes and smoothing, against SciPy's `eigh`.
  command    meshes_smoothed/: the heart after `gfi filter --meshes`. The seconds are printed.
  frames     meshes_frames.md: the time to smooth every frame, beside a loop over the fastest exact
             solver, which is called the peer (see experiments/peers.py).
  between    meshes_between.md: the error and cost of a fit that also answers between the frames.
             The error d_F is the Frobenius distance from the true projector on the modes.
"""

import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np
import scipy.linalg
import trimesh
from threadpoolctl import threadpool_limits

import gfi
from experiments import common, datasets, peers
from gfi import cli
from gfi._operators.finite_elements import Surface
from gfi.families.meshes import MovingMesh
from gfi.io.mesh_formats import write_mesh

K, TOL = 16, 1e-3
HEAT_TIME = 20  # τ of the response exp(−τλ) that smooths the heart
MAX_SECONDS = 300  # for a fit over the interval


def egg(_: Path) -> MovingMesh:
    """An ellipsoid of 42 vertices that grows along one axis, for --small."""
    ball = trimesh.creation.icosphere(1)
    positions = [ball.vertices * [1, 1.2, 1.5 + 0.002 * frame] for frame in range(5)]
    return gfi.families.mesh(range(5), positions, ball.faces)


def mesh_builders(small: bool) -> dict[str, Callable[[Path], MovingMesh]]:
    """For the name of each mesh, the function that reads it from the data folder."""
    return {"egg": egg} if small else {"heart": datasets.heart, "samba": datasets.samba}


def check_sphere(out: Path, small: bool) -> None:
    """Compare the eigenvalues of ever finer spheres with l (l + 1) / r², for l = 1, 2 and 3.

    The radius r grows from 1 to 2, and the eigenvalue for l has the multiplicity 2 l + 1.
    """
    rows, t = [], np.linspace(0, 1, 5)
    exact = np.repeat([2, 6, 12], [3, 5, 7]) / (1 + t[:, None]) ** 2
    for ball in map(trimesh.creation.icosphere, [2] if small else range(2, 7)):
        family = gfi.families.mesh([0, 1], [ball.vertices, 2 * ball.vertices], ball.faces)
        values = np.asarray(gfi.eigenvalues(gfi.fit(family, K, at=t), t))[:, 1:]
        rows.append(
            {
                "vertices": f"{len(ball.vertices):,}",
                "largest relative error of an eigenvalue": f"{abs(values / exact - 1).max():.1e}",
            }
        )
    common.write_table(out / "meshes_sphere.md", rows)


def check_against_scipy(data: Path, out: Path, small: bool) -> None:
    """Compare gfi at its default tolerance with SciPy, at every frame and halfway between them."""
    family = egg(data) if small else datasets.heart(data)
    t = np.arange(2 * family.interval[1] + 1) / 2
    model = gfi.fit(family, K, at=t)
    positions, mass = family.positions(t), family.mass(t)
    centred = positions - positions.mean(axis=1, keepdims=True)
    heat = gfi.responses.heat(HEAT_TIME)
    smoothed = gfi.low_pass(model, t, centred, heat, mass=mass, varying=True)
    differences = []
    for x, values, vectors, by_gfi in zip(centred, *gfi.spectrum(model, t), smoothed):
        stiffness, areas = gfi.graphs.cotangent_laplacian(x, family.triangles)
        exact, modes = scipy.linalg.eigh(
            stiffness.toarray(), np.diag(areas), subset_by_index=(0, K - 1)
        )
        by_scipy = (modes * np.exp(-HEAT_TIME * exact)) @ (modes.T @ (areas[:, None] * x))
        # gfi's eigenvectors are the modes times the roots of the masses, each with either sign.
        scaled = modes * np.sqrt(areas)[:, None]
        scaled *= np.sign((scaled * vectors).sum(axis=0))
        differences.append(
            [
                abs(values - exact).max() / exact[-1],
                np.linalg.norm(vectors - scaled, axis=0).max(),
                np.linalg.norm(by_gfi - by_scipy) / np.linalg.norm(x),
            ]
        )
    names = "eigenvalues, relative to the largest", "each mode", "smoothed positions, relative"
    rows = [
        {"quantity": name, "largest difference from SciPy": f"{difference:.0e}"}
        for name, difference in zip(names, np.max(differences, axis=0))
    ]
    common.write_table(out / "meshes_agreement.md", rows)


def time_command(data: Path, out: Path, small: bool) -> None:
    """Time `gfi filter --meshes` five times, with Python's start and the imports."""
    folder = out / "meshes_egg" if small else data / "heart"
    flags = ["filter", "--meshes", str(folder), "--out", str(out / "meshes_smoothed")]
    if small:  # The command runs once, in this process, and is not timed.
        family = egg(folder)
        folder.mkdir(exist_ok=True)
        write_mesh(folder / "egg.off", family.positions(0), family.triangles)
        cli.main([*flags, "-k", str(K)])
        return
    command = [sys.executable, "-m", "gfi", *flags, "-k", "50", "--heat", str(HEAT_TIME)]
    seconds = [common.timed(subprocess.check_output, command)[1] for _ in range(5)]
    print("seconds for the command:", *np.round(seconds, 1))


def smooth_with_gfi(positions: np.ndarray, triangles: np.ndarray) -> tuple[np.ndarray, float]:
    """Project each frame on its lowest modes. Return that, and the seconds with compilation."""

    def job() -> jax.Array:
        t = np.arange(len(positions))
        family = gfi.families.mesh(t, positions, triangles)
        model = gfi.fit(family, K, at=t, tol=TOL)
        assert model.converged
        return gfi.low_pass(model, t, positions, [1.0], mass=family.mass(t), varying=True)

    jax.devices()  # Starting JAX counts as part of its import, and not of the job.
    smoothed, seconds = common.timed(job)
    return np.asarray(smoothed), seconds


@threadpool_limits.wrap(1)
def smooth_with_peer(
    positions: np.ndarray, triangles: np.ndarray, peer: peers.Timing
) -> np.ndarray:
    """Project each frame on its lowest modes, in a loop. gfi's code assembles each matrix."""
    surface, solve = Surface(triangles, positions.shape[1]), peers.PEERS[peer.name]()
    smoothed = []
    for frame in positions:
        weights, mass = surface.weights_and_mass(frame)
        _, vectors = solve(surface.edges.laplacian(weights, mass), K, peer.solver_tol)
        root_mass = np.sqrt(mass)[:, None]
        smoothed.append(vectors @ (vectors.T @ (root_mass * frame)) / root_mass)
    return np.array(smoothed)


def time_frames(data: Path, out: Path, small: bool) -> None:
    """Time the smoothing of all frames by gfi and by the loop, in three rounds for each mesh."""
    rows = []
    for name, build in mesh_builders(small).items():
        family = build(data)
        t = family.breakpoints  # the times of the frames
        sample = peers.sample_loop(family, K, t, min(10, len(t) // 4))
        peer = peers.fastest([peers.QDLDL, peers.SUPERLU], sample, TOL)
        mesh = family.positions(t), family.triangles
        for _ in range(1 if small else 3):
            by_peer, loop_seconds = common.timed(smooth_with_peer, *mesh, peer)
            if small:
                by_gfi, gfi_seconds = smooth_with_gfi(*mesh)
            else:
                by_gfi, gfi_seconds = common.in_fresh_process(smooth_with_gfi, *mesh)
            difference = np.linalg.norm(by_gfi - by_peer) / np.linalg.norm(by_peer)
            rows.append(
                {
                    "mesh": name,
                    "frames": len(t),
                    "peer (fastest solver)": peer.name,
                    "peer's loop, all frames (s)": f"{loop_seconds:.2f}",
                    "gfi, all frames (s)": f"{gfi_seconds:.2f}",
                    "speed-up (loop / gfi)": f"{loop_seconds / gfi_seconds:.2f}",
                    "relative difference of the results": f"{difference:.0e}",
                }
            )
    common.write_table(out / "meshes_frames.md", rows)


def fit_between_frames(data: Path, out: Path, small: bool) -> None:
    """Fit each mesh over its interval, and compare with exact solves at random t."""
    rows = []
    for name, build in mesh_builders(small).items():
        family = build(data)
        intervals = [family.interval]
        if family.interval[1] > 100:  # A long recording is also fitted over its start alone.
            intervals.append((0.0, 10.0))
        for interval in intervals:
            start = time.perf_counter()
            model = gfi.fit(family, K, interval, tol=TOL, max_seconds=MAX_SECONDS)
            fit_seconds = time.perf_counter() - start
            t = np.random.default_rng(0).uniform(*interval, 2 if small else 40)
            errors = common.distances(
                gfi.spectrum(model, t).vectors, common.exact_bases(family, K, t)
            )
            sweep_seconds = common.median_time(gfi.low_pass, model, t, np.ones(model.n), [1.0])
            rows.append(
                {
                    "mesh": name,
                    "interval (frames)": f"0 to {interval[1]:.0f}",
                    "converged": model.converged,
                    "eigensolves": f"{model.num_solves:,}",
                    "largest true d_F": f"{errors.max():.0e}",
                    "fit (s)": f"{fit_seconds:.0f}",
                    "query, one t (ms)": f"{1000 * sweep_seconds / len(t):.2f}",
                    "model size (MB)": f"{common.model_megabytes(model):,.0f}",
                }
            )
    common.write_table(out / "meshes_between.md", rows)


def main() -> None:
    parts = {
        "sphere": lambda _, out, small: check_sphere(out, small),
        "agreement": check_against_scipy,
        "command": time_command,
        "frames": time_frames,
        "between": fit_between_frames,
    }
    options = common.parse_arguments(__doc__, tuple(parts))
    for name in options.only:
        parts[name](options.data, options.out, options.small)


if __name__ == "__main__":
    main()
