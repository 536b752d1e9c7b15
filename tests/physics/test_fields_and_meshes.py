import numpy as np
import pytest
import trimesh
from helpers import column_error, scalp_distance
from numpy.testing import assert_allclose
from scipy.spatial import ConvexHull, KDTree
from scipy.special import sph_harm_y

from mne_optarray.head.bem_gain import read_bem_meshes
from mne_optarray.physics.harmonics import MU_0, degree_columns, multipole_fields
from mne_optarray.physics.kernel import multipole_kernel
from mne_optarray.physics.mesh import Mesh, make_icosphere
from mne_optarray.physics.points import fit_sphere, normalize


def random_rays(seed, count=20):
    """Unit vectors, the first two on the z axis, and a direction at each."""
    rng = np.random.default_rng(seed)
    unit = normalize(rng.normal(size=(count, 3)))
    unit[:2] = [[0, 0, 1], [0, 0, -1]]
    return unit, normalize(rng.normal(size=(count, 3)))


def scipy_potentials(points, order):
    radius = np.linalg.norm(points, axis=1)
    polar = np.arctan2(np.hypot(*points[:, :2].T), points[:, 2])
    azimuth = np.arctan2(points[:, 1], points[:, 0])
    internal, external = [], []
    for degree in range(1, order + 1):
        for m in range(-degree, degree + 1):
            y = sph_harm_y(degree, abs(m), polar, azimuth) * (2**0.5 if m else 1)
            real = y.real if m >= 0 else -y.imag
            internal.append(real / radius ** (degree + 1))
            external.append(real * radius**degree)
    return np.array(internal + external).T


def test_fields_are_gradients_of_scipy_harmonics_to_order_30():
    unit, directions = random_rays(0)
    points, step = 0.1 * unit, 1e-7 * directions
    change = scipy_potentials(points + step, 30) - scipy_potentials(points - step, 30)
    ours = multipole_fields(points, directions, 30, 30)
    assert column_error(ours, -MU_0 * change / 2e-7) < 1e-7


@pytest.mark.parametrize("seed", range(3))
def test_power_of_each_degree_follows_the_addition_theorem(seed):
    unit, _ = random_rays(seed)
    power = sum(
        multipole_fields(unit, np.tile(axis, (20, 1)), 60, 0) ** 2 for axis in np.eye(3)
    )
    for degree in (1, 2, 30, 60):
        expected = MU_0**2 * (degree + 1) * (2 * degree + 1) ** 2 / (4 * np.pi)
        assert_allclose(power[:, degree_columns(degree)].sum(1), expected, rtol=1e-12)


def test_fields_have_no_divergence():
    unit, _ = random_rays(1)
    slopes = []
    for axis in np.eye(3):
        along = np.tile(axis, (20, 1))
        ahead, behind = (
            multipole_fields(unit + sign * 1e-6 * axis, along, 8, 8) for sign in (1, -1)
        )
        slopes.append(ahead - behind)
    assert np.abs(sum(slopes)).max() < 1e-8 * np.abs(slopes).max()


@pytest.mark.parametrize("seed", range(3))
def test_kernel_equals_the_series(seed):
    unit, directions = random_rays(seed)
    points = unit * np.random.default_rng(seed).uniform(1.4, 2.5, (20, 1))
    fields = multipole_fields(points, directions, 60, 0) / MU_0
    monopole = np.sum(points * directions, 1) / np.linalg.norm(points, axis=1) ** 3
    series = fields @ fields.T + np.outer(monopole, monopole) / (4 * np.pi)
    kernel = multipole_kernel(points, directions, points, directions)
    assert_allclose(kernel, series, atol=1e-11 * series.max())


def test_distance_to_a_cube_whichever_way_it_is_wound():
    corners = np.array(np.meshgrid(*[[-1.0, 1.0]] * 3)).reshape(3, -1).T
    triangles = ConvexHull(corners).simplices
    inward = np.linalg.det(corners[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    points = np.random.default_rng(0).uniform(-2, 2, (500, 3))
    over = np.abs(points) - 1
    exact = np.linalg.norm(np.maximum(over, 0), axis=1) + np.minimum(over.max(1), 0)
    for wound in (triangles, triangles[:, ::-1]):
        assert_allclose(
            Mesh(corners, wound).nearest(points).distance, exact, atol=1e-12
        )


def test_distance_and_side_of_the_scalp(anatomy):
    mesh = Mesh(anatomy.scalp["rr"], anatomy.scalp["tris"])
    points = np.random.default_rng(0).uniform(-0.12, 0.15, (1500, 3))
    points = points[points[:, 2] > -0.06]
    distance = mesh.nearest(points).distance
    assert_allclose(np.abs(distance), scalp_distance(points, anatomy), atol=4e-4)
    assert np.array_equal(distance < 0, mesh.encloses(points))


def test_points_above_a_creased_skull_base_are_inside(anatomy):
    points = np.array([[0.0345, -0.015, 0.0311], [0.0371, 0.0129, 0.0237]])
    assert (
        read_bem_meshes(anatomy.bem, anatomy.trans)[0].nearest(points).distance < -0.01
    ).all()


def test_sphere_fit():
    unit = random_rays(0)[0]
    center, radius = fit_sphere([0.01, 0.02, 0.03] + 0.09 * unit[unit[:, 2] > 0])
    assert_allclose([*center, radius], [0.01, 0.02, 0.03, 0.09])
    assert fit_sphere(unit * [1, 1, 0])[1] == np.inf


@pytest.mark.parametrize("n_splits", [0, 4])
def test_the_icosphere_is_that_of_trimesh(n_splits):
    vertices, triangles = make_icosphere(n_splits)
    theirs = trimesh.creation.icosphere(n_splits)
    distances, numbers = KDTree(theirs.vertices).query(vertices)
    assert distances.max() < 1e-12
    assert {*map(frozenset, numbers[triangles])} == {*map(frozenset, theirs.faces)}
    ours = trimesh.Trimesh(vertices, triangles)
    assert ours.is_volume
    assert_allclose(ours.volume, theirs.volume)
