"""What the steps of a scorecard share."""

from collections.abc import Iterator
from contextlib import contextmanager

import mne
from mne.utils import logger

from ..sensors.geometry import read_geometry
from ..sensors.noise import noise_density
from ..sensors.text import describe_problem
from .scores import ArrayScores

_STEPS = ("lead field", "signal-space dimension", "noise amplification", "attenuation")


@contextmanager
def attempt(scores: ArrayScores, *keys: str) -> Iterator[None]:
    """Record a failure as the reason why these scores are missing."""
    for key in keys:
        scores.values.pop(key, None)
        scores.errors.pop(key, None)
    try:
        yield
    except (ValueError, RuntimeError, OSError, MemoryError) as error:
        reason = describe_problem(error)
        scores.errors.update({key: reason for key in keys if key not in scores.values})


def announce(scores: ArrayScores, step: str) -> None:
    """Log the start of a step."""
    logger.info(f"{scores.name}: [{_STEPS.index(step) + 1}/{len(_STEPS)}] {step}")


def make_noise_cov(scores: ArrayScores) -> mne.Covariance:
    """Make the covariance of the assumed sensor noise."""
    geometry, assumed = read_geometry(scores.info), scores.assumptions
    levels = (assumed.opm_noise or 0.0, assumed.squid_noise or 0.0)
    density = noise_density(geometry, *levels, or_zero=True)
    variances = density**2 * assumed.bandwidth
    return mne.Covariance(variances, geometry.ch_names, [], [], nfree=1, verbose=False)


def get_forward(scores: ArrayScores) -> mne.Forward:
    """Give the lead field, or fail for the reason that it is missing."""
    if scores.forward is None:
        raise RuntimeError(scores.errors["information_capacity"])
    return scores.forward
