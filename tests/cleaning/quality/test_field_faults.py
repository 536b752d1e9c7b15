"""Faults as labs meet them, and what only looks like one."""

import mne
import numpy as np
import pytest
from helpers import axes, positions
from numpy.testing import assert_array_equal

import mne_optarray as opt
from trials.harm import apply_hfc, list_arrays, make_participant
from trials.moving import make_moving_trial
from trials.reference import magnetic_dipole_fields
from trials.tasks import make_task_scene

EVENTS = np.array([[sample, 0, 1] for sample in range(1000, 19_000, 1500)])


@pytest.fixture(scope="module")
def sound():
    info = opt.make_scalp_array(n_sensors=32, n_axes=2)
    return opt.simulate_recording(info, duration=20, rng=0)[0]


def add(raw, change):
    return mne.io.RawArray(raw.get_data() + change, raw.info)


def list_faults(raw):
    return [(f.kind, *f.ch_names) for f in opt.check_recording(raw).faults]


def draw_fault(kind, raw, rng):
    change, row = np.zeros((64, raw.n_times)), rng.integers(64)
    since = raw.times - rng.uniform(0.1, 0.9) * raw.times[-1]
    size, seconds = (
        rng.choice([-1, 1]) * 10 ** rng.uniform(-10.5, -9.3),
        10 ** rng.uniform(-1, 0.7),
    )
    change[row] = {
        "step": size * (since > 0),
        "recovery": size * (since > 0) * np.exp(-np.abs(since) / seconds),
        "box": size * (since > 0) * (since < seconds),
        "reversed": -2 * raw.get_data([row])[0],
        "gain": rng.uniform(1, 3) * raw.get_data([row])[0],
    }[kind]
    return change


EARLIER = {
    "none": lambda raw: raw,
    "high-pass": lambda raw: raw.filter(1, None),
    "notch": lambda raw: raw.notch_filter(50, method="iir"),
    "resampling": lambda raw: raw.resample(250),
    "projector": apply_hfc,
}


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(s, marks=pytest.mark.accuracy) for s in range(1, 6))]
)
@pytest.mark.parametrize("step", EARLIER)
def test_no_repair_makes_the_data_worse(sound, step, seed):
    sound = sound.copy().crop(0, 10)
    rng, truth = np.random.default_rng(seed), EARLIER[step](sound.copy()).get_data()
    for kind in ("step", "recovery", "box", "reversed", "gain"):
        raw = EARLIER[step](add(sound, draw_fault(kind, sound, rng)))
        check = opt.check_recording(raw)
        before, after = raw.get_data(), check.repair(raw).get_data()
        assert np.sum((after - truth) ** 2) <= np.sum((before - truth) ** 2), kind
        assert np.array_equal(after, before) != any(f.is_mended for f in check.faults)


def test_a_step_is_subtracted_only_if_it_lasts(sound):
    raw = add(sound, np.outer(np.eye(64)[5], 2e-10 * (sound.times >= 10)))
    assert (
        np.abs(opt.check_recording(raw).repair(raw).get_data() - sound.get_data()).max()
        < 3e-13
    )
    check = opt.check_recording(raw.filter(1, None))
    ((start, stop),) = check.faults[0].spans
    assert start < 9.7 < 10.3 < stop
    assert_array_equal(check.repair(raw).get_data(), raw.get_data())


@pytest.mark.parametrize(("row", "peak"), [(10, 1e-11), (30, 5e-11), (50, 2e-11)])
def test_a_stimulus_artefact_is_no_fault(sound, row, peak):
    place = positions(sound.info)[[row]] + 0.025 * axes(sound.info)[row]
    field = magnetic_dipole_fields(
        sound.info, place, np.random.default_rng(row).normal(size=(1, 3))
    )
    pulses = np.isin(np.arange(20_000), EVENTS[:, :1] + np.arange(4))
    assert not list_faults(add(sound, peak * field / np.abs(field).max() * pulses))


@pytest.mark.parametrize("mode", ["constant", "window"])
def test_blanks_cost_no_trial(sound, mode):
    raw = add(sound, np.random.default_rng(0).normal(0, 1e-10, (64, 1)))
    options = {"baseline": (-0.1, -0.02)} if mode == "constant" else {}
    assert not list_faults(
        mne.preprocessing.fix_stim_artifact(raw, EVENTS, 1, mode=mode, **options)
    )


def test_a_gap_is_one_annotation_and_its_events_are_counted(sound):
    raw = sound.copy().set_annotations(mne.annotations_from_events(EVENTS, 1000))
    raw[:, -3000:] = 0.0
    check = opt.check_recording(raw)
    assert [(f.kind, f.spans) for f in check.faults] == [("gap", ((17.0, 20.0),))]
    repaired = check.repair(raw)
    assert (repaired.info["bads"], len(repaired.annotations)) == ([], len(EVENTS) + 1)
    assert len(mne.Epochs(repaired, EVENTS, preload=True)) == 11
    assert "cover 1 of 12 event(s)" in str(check)


def test_head_coils_are_no_fault(radial):
    raw, rows = opt.simulate_recording(radial, duration=20, rng=0)[0], [5, 20, 40]
    places = positions(radial)[rows] - 0.01 * axes(radial)[rows] + [0.004, 0, 0]
    fields = magnetic_dipole_fields(radial, places, axes(radial)[rows])
    tones = np.sin(2 * np.pi * np.outer([211, 223, 235], raw.times))
    assert not list_faults(
        add(raw, 3e-11 * fields / np.abs(fields).max(axis=0) @ tones)
    )


