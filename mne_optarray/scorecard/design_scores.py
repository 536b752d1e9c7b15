"""The scores that a design can aim at."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import mne
import numpy as np

from ..design.job import Placed
from ..design.signals import Aim, read_signal
from ..head.anatomy import Anatomy
from ..head.envelope import Group
from ..head.forward import make_brain_forward
from ..head.regions import RegionLike, make_region
from ..metrics.rejection.noise_amplification import (
    NoiseAmplification,
    compute_noise_amplification,
)
from ..metrics.sensitivity.capacity import TOTAL_MOMENT, count_bits
from ..metrics.sensitivity.localization import USUAL_STRENGTH, bound_region, model_noise
from ..physics.points import neighbor_distances
from ..sensors.gain import read_gain
from ..sensors.geometry import read_geometry
from ..sensors.noise import NOISE_STD, channel_noise


class Design(NamedTuple):
    """An array with the scores that a design can aim at."""

    info: mne.Info
    sensors: np.ndarray
    values: dict[str, float]
    amplification: NoiseAmplification | None
    problems: tuple[str, ...]  # why a score is missing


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
            found[name].append(values := {})
            try:
                for key, value in _score_sources(
                    group.put_on(info, index), head, region
                ):
                    values[key] = value
            except (
                ValueError
            ) as error:  # a volume that cuts into the head; few channels
                problems = (
                    *designs[name].problems,
                    f"Its sources are not scored. {error}",
                )
                designs[name] = designs[name]._replace(problems=problems)
    for name, by_head in found.items():
        values = by_head[group.typical]
        for key, choose in (("information_capacity", min), ("localization_error", max)):
            if len(by_head) > 1 and all(key in each for each in by_head):
                values[f"worst_{key}"] = choose(each[key] for each in by_head)
        designs[name] = designs[name]._replace(values=designs[name].values | values)
    return designs


def _score_geometry(
    info: mne.Info, sensors: np.ndarray, expansion: dict[str, Any]
) -> Design:
    values = {
        "n_sensors": float(len(sensors)),
        "n_channels": float(len(read_geometry(info))),
    }
    if len(sensors) > 1:
        values["closest"] = neighbor_distances(sensors).min()
    try:
        amplification = compute_noise_amplification(info, **expansion)
    except ValueError as error:  # too few channels, or a rank-deficient basis
        return Design(
            info, sensors, values, None, (f"It has no noise amplification. {error}",)
        )
    values["noise_amplification_max"] = amplification.max
    values["noise_amplification_mean"] = amplification.mean
    return Design(info, sensors, values, amplification, ())


def _score_sources(
    info: mne.Info, head: Anatomy, region: RegionLike | None
) -> Iterator[tuple[str, float]]:
    forward, geometry = make_brain_forward(info, head), read_geometry(info)
    weights = 1 / channel_noise(geometry, None)
    signal = read_signal(forward, Aim(region, None, NOISE_STD), head)
    yield "information_capacity", count_bits(weights[:, None] * signal)
    noise = model_noise(read_gain(forward)[1], NOISE_STD / weights, TOTAL_MOMENT)
    part = None if region is None else make_region(region, head)
    errors = [errors for _, errors in bound_region(forward, head, part, noise)]
    yield (
        "localization_error",
        float(np.median(np.concatenate(errors))) / USUAL_STRENGTH,
    )
