"""The Laplace–Beltrami operator of a moving mesh, against closed forms and SciPy."""

import pickle

import jax
import numpy as np
import pytest
import scipy.linalg
import trimesh

import gfi

SPHERE = trimesh.creation.icosphere(1)
TRIANGLES, RNG = np.array(SPHERE.faces), np.random.default_rng(0)
ROUGH = np.array(SPHERE.vertices) + 0.15 * RNG.standard_normal((42, 3))


def finite_elements(positions, triangles):
    """∫ ∇φ_i · ∇φ_j and ∫ φ_i of the hat functions, from their gradients. No angle is computed."""
    stiffness, mass = np.zeros((len(positions),) * 2), np.zeros(len(positions))
    for triangle in triangles:
        sides = positions[triangle[1:]] - positions[triangle[0]]
        area = np.sqrt(np.linalg.det(sides @ sides.T)) / 2
        gradients = np.linalg.pinv(sides) @ [[-1, 1, 0], [-1, 0, 1]]
        stiffness[np.ix_(triangle, triangle)] += area * gradients.T @ gradients
        mass[triangle] += area / 3
    return stiffness, mass


@pytest.mark.parametrize("scale", [1e-9, 1, 1e6])
def test_the_cotangent_matrix_is_that_of_linear_elements_in_any_unit(scale):
    expected, areas = finite_elements(ROUGH, TRIANGLES[:-3])
    assert np.triu(expected, 1).max() > 0  # some weights are negative
    again = np.r_[TRIANGLES[:-3], TRIANGLES[:2, ::-1]].astype(np.uint8)
    stiffness, mass = gfi.graphs.cotangent_laplacian(scale * ROUGH, again)
    np.testing.assert_allclose(stiffness.toarray(), expected, atol=1e-12)
    np.testing.assert_allclose(mass, scale**2 * areas, rtol=1e-12)


def test_the_eigenvalues_of_a_growing_sphere_tend_to_their_closed_form():
    t, errors = np.array([0, 0.3, 1]), []
    exact = np.repeat([2, 6, 12], [3, 5, 7]) / (1 + t[:, None]) ** 2  # l (l + 1) / r²
    for sphere in map(trimesh.creation.icosphere, (2, 3)):
        family = gfi.families.mesh([0, 1], [sphere.vertices, 2 * sphere.vertices], sphere.faces)
        values = np.asarray(gfi.eigenvalues(gfi.fit(family, 16, at=t), t))
        assert not values[:, 0].any()
        errors.append(abs(values[:, 1:] / exact - 1).max())
    assert errors[1] < 0.02 and 3.5 < errors[0] / errors[1] < 4.5  # second order in the edge length


@pytest.mark.parametrize("count", [2, 3, 4, 6])
def test_a_polynomial_motion_is_followed_exactly_between_frames_in_any_order(count):
    def moved(t):
        return ROUGH * (1 + np.polyval([0.1, -0.2, 0.3, 0][-count:], t) * np.array([1, 2, -1]))

    times = RNG.permutation(np.linspace(0, 1, count) ** 2)
    family = gfi.families.mesh(times, [moved(t) for t in times], TRIANGLES)
    family = pickle.loads(pickle.dumps(family))
    stiffness, mass = finite_elements(moved(0.37), TRIANGLES)
    np.testing.assert_allclose(family.positions([0.37, 1]), [moved(0.37), moved(1)], atol=1e-13)
    np.testing.assert_allclose(family.mass([0, 0.37])[1], mass, rtol=1e-12)
    expected = stiffness / np.sqrt(np.outer(mass, mass))
    np.testing.assert_allclose(family(0.37).toarray(), expected, atol=1e-10)


def test_dates_a_single_frame_and_an_end_in_float32_are_times_of_a_mesh():
    days = np.array(["2024-01-01", "2024-01-03"], "M8[D]")
    area = finite_elements(ROUGH, TRIANGLES)[1].sum()
    family = gfi.families.mesh(days, [ROUGH, 3 * ROUGH], TRIANGLES)
    assert family.mass(days[0] + 1).sum() == pytest.approx(4 * area)
    assert gfi.families.mesh([5], [ROUGH], TRIANGLES).mass(5).sum() == pytest.approx(area)
    short = gfi.families.mesh([0, 0.1], [ROUGH, ROUGH], TRIANGLES)
    assert short.mass(np.float32(0.1)).sum() == pytest.approx(area)


def test_the_modes_and_the_filter_of_the_heart_match_the_generalized_eigenproblem(data):
    heart = gfi.io.read_meshes(data / "heart")
    family = gfi.families.mesh(range(25), heart.positions, heart.triangles)
    model, mass = gfi.fit(family, 16, at=[9], tol=1e-8), family.mass(9)
    stiffness, areas = finite_elements(heart.positions[9], heart.triangles)
    values, modes = scipy.linalg.eigh(stiffness, np.diag(areas), subset_by_index=(0, 15))
    found = gfi.spectrum(model, 9)
    np.testing.assert_allclose(found.values, values, atol=1e-12)
    overlaps = modes.T @ (areas[:, None] * found.vectors / np.sqrt(mass)[:, None])
    np.testing.assert_allclose(abs(overlaps), np.eye(16), atol=1e-7)
    expected = (modes * np.exp(-20 * values)) @ (modes.T @ (areas[:, None] * heart.positions[9]))
    smooth = gfi.low_pass(model, 9, heart.positions[9], gfi.responses.heat(20), mass=mass)
    np.testing.assert_allclose(smooth, expected, atol=1e-5)


LINE = np.array([[0.1, 0.2, 0.3], [0.2, 0.4, 0.6], [0.3, 0.6, 0.9]]) + 1e3
MIRRORED = gfi.families.mesh([0, 2], [ROUGH, -ROUGH], TRIANGLES)


@pytest.mark.parametrize(
    "call, cause",
    [
        (lambda: gfi.graphs.cotangent_laplacian(LINE, [[0, 1, 2]]), "Triangle 0.*no area"),
        (lambda: gfi.graphs.cotangent_laplacian(ROUGH[:3], [[0, 1, 2], [1, 1, 2]]), "Triangle 1"),
        (lambda: gfi.graphs.cotangent_laplacian(ROUGH[:4], [[0, 1, 3]]), "Vertex 2 belongs to no"),
        (lambda: gfi.graphs.cotangent_laplacian(ROUGH, TRIANGLES + 1), "from 0 to 41"),
        (lambda: gfi.graphs.cotangent_laplacian(ROUGH[:4], [[0, 1, 2, 3]]), "Split"),
        (lambda: gfi.families.mesh([0, 1], ROUGH, TRIANGLES), r"\(T, n, 3\)"),
        (lambda: gfi.families.mesh([0], [ROUGH, ROUGH], TRIANGLES), "1 times for 2 frames"),
        (lambda: gfi.families.mesh([0], [ROUGH * np.inf], TRIANGLES), r"\[0, 0\] is not finite"),
        (lambda: gfi.fit(MIRRORED, 4, at=[1]), "no area at t = 1"),
        (lambda: MIRRORED.mass([1.5, 2.5]), "t = 2.5 is outside"),
        (lambda: jax.jit(MIRRORED.mass)(1.5), "outside of jit"),
    ],
)
def test_the_error_for_a_wrong_mesh_names_its_cause(call, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        call()
