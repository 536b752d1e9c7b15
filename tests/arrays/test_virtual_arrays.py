from functools import partial

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from helpers import axes, nearest_neighbor, positions, scalp_distance
from numpy.testing import assert_allclose, assert_array_equal

import mne_optarray as opt

BUILDERS = {
    "radial": partial(opt.make_scalp_array, n_sensors=64),
    "quspin": partial(opt.make_scalp_array, n_sensors=30, n_axes=2, sensor="quspin"),
    "fieldline": partial(opt.make_scalp_array, spacing=0.06, sensor="fieldline"),
    "kernel": partial(opt.make_scalp_array, n_sensors=20, n_axes=3, sensor="kernel"),
    "hemisphere": partial(opt.make_hemisphere_array, 30, 0.15, n_axes=3),
    "radial hemisphere": partial(
        opt.make_hemisphere_array, 60, 0.12, center=(0, 0.01, 0.04)
    ),
    "helmet": partial(opt.make_helmet_array, 60),
    "patch": opt.make_patch_array,
    "patch on a sphere": partial(opt.make_patch_array, radius=0.15),
    "neuromag": partial(opt.make_squid_array, "neuromag"),
    "ctf": partial(opt.make_squid_array, "ctf"),
    "own": lambda: opt.make_array_info(
        positions(opt.make_helmet_array(40)),
        np.random.default_rng(0).normal(size=(40, 3)),
    ),
}


@pytest.mark.parametrize("kind", BUILDERS)
def test_arrays_go_through_mne_untouched(kind, anatomy, coarse_bem, dipoles, tmp_path):
    info = BUILDERS[kind]()
    assert_array_equal(info["dev_head_t"]["trans"], np.eye(4))
    forward = mne.make_forward_solution(info, anatomy.trans, dipoles, coarse_bem)
    moments = 1e-8 * np.random.default_rng(0).normal(size=(20, 5))
    stc = mne.VolSourceEstimate(moments, [np.arange(20)], 0, 1e-3)
    evoked = mne.simulation.simulate_evoked(forward, stc, info, nave=np.inf)
    assert 1e-14 < np.abs(evoked.data).max() < 1e-9

    raw = mne.io.RawArray(evoked.data, info)
    cleaned = mne.preprocessing.maxwell_filter(
        raw, int_order=3, ext_order=1, bad_condition="ignore"
    )
    assert np.isfinite(cleaned.get_data()).all()
    assert len(mne.preprocessing.compute_proj_hfc(info, order=2)) == 8
    plt.close(mne.viz.plot_sensors(info, show=False))

    raw.save(tmp_path / "array_raw.fif")
    loaded = opt.read_array(tmp_path / "array_raw.fif")
    assert loaded.ch_names == info.ch_names
    assert len(loaded["dig"]) == len(info["dig"])
    for ours, theirs in zip(loaded["chs"], info["chs"], strict=True):
        assert ours["coil_type"] == theirs["coil_type"]
        assert_allclose(ours["loc"], theirs["loc"], atol=1e-7)


def test_default_maxwell_filter_removes_a_uniform_field(triaxial, triaxial_forward):
    brain = 1e-8 * triaxial_forward["sol"]["data"][:, ::200]
    room = axes(triaxial) @ [1e-11, 2e-11, -1e-11]
    raw = mne.io.RawArray(brain + room[:, None], triaxial)
    cleaned = mne.preprocessing.maxwell_filter(raw).get_data()
    assert np.linalg.norm(cleaned - brain) < 0.3 * np.linalg.norm(brain)


