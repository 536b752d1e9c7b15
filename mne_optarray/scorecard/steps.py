"""What the steps of a scorecard share."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import mne
import numpy as np

from ..sensors.geometry import read_geometry
from ..sensors.models import assume_noise
from ..sensors.noise import channel_noise
from ..text import describe_problem
from .scores import ArrayScores

# A step gives its scores by key, and any maps by their field of ``ArrayScores``.
Findings = tuple[dict[str, float], dict[str, Any]]
Measure = Callable[[ArrayScores], Findings]


def extend(scores: ArrayScores, keys: Collection[str], measure: Measure) -> ArrayScores:
    """Give new scores with a step's findings, or with the reason why it failed."""
    values = {key: value for key, value in scores.values.items() if key not in keys}
    errors = {key: reason for key, reason in scores.errors.items() if key not in keys}
    try:
        found, maps = measure(scores)
    except (ValueError, RuntimeError, OSError, MemoryError) as error:
        failed = dict.fromkeys(keys, describe_problem(error))
        return replace(scores, values=values, errors=errors | failed)
    return replace(scores, values=values | found, errors=errors, **maps)


def make_noise_cov(scores: ArrayScores) -> mne.Covariance:
    """Make the covariance of the assumed sensor noise."""
    geometry, assumed = read_geometry(scores.info), scores.assumptions
    levels = (assumed.opm_noise or 0.0, assumed.squid_noise or 0.0)
    density = assume_noise(geometry, assumed.model, levels, np.array(assumed.origin))
    if assumed.channel_noise is not None:
        density = np.array(assumed.channel_noise) * channel_noise(geometry, None)
    variances = density**2 * assumed.bandwidth
    return mne.Covariance(variances, geometry.ch_names, [], [], nfree=1, verbose=False)


def get_forward(scores: ArrayScores) -> mne.Forward:
    """Give the lead field, or fail for the reason that it is missing."""
    if scores.forward is None:
        raise RuntimeError(scores.errors["information_capacity"])
    return scores.forward


def get_score(scores: ArrayScores, key: str) -> float:
    """Give an earlier step's score, or fail for the reason that it is missing."""
    if key not in scores.values:
        raise RuntimeError(scores.errors[key])
    return scores.values[key]
