"""The scorecard under the user's noise, experiment and seating."""

import re
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pytest

import mne_optarray as opt
from mne_optarray.head.envelope import read_group
from mne_optarray.head.shape import HeadShape
from mne_optarray.scorecard.catalog import ERROR, EXTRAS, SCORES, TRIALS
from mne_optarray.scorecard.entrants import move_to_head, seat
from mne_optarray.scorecard.field_scores import add_forward
from mne_optarray.scorecard.headline_scores import score_headlines
from mne_optarray.scorecard.running import start_scores
from mne_optarray.scorecard.settings import Settings
from mne_optarray.scorecard.verdict import find_turn, list_entries, write_verdict
from mne_optarray.sensors.geometry import read_geometry


@pytest.fixture(scope="module")
def cap():
    return opt.make_scalp_array(n_sensors=20, sensor_model="quspin")


@pytest.fixture(scope="module")
def room(cap):
    """White noise of 25 fT/√Hz under a drift of 1,000 pT, and a room of 30 pT."""
    rng, times = np.random.default_rng(0), np.linspace(-1, 1, 5000)
    samples = 25e-15 * np.sqrt(cap["sfreq"] / 2) * rng.standard_normal((40, 5000))
    samples += 1e-9 * rng.standard_normal((40, 2)) @ [times, times**2]
    samples += 30e-12 * read_geometry(cap).axes @ rng.standard_normal((3, 5000))
    return mne.io.RawArray(samples, cap)


def start(info, settings, model=None, name="Array", head=None):
    settings = replace(settings, sensor_model=model)
    return start_scores(seat(name, info, head or opt.read_anatomy(), settings), (3, 1))


def score(*arguments, **options):
    return score_headlines(add_forward(start(*arguments, **options)), [])


def test_a_room_gives_its_noise_only_where_none_is_stated(room):
    settings = Settings(room=room, band=(5, 45))
    cap = opt.make_scalp_array(n_sensors=21, n_axes=2)
    stated = opt.make_sensor_model("quspin", noise=13e-15)
    for model, given, level in (
        (None, settings, None),
        ("quspin", settings, None),
        (opt.make_sensor_model(n_axes=2, offset=0.005), settings, None),
        ("fieldline", settings, 15e-15),
        (stated, settings, 13e-15),
        (None, replace(settings, opm_noise=10e-15), 10e-15),
    ):
        assumed = start(cap, given, model).assumptions
        assert assumed.opm_noise == pytest.approx(level or 25e-15, rel=0.06)
        assert assumed.noise_source == (None if level else "empty room")


def test_a_room_with_fewer_samples_than_channels_gives_its_noise(cap, room):
    settings = Settings(room=room.copy().crop(0, 1), band=(20, 38))
    assert start(cap, settings).assumptions.opm_noise == pytest.approx(25e-15, rel=0.15)


def test_the_real_room_has_the_noise_of_its_spectrum(data, cap):
    raw = opt.read_recording(data / "cerca" / "empty-room_raw.fif").load_data()
    level = start(cap, Settings(room=raw, band=(10, 40))).assumptions.opm_noise
    raw.add_proj(mne.preprocessing.compute_proj_hfc(raw.info, 3)).apply_proj()
    spectra = raw.compute_psd("welch", 10, 40, picks="mag", window="hann", n_fft=1024)
    assert level == pytest.approx(np.median(spectra.get_data().mean(1)) ** 0.5, rel=0.2)


def test_a_covariance_gives_each_channel_its_own_noise(cap):
    rng = np.random.default_rng(0)
    stds = 1e-13 * np.exp(rng.uniform(0, 1, 40))
    uniform = 1e-11 * read_geometry(cap).axes
    cov = mne.Covariance(
        np.diag(stds**2) + uniform @ uniform.T, cap.ch_names, cap.ch_names[:1], [], 1
    )
    with pytest.warns(RuntimeWarning, match="little of a brain's background"):
        scores = opt.evaluate_array(cap, noise_cov=cov, band=(5, 30), amplitude=20e-9)
    bound = opt.compute_localization_error(cap, noise_cov=cov, amplitude=20e-9)
    assert scores.values["localization_error"] == pytest.approx(np.median(bound.data))
    np.testing.assert_allclose(scores.assumptions.channel_noise, stds[1:] / 5, 0.05)
    assert "Measured noise" in str(scores) and "20 nA·m" in str(scores)
    own = mne.Covariance(stds**2, cap.ch_names, cap.ch_names[:1], [], 1)
    bits = opt.compute_information_capacity(
        scores.forward,
        own,
        source_std=scores.assumptions.source_moment / scores.forward["nsource"] ** 0.5,
    )
    assert scores.values["information_capacity"] == pytest.approx(bits, rel=0.02)
    with pytest.raises(ValueError, match="noise_cov lacks"):
        opt.evaluate_array(cap, noise_cov=cov.copy().pick_channels(cap.ch_names[:9]))


