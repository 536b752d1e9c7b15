"""Inputs that do not belong together, and filters that must run as they were scored."""

import tracemalloc
from dataclasses import replace

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_optarray as opt
from mne_optarray import checks

pytestmark = pytest.mark.usefixtures("coarse_cortex")
FEW = {
    "goal": "sensor",
    "int_orders": [7, 8],
    "ext_orders": [1, 2],
    "origins": [(0, 0.01, 0.045)],
}


@pytest.fixture(scope="module")
def info():
    return opt.make_scalp_array(n_sensors=36, n_axes=3)


@pytest.fixture(scope="module")
def forward(info):
    return opt.make_forward(info)


@pytest.fixture(scope="module")
def recordings(info):
    return opt.simulate_recording(info, duration=12, gain_error=0.01, rng=0)


@pytest.fixture(scope="module")
def result(recordings, forward):
    """The result as it is if SSS wins."""
    found = tune(*recordings, forward)
    return replace(found, candidates=(found.best_sss, *found.candidates))


def tune(raw, room, forward, **options):
    return opt.tune_maxwell_filter(raw, forward, room, raw, **FEW | options)


def run_script(result, raw):
    exec(result.to_script(), scope := {"mne": mne, "raw": raw.copy(), "result": result})
    return scope["raw"]


def test_recordings_are_compared_in_the_band_that_they_share(info, forward):
    raw, room = recordings = opt.simulate_recording(
        info, duration=12, interference=1e-13, rng=0
    )
    narrow = [each.copy().filter(2, 100) for each in recordings]
    expected = opt.compute_data_snr(raw.info, *narrow)
    for pair in ((narrow[0], room), (raw, narrow[1])):
        assert opt.compute_data_snr(raw.info, *pair) == pytest.approx(expected, rel=0.1)
    matched = tune(narrow[0], room, forward).best.snr
    assert matched == pytest.approx(tune(*narrow, forward).best.snr, abs=0.5)
    with pytest.raises(ValueError, match="do not overlap"):
        opt.compute_data_snr(raw.info, narrow[0], room.copy().filter(200, None))


@pytest.mark.parametrize("factors", [(1e15, 1e15), (1e15, 1), (1, 1e12)])
def test_samples_that_are_not_in_tesla_are_refused(recordings, forward, factors):
    pairs = zip(recordings, factors, strict=True)
    scaled = [
        mne.io.RawArray(factor * each.get_data(), each.info) for each, factor in pairs
    ]
    with pytest.raises(ValueError, match="multiply fT by 1e-15"):
        tune(*scaled, forward)
    with pytest.raises(ValueError, match="multiply fT by 1e-15"):
        opt.compute_data_snr(scaled[0].info, *scaled)


def test_a_forward_with_reversed_axes_is_refused(info, forward):
    other = info.copy()
    other["chs"][1]["loc"][9:] *= -1
    with pytest.raises(ValueError, match=r"S001-Y at other places.*other axes"):
        opt.tune_maxwell_filter(other, forward)


def test_projectors_are_judged_by_the_matrix(recordings, forward, info):
    room = recordings[1].copy().add_proj(mne.preprocessing.compute_proj_hfc(info, 2))
    cov = mne.compute_raw_covariance(room)
    # The second has been through the projectors, and has lost the room to them.
    for given in (cov, mne.cov.regularize(cov, room.info)):
        found = opt.tune_maxwell_filter(info, forward, given, **FEW)
        assert found.apply(recordings[1]).get_data().std() < 0.2 * room.get_data().std()


def test_opms_with_a_squids_coil_type_get_a_note(info):
    info = mne.pick_info(info, range(12))
    for channel in info["chs"]:
        channel["coil_type"] = mne.create_info(1, 1.0, "mag")["chs"][0]["coil_type"]
    with pytest.warns(RuntimeWarning, match="SQUID coil type"):
        assert "SQUID coil type" in opt.evaluate_array(info).notes[0]


def test_active_shielding_needs_sss(radial, radial_forward):
    info = mne.Info(**radial.copy() | {"maxshield": True})
    with pytest.warns(RuntimeWarning, match="active shielding"):
        found = opt.tune_maxwell_filter(
            info, radial_forward, int_orders=[5], ext_orders=[2]
        )
    assert found.best.method == "sss"
    assert not found.apply(mne.io.RawArray(np.eye(60), info)).info["maxshield"]


@pytest.mark.parametrize("case", ["another position", "a skip", "short runs"])
def test_apply_and_the_script_run_the_filter_that_was_scored(result, recordings, case):
    raw = recordings[1].copy()
    assert result.best is result.best_sss
    assert result.best.signal_loss < 0.5
    if case == "another position":
        raw.info["dev_head_t"]["trans"][:3, 3] = [0.01, -0.02, 0.04]
    elif case == "a skip":
        raw.annotations.append(5, 0.1, "BAD_ACQ_SKIP")
    else:
        raw = mne.concatenate_raws([raw.copy().crop(0, 3), raw.copy().crop(4, 8)])
    expected = result.filter.matrix @ raw.get_data()
    for cleaned in (result.apply(raw), run_script(result, raw)):
        assert_allclose(cleaned.get_data(), expected, atol=1e-19)
        assert cleaned.info["dev_head_t"] == raw.info["dev_head_t"]


