import mne
import numpy as np
import pytest
from helpers import positions
from mne.transforms import apply_trans
from scipy.spatial.transform import Rotation

import mne_optarray as opt


@pytest.fixture(scope="module")
def helmet(tmp_path_factory):
    folder, wearers = tmp_path_factory.mktemp("helmet"), opt.make_wearers(age=5)
    info = opt.make_scalp_array(wearers, n_sensors=32, housing="quspin", rim="low")
    table = folder / "markers.tsv"
    written = opt.write_helmet(
        folder / "a.stl", info, wearers, housing="quspin", markers_fname=table
    )
    return info, np.array([*written.markers.values()]), table


def measure(markers, rng, noise=0.0005, count=None):
    """Give a pose, and some markers in it, shuffled and with noise."""
    pose = np.eye(4)
    pose[:3, :3] = Rotation.from_euler(
        "zx", [rng.uniform(0, 7), rng.normal(0, 0.2)]
    ).as_matrix()
    pose[:3, 3] = rng.normal(0, 0.007, 3)
    points = rng.permutation(apply_trans(pose, markers))[:count]
    return pose, points + rng.normal(0, noise, points.shape)


def test_half_a_millimetre_of_noise_places_sensors_within_one(helmet):
    info, markers, _ = helmet
    rng, places, misses, residuals = np.random.default_rng(0), positions(info), [], []
    for _ in range(100):
        pose, points = measure(markers, rng)
        placed, residual = opt.coregister_array(
            info, markers, points, return_residual=True
        )
        shifts = apply_trans(placed["dev_head_t"], places) - apply_trans(pose, places)
        misses.append(np.linalg.norm(shifts, axis=1))
        residuals.append(residual)
    assert np.sqrt(np.mean(np.square(misses), axis=1)).max() < 0.001
    assert np.percentile(misses, 99) < 0.001
    # The fit takes 6 of the 30 degrees of freedom.
    expected = 0.0005 * np.sqrt((30 - 6) / 10)
    assert np.sqrt(np.mean(np.square(residuals))) == pytest.approx(expected, rel=0.05)


def test_the_fit_is_scipys_and_the_input_is_left_alone(helmet):
    info, markers, table = helmet
    rng, before = np.random.default_rng(1), info["dev_head_t"]["trans"].copy()
    points = markers @ Rotation.from_euler("x", 0.2).as_matrix()
    points += rng.normal(0, 0.0005, points.shape)
    turn = Rotation.align_vectors(points - points.mean(0), markers - markers.mean(0))[0]
    for given in (markers, table, dict(enumerate(markers))):
        found = opt.coregister_array(info, given, points[::-1])["dev_head_t"]
        np.testing.assert_allclose(found["trans"][:3, :3], turn.as_matrix(), atol=1e-4)
        assert found == mne.Transform("meg", "head", found["trans"])
    np.testing.assert_array_equal(info["dev_head_t"]["trans"], before)


@pytest.mark.parametrize("count", [4, 5, 7])
def test_with_markers_missing_it_is_right_or_refuses(helmet, count):
    info, markers, _ = helmet
    rng, misses = np.random.default_rng(count), []
    for _ in range(40):
        pose, points = measure(markers, rng, count=count)
        try:
            found = opt.coregister_array(info, markers, points)["dev_head_t"]
        except ValueError:
            continue
        shifts = apply_trans(found, markers) - apply_trans(pose, markers)
        misses.append(np.linalg.norm(shifts, axis=1).max())
    assert len(misses) >= (40 if count > 4 else 25)
    assert max(misses) < 0.005


def test_every_mirror_image_is_refused(helmet):
    info, markers, _ = helmet
    rng = np.random.default_rng(2)
    for axis in [0, 1, 2] * 5:
        points = measure(markers, rng)[1]
        points[:, axis] *= -1
        with pytest.raises(ValueError, match="mirror image"):
            opt.coregister_array(info, markers, points)


def test_a_bad_match_is_refused(helmet):
    info, markers, _ = helmet
    rng = np.random.default_rng(3)
    points, slipped = measure(markers, rng)[1], np.zeros((10, 3))
    slipped[6, 0] = 0.01
    box = 0.05 * np.array([[x, y, z] for x in (-1, 1) for y in (-2, 2) for z in (0, 1)])
    for known, measured, message in (
        (markers, points + slipped, "point 7 of 10 misses"),
        (markers, 1.05 * points, "do not match"),
        (markers, rng.normal(0, 0.06, (10, 3)), "do not match"),
        (markers, 1000 * points, "metres"),
        (markers, points[:3], "Measure more"),
        (markers[:9], points, "Leave out the fiducials"),
        (markers, np.outer(np.arange(5), [0.02, 0, 0]), "line"),
        (markers, np.where(slipped, np.nan, points), "finite"),
        (box, box, "more than one way"),
    ):
        with pytest.raises(ValueError, match=message):
            opt.coregister_array(info, known, measured)