@pytest.mark.parametrize(
    ("count", "offset"),
    [(7, 0.0065), (32, 0.0), (101, 0.024), (400, 0.0065), (64, 0.1)],
)
def test_scalp_arrays_are_even_and_at_their_offset(anatomy, count, offset):
    points = positions(opt.make_scalp_array(n_sensors=count, offset=offset))
    assert len(points) == count
    assert_allclose(
        scalp_distance(points, anatomy), offset, atol=1e-4 if offset else 6e-4
    )
    spacing = nearest_neighbor(points)
    assert spacing.std() < 0.04 * spacing.mean()
    assert spacing.min() > 0.8 * spacing.mean()
    assert points[:, 2].min() >= anatomy.inner_skull["rr"][:, 2].min()


def test_dense_arrays_leave_the_face_and_ears_free_but_no_holes(anatomy):
    info = opt.make_scalp_array(spacing=0.015, rim="high")
    points = positions(info)
    left, nasion, right = (point["r"] for point in info["dig"][:3])
    for landmark in (left, nasion, right):
        assert np.linalg.norm(points - landmark, axis=1).min() > 0.012
    assert not ((points[:, 1] > 0) & (points[:, 2] < 0)).any()
    crown = anatomy.scalp["rr"][anatomy.scalp["rr"][:, 2] > 0.04]
    assert np.linalg.norm(crown[:, None] - points, axis=2).min(axis=1).max() < 0.016
    assert 360 < len(points) < 460  # Tierney 2022 has about 400


@pytest.mark.parametrize("spacing", [0.085, 0.05, 0.03, 0.02])
def test_spacing_is_met(spacing):
    points = positions(opt.make_scalp_array(spacing=spacing))
    assert nearest_neighbor(points).mean() == pytest.approx(spacing, rel=0.03)


def test_scalp_arrays_repeat_and_have_orthonormal_axes(radial, triaxial, anatomy):
    assert_array_equal(positions(triaxial)[::3], positions(radial))
    frames = axes(triaxial).reshape(60, 3, 3)
    assert_allclose(frames @ frames.transpose(0, 2, 1) - np.eye(3), 0, atol=1e-12)
    stepped = positions(radial) + 0.01 * frames[:, 0]
    assert_allclose(scalp_distance(stepped, anatomy), 0.0165, atol=5e-4)
    assert len(opt.make_scalp_array(n_sensors=1).ch_names) == 1


def test_scalp_array_on_the_sample_subject(sample):
    points = positions(opt.make_scalp_array(sample, n_sensors=80))
    assert_allclose(scalp_distance(points, sample), 0.0065, atol=1e-4)
    assert points[:, 2].min() >= sample.inner_skull["rr"][:, 2].min()


def test_hemisphere():
    info = opt.make_hemisphere_array(200, 0.12)
    points = positions(info)
    assert_allclose(points, 0.12 * axes(info), atol=1e-15)
    assert_allclose(points.mean(axis=0), [0, 0, 0.06], atol=5e-4)  # its centroid
    assert_allclose(mne.bem.fit_sphere_to_headshape(info)[1], 0, atol=1e-8)


@pytest.mark.parametrize("count", [1, 17, 240, 1001])
def test_helmet(count):
    x, y, z = positions(opt.make_helmet_array(count, 0.2)).T
    assert len(z) == count
    assert_allclose(np.sqrt(x**2 + y**2 + np.maximum(z, 0) ** 2), 0.2)
    assert z.min() > -0.15
    assert not ((z < 0) & (y > np.abs(x))).any()
    dome_share = 0.2 / (0.2 + 0.75 * 0.15)
    assert abs(np.sum(z > 0) - dome_share * count) < 2.5


@pytest.mark.parametrize(
    "options", [{"radius": 0.102}, {}, {"direction": (0, -1, 0.4)}]
)
def test_patch_spacing(anatomy, options):
    grid = positions(opt.make_patch_array(**options)).reshape(8, 7, 3)
    # Chords fall a little short of the distances along the surface.
    assert_allclose(np.linalg.norm(np.diff(grid, axis=1), axis=2), 0.015, rtol=0.02)
    between_rows = np.linalg.norm(np.diff(grid, axis=0), axis=2)
    assert_allclose(between_rows[:, 3], 0.013, rtol=0.01)
    assert_allclose(between_rows, 0.013, rtol=0.15)
    if "radius" in options:
        assert_allclose(np.linalg.norm(grid, axis=2), 0.102)
    else:
        assert_allclose(scalp_distance(grid.reshape(-1, 3), anatomy), 0.0065, atol=1e-4)


