"""Recordings whose truth the tuner does not know, for the tests and the benchmarks.

The head is smaller than the template and sits elsewhere. The sensors have errors of
gain and axis, and uneven noise. The brain has focal sources, a heart beats, and the
room has changed since it was recorded empty.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np

import mne_optarray as opt
from mne_optarray.head.anatomy import Anatomy
from mne_optarray.head.forward import make_forward
from mne_optarray.physics.subspaces import factor_covariance
from mne_optarray.simulation.errors import perturb_array
from trials.reference import draw_room, magnetic_dipole_fields

_N_FOCAL, _N_ROOM = 6, 6


HELMETS = [
    "helmets/M1p5_adult_S_info.tsv",
    "helmets/M1p5_4YO_locs.tsv",
    "helmets/fieldlinealpha1.mat",
    "fil/sub-noise_positions.tsv",
]


def seat(helmet: mne.Info) -> tuple[mne.Info, Anatomy]:
    """Seat a helmet on the largest template that it fits."""
    head = opt.read_anatomy()
    try:
        return opt.fit_array(helmet, head), head
    except opt.HelmetFitError as error:
        return opt.fit_array(helmet, head := head.scaled(error.scale)), head


def list_arrays(data: Path | None) -> Iterator[tuple[str, mne.Info, Anatomy]]:
    """Yield four even arrays, and any real helmets."""
    head = opt.read_anatomy()
    for count, n_axes in ((64, 1), (128, 1), (32, 2), (64, 3)):
        info = opt.make_scalp_array(head, n_sensors=count, n_axes=n_axes)
        yield f"{count} x {n_axes}", info, head
    for name in HELMETS if data else ():
        yield Path(name).stem, *seat(opt.read_array(data / name))


class Trial(NamedTuple):
    """A recording, its empty room, and the covariances that made the recording."""

    raw: mne.io.RawArray
    empty_room: mne.io.RawArray
    brain: np.ndarray
    noise: np.ndarray
    signal: np.ndarray  # the brain's part of the samples

    def measure(self, matrix: np.ndarray, n_averages: int = 1) -> float:
        """Give a filter's true output SNR, in dB."""
        change = matrix - np.eye(len(matrix))
        errors = np.vdot(change @ self.brain, change)
        errors += np.vdot(matrix @ self.noise, matrix) / n_averages
        return float(10 * np.log10(np.trace(self.brain) / errors))


def make_true_gain(info: mne.Info, anatomy: Anatomy) -> tuple[mne.Info, np.ndarray]:
    """Tilt the sensors by 1 degree, over a head that is 4% smaller and 3 mm off."""
    true = perturb_array(info, angle=1.0, origin=(0, 0, 0.04), rng=0)
    true["dev_head_t"]["trans"][:3, 3] += [0.002, -0.002, -0.001]
    forward = make_forward(true, anatomy.scaled(0.96), verbose=False)
    return true, forward["sol"]["data"].astype(float)


def make_trial(
    info: mne.Info,
    true: mne.Info,
    gain: np.ndarray,
    seed: int,
    *,
    metal: bool = False,
    n_times: int = 20_000,
) -> Trial:
    """Mix 300 fT of brain, 100 fT of sensor noise, a 500 fT heart and a 3 pT room.

    ``metal`` adds 2 pT sources in the mouth and beside the helmet, and 600 fT of alpha.
    """
    rng = np.random.default_rng(seed)
    brain, room = _draw_brain(gain, rng, metal), draw_room(true, rng, _N_ROOM + 1)
    before = _scale(room[:, :-1], 3e-12)
    during = [_scale(room * rng.lognormal(0, 0.5, _N_ROOM + 1), 3e-12)]
    chest = np.tile([-0.04, 0.03, -0.25], (3, 1))
    during += [
        _scale(magnetic_dipole_fields(true, chest, rng.normal(size=(3, 3))), 5e-13)
    ]
    for place in ([0.015, 0.065, -0.055], [-0.14, -0.05, 0.07]) if metal else ():
        field = magnetic_dipole_fields(true, np.array([place]), rng.normal(size=(1, 3)))
        during += [_scale(field, 2e-12)]
    gains = rng.normal(1, 0.02, (len(gain), 1))
    own = np.diag(1e-13 * rng.lognormal(0, 0.25, len(gain)))
    brain, noise = gains * brain, np.hstack([own, gains * np.hstack(during)])
    signal, rest, empty = (
        _draw_samples(mixing, n_times, rng)
        for mixing in (brain, noise, np.hstack([own, gains * before]))
    )
    raw, empty_room = (
        mne.io.RawArray(x, info, verbose=False) for x in (signal + rest, empty)
    )
    return Trial(raw, empty_room, brain @ brain.T, noise @ noise.T, signal)


def add_brain(noise: mne.io.BaseRaw, gain: np.ndarray, seed: int, rms: float) -> Trial:
    """Add a brain to a real noise's second half; its first half is the empty room."""
    rng = np.random.default_rng(seed)
    before, during = np.array_split(noise.get_data(), 2, axis=1)
    brain = _draw_samples(
        _scale(_draw_brain(gain, rng, False), rms), during.shape[1], rng
    )
    raw, empty_room = (
        mne.io.RawArray(data, noise.info, verbose=False)
        for data in (brain + during, before)
    )
    return Trial(raw, empty_room, np.cov(brain), np.cov(during), brain)


def _draw_brain(gain: np.ndarray, rng: np.random.Generator, alpha: bool) -> np.ndarray:
    """Give half of the power to an uneven background, and half to a few sources."""
    background = _scale(gain * rng.lognormal(0, 1, gain.shape[1]), 212e-15)
    parts = [background, _scale(rng.choice(gain, _N_FOCAL, axis=1), 212e-15)]
    if alpha:
        strong = np.argsort(np.linalg.norm(gain, axis=0))[gain.shape[1] // 2 :]
        parts.append(_scale(gain[:, rng.choice(strong, 1)], 600e-15))
    return np.hstack(parts)


def _scale(patterns: np.ndarray, rms: float) -> np.ndarray:
    return patterns * rms * np.sqrt(len(patterns)) / np.linalg.norm(patterns)


def _draw_samples(
    mixing: np.ndarray, n_times: int, rng: np.random.Generator
) -> np.ndarray:
    square = factor_covariance(mixing @ mixing.T)
    return square @ rng.normal(size=(square.shape[1], n_times))
