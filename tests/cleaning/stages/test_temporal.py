"""The filters that act on time, on a participant who moves."""

import mne
import numpy as np
import pytest
from helpers import axes, positions
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import mne_optarray as opt
from mne_optarray.cleaning.chain import Chain
from mne_optarray.cleaning.stages.older import Bands
from mne_optarray.cleaning.stages.windows import high_pass
from trials.harm import apply_hfc
from trials.moving import make_moving_trial
from trials.reference import magnetic_dipole_fields


@pytest.fixture(scope="module")
def trial():
    return make_moving_trial(43, 2, 0, duration=30)


@pytest.fixture(scope="module")
def cleaning(trial):
    return opt.clean_recording(trial.raw, trial.empty_room)


@pytest.mark.usefixtures("pictures")
def test_the_default_follows_the_movement(trial, cleaning):
    assert (
        trial.measure_snr(cleaning.raw) > trial.measure_snr(apply_hfc(trial.raw)) + 14
    )
    assert trial.count_trials(cleaning.raw) > 0.95
    assert trial.measure_spikes(cleaning.filter.apply) > 0.81 * trial.measure_spikes(
        apply_hfc
    )
    assert "Near sources and bursts" in "".join(opt.make_report(cleaning).html)


def test_threads_give_what_one_thread_gives(trial, monkeypatch):
    monkeypatch.setattr("mne_optarray.threads.count_threads", lambda: 3)
    level = mne.utils.logger.level
    shared = opt.clean_recording(trial.raw, recipe="bursts+hfc:2")
    assert shared.bursts
    assert mne.utils.logger.level == level
    monkeypatch.setattr("mne_optarray.threads.count_threads", lambda: 1)
    alone = shared.filter.apply(trial.raw)
    assert_allclose(shared.raw.get_data(), alone.get_data(), atol=1e-17)


def test_a_saved_filter_repeats_its_steps_or_says_so(trial, cleaning, tmp_path):
    cleaning.filter.save(tmp_path / "a-filter.npz")
    spatial = opt.read_filter(tmp_path / "a-filter.npz")
    assert_allclose(
        spatial.apply(trial.raw).get_data(), cleaning.raw.get_data(), atol=1e-17
    )
    evoked = mne.EvokedArray(trial.brain.get_data(stop=9), trial.raw.info)
    with pytest.warns(RuntimeWarning, match="only be removed from a Raw"):
        spatial.apply(evoked)


def test_bursts_are_located_and_a_seizure_is_left(radial, radial_forward):
    quiet = opt.simulate_recording(
        radial, duration=20, brain_noise=3e-10, gain_error=0.01, rng=0
    )[0]
    place = positions(radial)[[25]] + 0.04 * axes(radial)[25]
    cable = magnetic_dipole_fields(radial, place, np.array([[0.3, 1, 0.5]]))
    gain, times = radial_forward["sol"]["data"], quiet.times
    focus = 1e-6 * gain[:, [np.linalg.norm(gain, axis=0).argmax()]]
    brain = quiet.get_data() + focus * np.sin(30 * times) * (np.abs(times - 14) < 1.5)
    burst = 3e-12 * cable / cable.std() * np.sin(110 * times) * (np.abs(times - 5) < 1)
    raw = mne.io.RawArray(brain + burst, radial)
    cleaning = opt.clean_recording(raw)
    (found,) = cleaning.bursts
    assert_allclose([found.start, found.stop], [4, 6], atol=0.5)
    assert np.linalg.norm(found.position - place) < 0.02
    error = cleaning.raw.get_data() - cleaning.filter.matrix @ brain
    assert np.abs(error[:, times > 7]).max() < 1e-20
    left = np.linalg.norm(error) / np.linalg.norm(cleaning.filter.matrix @ burst)
    assert left < 0.35
    assert found.left == pytest.approx(left, abs=0.1)
    assert not opt.clean_recording(raw, bursts=False).bursts


def test_bands_add_up_and_keep_to_their_frequencies():
    rng, times = np.random.default_rng(0), np.arange(30_000) / 500
    data = rng.normal(size=(2, 30_000)) + 1e3 * np.sin(0.7 * times)
    raw = mne.io.RawArray(data.copy(), mne.create_info(2, 500.0, "mag"))

    def filter_bands(*gains):
        matrices = np.multiply.outer(gains, np.eye(2))
        bands = Bands(np.array([4.0, 14]), matrices, np.eye(2))
        return bands.apply(Chain.start(raw, raw.ch_names)).finish()

    raw.annotations.append(9 / 500, 0, "EDGE")
    assert_allclose(filter_bands(2, 2, 2).get_data(), 2 * data, atol=1e-9)
    tones = np.sin(2 * np.pi * np.outer([1, 7.5, 40], times))
    raw.set_annotations(None)[:] = 100 * tones[0] + tones[1] + tones[2]
    raw = filter_bands(0, 1, 0)
    assert_allclose(raw.get_data()[0, 1000:-1000], tones[1, 1000:-1000], atol=0.02)


