"""The brain signal and the noise that a filter will meet.

All matrices here are weighted, so that each type of channel has the same noise.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import mne
import numpy as np

from ..physics.interference import (
    DISTANCES,
    MODEL_ORDER,
    Noise,
    distant_moment_std,
)
from ..physics.subspaces import principal_axes
from ..sensors.basis import integrate_basis
from ..sensors.noise import align_covariance, channel_noise
from .brain import BrainModel
from .channels import Channels


class Levels(NamedTuple):
    """What stands in for missing measurements: RMS fields in T, and a fraction."""

    brain: float
    sensor_noise: float
    interference: float
    gain_error: float


@dataclass
class Scene:
    """Covariances of the weighted channels, and where they came from."""

    weights: np.ndarray
    brain: np.ndarray
    noise: np.ndarray
    parts: Noise
    patterns: np.ndarray  # of the empty room, as columns, for extended SSS
    n_fitted: float | None = None  # samples that gave both the patterns and the noise
    assumptions: dict[str, str] = field(default_factory=dict)
    cautions: list[str] = field(default_factory=list)


def assume_scene(
    channels: Channels,
    model: BrainModel,
    levels: Levels,
    noise_cov: mne.Covariance | None,
) -> Scene:
    """Set up the scene that the stated levels describe."""
    geometry = channels.geometry
    weights = _weigh_types(channels, noise_cov)
    fields = integrate_basis(geometry, model.center, 0, MODEL_ORDER)
    fields *= levels.interference * weights[:, None] * distant_moment_std(MODEL_ORDER)
    room = _add_gain_error(fields @ fields.T, levels.gain_error)
    brain = model.covariance * np.outer(weights, weights)
    brain *= levels.brain**2 / np.diag(brain).mean()
    sensors = np.full(len(geometry), levels.sensor_noise**2)
    scene = Scene(
        weights,
        _add_gain_error(brain, levels.gain_error),
        room + np.diag(sensors),
        Noise(sensors, room),
        np.empty((len(geometry), 0)),
    )
    scene.assumptions.update(
        {
            "Head": model.description,
            "Brain signal": f"Assumed: {in_femtotesla(levels.brain)}.",
            "Sensor noise": f"Assumed: white, {in_femtotesla(levels.sensor_noise)}.",
            "Interference": (
                f"Assumed: {in_femtotesla(levels.interference)}, from all around at "
                f"{DISTANCES[0]:g} to {DISTANCES[1]:g} m, seen with a gain error of "
                f"{100 * levels.gain_error:g}%."
            ),
        }
    )
    return scene


def _weigh_types(channels: Channels, noise_cov: mne.Covariance | None) -> np.ndarray:
    """Give each type of channel the inverse of its noise, with magnetometers at 1."""
    geometry = channels.geometry
    std = channel_noise(geometry, None)
    kinds = geometry.is_gradiometer.astype(int) + geometry.is_planar
    if noise_cov is None or len(set(kinds)) == 1:
        return 1 / std
    matrix = align_covariance(noise_cov, geometry.ch_names, "noise_cov")
    for kind in set(kinds):
        block = matrix[np.ix_(kinds == kind, kinds == kind)]
        std[kinds == kind] = np.sqrt(np.median(principal_axes(block, 1e-13)[0]))
    return std[kinds.argmin()] / std


def _add_gain_error(covariance: np.ndarray, gain_error: float) -> np.ndarray:
    return covariance + gain_error**2 * np.diag(np.diag(covariance))


def in_femtotesla(field: float) -> str:
    """Write an RMS field to three digits."""
    return f"{float(f'{1e15 * field:.3g}'):,g} fT RMS"
