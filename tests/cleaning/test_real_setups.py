"""Small arrays, sensors that slide, and drift."""

import mne
import numpy as np
import pytest
from helpers import axes, positions

import mne_optarray as opt
from trials.reference import draw_room

pytestmark = pytest.mark.usefixtures("coarse_cortex")
FEW = {"int_orders": [4], "ext_orders": [1, 2], "origins": [(0, 0.01, 0.04)]}


def at_250_hertz(info):
    return mne.io.RawArray(np.zeros((info["nchan"], 8)), info).resample(250).info


@pytest.fixture(scope="module")
def info():
    return at_250_hertz(opt.make_scalp_array(n_sensors=30, n_axes=2))


@pytest.mark.parametrize("seed", range(3))
def test_four_healthy_sensors_are_no_interpolation_but_a_true_one_is(seed):
    rng = np.random.default_rng(seed)
    places = np.c_[0.015 * np.arange(4), np.zeros(4), np.full(4, 0.16)]
    info = opt.make_array_info(places, rng.normal(size=(4, 3)))
    data = axes(info) @ rng.normal(0, 3e-11, (3, 5000)) + rng.normal(
        0, 3e-13, (4, 5000)
    )
    assert not opt.check_recording(mne.io.RawArray(data, info)).faults
    data[0] = (data[1] + data[2] - data[3]) / 2
    (fault,) = opt.check_recording(mne.io.RawArray(data, info)).faults
    assert fault.kind == "interpolated"


def test_a_reference_of_the_type_mag_is_not_noisy():
    base = opt.make_scalp_array(n_sensors=32, n_axes=3)
    info = opt.make_array_info(
        np.r_[positions(base), [[0.5, 0, 0.3]]], np.r_[axes(base), [[0, 1, 0]]]
    )
    setup = {"duration": 10, "interference": 1e-10, "faults": [("noisy", "CH005")]}
    check = opt.check_recording(*opt.simulate_recording(info, rng=0, **setup))
    assert [fault.ch_names for fault in check.faults] == [["CH005"]]
    assert "CH097 lie(s) far from the other sensors" in check.notes[-1]


@pytest.mark.filterwarnings("ignore:.*shows no brain signal")
def test_the_untouched_cerca_file_draws_no_false_warning(data):
    helmet, slots = data / "helmets/M1p5_adult_S_info.tsv", data / "cerca/slots.tsv"
    raw = opt.read_recording(
        data / "cerca/20220623_095714.cMEG", helmet=helmet, slots=slots
    )
    assert not [note for note in opt.clean_recording(raw).notes if "ICA" in note]


def test_a_room_from_before_the_sensors_slid_still_calibrates_them(info):
    rng, before = np.random.default_rng(0), info.copy()
    slides = (rng.uniform(0.003, 0.02, (30, 1)) * axes(info)[::2]).repeat(2, axis=0)
    for channel, slide in zip(before["chs"], slides, strict=True):
        channel["loc"][:3] += slide
    gains, courses = rng.normal(1, 0.04, (60, 1)), rng.normal(size=(15, 5000))

    def record(where):
        patterns = draw_room(where, np.random.default_rng(1), 15)
        field = gains * patterns @ courses
        return mne.io.RawArray(
            3e-11 * field / field.std() + rng.normal(0, 1e-13, field.shape), where
        )

    lacking = ["S004-Z", "S004-Y"]
    raw, room = record(info), record(before).drop_channels(lacking)
    raw[:] = (
        raw.get_data()
        + opt.simulate_recording(info, duration=20, interference=0, opm_noise=0, rng=0)[
            0
        ].get_data()
    )
    # The count of channels sets the order of the fit, so the rival has the same.
    unmoved = opt.calibrate_array(record(info).drop_channels(lacking))
    with pytest.warns(RuntimeWarning) as caught:
        found = opt.clean_recording(raw, room, recipe="hfc:2")
    assert "58 channel(s) have slid by up to 20 mm" in str(caught[0].message)
    assert "lacks S004-Z, S004-Y" in str(caught[1].message)
    assert not found.check.faults
    assert (found.raw.info["bads"], found.empty_room.info["bads"]) == (
        [],
        ["S004-Z", "S004-Y"],
    )
    assert not found.empty_room.get_data(["S004-Z"]).any()
    is_known = ~np.isin(info.ch_names, lacking)
    errors = [
        np.std(fitted - gains[is_known, 0])
        for fitted in (found.calibration.gains[is_known], unmoved.gains)
    ]
    assert errors[0] < min(1.5 * errors[1], gains.std() / 2)
    rival = opt.clean_recording(unmoved.apply(raw), recipe="hfc:2").shielding
    assert found.shielding > rival - 1
    assert rival > opt.clean_recording(raw, recipe="hfc:2").shielding + 3
    assert "have slid" in opt.check_recording(raw, room).notes[0]
    room.info["chs"][0]["loc"][9:] = room.info["chs"][1]["loc"][9:]
    with pytest.raises(ValueError, match="same array"):
        opt.clean_recording(raw, room)


