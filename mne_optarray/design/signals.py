"""The fields that a design aims at, in units of the sensors' noise."""

from typing import NamedTuple

import mne
import numpy as np

from ..checks import check_field, check_moment
from ..head.anatomy import Anatomy
from ..head.regions import RegionLike, find_cortical_sources, make_region
from ..head.sources import Dipoles, LeadReader, find_dipoles
from ..metrics.rejection.room import Room, read_room_fields
from ..metrics.sensitivity.capacity import TOTAL_MOMENT
from ..metrics.sensitivity.localization import USUAL_STRENGTH
from ..physics.points import normalize, tangent_axes
from ..sensors.gain import read_gain
from ..sensors.geometry import Geometry
from ..sensors.models import SensorModel, assume_noise
from ..sensors.noise import NOISE_STD, OPM_NOISE


class Aim(NamedTuple):
    """The sources of interest, and their strength beside the noise."""

    region: RegionLike | None
    source_std: float | None
    noise_std: float  # of a sensor's first axis
    model: SensorModel | None = None  # for the noise of its others
    room: Room | None = None  # if the error after rejection is the aim

    def compare_noise(self, geometry: Geometry, center: np.ndarray) -> np.ndarray:
        """Give each channel's own noise, over ``noise_std``."""
        level = self.model.noise[0] if self.model else OPM_NOISE
        return assume_noise(geometry, self.model, (level, level), center) / level

    def read_room(
        self, geometry: Geometry, center: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the room's patterns, and each channel's leak, over the noise."""
        if self.room is None:
            return np.empty((len(geometry), 0)), np.zeros(len(geometry))
        basis, spreads, leak = read_room_fields(self.room, geometry, center)
        ratio = self.room.level / self.noise_std
        return ratio * basis * spreads, ratio * leak

    def scale(self, n_columns: int) -> float:
        """Give a source's spread over the noise, in a forward with so many columns."""
        std = self.source_std
        std = TOTAL_MOMENT / np.sqrt(n_columns) if std is None else std
        return check_moment(std, "source_std") / self.noise_std


def read_aim(
    region: RegionLike | None,
    source_std: float | None,
    noise_std: float,
    model: SensorModel | None,
    room: Room | None,
) -> Aim:
    """Give the aim. A sensor model's noise replaces ``noise_std``."""
    if model is not None:
        noise_std = model.noise[0] * NOISE_STD / OPM_NOISE
    return Aim(region, source_std, check_field(noise_std, "noise_std"), model, room)


def read_signal(forward: mne.Forward, aim: Aim, anatomy: Anatomy | None) -> np.ndarray:
    """Give the field of each source of interest. A user's forward has no anatomy."""
    geometry, gain = read_gain(forward)
    ratio = aim.scale(gain.shape[1])
    if aim.region is None:
        return ratio * gain
    if anatomy is None:
        chosen = find_cortical_sources(aim.region, forward["src"])
        return ratio * gain[:, np.repeat(chosen, gain.shape[1] // len(chosen))]
    region, columns = make_region(aim.region, anatomy), []
    if region.cortex is not None:
        columns.append(gain[:, find_cortical_sources(region.cortex, forward["src"])])
    if len(region.points):
        deep = find_dipoles(region, forward, anatomy)[-1]
        fields = LeadReader(geometry, anatomy).read_gain(deep)
        columns.append(fields.reshape(len(gain), -1))
    return ratio * np.hstack(columns)


def read_jacobians(
    forward: mne.Forward, aim: Aim, anatomy: Anatomy, count: int = 400
) -> tuple[np.ndarray, np.ndarray]:
    """Give the background's fields, and a sample of sources' (n_channels, count, 6).

    The six are the field's slopes in the moment, and then in the place, for the usual
    source and its usual trials. So the bounds that they give are in cm.
    """
    geometry, gain = read_gain(forward)
    region = None if aim.region is None else make_region(aim.region, anatomy)
    parts = find_dipoles(region, forward, anatomy)
    center = forward["source_rr"].mean(axis=0)
    places = np.vstack([part.places for part in parts])
    normals = np.vstack([_fix_moments(part, center) for part in parts])
    chosen = np.random.default_rng(0).permutation(len(places))[:count]
    probes = Dipoles(places[chosen], normals[chosen], [])
    leads, ratio = LeadReader(geometry, anatomy).read(probes), aim.scale(gain.shape[1])
    # Slopes per centimetre are about as large as the fields.
    jacobians = np.concatenate([leads.gain, 0.01 * leads.slopes[:, :, 0]], axis=2)
    return ratio * gain, USUAL_STRENGTH / aim.noise_std * jacobians


def _fix_moments(dipoles: Dipoles, center: np.ndarray) -> np.ndarray:
    """Let free sources take turns at the two directions that MEG can see."""
    if dipoles.normals is not None:
        return dipoles.normals
    level, uphill = tangent_axes(normalize(dipoles.places - center))
    level[::2] = uphill[::2]
    return level
