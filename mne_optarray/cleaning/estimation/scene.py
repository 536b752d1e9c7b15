"""The brain signal and the noise that a filter will meet.

All matrices here are weighted, so that each type of channel has the same noise.
"""

from dataclasses import dataclass
from typing import NamedTuple

import mne
import numpy as np

from ...physics.interference import (
    DISTANCES,
    MODEL_ORDER,
    distant_moment_std,
)
from ...physics.subspaces import principal_axes
from ...sensors.basis import integrate_basis
from ...sensors.noise import align_covariance, channel_noise
from ..brain import BrainModel
from ..channels import Channels
from .evidence import Finding, NoiseFloor


class Levels(NamedTuple):
    """What stands in for missing measurements: RMS fields in T, and a fraction."""

    brain: float
    noise_std: float
    interference: float
    gain_error: float


@dataclass(frozen=True)
class Scene:
    """Covariances of the weighted channels, and where they came from."""

    weights: np.ndarray
    brain: np.ndarray
    noise: np.ndarray  # all that is not brain
    steady_noise: np.ndarray  # the same without its sampling error, to build filters on
    own_variances: np.ndarray  # each channel's own part of the noise
    interference: np.ndarray  # the part that channels share
    # What could be a response in an artefact's pattern. The scores count it as
    # interference, which it mostly is, but a filter is built as if it were the brain's.
    hidden: np.ndarray
    distant: np.ndarray  # of a typical room, of 1 T
    reserve: np.ndarray  # interference that an empty room cannot rule out
    room_patterns: np.ndarray  # as columns, strongest first
    data_patterns: np.ndarray  # the interference that the recording gave evidence of
    located: np.ndarray  # the part of that which comes from dipoles outside the head
    modelled: np.ndarray  # and the part that is known by its physical model alone
    doubtful: np.ndarray  # its other loud patterns, which count as the brain's
    assumptions: dict[str, str]
    cautions: tuple[str, ...] = ()
    n_fitted: float = 0  # the samples, if they gave both the patterns and the noise
    brain_leak: float = 0  # the brain's share that sampling put in the interference
    is_from_data: bool = False
    is_scarce: bool = False  # whether the data are too few to fit a filter to
    is_quieter: bool = False  # whether they are quieter than their empty room
    lacks_brain: bool = False  # whether they show none, so that it is assumed
    findings: tuple[Finding, ...] = ()  # each loud pattern of the recording
    floor: NoiseFloor | None = None  # that they stand out from
    projector: np.ndarray | None = None  # weighted, that the recording has been through

    def expect_data(self) -> np.ndarray:
        """Give the covariance in SI units of data from this or any like room."""
        total = self.brain + self.steady_noise + np.diag(self.own_variances) / 10
        total += self.hidden + np.diag(self.interference).mean() * self.distant
        return total / np.outer(self.weights, self.weights)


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
    fields *= weights[:, None] * distant_moment_std(MODEL_ORDER)
    distant = add_gain_error(fields @ fields.T, levels.gain_error)
    room = levels.interference**2 * distant
    brain = model.covariance * np.outer(weights, weights)
    brain *= levels.brain**2 / np.diag(brain).mean()
    own = np.full(len(geometry), levels.noise_std**2)
    return Scene(
        weights=weights,
        brain=add_gain_error(brain, levels.gain_error),
        noise=room + np.diag(own),
        steady_noise=room + np.diag(own),
        own_variances=own,
        interference=room,
        hidden=np.zeros_like(room),
        distant=distant,
        reserve=np.zeros_like(room),
        room_patterns=np.empty((len(geometry), 0)),
        located=np.empty((len(geometry), 0)),
        modelled=np.empty((len(geometry), 0)),
        doubtful=np.empty((len(geometry), 0)),
        data_patterns=np.empty((len(geometry), 0)),
        assumptions={
            "Head": model.description,
            "Brain signal": f"Assumed: {in_femtotesla(levels.brain)}.",
            "Sensor noise": f"Assumed: white, {in_femtotesla(levels.noise_std)}.",
            "Interference": (
                f"Assumed: {in_femtotesla(levels.interference)}, from all around at "
                f"{DISTANCES[0]:g} to {DISTANCES[1]:g} m, seen with a gain error of "
                f"{100 * levels.gain_error:g}%."
            ),
        },
    )


def _weigh_types(channels: Channels, noise_cov: mne.Covariance | None) -> np.ndarray:
    """Give each type of channel the inverse of its noise, with magnetometers at 1."""
    geometry = channels.geometry
    std = channel_noise(geometry, None)
    kinds = geometry.kinds
    if noise_cov is None or len(set(kinds)) == 1:
        return 1 / std
    matrix = align_covariance(noise_cov, geometry.ch_names, "noise_cov")
    for kind in set(kinds):
        block = matrix[np.ix_(kinds == kind, kinds == kind)]
        std[kinds == kind] = np.sqrt(np.median(principal_axes(block, 1e-13)[0]))
    return std[kinds.argmin()] / std


def add_gain_error(covariance: np.ndarray, gain_error: float) -> np.ndarray:
    """Give a field's covariance as channels with random gains would see it."""
    return covariance + gain_error**2 * np.diag(np.diag(covariance))


def in_femtotesla(field: float) -> str:
    """Write an RMS field to three digits."""
    return f"{float(f'{1e15 * field:.3g}'):,g} fT RMS"
