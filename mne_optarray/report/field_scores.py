"""The scorecard's rows on how well the brain's field is measured."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..arrays.volumes import make_scalp_volume
from ..head.forward import make_forward
from ..metrics.array_resolution import compute_array_resolution
from ..metrics.attenuation import compute_attenuation, summarize_attenuation
from ..metrics.capacity import compute_information_capacity
from ..metrics.multipole_parameters import (
    compute_anatomical_parameters,
)
from ..metrics.noise_amplification import compute_noise_amplification
from ..metrics.variance_explained import LeadFieldSpectrum
from ..physics.harmonics import count_moments
from ..sensors.gain import make_source_values, read_gain, source_power
from .scores import ArrayScores
from .steps import announce, attempt, get_forward, make_noise_cov

_TEST_SOURCE = 10e-9
_CURVE_ORDERS = range(1, 7)
# Compared arrays share a head, and so a volume.
get_scalp_volume = lru_cache(maxsize=1)(make_scalp_volume)


def score_lead_field(scores: ArrayScores) -> ArrayScores:
    """Add the forward, the source SNR and the capacity."""
    announce(scores, "lead field")
    with attempt(scores, "source_snr_median", "information_capacity"):
        assumed, noise_cov = scores.assumptions, make_noise_cov(scores)
        forward = make_forward(scores.info, scores.anatomy, src=assumed.sources)
        gain, n_sources = read_gain(forward)[1], forward["nsource"]
        # A free source spreads its moment over its three axes.
        power = source_power(gain / np.sqrt(noise_cov.data)[:, None], n_sources)
        snr = 10 * np.log10(_TEST_SOURCE**2 * power * n_sources / gain.shape[1])
        scores = replace(
            scores, forward=forward, source_snr=make_source_values(snr, forward)
        )
        scores.values["source_snr_median"] = float(np.median(snr))
        scores.values["information_capacity"] = compute_information_capacity(
            forward, noise_cov, source_std=assumed.source_moment / gain.shape[1] ** 0.5
        )
    return scores


def score_sampling(scores: ArrayScores) -> None:
    """Add the sufficient rank and order."""
    with attempt(scores, "sufficient_rank", "sufficient_order"):
        spectrum = LeadFieldSpectrum(get_forward(scores), make_noise_cov(scores))
        for key, steps in (
            ("sufficient_rank", spectrum.eigenvectors()),
            ("sufficient_order", spectrum.harmonics(scores.assumptions.origin)),
        ):
            scores.values[key] = spectrum.count_steps(steps)


def score_multipole_model(scores: ArrayScores) -> ArrayScores:
    """Add the radii, the dimension and the resolution index."""
    announce(scores, "signal-space dimension")
    radii, assumed = (
        ("array_radius", "brain_radius", "radius_ratio"),
        scores.assumptions,
    )
    keys = ("signal_space_dimension", "resolution_index", "high_density")
    with attempt(scores, *radii, *keys):
        found = compute_anatomical_parameters(
            scores.info, scores.anatomy, verbose=False
        )
        scores.values.update({key: getattr(found, key) for key in radii})
        functional = replace(
            found,
            brain_radius=assumed.functional_brain_radius,
            multipole_snr=assumed.multipole_snr,
        )
        result = compute_array_resolution(scores.info, functional)
        values = (
            result.array_dimension or 0,
            result.index,
            int(result.regime == "high"),
        )
        scores.values.update(zip(keys, values, strict=True))
        scores = replace(scores, resolution=result)
    return scores


def score_at_orders(scores: ArrayScores) -> ArrayScores:
    """Add the scores that depend on the orders."""
    assumed, noise_cov = scores.assumptions, make_noise_cov(scores)
    announce(scores, "noise amplification")
    amplification = None
    with attempt(scores, "noise_amplification_max", "noise_amplification_mean"):
        amplification = compute_noise_amplification(
            scores.info,
            get_scalp_volume(scores.anatomy),
            origin=assumed.origin,
            int_order=assumed.int_order,
            ext_order=assumed.ext_order,
            noise_cov=noise_cov,
        )
        scores.values["noise_amplification_max"] = amplification.max
        scores.values["noise_amplification_mean"] = amplification.mean

    announce(scores, "attenuation")
    attenuation = {}
    keys = ("attenuation_median", "attenuation_worst")
    with attempt(scores, *keys):
        forward = get_forward(scores)
        n_channels = len(scores.info["ch_names"])
        orders = {order for order in _CURVE_ORDERS if count_moments(order) < n_channels}
        for order in sorted(orders | {assumed.ext_order}):
            attenuation[order] = compute_attenuation(
                forward, ext_order=order, noise_cov=noise_cov
            )
        summary = summarize_attenuation(attenuation)[assumed.ext_order]
        scores.values.update(zip(keys, summary, strict=True))
    return replace(scores, noise_amplification=amplification, attenuation=attenuation)