@pytest.mark.parametrize("system", ["neuromag", "ctf275", "ctf151"])
def test_squids_sit_close_and_keep_their_shape(anatomy, system):
    info = opt.make_squid_array(system)
    gaps = scalp_distance(positions(info), anatomy)
    assert gaps.min() == pytest.approx(0.018, abs=1e-4)
    assert np.median(gaps) < 0.03
    canonical = mne.channels.read_meg_canonical_info(system)
    ours, theirs = (
        (positions(one) - positions(one)[0]) @ axes(one).T for one in (info, canonical)
    )
    assert_allclose(ours, theirs, atol=1e-9)


def test_volumes(anatomy):
    x, y, z = opt.make_helmet_volume().points.T
    radii = np.sqrt(x**2 + y**2 + np.maximum(z, 0) ** 2)
    assert_allclose(np.unique(radii.round(9)), np.linspace(0.15, 0.25, 5))
    assert z.min() == -0.15
    assert not ((z < -1e-9) & (y > np.abs(x) + 1e-9)).any()
    gaps = scalp_distance(opt.make_scalp_volume().points[::7], anatomy)
    assert_allclose([gaps.min(), gaps.max()], [0.007, 0.107], atol=1e-4)
    assert "radius 150 mm" in repr(opt.make_helmet_volume(0.15, 0.15))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (opt.make_scalp_array, "exactly one"),
        (partial(opt.make_scalp_array, n_sensors=9, spacing=0.03), "exactly one"),
        (partial(opt.make_scalp_array, n_sensors=0), "1 to 5000"),
        (partial(opt.make_scalp_array, spacing=30), "pass 0.03"),
        (partial(opt.make_scalp_array, spacing=1e-4), "spacing must be from"),
        (partial(opt.make_scalp_array, n_sensors=9, offset=-0.001), "offset"),
        (partial(opt.make_scalp_array, n_sensors=9, n_axes=4), "n_axes"),
        (partial(opt.make_helmet_array, 9, sensor="squid"), "'quspin'"),
        (partial(opt.make_hemisphere_array, 9, np.nan), "radius"),
        (partial(opt.make_patch_array, shape=(40, 40)), "hemisphere"),
        (partial(opt.make_patch_array, direction=(1, 0, -0.3)), "face, ears or neck"),
        (partial(opt.make_squid_array, "kit"), "'neuromag'"),
        (partial(opt.make_helmet_volume, 0.2, 0.1), "at least"),
        (partial(opt.make_array_info, [[0, 0, 100]], [[0, 0, 1]]), "metres"),
        (partial(opt.make_array_info, [[0, 0, 0.1]], [[0, 0, 0]]), "CH001 is zero"),
        (partial(opt.make_array_info, [[0, 0, np.nan]], [[0, 0, 1]]), "finite"),
        (partial(opt.make_array_info, np.eye(3), np.eye(3)[:2]), "3, 2 and 3"),
        (partial(opt.make_array_info, np.eye(3), np.eye(3), ch_names="aba"), "unique"),
    ],
)
def test_bad_requests(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize(("sensor", "count"), [("axial_grad", 30), ("planar_grad", 60)])
def test_gradiometers_on_a_hemisphere_each_add_a_pattern(sensor, count):
    info = opt.make_hemisphere_array(30, 0.12, sensor=sensor)
    assert set(info.get_channel_types()) == {"grad" if count == 60 else "mag"}
    assert (
        opt.compute_signal_space_dimension(
            info, opt.MultipoleParameters((0, 0, 0), 0.12, 0.1, 1e3)
        )
        == count
    )
