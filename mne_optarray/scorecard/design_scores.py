"""The scores that a design can aim at."""

from contextlib import suppress
from typing import Any, NamedTuple

import mne
import numpy as np

from ..design.capacity import scale_signal
from ..head.anatomy import Anatomy
from ..head.forward import make_brain_forward
from ..metrics.rejection.noise_amplification import (
    NoiseAmplification,
    compute_noise_amplification,
)
from ..metrics.sensitivity.capacity import count_bits
from ..physics.points import neighbor_distances
from ..sensors.gain import Label
from ..sensors.geometry import read_geometry
from ..sensors.noise import NOISE_STD, channel_noise


class Design(NamedTuple):
    """An array with the scores that a design can aim at."""

    info: mne.Info
    sensors: np.ndarray
    values: dict[str, float]
    amplification: NoiseAmplification | None


def score_design(
    info: mne.Info,
    sensors: np.ndarray,
    anatomy: Anatomy,
    region: Label | None,
    **expansion: Any,
) -> Design:
    """Score an array afresh, with the metrics' own functions and the full BEM."""
    geometry = read_geometry(info)
    values = {"n_sensors": float(len(sensors)), "n_channels": float(len(geometry))}
    if len(sensors) > 1:
        values["closest"] = neighbor_distances(sensors).min()
    amplification = None
    with suppress(ValueError):  # too few channels, or a rank-deficient basis
        amplification = compute_noise_amplification(info, **expansion)
        values["noise_amplification_max"] = amplification.max
        values["noise_amplification_mean"] = amplification.mean
    with suppress(ValueError):  # a helmet volume that cuts into the head
        signal = scale_signal(
            make_brain_forward(info, anatomy), region, None, NOISE_STD
        )
        signal /= channel_noise(geometry, None)[:, None]
        values["information_capacity"] = count_bits(signal)
    return Design(info, sensors, values, amplification)
