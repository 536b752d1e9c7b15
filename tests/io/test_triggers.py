"""Trigger lines keep their samples, and their code has every event."""

import mne
import numpy as np
import pytest
from makers import NAMES, RATE, write_cmeg, write_lvm, write_table
from numpy.testing import assert_allclose, assert_array_equal

import mne_optarray as opt
from mne_optarray.sensors.events import merge_events, read_events

pytestmark = pytest.mark.filterwarnings("ignore:.*HelmConfig.tsv is missing")


def draw_line(rng, count, onsets):
    """Give pulses of any width, swing and sign, on a line that rests anywhere."""
    line = np.full(count, rng.choice([0, 0.2, 5.0]))
    swing = rng.choice([0.5, 1, 3.3, 5]) * (-1 if line[0] > 1 else 1)
    for onset in onsets:
        line[onset : onset + rng.choice([1, 1, 2, 5, 30])] += swing
    return line + rng.normal(0, 0.01, count)


@pytest.mark.parametrize("seed", range(12))
def test_any_cerca_lines_come_through_with_all_their_events(tmp_path, seed):
    rng = np.random.default_rng(seed)
    volts, onsets = rng.normal(0, 0.01, (7, 4800)), 40 * rng.permutation(119) + 40
    tracker = np.cumsum(rng.normal(0, 0.3, 4800) * (rng.random(4800) < 0.1))
    volts[:3] = (
        draw_line(rng, 4800, onsets[:50]),
        tracker,
        draw_line(rng, 4800, onsets[50:]),
    )
    write_table(tmp_path)
    raw = opt.read_recording(write_cmeg(tmp_path / "run_meg.cMEG", volts))
    assert_array_equal(raw.get_data(NAMES[:3]), volts[:3])
    events = mne.find_events(raw)
    assert_array_equal(events[:, 0], np.sort(onsets))
    assert_array_equal(events[:, 2], np.where(np.isin(events[:, 0], onsets[:50]), 1, 4))


@pytest.mark.parametrize("milliseconds", [3, 4, 5])
def test_short_digital_pulses_all_count(tmp_path, milliseconds):
    times, starts = np.arange(4000) / 375, np.arange(1, 101) * 0.1013
    lags = times - starts[:, None]
    line = 1.0 * ((lags >= 0) & (lags < milliseconds / 1000)).any(axis=0)
    path = write_lvm(tmp_path / "a.lvm", {"Y1": np.sin(times), "Z1": times, "T1": line})
    raw = opt.read_recording(path)
    assert_array_equal(raw.get_data("T1")[0], line)
    assert_array_equal(mne.find_events(raw)[:, 0], np.ceil(375 * starts))


def test_a_line_rests_where_it_starts_and_each_level_has_a_code(tmp_path):
    volts = np.random.default_rng(0).normal(0, 0.01, (7, 2400))
    volts[0, 1300:] += 5
    for number, level in enumerate([1, 2, 3, 4, 2, 1], start=1):
        volts[1, 100 * number : 100 * number + 20] += level
        volts[1, 100 * number] -= 0.6 * level  # it rises in two samples
    volts[0, 800:1250] += 5
    write_table(tmp_path)
    raw = opt.read_recording(write_cmeg(tmp_path / "run_meg.cMEG", volts))
    events = mne.find_events(raw)
    assert_allclose(events[:, 0], [100, 200, 300, 400, 500, 600, 800, 1300], atol=1)
    assert events[:, 2].tolist() == [2, 10, 18, 26, 10, 2, 1, 1]


def test_events_after_lost_samples_keep_their_times(tmp_path):
    volts = np.random.default_rng(0).normal(0, 0.01, (7, 2640))
    volts[0, 2000:2010] += 5
    is_kept = np.arange(2640) // 120 % 8 != 7
    times = 3.8e9 + np.arange(2640) / RATE
    write_table(tmp_path)
    path = write_cmeg(tmp_path / "run_meg.cMEG", volts[:, is_kept], times[is_kept])
    with pytest.warns(RuntimeWarning, match="later times are true"):
        raw = opt.read_recording(path)
    assert mne.find_events(raw).tolist() == [[2000, 0, 1]]
    kept = raw.get_data(NAMES[:3], reject_by_annotation="omit")
    assert_array_equal(kept, volts[:3, is_kept])
    assert_array_equal(raw.get_data(0, 900, 1000), raw.get_data(0)[:, 900:1000])


def test_codes_that_were_saved_with_a_calibration_are_mnes(tmp_path):
    info = mne.create_info(["STI 014"], 1000.0, "stim")
    info["chs"][0]["cal"] = 0.0137
    codes = np.arange(5100) // 100 * (np.arange(5100) % 100 > 89) * 3.0
    mne.io.RawArray(codes[None], info).save(tmp_path / "a_raw.fif")
    raw = opt.read_recording(tmp_path / "a_raw.fif")
    expected = mne.find_events(raw)[:, 0]
    assert len(expected) == 50
    assert_array_equal(merge_events(read_events(raw)), expected)
