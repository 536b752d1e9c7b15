import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from helpers import axes
from numpy.testing import assert_array_equal

import mne_optarray as opt
from trials.faults import measure_hfc
from trials.reference import draw_room, magnetic_dipole_fields


@pytest.fixture(scope="module")
def info():
    return opt.make_scalp_array(n_sensors=40, n_axes=2)


@pytest.fixture(scope="module")
def truth(info):
    gains = np.random.default_rng(0).normal(1, 0.03, (80, 1))
    return opt.perturb_array(info, angle=2, rng=0), gains


def record(info, patterns, noise=2e-13, n_times=20_000):
    rng = np.random.default_rng(1)
    data = patterns @ rng.normal(size=(patterns.shape[1], n_times))
    return mne.io.RawArray(
        1e-11 * data / data.std() + rng.normal(0, noise, data.shape), info
    )


def test_one_room_calibrates_for_another(info, truth):
    true, gains = truth
    first, second = (
        gains * draw_room(true, np.random.default_rng(s), 30) for s in (1, 2)
    )
    calibration = opt.calibrate_array(record(info, first))
    other = record(info, second, noise=0, n_times=200)
    calibrated = calibration.apply(other)
    assert measure_hfc(other) < 31
    assert measure_hfc(calibrated) > 45
    assert calibration.shielding_after > calibration.shielding_before + 15
    assert np.std(calibration.gains / gains[:, 0]) < 0.5 * gains.std()
    errors = [
        np.linalg.norm(axes(each) - axes(true)) for each in (info, calibrated.info)
    ]
    assert errors[1] < 0.7 * errors[0]
    left = [
        mne.preprocessing.maxwell_filter(x, int_order=5, ext_order=3).get_data().std()
        for x in (other, calibrated)
    ]
    assert left[1] < left[0] / 5
    assert_array_equal(axes(other.info), axes(info))
    with pytest.raises(ValueError, match="with other axes"):
        calibration.apply(calibrated)
    assert len(calibration.plot().axes[0].collections[0].get_offsets()) == 80
    plt.close("all")


@pytest.mark.parametrize("room", ["quiet", "near", "perfect"])
def test_nothing_changes_that_the_room_does_not_determine(info, room):
    patterns = draw_room(info, np.random.default_rng(0), 10)
    if room == "near":
        patterns = magnetic_dipole_fields(
            info, np.array([[0.17, 0, 0.05]]), np.eye(1, 3)
        )
    raw = record(info, patterns, noise=1e-9 if room == "quiet" else 2e-13, n_times=5000)
    calibration = opt.calibrate_array(raw)
    assert np.abs(calibration.gains - 1).max() < (0.005 if room == "perfect" else 1e-12)
    assert calibration.angles.max() < (0.3 if room == "perfect" else 1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_a_loud_device_hardly_bends_a_perfect_array(seed):
    info, rng = opt.make_scalp_array(n_sensors=32), np.random.default_rng(seed)
    places = np.tile(0.7 * np.eye(3)[seed], (2, 1))
    device = magnetic_dipole_fields(info, places, rng.normal(size=(2, 3)))
    room = draw_room(info, rng, 8)
    patterns = np.c_[10 * device / device.std(), room / room.std()]
    calibrated = opt.calibrate_array(record(info, patterns, 1e-13, 5000))
    assert np.abs(calibrated.gains - 1).max() < 0.03


def test_a_faulty_channel_is_not_calibrated(info, truth):
    patterns = truth[1] * draw_room(truth[0], np.random.default_rng(1), 30)
    patterns[4] *= -1
    with pytest.warns(RuntimeWarning, match="S003-Z are faulty"):
        calibration = opt.calibrate_array(record(info, patterns, n_times=5000))
    assert np.flatnonzero(calibration.gains == 1).tolist() == [4]
