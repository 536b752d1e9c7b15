"""Cleaning keeps the response that an experiment is about."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_optarray as opt
from mne_optarray.cli import main
from trials.harm import LEAST, apply_hfc, make_participant
from trials.tasks import make_task_scene, measure_average_snr

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
STILL = {"seconds": 30, "remnant_nT": 0, "bursts": 0, "room": 1, "metal": False}
SLOW = pytest.mark.accuracy


@pytest.fixture(scope="module")
def who():
    return make_participant(opt.make_scalp_array(n_sensors=36, n_axes=2), 1.0, 0)


@pytest.fixture(scope="module")
def motor(who):
    return make_task_scene(who, 0, "motor", varying=0.3, events=1, **STILL)


@pytest.fixture(scope="module")
def cleaning(motor):
    return opt.clean_recording(motor.raw, motor.empty_room)


def take_out_signal(scene):
    without = scene.raw.copy()
    without[:] = scene.raw.get_data() - scene.signal
    return without


def test_a_motor_response_stays_and_its_artefacts_go(motor, cleaning):
    without = opt.clean_recording(take_out_signal(motor), motor.empty_room)
    assert min(motor.measure_gain(cleaning, without).values()) > LEAST
    ours, usual = (
        measure_average_snr(motor, x) for x in (cleaning.raw, apply_hfc(motor.raw))
    )
    assert ours > usual + 15


def test_events_can_be_given_in_place_of_annotations(motor, cleaning, tmp_path, capsys):
    events = mne.events_from_annotations(motor.raw)[0]
    mne.write_events(tmp_path / "a-eve.fif", events)
    motor.raw.copy().set_annotations(None).save(tmp_path / "a_raw.fif", fmt="double")
    motor.empty_room.save(tmp_path / "room_raw.fif", fmt="double")
    command = f"clean {tmp_path}/a_raw.fif --quiet --out {tmp_path}/b_raw.fif "
    command += f"--empty-room {tmp_path}/room_raw.fif --events {tmp_path}/"
    assert main(f"{command}room_raw.fif".split()) == 1
    assert "holds no events" in capsys.readouterr().err
    assert main(f"{command}a-eve.fif".split()) == 0
    assert "Average: " in capsys.readouterr().out
    found, expected = mne.io.read_raw(tmp_path / "b_raw.fif"), cleaning.raw.get_data()
    assert np.std(found.get_data() - expected) < 0.02 * expected.std()


def test_one_matrix_serves_an_average_and_a_covariance(motor, cleaning):
    events = mne.events_from_annotations(motor.raw)[0]
    before, after = (
        mne.Epochs(x, events, proj=False).average() for x in (motor.raw, cleaning.raw)
    )
    assert_allclose(cleaning.filter.apply(before).data, after.data, atol=1e-19)
    unit = mne.make_ad_hoc_cov(motor.raw.info, std={"mag": 1.0})
    matrix = cleaning.filter.matrix
    assert_allclose(cleaning.filter.apply(unit).data, matrix @ matrix.T, atol=1e-6)
    # MNE is told of every pattern that the step has emptied.
    rank = mne.compute_rank(cleaning.raw, "info")["mag"]
    assert np.sum(np.linalg.svd(matrix, compute_uv=False) > 0.01) == rank


@SLOW
def test_a_study_keeps_it_too(motor, tmp_path):
    outputs = []
    for name, raw in (("with", motor.raw), ("without", take_out_signal(motor))):
        paths = [tmp_path / f"{name}{number}_raw.fif" for number in (0, 1)]
        for path, ends in zip(paths, ((0, 14.996), (15, None)), strict=True):
            raw.copy().crop(*ends).save(path)
        opt.clean_study(paths, tmp_path / name)
        files = sorted((tmp_path / name).glob("*_clean_raw.fif"))
        outputs.append(mne.concatenate_raws([mne.io.read_raw(f) for f in files]))
    # A channel that is marked bad is not filtered, and keeps the artefacts.
    signal = mne.io.RawArray(motor.signal, motor.raw.info.copy())
    signal.info["bads"] = sorted({n for each in outputs for n in each.info["bads"]})
    good = mne.pick_types(signal.info, meg=True)
    ours, without, usual = (x.get_data(good) for x in (*outputs, apply_hfc(signal)))
    assert np.vdot(ours - without, usual) > LEAST * np.vdot(usual, usual)


def test_an_artefact_that_stays_in_the_average_is_named(radial):
    who = make_participant(radial, 1.0, 0)
    scene = make_task_scene(who, 0, "motor", varying=0, events=1, **STILL)
    found, without = (
        opt.clean_recording(raw, scene.empty_room)
        for raw in (scene.raw, take_out_signal(scene))
    )
    assert min(scene.measure_gain(found, without).values()) > LEAST
    assert (
        "covariance of the whole epoch"
        in opt.clean_recording(scene.raw, recipe="hfc:2").summary["Average"]
    )
    # A response with no artefact draws no such word.
    scene = make_task_scene(who, 0, "slow", ongoing=0, events=1, **STILL)
    assert "covariance" not in opt.clean_recording(scene.raw).summary["Average"]


def test_one_second_is_too_short_for_the_temporal_step(data):
    raw = mne.io.read_raw(data / "cerca" / "empty-room_raw.fif")
    assert opt.clean_recording(raw).recipe == "room"