def test_a_room_gives_each_of_its_own_channels_its_noise(cap, room):
    louder = room.copy().apply_function(
        lambda x: x + 2e-12 * np.random.default_rng(1).normal(size=x.shape), picks=[3]
    )
    levels = start(cap, Settings(room=louder, band=(5, 200))).assumptions.channel_noise
    assert levels[3] == pytest.approx(np.hypot(25e-15, 2e-12 / 500**0.5), rel=0.1)
    assert np.median(levels) == pytest.approx(25e-15, rel=0.05)


def test_the_experiment_scales_the_scores_as_theory_says(cap):
    silent = Settings(room=0.0, gain_error=0, angle_error=0)
    usual = score(cap, silent)
    other = score(cap, replace(silent, amplitude=30e-9, n_averages=25))
    assert other.values[ERROR] == pytest.approx(usual.values[ERROR] / 1.5)
    assert other.values[TRIALS] == pytest.approx(usual.values[TRIALS] / 9)
    gain = usual.forward["sol"]["data"].astype(float)
    matrix = gain @ gain.T * 1e-14 / gain.shape[1] + 1.69e-26 * np.eye(40)
    trials = opt.compute_trials_needed(
        usual.forward, mne.Covariance(matrix, cap.ch_names, [], [], 1)
    )
    assert usual.values[TRIALS] == pytest.approx(np.median(trials.data), rel=1e-3)
    assert "No verdict" in write_verdict([usual, other])


@pytest.mark.accuracy
def test_the_background_at_which_the_lead_changes_is_true(cap):
    few = opt.make_scalp_array(n_sensors=16, n_axes=2)
    quiet = opt.make_sensor_model(noise=4e-15, n_axes=2)

    def compare(moment):
        settings = Settings(source_moment=moment)
        return [
            score(cap, settings, "quspin", "Many"),
            score(few, settings, quiet, "Few"),
        ]

    arrays = compare(100e-9)
    factor = find_turn(list_entries(arrays)[None], "background").factor
    errors = [array.values[ERROR] for array in compare(100e-9 * factor)]
    assert max(errors) / min(errors) == pytest.approx(1.1, abs=0.03)


def test_housings_that_overlap_are_told(anatomy):
    baby = anatomy.at_age(0)
    info = opt.make_scalp_array(baby, n_sensors=128, sensor_model="quspin-triaxial")
    scores = start(info, Settings(), "quspin-triaxial", head=baby)
    assert "housings overlap" in scores.notes[0]
    assert "cannot be built" in write_verdict([scores])["Caution"]


def test_each_head_of_a_group_gets_its_own_seating(anatomy):
    group = read_group([anatomy.at_age(2), anatomy.at_age(18)])
    info = opt.make_scalp_array(group.heads, n_sensors=20, n_axes=2)
    for slide, widest in ((0.0, (0.015, 0.05)), (0.04, (0.005, 0.0052))):
        model = opt.make_sensor_model("fieldline", slide=slide)
        worn = move_to_head(
            seat("Cap", info, group.largest, Settings(sensor_model=model)), group, 0
        )
        gaps = HeadShape(worn.anatomy).mesh.nearest(read_geometry(worn.info).positions)
        assert widest[0] <= gaps.distance.max() < widest[1]
        assert gaps.distance.min() > 0.005 - 1e-6


def test_every_row_is_in_the_glossary():
    glossary = (Path(__file__).parents[2] / "doc" / "glossary.rst").read_text("utf-8")
    terms = re.findall(r"(?m)^    (\S.*)$", glossary.lower())
    rows = [*SCORES.values(), *(s for group in EXTRAS.values() for s in group.values())]
    assert not {row.label.split(",")[0].lower() for row in rows} - set(terms)
