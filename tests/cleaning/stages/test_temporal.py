"""The filters that act on time, on a participant who moves."""

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from helpers import axes, positions
from numpy.testing import assert_allclose, assert_array_equal

import mne_optarray as opt
from mne_optarray.cleaning.chain import Chain
from mne_optarray.cleaning.stages.bands import Bands
from mne_optarray.cleaning.stages.bursts import Burst, count_seconds
from mne_optarray.cli import main
from trials.harm import apply_hfc
from trials.moving import make_moving_trial
from trials.reference import magnetic_dipole_fields

pytestmark = [
    pytest.mark.filterwarnings("ignore:Brain signal is lost"),
    pytest.mark.usefixtures("unmeasured"),
]


@pytest.fixture(scope="module")
def trial():
    return make_moving_trial(43, 2, 0, duration=30)


@pytest.fixture(scope="module")
def cleaning(trial):
    return opt.clean_recording(trial.raw, trial.empty_room)


@pytest.mark.usefixtures("pictures")
def test_the_default_follows_the_movement(trial, cleaning):
    assert "temporal step" in cleaning.filter.label
    assert (
        trial.measure_snr(cleaning.raw) > trial.measure_snr(apply_hfc(trial.raw)) + 14
    )
    assert trial.count_trials(cleaning.raw) > 0.95
    assert trial.measure_spikes(cleaning.filter.apply) > 0.9 * trial.measure_spikes(
        apply_hfc
    )
    assert "The evidence for each burst" in "".join(opt.make_report(cleaning).html)


def test_threads_give_what_one_thread_gives(trial, monkeypatch):
    monkeypatch.setattr("mne_optarray.threads.count_threads", lambda: 3)
    monkeypatch.setattr("mne_optarray.cleaning.stages.bursts._BATCH", 15.0)
    level = mne.utils.logger.level
    shared = opt.clean_recording(trial.raw, recipe="bursts+hfc:2")
    assert shared.bursts
    assert mne.utils.logger.level == level
    monkeypatch.setattr("mne_optarray.threads.count_threads", lambda: 1)
    alone = shared.filter.apply(trial.raw)
    assert_allclose(shared.raw.get_data(), alone.get_data(), atol=1e-17)


def test_the_time_of_overlapping_bursts_counts_once():
    times = [(1, 3), (2, 3.5), (2.5, 3), (10, 11)]
    assert (
        count_seconds([Burst(*ends, np.zeros(3), 1e-12, "") for ends in times]) == 3.5
    )


def test_a_saved_filter_repeats_its_steps_or_says_so(trial, cleaning, tmp_path):
    cleaning.filter.save(tmp_path / "a-filter.npz")
    spatial = opt.read_filter(tmp_path / "a-filter.npz")
    assert_allclose(
        spatial.apply(trial.raw).get_data(), cleaning.raw.get_data(), atol=1e-17
    )
    evoked = mne.EvokedArray(trial.brain.get_data(stop=9), trial.raw.info)
    for inst in (evoked, mne.make_ad_hoc_cov(trial.raw.info)):
        with pytest.warns(RuntimeWarning, match="only be repeated on a Raw"):
            spatial.apply(inst)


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
    assert np.linalg.norm(found.position - place) < 0.005
    error = cleaning.raw.get_data() - cleaning.filter.matrix @ brain
    assert np.abs(error[:, times > 7]).max() < 1e-20
    assert np.linalg.norm(error) < 0.15 * np.linalg.norm(cleaning.filter.matrix @ burst)
    assert not opt.clean_recording(raw, bursts=False).bursts


def test_bands_add_up_and_keep_to_their_frequencies():
    rng, times = np.random.default_rng(0), np.arange(30_000) / 500
    data = rng.normal(size=(2, 30_000)) + 1e3 * np.sin(0.7 * times)
    raw = mne.io.RawArray(data.copy(), mne.create_info(2, 500.0, "mag"))

    def filter_bands(*gains):
        matrices = np.multiply.outer(gains, np.eye(2))
        bands = Bands(np.array([4.0, 14]), matrices, np.eye(2))
        return bands.apply(Chain.start(raw, raw.ch_names, {})).finish()

    raw.annotations.append(9 / 500, 0, "EDGE")
    assert_allclose(filter_bands(2, 2, 2).get_data(), 2 * data, atol=1e-9)
    tones = np.sin(2 * np.pi * np.outer([1, 7.5, 40], times))
    raw.set_annotations(None)[:] = 100 * tones[0] + tones[1] + tones[2]
    raw = filter_bands(0, 1, 0)
    assert_allclose(raw.get_data()[0, 1000:-1000], tones[1, 1000:-1000], atol=0.02)


@pytest.mark.parametrize(
    "n_sensors", [28, pytest.param(64, marks=pytest.mark.accuracy)]
)
def test_by_band_gains_and_can_be_saved(n_sensors, tmp_path):
    trial = make_moving_trial(
        n_sensors, 1, 1, duration=min(n_sensors / 2, 30), is_moving=False
    )
    single, banded = (
        opt.clean_recording(trial.raw, trial.empty_room, goal="sensor", by_band=b)
        for b in (False, True)
    )
    assert trial.measure_snr(banded.raw) > trial.measure_snr(single.raw) + 0.2
    banded.filter.save(tmp_path / "a-filter.npz")
    spatial = opt.read_filter(tmp_path / "a-filter.npz")
    assert_allclose(
        spatial.apply(trial.raw).get_data(), banded.raw.get_data(), atol=1e-17
    )
    with pytest.raises(ValueError, match="cannot be applied to a Covariance"):
        spatial.apply(mne.make_ad_hoc_cov(trial.raw.info))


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
def test_temporal_sss_is_tuned_and_printed(trial, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    trial.raw.save("raw.fif")
    assert main(["tune", "raw.fif", "--temporal"]) == 0
    exec(
        script := capsys.readouterr().out,
        scope := {"mne": mne, "raw": trial.raw.copy()},
    )
    assert "st_correlation=" in script
    usual = mne.preprocessing.maxwell_filter(
        trial.raw, int_order=6, ext_order=2, st_duration=10
    )
    assert trial.measure_snr(scope["raw"]) > trial.measure_snr(usual) + 1
    with pytest.raises(ValueError, match=r"too few \(30\)"):
        opt.tune_maxwell_filter(trial.raw.copy().pick(range(30)), temporal=True)


@pytest.mark.accuracy
def test_the_rivals_of_temporal_sss_are_scored_on_the_same_samples(trial):
    result = opt.tune_maxwell_filter(
        trial.raw, data_cov=trial.raw, int_orders=[6], ext_orders=[2], temporal=True
    )
    for candidate in result.shortlist:
        if not candidate.problem:
            true = trial.measure_snr(result.apply(trial.raw, candidate=candidate))
            assert candidate.snr == pytest.approx(true, abs=3)
    assert {c.method for c in result.shortlist} == {"tsss", "sss", "hfc", "none"}
    assert len(result.plot(show=False).axes[1].lines) >= 3
    plt.close("all")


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
