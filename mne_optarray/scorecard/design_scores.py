"""The scores that a design can aim at, as the scorecard gives them."""

from typing import Any, NamedTuple

import mne
import numpy as np

from ..design.job import Job, Outcome
from ..design.signals import Aim, read_signal
from ..head.anatomy import Anatomy
from ..head.regions import make_region
from ..metrics.rejection.noise_amplification import (
    NoiseAmplification,
    compute_noise_amplification,
)
from ..metrics.sensitivity.capacity import count_bits
from ..physics.points import neighbor_distances
from ..sensors.geometry import read_geometry
from ..sensors.noise import NOISE_STD
from .catalog import BOUND, ERROR, ORDER
from .entrants import Seated
from .field_scores import add_forward
from .headline_scores import score_headlines
from .running import start_scores
from .settings import Settings
from .steps import make_noise_cov


class Design(NamedTuple):
    """An array with the scores that a design can aim at."""

    info: mne.Info
    sensors: np.ndarray
    values: dict[str, float]  # beside a region's, the cortex's start with "whole_"
    amplification: NoiseAmplification | None
    problems: tuple[str, ...]  # why a score is missing


def score_designs(job: Job, outcome: Outcome) -> dict[str, Design]:
    """Score arrays afresh, with the metrics' own functions and the full BEM."""
    group = job.group
    designs = {
        name: _score_geometry(*array, outcome.expansion)
        for name, array in outcome.arrays.items()
    }
    found: dict[str, list[dict[str, float]]] = {name: [] for name in designs}
    for index, head in enumerate(group.heads):
        for name, design in designs.items():
            values, problems = _score_sources(
                group.put_on(design.info, index), head, job
            )
            found[name].append(values)
            designs[name] = design._replace(problems=design.problems + problems)
    for name, by_head in found.items():
        values = by_head[group.typical]
        for key, choose in (("information_capacity", min), (BOUND, max), (ERROR, max)):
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
    info: mne.Info, head: Anatomy, job: Job
) -> tuple[dict[str, float], tuple[str, ...]]:
    """Give the scores on one head, and why any is missing."""
    regions = [make_region(job.regions, head)] if job.regions else []
    array = Seated("", info, head, Settings(room=job.room), model=job.housing)
    scores = add_forward(start_scores(array, orders=(1, 1)))
    scores = score_headlines(scores, regions, has_curves=False)
    part = scores.regions[regions[0].name] if regions else scores
    keys = (BOUND, ERROR, ORDER)
    values = {key: part.values[key] for key in keys if key in part.values}
    if regions:
        values |= {f"whole_{k}": scores.values[k] for k in keys if k in scores.values}
    if scores.forward is not None:
        signal = read_signal(
            scores.forward, Aim(job.goal["region"], None, NOISE_STD), head
        )
        weights = NOISE_STD / np.sqrt(make_noise_cov(scores).data)
        values["information_capacity"] = count_bits(weights[:, None] * signal)
        values["gap_median"] = scores.values["gap_median"]
    reasons = [part.errors[key] for key in keys if key in part.errors]
    return values, tuple(f"Its sources are not scored. {text}" for text in reasons[:1])
