import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_optarray as opt
from trials.faults import count_named, draw_faults, measure_hfc

SETUP = {"interference": 1e-11, "gain_error": 0.03, "angle_error": 2.0, "duration": 10}
OF_ARRAY = [
    ("reversed", "S001-Y"),
    ("gain", "S002-Z"),
    ("turned", "S003-Z"),
    ("exchanged", "S004-Y", "S004-X"),
    ("swapped", "S005-Z", "S020-Z"),
]
LASTING = [
    ("flat", "S006-Z"),
    ("noisy", "S009-Z"),
    ("humming", "S011-Z"),
    ("copied", "S012-Z", "S013-Z"),
    ("interpolated", "S014-Z"),
    ("non-finite", "S017-Z"),
]
PASSING = [
    ("railed", "S007-Z", 2, 2.2),
    ("stepping", "S008-Z", 3.05, 3.06),
    ("noisy", "S010-Z", 5, 5.5),
    ("humming", "S015-Z", 7, 7.6),
    ("non-finite", "S016-Z", 1, 1.01),
    ("flat", "S018-Z", 9, 9.1),
]


@pytest.fixture(scope="module")
def info():
    return opt.make_scalp_array(n_sensors=30, n_axes=3)


@pytest.fixture(scope="module")
def sound(info):
    artefacts = {"heart": 2e-12, "dental": 1e-12, "cable": 1e-12, "movement": 1e-10}
    return opt.simulate_recording(info, artefacts=artefacts, rng=0, **SETUP)


@pytest.fixture(scope="module")
def spoilt(info):
    return opt.simulate_recording(
        info, faults=OF_ARRAY + LASTING + PASSING, rng=0, **SETUP
    )


@pytest.fixture(scope="module")
def check(spoilt):
    return opt.check_recording(*spoilt)


def test_every_fault_is_named_with_its_time(check, info):
    faults = OF_ARRAY + LASTING + PASSING
    assert count_named(faults, check.faults, info) == (len(faults), 0)
    assert len(check.faults) == len(faults)
    for _, name, start, stop in PASSING:
        (fault,) = (f for f in check.faults if f.ch_names == [name])
        assert_allclose(fault.spans, [(start, stop)], atol=0.11)
    legend = check.plot().axes[0].get_legend().get_texts()
    assert len(legend) == 1 + len({fault[0] for fault in faults})
    plt.close("all")


def test_repair_gives_back_the_sound_recording(check, spoilt, info):
    before = spoilt[0].get_data()
    repaired = check.repair(spoilt[0])
    assert_array_equal(spoilt[0].get_data(), before)
    assert set(repaired.info["bads"]) == {name for f in LASTING for name in f[1:]}
    assert sorted(repaired.annotations.description) == sorted(
        f"BAD_{f[0]}" for f in PASSING
    )
    assert np.isfinite(repaired.get_data()).all()
    truth = opt.simulate_recording(info, rng=0, **SETUP)[0].set_annotations(
        repaired.annotations
    )
    good = [name for name in info.ch_names if name not in repaired.info["bads"]]
    ours, true = (
        x.get_data(good, reject_by_annotation="omit") for x in (repaired, truth)
    )
    assert (
        np.linalg.norm(ours - true, axis=1) < 0.1 * np.linalg.norm(true, axis=1)
    ).all()
    assert not opt.check_recording(repaired).faults
    assert not len(check.repair(spoilt[1]).annotations)
    with pytest.raises(ValueError, match="repaired already"):
        check.repair(repaired)


def test_another_run_gets_its_own_spans(check, info):
    faults = [*OF_ARRAY, ("railed", "S022-Z", 4, 4.1)]
    other = opt.simulate_recording(info, faults=faults, rng=1, **SETUP)[0]
    assert check.repair(other).annotations.onset.tolist() == [4.0]


def test_artefacts_filters_and_projectors_raise_no_alarm(sound):
    raw, room = sound
    projected = raw.copy().add_proj(mne.preprocessing.compute_proj_hfc(raw.info, 2))
    for recording in (raw, room, raw.copy().filter(2, 40), projected.apply_proj()):
        check = opt.check_recording(recording)
        assert not check.faults
    assert "undecided" in check.notes[0]


def test_a_quiet_room_decides_nothing(info):
    raw = opt.simulate_recording(
        info, interference=0, duration=3, faults=OF_ARRAY[:1], rng=0
    )[0]
    check = opt.check_recording(raw)
    assert (check.faults, "undecided" in check.notes[0]) == ((), True)


def test_a_turned_dual_axis_sensor_gets_its_true_axis(sound):
    room = sound[1].copy()
    room[1] = room.get_data([2])
    room.drop_channels(room.ch_names[2::3])
    check = opt.check_recording(room)
    assert [(f.kind, f.ch_names) for f in check.faults] == [("turned", ["S001-Y"])]
    true = sound[1].info["chs"][2]["loc"][9:]
    assert_allclose(check.repair(room).info["chs"][1]["loc"][9:], true, atol=1e-9)


def test_the_real_recording(data):
    raw = mne.io.read_raw(data / "cerca/empty-room_raw.fif", preload=True)
    faults = opt.check_recording(raw).faults
    flipped = [f.ch_names[0] for f in faults if f.kind == "reversed"]
    assert 8 <= len(flipped) <= 12
    assert all(name.endswith("[Y]") for name in flipped)
    assert [f.ch_names for f in faults if f.kind == "copied"] == [["C1 [Y]", "C1 [Z]"]]
    seen, unseen = raw.copy().crop(0, 0.499), raw.copy().crop(0.5)
    repaired = opt.check_recording(seen).repair(unseen)
    unseen.info["bads"] = repaired.info["bads"]
    before, after = (
        measure_hfc(x.filter(40, 60, method="iir")) for x in (unseen, repaired)
    )
    assert after > before + 3


def test_what_cannot_be_checked_is_refused(sound, radial):
    with pytest.raises(TypeError, match="must be of type BaseRaw"):
        opt.check_recording(sound[0].info)
    with pytest.raises(ValueError, match="empty_room lacks"):
        opt.check_recording(sound[0], mne.io.RawArray(np.eye(60), radial))
    with pytest.raises(ValueError, match="multiply fT by 1e-15"):
        opt.check_recording(mne.io.RawArray(1e15 * sound[1].get_data(), sound[1].info))
    with pytest.raises(ValueError, match="takes 2 good MEG channel"):
        opt.simulate_recording(radial, faults=[("swapped", "S001-Z")])


@pytest.mark.accuracy
@pytest.mark.parametrize("name", ["radial", "triaxial"])
def test_most_random_faults_are_named_and_sound_arrays_pass(request, name):
    info, named, total = request.getfixturevalue(name), 0, 0
    for seed in range(50, 58):
        faults = draw_faults(info, np.random.default_rng(seed))
        found = opt.check_recording(
            *opt.simulate_recording(info, faults=faults, rng=seed, **SETUP)
        )
        named, total = (
            named + count_named(faults, found.faults, info)[0],
            total + len(faults),
        )
        for recording in opt.simulate_recording(info, rng=seed, **SETUP):
            assert not opt.check_recording(recording).faults
    assert named >= 0.9 * total