def test_amm_equals_a_plain_canonical_correlation(trial):
    raw = trial.raw.copy().crop(0, 9.998)
    spatial = opt.amm_filter(raw, 6, 2, st_duration=None)
    vectors = np.vstack([proj["data"]["data"] for proj in spatial.info["projs"]])
    inner, data = (
        x.get_data() - x.get_data().mean(1, keepdims=True) for x in (spatial, raw)
    )
    courses = np.linalg.svd(inner, full_matrices=False)[2][: 86 - len(vectors)].T
    rest = np.linalg.qr((vectors[8:] @ data).T)[0]
    _, correlations, turn = np.linalg.svd(courses.T @ rest, full_matrices=False)
    shared = rest @ turn[correlations >= 0.98].T
    assert shared.shape[1] > 3
    ours = opt.amm_filter(raw, 6, 2).get_data()
    expected = inner - inner @ shared @ shared.T
    assert np.std(ours - ours.mean(1, keepdims=True) - expected) < 0.05 * expected.std()


def test_amm_spares_a_loud_shallow_source_at_a_low_order(triaxial, triaxial_forward):
    raw = opt.simulate_recording(triaxial, duration=10, rng=0)[0]
    gain = triaxial_forward["sol"]["data"]
    spike = np.exp(-(((raw.times % 1 - 0.5) / 0.02) ** 2))
    raw[:] = raw.get_data() + np.outer(
        1e-6 * gain[:, np.linalg.norm(gain, axis=0).argmax()], spike
    )
    spatial, both = (
        opt.amm_filter(raw, 7, 2, st_duration=d).get_data() for d in (None, 10)
    )
    assert np.linalg.norm(both @ spike) > 0.95 * np.linalg.norm(spatial @ spike)


def test_amm_keeps_to_good_channels_and_stretches(trial):
    first, second = trial.raw.copy().crop(0, 11.998), trial.raw.copy().crop(18)
    first.info["bads"] = second.info["bads"] = ["S001-Z"]
    first[0], second[:, 500:600] = np.nan, 1e-9
    second.annotations.append(18.99, 0.22, "BAD_rail")
    parts = [
        opt.amm_filter(x, 6, 2).get_data()
        for x in (first, second.copy().crop(1.21).set_annotations(None))
    ]
    joined = opt.amm_filter(mne.concatenate_raws([first, second]), 6, 2).get_data()
    assert_allclose(joined[:, :6000], parts[0], atol=1e-19)
    assert_allclose(joined[:, 6605:], parts[1], atol=1e-19)
    with pytest.raises(ValueError, match="Use int_order=6, or st_duration=None"):
        opt.amm_filter(trial.raw)


@pytest.mark.usefixtures("pictures")
def test_temporal_sss_is_scored_as_mne_runs_it(trial):
    orders = {"int_orders": [5], "ext_orders": [2], "origins": [(0, 0.01, 0.04)]}
    result = opt.tune_maxwell_filter(
        trial.raw, goal="sensor", band=(2, 45), temporal=True, **orders
    )
    (best,) = (c for c in result.shortlist if c.method == "tsss")
    cleaned = mne.preprocessing.maxwell_filter(trial.raw, **best.maxwell_kwargs)
    assert -1 < trial.measure_snr(cleaned) - best.snr < 4  # the score is cautious
    ours = result.apply(trial.raw, candidate=best).get_data()
    assert np.std(ours - cleaned.get_data()) < 1e-3 * ours.std()
    assert "Temporal SSS" in "".join(opt.make_report(result).html)
    with pytest.raises(ValueError, match="about 40 good channels"):
        opt.tune_maxwell_filter(trial.raw.copy().pick(range(30)), temporal=True)


def test_the_simulated_movement_is_an_external_field(triaxial):
    silent = {
        "interference": 0,
        "opm_noise": 0,
        "brain_noise": 0,
        "duration": 20,
        "rng": 0,
    }
    raw, room = opt.simulate_recording(triaxial, remnant_field=3e-9, **silent)
    # A turn by 3 degrees about any axis changes each component by this much.
    assert raw.get_data().std() == pytest.approx(
        3e-9 * np.radians(3) * 2**0.5 / 3, 0.25
    )
    assert apply_hfc(raw).get_data().std() < 1e-6 * raw.get_data().std()
    assert_array_equal(room.get_data(), 0)
    errors = [
        opt.simulate_recording(
            triaxial, remnant_field=field, cross_axis_error=0.03, **silent
        )[0].get_data()
        - field / 3e-9 * raw.get_data()
        for field in (3e-9, 6e-9)
    ]
    assert errors[1].std() == pytest.approx(
        4 * errors[0].std()
    )  # a product of two fields


def test_the_simulated_sensors_have_their_bandwidth(radial):
    wave = 1e-8 * np.sin(2 * np.pi * 20 * np.arange(2000) / 1000)
    options = {
        "sources": [((0, 0.03, 0.08), (1, 0, 0), wave)],
        "interference": 0,
        "opm_noise": 0,
        "brain_noise": 0,
    }
    ideal, slow = (
        opt.simulate_recording(radial, sensor_bandwidth=b, **options)[0].get_data(
            start=1000
        )
        for b in (None, 20)
    )
    assert slow.std() / ideal.std() == pytest.approx(0.5**0.5, 0.04)


def test_the_high_pass_is_scipys_butterworth_filter():
    samples = np.cumsum(np.random.default_rng(0).normal(size=(3, 2001)), axis=1)
    sections = signal.butter(2, 2.0, "highpass", fs=500, output="sos")
    expected = signal.sosfiltfilt(sections, samples, padlen=2000)
    assert np.abs(high_pass(samples, 2.0, 500) - expected).max() < 1e-3 * expected.std()