def test_a_stored_cross_talk_matrix_is_neither_scored_nor_run(
    recordings, forward, info
):
    from scipy import sparse

    mixing = sparse.csc_array(np.eye(108) + 0.05 * np.eye(108, k=1))
    cross_talk = {"decoupler": mixing, "ch_names": info.ch_names}
    raw = mne.io.RawArray(
        np.eye(108), mne.Info(**info.copy() | {"cross_talk": cross_talk})
    )
    with pytest.warns(RuntimeWarning, match="cross-talk"):
        found = opt.tune_maxwell_filter(raw, forward, **FEW)
    plain = opt.tune_maxwell_filter(info, forward, **FEW).filter.matrix
    for cleaned in (found.apply(raw), run_script(found, raw)):
        assert_allclose(cleaned.get_data(), plain, atol=1e-9)


def test_dead_channels_stay_bad_and_stop_no_forward(
    recordings, anatomy, dipoles, coarse_bem
):
    raw, room = (each.copy() for each in recordings)
    raw[3], raw[4] = 0.0, np.nan
    raw.info["chs"][5]["loc"][:] = room.info["chs"][5]["loc"][:] = 0
    with pytest.warns(RuntimeWarning):
        found = tune(raw, room, None, int_orders=[6])
    applied, scripted = found.apply(raw), run_script(found, raw)
    assert set(applied.info["bads"]) == set(raw.ch_names[3:6])
    assert set(scripted.info["bads"]) == set(raw.ch_names[3:5])
    good = raw.ch_names[:3] + raw.ch_names[6:]
    assert_allclose(scripted.get_data(good), applied.get_data(good), atol=1e-19)
    with np.errstate(invalid="ignore"):
        lead = mne.make_forward_solution(
            applied.info, anatomy.trans, dipoles, coarse_bem
        )
    assert np.isfinite(np.delete(lead["sol"]["data"], 5, axis=0)).all()


@pytest.mark.parametrize("band", [None, (2, 200)])
def test_annotated_spans_and_joins_do_not_reach_the_scores(recordings, forward, band):
    raw, room = recordings
    expected = tune(raw, room, forward, band=band)
    first, second = raw.copy().crop(0, 5.999), raw.copy().crop(6)
    first[:12, 2000:2500] = 1.5e-9
    first.annotations.append(1.99, 0.52, "BAD_saturation")
    second[:] = second.get_data() + np.random.default_rng(0).normal(0, 1e-10, (108, 1))
    eeg = mne.io.RawArray(np.ones((1, 12_000)), mne.create_info(["Cz"], 1000.0, "eeg"))
    joined = mne.concatenate_raws([first, second]).add_channels(
        [eeg], force_update_info=True
    )
    found = tune(joined, room, forward, band=band)
    assert found.best.snr == pytest.approx(expected.best.snr, abs=0.3)
    assert not found.notes


def test_what_would_run_out_of_memory_is_refused_at_once(info, monkeypatch):
    with pytest.raises(ValueError, match="more than 1,000,000 cells"):
        opt.sweep(opt.make_scalp_array, {"n_sensors": range(10**9)}, ["isr"])
    with pytest.raises(ValueError, match="must be from 1 to 20"):
        opt.tune_maxwell_filter(info, int_orders=range(1, 10**9))
    large = opt.make_hemisphere_array(1001, 0.15, n_axes=3)
    with pytest.raises(ValueError, match="at most 3,000 channels"):
        opt.tune_maxwell_filter(large)
    monkeypatch.setattr(checks, "_find_memory_limit", lambda: 4e9)
    with pytest.raises(ValueError, match="Tuning needs about"):
        opt.tune_maxwell_filter(mne.pick_info(large, range(2900)))
    with pytest.raises(ValueError, match="Shorten the duration"):
        opt.simulate_recording(info, duration=2400)


def test_a_simulation_takes_little_more_memory_than_its_output(info):
    tracemalloc.start()
    raw = opt.simulate_recording(info, duration=200, brain_noise=0, interference=0)[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.35 * 2 * 8 * 108 * raw.n_times


def test_a_subject_is_not_told_to_use_its_own_anatomy(subjects_dir):
    bare = opt.read_anatomy("bare", subjects_dir, trans="fsaverage")
    with pytest.raises(ValueError, match="Check trans and dev_head_t"):
        opt.make_forward(opt.make_hemisphere_array(30, 0.08), bare)