@pytest.mark.parametrize(
    "seed", [1, *(pytest.param(s, marks=pytest.mark.accuracy) for s in (0, 2, 3, 4, 5))]
)
def test_an_axis_that_is_noisy_by_design_is_sound(seed):
    info, rng = (
        opt.make_scalp_array(n_sensors=32, n_axes=3),
        np.random.default_rng(seed),
    )
    own = np.tile([45e-15, 45e-15, 200e-15], 32)[:, None] * 500**0.5
    pair = opt.simulate_recording(info, duration=20, opm_noise=0, rng=seed)
    assert not opt.check_recording(
        *(add(x, own * rng.normal(size=(96, 20_000))) for x in pair)
    ).faults


def test_a_channel_that_is_annotated_as_bad_is_left_out(sound):
    raw = sound.copy()
    raw.annotations.append(0, 20, "BAD_loose", [["S003-Y"]])
    assert opt.check_recording(raw).repair(raw).info["bads"] == ["S003-Y"]


@pytest.mark.parametrize(("low", "high", "times"), [(5, 30, 30), (1, 10, 20)])
def test_noise_in_one_band_is_found(sound, low, high, times):
    white = times * 10e-15 * 500**0.5 * np.random.default_rng(0).normal(size=20_000)
    noise = mne.filter.filter_data(white, 1000, low, high, method="iir")
    assert list_faults(add(sound, np.outer(np.eye(64)[5], noise))) == [
        ("noisy", "S003-Y")
    ]


@pytest.mark.parametrize("is_uniform", [False, True])
def test_a_jump_of_all_sensors_is_annotated(sound, is_uniform):
    sizes = (
        axes(sound.info)[:, 0]
        if is_uniform
        else np.random.default_rng(0).normal(size=64)
    )
    (fault,) = opt.check_recording(
        add(sound, np.outer(1e-10 * sizes, sound.times >= 9))
    ).faults
    assert fault.kind == "jump"
    assert fault.spans[0][0] < 9 < fault.spans[0][1]


@pytest.mark.parametrize("hertz", [(23, 31, 43), (83, 143, 203)])
@pytest.mark.parametrize("peak", [3e-11, 5e-10])
def test_head_coils_beside_dual_axis_sensors_are_no_fault(sound, hertz, peak):
    rows = [4, 30, 50]
    places = positions(sound.info)[rows] - 0.011 * axes(sound.info)[rows]
    fields = magnetic_dipole_fields(sound.info, places, axes(sound.info)[rows])
    tones = np.sin(2 * np.pi * np.outer(hertz, sound.times))
    assert not list_faults(add(sound, peak * fields / np.abs(fields).max(0) @ tones))


@pytest.mark.parametrize(("n_axes", "seed"), [(1, 8), (1, 9), (3, 9)])
def test_a_loud_cable_is_no_fault(n_axes, seed):
    info = opt.make_scalp_array(n_sensors=64 if n_axes == 1 else 32, n_axes=n_axes)
    who = make_participant(info, 1.0, 0)
    assert not list_faults(make_task_scene(who, seed, "motor", seconds=30, room=1).raw)


@pytest.mark.parametrize(
    ("array", "seed", "kind"),
    [
        ("patch of 10 x 2", 4006081, "cable"),
        pytest.param("patch of 30 x 1", 4008093, "motor", marks=pytest.mark.accuracy),
        pytest.param("patch of 30 x 1", 4008098, "motor", marks=pytest.mark.accuracy),
    ],
)
def test_a_cable_beside_a_patch_gets_no_channel_changed(array, seed, kind):
    arrays = {name: (info, scale) for name, info, scale in list_arrays(None)}
    who = make_participant(*arrays[array], seed // 1000)
    scene = make_task_scene(who, seed, kind, seconds=20)
    check = opt.check_recording(scene.raw, scene.empty_room)
    assert_array_equal(check.repair(scene.raw).get_data(), scene.raw.get_data())


def test_muscle_and_spikes_in_band_passed_data_are_no_fault():
    trial = make_moving_trial(48, 1, 2, duration=40, is_moving=False)
    assert not list_faults(trial.raw.filter(2, 40))


@pytest.mark.parametrize(("seed", "level"), [(1, 1e-12), (17, 2e-12)])
def test_a_sensor_above_a_neck_muscle_is_sound(seed, level):
    info = opt.make_scalp_array(n_sensors=40)
    info = mne.io.RawArray(np.zeros((40, 8)), info).resample(500).info
    body = {"artefacts": {"muscle": level, "heart": 1e-12}, "opm_noise": 15e-15}
    setup = {"colored": True, "interference": 2e-11, "gain_error": 0.02, **body}
    raw = opt.simulate_recording(info, duration=30, rng=seed, **setup)[0]
    assert not list_faults(raw)
    assert not list_faults(raw.filter(2, 40))


def test_a_fault_is_reported_in_the_run_that_has_it(sound, tmp_path):
    first, second = sound.copy().crop(0, 9.999), sound.copy().crop(10)
    first[8, 2000:2200], second[3] = 1.5e-9, 0.0
    paths = [tmp_path / "a_raw.fif", tmp_path / "b_raw.fif"]
    for raw, path in zip((first, second), paths, strict=True):
        raw.save(path)
    table = opt.clean_study(paths, tmp_path / "out", recipe="hfc:1").sort_values("run")
    assert table.faults.tolist() == ["S005-Z: railed", "S002-Y: flat"]
    runs = [mne.io.read_raw(path) for path in tmp_path.glob("out/*clean_raw.fif")]
    assert mne.concatenate_raws(runs).info["bads"] == ["S002-Y"]
