"""What no filter is fitted to: events, what is locked to them, lines and slow bands."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_optarray.cleaning.estimation.admission import find_objection
from mne_optarray.cleaning.estimation.cross_spectra import (
    MOST_LEVERAGE,
    measure_cross_spectra,
)
from mne_optarray.cleaning.estimation.locked import Piece, subtract_locked
from mne_optarray.physics.sparing import fit_readers
from mne_optarray.sensors.events import read_events

ONSETS = np.array([100, 350, 700, 901])


def make_triggered(levels):
    info = mne.create_info(["STI"], 100.0, "stim")
    return mne.io.RawArray(levels[None], info, first_samp=77)


def pulses(heights):
    levels = np.zeros(1000)
    for onset, height in zip(ONSETS, heights, strict=True):
        levels[onset : onset + 20] = height
    return levels


def test_digital_triggers_are_those_that_mne_finds():
    raw = make_triggered(pulses([1, 4, 1, 4]))
    given = mne.find_events(raw)
    for found in (read_events(raw), read_events(raw, given)):
        assert [at.tolist() for at in found.values()] == [[100, 700], [350, 901]]


@pytest.mark.parametrize("sign", [1, -1])
def test_an_analogue_trigger_counts_once_for_each_pulse(sign):
    noise = np.random.default_rng(0).normal(0, 0.01, 1000)
    raw = make_triggered(2.5 + sign * (pulses([5.0] * 4) - 2.5) + noise)
    (found,) = read_events(raw).values()
    assert_array_equal(found, ONSETS)
    assert not read_events(make_triggered(0.5 + noise))


def test_a_stim_channel_that_carries_a_signal_has_no_events():
    counts = np.random.default_rng(0).integers(4096, size=(1, 1000))
    assert not read_events(mne.io.RawArray(counts, mne.create_info(1, 1000.0, "stim")))


def test_annotations_are_events_unless_they_mark_faults():
    raw = make_triggered(np.zeros(1000))
    raw.set_annotations(mne.Annotations([1, 2, 3], 0.1, ["go", "bad blink", "EDGE"]))
    expected = mne.events_from_annotations(raw)[0][:, 0] - raw.first_samp
    assert {kind: at.tolist() for kind, at in read_events(raw).items()} == {
        "go": expected.tolist()
    }
    assert not read_events(raw, [])


@pytest.mark.parametrize(
    ("events", "cause"),
    [([1, 2, 3], "shape"), ([[1.5, 0, 1]], "integers"), ([[5000, 0, 1]], "first_samp")],
)
def test_wrong_events_are_refused(events, cause):
    with pytest.raises(ValueError, match=cause):
        read_events(make_triggered(np.zeros(1000)), events)


@pytest.mark.parametrize("jitter", [0, 30])
@pytest.mark.parametrize("seed", range(3))
def test_overlapping_responses_of_two_kinds_are_taken_out(seed, jitter):
    rng = np.random.default_rng(seed)
    onsets = 200 + np.cumsum(60 + rng.integers(jitter + 1, size=100))
    is_first = rng.random(100) < 0.5
    events = {"left": onsets[is_first], "right": onsets[~is_first]}
    locked = np.zeros((3, onsets[-1] + 300))
    for own in events.values():
        response = rng.normal(size=(3, 150)) * np.hanning(150)
        for onset in own:
            locked[:, onset - 30 : onset + 120] += response
    samples = locked + 1e6 * rng.normal(size=(3, 1))
    # The pieces are cut in the middle of a response.
    pieces = [
        Piece(samples[:, :3000], 0, events),
        Piece(samples[:, 3100:], 3100, events),
    ]
    assert 0 < subtract_locked(pieces, 100.0) < 0.1
    for piece in pieces:
        assert np.diff(piece.samples).std() < 0.01 * np.diff(locked).std()


def test_events_with_names_of_their_own_are_pooled():
    samples = np.tile(np.r_[np.hanning(50), np.zeros(150)], (1, 20))
    events = {f"word {number}": np.array([200 * number]) for number in range(20)}
    assert subtract_locked([Piece(samples, 0, events)], 100.0) < 0.1
    assert samples.std() < 0.01
    assert not subtract_locked(
        [Piece(samples, 0, {"start": np.array([0, 900])})], 100.0
    )


def measure(samples, line_freq=None):
    raw = mne.io.RawArray(samples, mne.create_info(len(samples), 200.0, "mag"))
    raw.info["line_freq"] = line_freq
    return measure_cross_spectra([raw], [], (2.0, 100.0), 0.0, 1.0)


def test_a_faint_line_beside_loud_noise_is_kept_from_the_fit():
    rng, times = np.random.default_rng(0), np.arange(12_000) / 200
    loud, faint = np.linalg.qr(rng.normal(size=(16, 2)))[0].T
    samples = rng.normal(size=(16, 12_000)) + np.outer(loud, rng.normal(0, 300, 12_000))
    samples += np.outer(faint, 3 * np.sqrt(2) * np.sin(2 * np.pi * 40.2 * times))
    fitting = measure(samples).weigh((2.0, 100.0), with_lower=False)
    assert faint @ fitting.whole @ faint == pytest.approx(1, 0.1)
    assert faint @ fitting.unfitted.regular @ faint == pytest.approx(9, 0.1)
    assert np.trace(fitting.unfitted.regular) < 100  # and not the loud noise
    assert not measure(samples, line_freq=40).lines.any()


def test_a_band_that_no_segment_resolves_is_refused():
    raw = mne.io.RawArray(np.eye(4, 20), mne.create_info(4, 200.0, "mag"))
    spectra = measure_cross_spectra([raw], [], (11.0, 12.0), 0.0, 1.0)
    with pytest.raises(ValueError, match="too short to resolve 11 to 12 Hz"):
        spectra.weigh((11.0, 12.0), with_lower=False)


def test_a_regression_takes_little_of_a_slow_signal():
    """Ten slow artefacts, each seen by a reference, meet forty slow sources."""
    rng, frequencies = np.random.default_rng(0), np.fft.rfftfreq(8000, 1 / 200)
    slow = np.fft.irfft(np.fft.rfft(rng.normal(size=(50, 8000))) * (frequencies < 0.6))
    references = 1e3 * slow[:10] + rng.normal(size=(10, 8000))
    plain, bounded = [], []
    for source in slow[10:]:
        samples = np.vstack([references, source + rng.normal(size=8000)])
        weighted = measure(samples).weigh((0, 100.0), with_lower=False).whole
        for losses, c in ((plain, np.cov(samples)), (bounded, weighted)):
            taken = np.linalg.solve(c[:10, :10], c[:10, 10]) @ references
            losses.append(taken @ source / (source @ source))
    assert np.mean(plain) == pytest.approx(10 / 48, 0.25)
    assert np.mean(bounded) < 1.5 * MOST_LEVERAGE


@pytest.mark.parametrize("seed", range(5))
def test_readers_take_an_artefact_and_spare_every_source(seed):
    rng = np.random.default_rng(seed)
    sources = rng.normal(size=(30, 12)) @ rng.normal(size=(12, 200))
    sources /= np.linalg.norm(sources, axis=0)
    artefacts = 300 * (sources[:, :2] + rng.normal(0, 0.15, (30, 2)))
    step = np.eye(30) - artefacts @ fit_readers(artefacts, np.eye(30), sources, 0.05)
    assert np.sum((step @ sources) ** 2, axis=0).min() >= 0.95
    assert_allclose(step @ artefacts, 0, atol=0.1)


def test_one_rule_admits_a_stage():
    assert find_objection("spatial", 1.5, 0.05) is None
    assert "not fitted to" in find_objection("spatial", 0.9, 0.0)
    assert "not fitted to" in find_objection("bursts", np.nan, 0.0)
    assert "would lose 20%" in find_objection("spatial", 30, 0.2)
    assert "no data to test it on" in find_objection("spatial", 2, 0.0, False)