@pytest.mark.parametrize("level", [1e-12, 2e-11])
@pytest.mark.parametrize("n_axes", [1, 2])
def test_drift_is_not_counted_as_brain(level, n_axes):
    info = at_250_hertz(opt.make_scalp_array(n_sensors=60 // n_axes, n_axes=n_axes))
    raw = opt.simulate_recording(info, duration=30, rng=0)[0]
    brain = opt.simulate_recording(
        info, duration=30, interference=0, opm_noise=0, rng=0
    )[0]
    walks = np.cumsum(np.random.default_rng(0).normal(size=(60, raw.n_times)), axis=1)
    raw[:] = raw.get_data() + level * walks / walks.std(axis=1).mean()
    result = opt.tune_maxwell_filter(raw, data_cov=raw, **FEW)
    ours, true = (
        x.filter(2, None, l_trans_bandwidth=0.5).get_data(tmin=4, tmax=26)
        for x in (result.apply(raw), brain)
    )
    snr = 10 * np.log10(true.var() / (ours - true).var())
    assert result.best.snr == pytest.approx(snr, abs=3)


@pytest.mark.parametrize("picks", ["meg", "grad"])
def test_gradiometers_get_no_projector_for_a_uniform_field(picks):
    info = at_250_hertz(opt.make_squid_array("neuromag"))
    noise = np.random.default_rng(0).normal(0, 1e-13, (306, 500))
    raw = mne.io.RawArray(noise, info).pick(picks)
    cleaning = opt.clean_recording(raw, recipe="no-repair+room")
    assert len(cleaning.raw.info["projs"]) == 3 * (picks == "meg")
    np.testing.assert_allclose(
        cleaning.raw.get_data("grad"), raw.get_data("grad"), atol=1e-20
    )
    assert ("Tierney" in cleaning.methods) == (picks == "meg")
    assert "empty room" not in cleaning.methods


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        (np.zeros((60, 2000)), "flat"),
        (np.eye(60, 2), "only 2"),
        (np.eye(60, 2000) * 1j, "complex"),
    ],
)
@pytest.mark.parametrize(
    "run",
    [
        opt.clean_recording,
        opt.check_recording,
        opt.calibrate_array,
        lambda raw: opt.tune_maxwell_filter(raw, data_cov=raw),
        lambda raw: opt.compute_signal_transfer(raw, lambda same: same),
    ],
)
def test_an_unusable_recording_is_refused_with_its_cause(info, run, samples, cause):
    with pytest.raises(ValueError, match=cause):
        run(mne.io.RawArray(1e-12 * samples, info))


def test_the_tuner_refuses_a_covariance_from_after_a_maxwell_filter(info):
    raw = opt.simulate_recording(info, duration=10, rng=0)[0]
    options = {"origin": (0, 0, 0.04), "int_order": 4, "ext_order": 1}
    cov = mne.compute_raw_covariance(mne.preprocessing.maxwell_filter(raw, **options))
    with pytest.raises(ValueError, match="rank 24 for 60"):
        opt.tune_maxwell_filter(info, data_cov=cov, **FEW)
