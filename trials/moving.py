"""A participant who moves, in a head that is not the template, with known spikes."""

from typing import NamedTuple
from unittest.mock import patch

import mne
import numpy as np
from mne.transforms import apply_trans, invert_transform

import mne_optarray as opt
from mne_optarray.physics.points import fit_sphere, normalize
from mne_optarray.sensors.geometry import read_geometry
from mne_optarray.simulation.artefacts import make_artefact

from .reference import wire_field

SFREQ = 500.0
_SENSORS = {
    "gain_error": 0.02,
    "angle_error": 1.0,
    "sensor_bandwidth": 135.0,
    "bandwidth_error": 0.1,
}
_MOVING = {"remnant_field": 3e-9, "cross_axis_error": 0.03}
_BODY = {"heart": 1e-12, "muscle": 5e-13}


class MovingTrial(NamedTuple):
    """A recording, and the same with only its brain, and with only its spikes."""

    raw: mne.io.RawArray
    empty_room: mne.io.RawArray
    brain: mne.io.RawArray
    spikes: mne.io.RawArray
    events: np.ndarray  # of an evoked response
    place: np.ndarray  # of its source

    def measure_snr(self, cleaned: mne.io.BaseRaw, is_projected: bool = False) -> float:
        """Give the SNR from 2 to 45 Hz, perhaps with the truth projected alike."""
        truth = self.brain.copy()
        truth.info["bads"] = cleaned.info["bads"]
        if is_projected:
            truth.add_proj(cleaned.info["projs"]).apply_proj()
        good = [name for name in cleaned.ch_names if name not in cleaned.info["bads"]]
        ours, true = (_band(each.get_data(good)) for each in (cleaned, truth))
        return float(10 * np.log10(np.sum(true**2) / np.sum((ours - true) ** 2)))

    def measure_spikes(self, clean) -> float:
        """Give the share of the spikes' power that a cleaning of ``Raw`` lets through.

        It is the part of the difference that the spikes make, that is in step with
        them.
        """
        spikes = self.spikes.get_data()
        without = mne.io.RawArray(self.raw.get_data() - spikes, self.raw.info)
        change = _band(clean(self.raw).get_data() - clean(without).get_data())
        spikes = _band(spikes)
        courses = np.linalg.svd(spikes, full_matrices=False)[2][:_N_FOCI]
        return float(np.sum((change @ courses.T) ** 2) / np.sum(spikes**2))

    def count_trials(self, cleaned: mne.io.BaseRaw) -> float:
        """Give the share of the trials that no annotation costs."""
        return len(mne.Epochs(cleaned, self.events, preload=True)) / len(self.events)


_N_FOCI = 3


def make_moving_trial(
    n_sensors: int,
    n_axes: int,
    seed: int,
    *,
    duration: float = 100.0,
    is_moving: bool = True,
    cables: str | None = "dipoles",
    turn: float = 3.0,
) -> MovingTrial:
    """Simulate a head that turns by some degrees. A still one has no cables either."""
    rng = np.random.default_rng(seed)
    info = opt.make_scalp_array(n_sensors=n_sensors, n_axes=n_axes)
    info = mne.io.RawArray(np.zeros((info["nchan"], 8)), info).resample(SFREQ).info
    head, times = (
        opt.read_anatomy().scaled(0.96),
        np.arange(round(duration * SFREQ)) / SFREQ,
    )
    to_head, cortex = invert_transform(head.trans), head.dense_src[0]
    places = apply_trans(to_head, cortex["rr"])
    normals = apply_trans(to_head, cortex["nn"], move=False)
    spokes = places - [0, 0.01, 0.045]
    # Shallow sources in the walls of sulci, which a low order is apt to lose.
    depths = np.linalg.norm(spokes, axis=1)
    is_seen = np.abs(np.vecdot(spokes, normals)) < 0.4 * depths
    is_seen &= (depths > np.quantile(depths, 0.7)) & (places[:, 2] > 0.04)
    evoked, *foci = rng.choice(np.flatnonzero(is_seen), 1 + _N_FOCI)
    spikes = []
    for focus in foci:
        lags = (
            times - rng.uniform(1, duration - 1, (max(round(duration / 30), 1), 1))
        ) / 0.012
        wave = 4e-7 * np.sum((1 - lags**2) * np.exp(-(lags**2) / 2), axis=0)
        spikes.append((places[focus], normals[focus], wave))
    response = 3e-8 * np.exp(-(((times % 1 - 0.1) / 0.02) ** 2) / 2)
    sources = [*spikes, (places[evoked], normals[evoked], response)]
    common = {"colored": True, "rng": seed, **_SENSORS}
    silent = {"interference": 0, "opm_noise": 0, **common}
    artefacts = (
        _BODY | {"bursts": 3e-12} if is_moving and cables == "dipoles" else _BODY
    )
    with patch("mne_optarray.simulation.movement._TURN", turn):
        raw, room = opt.simulate_recording(
            info,
            head,
            sources=sources,
            interference=2e-11,
            opm_noise=15e-15,
            artefacts=artefacts,
            **common,
            **_MOVING if is_moving else {},
        )
    if is_moving and cables == "wires":
        raw[:] = raw.get_data() + _swing_wires(info, times, rng)
    onsets = (SFREQ * np.arange(1, int(duration) - 1)).astype(int)
    return MovingTrial(
        raw,
        room,
        opt.simulate_recording(info, head, sources=sources, **silent)[0],
        opt.simulate_recording(info, head, sources=spikes, brain_noise=0, **silent)[0],
        np.c_[onsets, 0 * onsets, 0 * onsets + 1],
        places[evoked],
    )


def _swing_wires(
    info: mne.Info, times: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Give bursts of 3 pT as the simulation's, each from a wire 4 cm off the helmet."""
    geometry = read_geometry(info)
    courses = make_artefact("bursts", geometry, 1.0, len(times), SFREQ, rng)[1]
    sensors = rng.choice(geometry.positions, len(courses))
    outward = normalize(sensors - fit_sphere(geometry.positions)[0])
    fields = np.hstack(
        [
            wire_field(info, place, way, rng)
            for place, way in zip(sensors + 0.04 * outward, outward, strict=True)
        ]
    )
    return 3e-12 * fields / np.sqrt(np.mean(fields**2, axis=0)) @ courses


def _band(data: np.ndarray) -> np.ndarray:
    """Keep 2 to 45 Hz, and drop a second at each end, where that filter is unsure."""
    options = {"method": "iir", "iir_params": {"order": 6, "ftype": "butter"}}
    band = mne.filter.filter_data(data, SFREQ, 2, 45, **options, verbose="error")
    return band[:, round(SFREQ) : -round(SFREQ)]
