"""The scores that a design can aim at."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import mne
import numpy as np

from ..design.signals import Aim, read_signal
from ..head.anatomy import Anatomy
from ..head.envelope import Group
from ..head.forward import make_brain_forward
from ..head.regions import RegionLike
from ..metrics.rejection.noise_amplification import (
    NoiseAmplification,
    compute_noise_amplification,
)
from ..metrics.sensitivity.capacity import count_bits
from ..metrics.sensitivity.localization import compute_localization_error
from ..physics.packing import choose_farthest
from ..physics.points import neighbor_distances
from ..sensors.geometry import group_channels, locate_sensors, read_geometry
from ..sensors.noise import NOISE_STD, OPM_NOISE, channel_noise
from ..sensors.picks import pick_named

# An array, and the places of its sensors, which may coincide.
Placed = tuple[mne.Info, np.ndarray]


class Design(NamedTuple):
    """An array with the scores that a design can aim at."""

    info: mne.Info
    sensors: np.ndarray
    values: dict[str, float]
    amplification: NoiseAmplification | None


def score_designs(
    arrays: Mapping[str, Placed],
    group: Group,
    region: RegionLike | None,
    **expansion: Any,
) -> dict[str, Design]:
    """Score arrays afresh, with the metrics' own functions and the full BEM."""
    designs = {
        name: _score_geometry(*array, expansion) for name, array in arrays.items()
    }
    found: dict[str, list[dict[str, float]]] = {name: [] for name in arrays}
    for index, head in enumerate(group.heads):
        for name, (info, _) in arrays.items():
            found[name].append(_score_sources(group.put_on(info, index), head, region))
    for name, by_head in found.items():
        values = by_head[group.typical]
        for key, choose in (("information_capacity", min), ("localization_error", max)):
            if len(by_head) > 1 and all(key in each for each in by_head):
                values[f"worst_{key}"] = choose(each[key] for each in by_head)
        designs[name] = designs[name]._replace(values=designs[name].values | values)
    return designs


def list_fillings(helmet: mne.Info, chosen: mne.Info) -> dict[str, np.ndarray]:
    """Tell which slots are filled in the full helmet, an even spread and a choice."""
    geometry = read_geometry(helmet)
    slots = group_channels(geometry.positions)
    places = locate_sensors(geometry.positions)
    taken = np.unique(slots[np.isin(geometry.ch_names, chosen["ch_names"])])
    numbers = np.arange(len(places))
    return {
        "All slots": numbers >= 0,
        "Even spread": np.isin(numbers, choose_farthest(places, len(taken))),
        "Chosen": np.isin(numbers, taken),
    }


def fill_slots(helmet: mne.Info, is_filled: np.ndarray) -> Placed:
    """Keep some of a helmet's slots."""
    geometry = read_geometry(helmet)
    names = np.array(geometry.ch_names)[is_filled[group_channels(geometry.positions)]]
    return pick_named(helmet, names.tolist()), locate_sensors(geometry.positions)[
        is_filled
    ]


def _score_geometry(
    info: mne.Info, sensors: np.ndarray, expansion: dict[str, Any]
) -> Design:
    values = {
        "n_sensors": float(len(sensors)),
        "n_channels": float(len(read_geometry(info))),
    }
    if len(sensors) > 1:
        values["closest"] = neighbor_distances(sensors).min()
    amplification = None
    with suppress(ValueError):  # too few channels, or a rank-deficient basis
        amplification = compute_noise_amplification(info, **expansion)
        values["noise_amplification_max"] = amplification.max
        values["noise_amplification_mean"] = amplification.mean
    return Design(info, sensors, values, amplification)


def _score_sources(
    info: mne.Info, head: Anatomy, region: RegionLike | None
) -> dict[str, float]:
    values = {}
    with suppress(ValueError):  # a helmet volume that cuts into the head; few channels
        signal = read_signal(
            make_brain_forward(info, head), Aim(region, None, NOISE_STD), head
        )
        signal /= channel_noise(read_geometry(info), None)[:, None]
        values["information_capacity"] = count_bits(signal)
        errors = compute_localization_error(
            info, head, region=region, squid_noise=OPM_NOISE
        )
        values["localization_error"] = float(np.median(errors.data))
    return values
