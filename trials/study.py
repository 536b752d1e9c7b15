"""A simulated study in BIDS, with an empty room and a few faults."""

from datetime import UTC, datetime
from pathlib import Path

import mne
import mne_bids
import numpy as np

import mne_optarray as opt

SFREQ = 250.0


def write_study(
    root: Path,
    n_subjects: int,
    n_runs: int,
    *,
    n_sensors: int = 20,
    duration: float = 12.0,
) -> None:
    """Write runs with a tone every second. One sensor is reversed for everybody.

    In each participant's first run the sidecar marks S004-Z bad, and in the last run
    S006-Y rails for a moment.
    """
    info = opt.make_scalp_array(n_sensors=n_sensors, n_axes=2, sensor="quspin")
    info = mne.io.RawArray(np.zeros((info["nchan"], 8)), info).resample(SFREQ).info
    info["line_freq"] = 50.0
    wave = 5e-8 * np.exp(-(((np.arange(round(SFREQ)) / SFREQ - 0.1) / 0.02) ** 2) / 2)
    for subject in range(1, n_subjects + 1):
        raw, room = opt.simulate_recording(
            info,
            sources=[((-0.05, 0.01, 0.06), (0, 1, 0), wave)],
            duration=duration * n_runs,
            brain_noise=3e-10,
            interference=1e-11,
            gain_error=0.02,
            faults=[
                ("reversed", "S003-Y"),
                ("railed", "S006-Y", duration * n_runs - 3.9, duration * n_runs - 3.8),
            ],
            rng=subject,
        )
        date = datetime(2024, 1, subject, tzinfo=UTC)
        options = {"format": "FIF", "allow_preload": True, "overwrite": True}
        where = {"root": root, "datatype": "meg"}
        noise = mne_bids.BIDSPath("emptyroom", f"{date:%Y%m%d}", "noise", **where)
        room = room.crop(0, duration, include_tmax=False) if n_runs > 1 else room
        mne_bids.write_raw_bids(room.set_meas_date(date), noise, **options)
        for number, samples in enumerate(np.hsplit(raw.get_data(), n_runs), start=1):
            run = mne.io.RawArray(samples, raw.info).set_meas_date(date)
            run.set_annotations(mne.Annotations(np.arange(1, duration - 1), 0, "tone"))
            path = mne_bids.BIDSPath(
                f"{subject:02d}", None, "tones", run=f"{number:02d}", **where
            )
            path = mne_bids.write_raw_bids(run, path, event_id={"tone": 7}, **options)
            if number == 1:
                mne_bids.mark_channels(path, ch_names="S004-Z", status="bad")
