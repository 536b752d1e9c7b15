"""Where artefacts come from, and the fields of the magnetic dipoles that model them."""

import numpy as np

from ..physics.dipoles import magnetic_dipole_readings
from ..physics.interference import distant_moment_std
from ..physics.points import fit_sphere, normalize
from ..sensors.basis import integrate_basis
from ..sensors.geometry import Geometry
from ..sensors.noise import channel_noise
from .colors import tint

# Typical places in an adult's head frame, in m.
PLACES = {
    "heart": (-0.03, 0.04, -0.28),
    "dental": (0.02, 0.06, -0.06),
    "cable": (0.15, -0.04, 0.05),
}
_NECK = [(x, -0.075, z) for x in (-0.04, 0.04) for z in (-0.06, -0.09)]
# A cable's bursts come from this far (m) outside the helmet, about so often (s).
_OFF_HELMET, _BURST_EVERY = 0.04, 10.0
ARTEFACTS = (*PLACES, "movement", "muscle", "bursts")


def read_magnetic_dipoles(geometry: Geometry, places: np.ndarray) -> np.ndarray:
    """Give the fields of dipoles along x, y and z, over mu_0 / 4 pi.

    The shape is (n_channels, n_places, 3).
    """
    fields = np.empty((len(geometry), len(places), 3))
    for channels, points, starts in geometry.blocks(256):
        readings = magnetic_dipole_readings(
            geometry.points[points], geometry.weighted_normals[points], places
        )
        is_summed = len(starts) < len(readings)
        fields[channels] = np.add.reduceat(readings, starts) if is_summed else readings
    return fields


def make_artefact(
    kind: str,
    geometry: Geometry,
    level: float,
    n_times: int,
    sfreq: float,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Give an artefact's patterns, with an RMS over channels, and their waveforms."""
    times = np.arange(n_times) / sfreq
    weights = 1 / channel_noise(geometry, None)[:, None]
    if kind == "bursts":
        patterns, waveforms = _draw_bursts(geometry, times, sfreq, rng)
        sizes = np.sqrt(np.mean((weights * patterns) ** 2, axis=0))
        return level * patterns / sizes, waveforms
    if kind == "muscle":
        fields = read_magnetic_dipoles(geometry, np.array(_NECK))
        patterns = np.vecdot(fields, rng.normal(size=(len(_NECK), 3)))
        waveforms, tone = rng.normal(size=(2, len(_NECK), n_times))
        tone = tint(tone, lambda f: 1 / (1 + (f / 0.3) ** 3), sfreq)
        waveforms = tint(
            waveforms, lambda f: f**2 / (f**2 + 30**2) / (1 + (f / 150) ** 2), sfreq
        )
        waveforms *= np.exp(tone / tone.std() / 2)
    elif kind == "movement":
        # A head that nods and turns slowly, in a room's static field and its gradient.
        center = geometry.positions.mean(axis=0)
        harmonics = integrate_basis(geometry, center, 0, 2) * distant_moment_std(2)
        patterns = harmonics @ rng.normal(size=(8, 5))
        rates, phases = rng.uniform(0.1, 1.0, (5, 1)), rng.uniform(0, 2 * np.pi, (5, 1))
        waveforms = np.sin(2 * np.pi * rates * times + phases)
    else:
        fields = read_magnetic_dipoles(geometry, np.array([PLACES[kind]]))[:, 0]
        patterns = fields @ rng.normal(size=(3, 1))
        waveforms = rng.normal(size=(1, n_times))
        if kind == "heart":
            beat = (times % 0.9 - 0.45) / 0.012
            waveforms = ((1 - beat**2) * np.exp(-(beat**2) / 2))[None]
    power = np.mean((weights * patterns) ** 2, axis=0) @ np.mean(waveforms**2, axis=1)
    return patterns * level / np.sqrt(power or 1.0), waveforms


def _draw_bursts(
    geometry: Geometry, times: np.ndarray, sfreq: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Give bursts of 1 to 4 s, each from a new place, at an RMS of 1."""
    count = max(round(times[-1] / _BURST_EVERY), 1)
    beside = rng.choice(geometry.positions, count) + rng.normal(0, 0.005, (count, 3))
    places = beside + _OFF_HELMET * normalize(
        beside - fit_sphere(geometry.positions)[0]
    )
    fields = read_magnetic_dipoles(geometry, places)
    waveforms = tint(
        rng.normal(size=(count, len(times))), lambda f: f / (f**2 + 10**2), sfreq
    )
    starts = rng.uniform(0, times[-1], (count, 1))
    lengths = rng.uniform(1, 4, (count, 1))
    inside = np.minimum(times - starts, starts + lengths - times)
    waveforms *= np.clip(inside / 0.1, 0, 1) / waveforms.std()
    return np.vecdot(fields, rng.normal(size=(count, 3))), waveforms
