"""Brute-force references for the tests and the benchmarks.

Nothing here uses the tuner's own models: the room is a few explicit dipoles, and
filters run through MNE.
"""

from typing import Any, NamedTuple

import mne
import numpy as np
from scipy import linalg

from mne_optarray.sensors.geometry import read_geometry


class Simulation(NamedTuple):
    """A recording whose brain signal is known."""

    raw: mne.io.RawArray
    empty_room: mne.io.RawArray
    brain: np.ndarray
    weights: np.ndarray  # that put planar gradiometers on the magnetometers' scale
    gains: np.ndarray  # the channels' true gains, as a column


def magnetic_dipole_fields(
    info: mne.Info, sources: np.ndarray, moments: np.ndarray
) -> np.ndarray:
    """Give each channel's reading of each dipole, over mu_0 / 4 pi."""
    geometry = read_geometry(info)
    offsets = geometry.points[:, None] - sources
    distances = np.linalg.norm(offsets, axis=2, keepdims=True)
    along = np.sum(offsets * moments, axis=2, keepdims=True)
    fields = 3 * along * offsets / distances**5 - moments / distances**3
    readings = np.einsum("psi,pi->ps", fields, geometry.weighted_normals)
    return np.add.reduceat(readings, geometry.bounds[:-1])


def wire_field(
    info: mne.Info, place: np.ndarray, outward: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Give, as a column, the field of a long, straight wire that passes the helmet.

    It runs across the outward direction, and its current returns far away.
    """
    geometry = read_geometry(info)
    along = np.cross(outward, rng.normal(size=3))
    around = np.cross(along / np.linalg.norm(along), geometry.points - place)
    readings = np.vecdot(around, geometry.weighted_normals) / np.vecdot(around, around)
    return np.add.reduceat(readings, geometry.bounds[:-1])[:, None]


def draw_room(info: mne.Info, rng: np.random.Generator, n_sources: int) -> np.ndarray:
    """Draw patterns of dipoles 1 to 3 m away, each about as strong at the head."""
    directions, moments = rng.normal(size=(2, n_sources, 3))
    distances = rng.uniform(1, 3, (n_sources, 1))
    sources = distances * directions / np.linalg.norm(directions, axis=1)[:, None]
    return magnetic_dipole_fields(info, sources, moments * distances**3)


def simulate(
    info: mne.Info,
    forward: mne.Forward,
    seed: int = 0,
    interference: float = 3e-12,
    n_times: int = 6000,
    n_active: int | None = None,
    n_room: int = 6,
    gain_error: float = 0.01,
    louder: float = 1.0,
) -> Simulation:
    """Mix 300 fT of brain, 100 fT of sensor noise, and a room that gets ``louder``."""
    rng = np.random.default_rng(seed)
    gain = forward["sol"]["data"].astype(float)
    if n_active:
        gain = gain[:, rng.choice(gain.shape[1], n_active, replace=False)]
    weights = np.where(np.array(info.get_channel_types()) == "grad", 0.01, 1.0)
    errors = 1 + gain_error * rng.normal(size=(len(gain), 1))

    def scale(patterns: np.ndarray, rms: float) -> np.ndarray:
        patterns = errors * patterns
        power = np.sum((weights[:, None] * patterns) ** 2) / len(patterns)
        return patterns * rms / np.sqrt(power)

    mixing = np.linalg.qr(scale(gain, 300e-15).T)[1].T
    room = scale(draw_room(info, rng, n_room), interference)

    def draw_noise(factor: float) -> np.ndarray:
        white = 100e-15 * rng.normal(size=(len(gain), n_times)) / weights[:, None]
        return white + factor * room @ rng.normal(size=(n_room, n_times))

    brain = mixing @ rng.normal(size=(mixing.shape[1], n_times))
    raw = mne.io.RawArray(brain + draw_noise(louder), info)
    return Simulation(
        raw, mne.io.RawArray(draw_noise(1.0), info), brain, weights, errors
    )


def measure_snr(
    simulation: Simulation, cleaned: mne.io.BaseRaw, picks: Any = slice(None)
) -> float:
    """Measure the brain signal's power over that of all errors, in dB."""
    weights = simulation.weights[picks, None]
    brain = weights * simulation.brain[picks]
    error = weights * cleaned.get_data()[: len(simulation.brain)][picks] - brain
    return 10 * np.log10(np.sum(brain**2) / np.sum(error**2))


def run_in_mne(raw: mne.io.BaseRaw, candidate: Any) -> mne.io.BaseRaw:
    """Run one of the tuner's candidates with MNE's own HFC or Maxwell filter."""
    if candidate.method == "hfc":
        projs = mne.preprocessing.compute_proj_hfc(raw.info, candidate.ext_order)
        return raw.copy().add_proj(projs).apply_proj(verbose="error")
    if candidate.is_projector:
        return raw.copy().add_proj([*candidate.projs]).apply_proj(verbose="error")
    return mne.preprocessing.maxwell_filter(raw, **candidate.maxwell_kwargs)


def covariances(simulation: Simulation) -> list[mne.Covariance]:
    """Give the noise and the data covariance."""
    return [
        mne.Covariance(np.cov(raw.get_data()), raw.ch_names, [], [], raw.n_times - 1)
        for raw in (simulation.empty_room, simulation.raw)
    ]


def simulate_isr(
    lead: np.ndarray,
    signal: np.ndarray,
    noise: np.ndarray,
    rng: np.random.Generator,
    seconds: int = 300,
) -> tuple[np.ndarray, np.ndarray]:
    """Beamform data at 350 Hz as Nugent et al. do; give the correlations and SNRs."""
    n_times, root_band = seconds * 350, np.sqrt(175)
    series = rng.normal(size=(signal.shape[1], n_times))
    data = 25e-9 * signal @ series
    data += 1e-9 * root_band * noise @ rng.normal(size=(noise.shape[1], n_times))
    data += 10e-15 * root_band * rng.normal(size=data.shape)
    covariance = np.cov(data)
    inverse, rows = np.linalg.inv(covariance), []
    for gain in lead.swapaxes(0, 1):
        pair = (gain.T @ inverse @ gain, gain.T @ inverse @ inverse @ gain)
        field = gain @ linalg.eigh(*pair)[1][:, -1]
        rows.append(inverse @ field / (field @ inverse @ field))
    weights = np.array(rows)
    rebuilt = weights @ data
    snr = rebuilt.var(axis=1) / np.sum((10e-15 * root_band * weights) ** 2, axis=1)
    return np.abs(np.corrcoef(rebuilt, series)[: len(series), len(series) :]), snr
