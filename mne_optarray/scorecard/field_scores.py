"""The scorecard's rows on how well the brain's field is measured."""

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from ..arrays.volumes import make_scalp_volume
from ..head.forward import make_forward
from ..metrics.multipoles.parameters import (
    MultipoleParameters,
    compute_anatomical_parameters,
)
from ..metrics.multipoles.real_arrays import compute_array_resolution
from ..metrics.rejection.attenuation import compute_attenuation, summarize_attenuation
from ..metrics.rejection.noise_amplification import compute_noise_amplification
from ..metrics.sampling.variance_explained import LeadFieldSpectrum
from ..metrics.sensitivity.capacity import compute_information_capacity
from ..physics.harmonics import count_moments
from ..sensors.gain import make_source_values, read_gain, source_power
from ..sensors.orders import choose_orders
from .scores import ArrayScores
from .steps import Findings, extend, get_forward, get_score, make_noise_cov

_CURVE_ORDERS = range(1, 7)
_RADII = ("array_radius", "brain_radius", "radius_ratio")
_RESOLUTION = ("signal_space_dimension", "resolution_index", "high_density")
_AMPLIFICATION = ("noise_amplification_max", "noise_amplification_mean")
_ATTENUATION = ("attenuation_median", "attenuation_worst")
_OWN = (
    "own_int_order",
    "own_ext_order",
    "own_noise_amplification_max",
    "own_attenuation_median",
)
# Compared arrays share a head, and so a volume.
get_scalp_volume = lru_cache(maxsize=1)(partial(make_scalp_volume, rim="high"))


def add_forward(scores: ArrayScores) -> ArrayScores:
    """Add the forward alone, with the scores that cost nothing beside it."""
    return extend(
        scores, ("source_snr_median", "information_capacity"), _measure_lead_field
    )


def score_lead_field(scores: ArrayScores) -> ArrayScores:
    """Add the forward, the source SNR, the capacity, and the sufficient sizes."""
    return extend(
        add_forward(scores), ("sufficient_rank", "sufficient_order"), _measure_sampling
    )


def score_multipole_model(scores: ArrayScores) -> ArrayScores:
    """Add the radii, the dimension and the resolution index."""
    scores = extend(scores, _RADII, _measure_radii)
    return extend(scores, _RESOLUTION, _measure_resolution)


def score_at_orders(scores: ArrayScores) -> ArrayScores:
    """Add the scores that depend on the orders, in place of any at other orders."""
    scores = replace(scores, noise_amplification=None, attenuation={})
    scores = extend(scores, _AMPLIFICATION, _measure_amplification)
    return extend(scores, _ATTENUATION, _measure_attenuation)


def score_at_own_orders(scores: ArrayScores) -> ArrayScores:
    """Add two of those scores at the orders that the array would take alone."""
    return extend(scores, _OWN, _measure_at_own_orders)


def _measure_at_own_orders(scores: ArrayScores) -> Findings:
    assumed, orders = scores.assumptions, choose_orders(scores.info["nchan"])
    if orders == (assumed.int_order, assumed.ext_order):
        largest = get_score(scores, "noise_amplification_max")
    else:
        own = replace(assumed, int_order=orders[0], ext_order=orders[1])
        largest = _measure_amplification(replace(scores, assumptions=own))[0][
            _AMPLIFICATION[0]
        ]
    get_score(scores, "attenuation_median")  # which fails if there are no maps
    median = float(np.nanmedian(scores.attenuation[orders[1]].data))
    return dict(zip(_OWN, (*orders, largest, median), strict=True)), {}


def _measure_lead_field(scores: ArrayScores) -> Findings:
    assumed, noise_cov = scores.assumptions, make_noise_cov(scores)
    forward = make_forward(scores.info, scores.anatomy, src=assumed.sources)
    gain, n_sources = read_gain(forward)[1], forward["nsource"]
    # A free source spreads its moment over its three axes.
    power = source_power(gain / np.sqrt(noise_cov.data)[:, None], n_sources)
    snr = 10 * np.log10(assumed.amplitude**2 * power * n_sources / gain.shape[1])
    capacity = compute_information_capacity(
        forward, noise_cov, source_std=assumed.source_moment / gain.shape[1] ** 0.5
    )
    values = {
        "source_snr_median": float(np.median(snr)),
        "information_capacity": capacity,
    }
    return values, {"forward": forward, "source_snr": make_source_values(snr, forward)}


def _measure_sampling(scores: ArrayScores) -> Findings:
    spectrum = LeadFieldSpectrum(get_forward(scores), make_noise_cov(scores))
    rank = spectrum.count_steps(spectrum.eigenvectors())
    order = spectrum.count_steps(spectrum.harmonics(scores.assumptions.origin))
    return {"sufficient_rank": rank, "sufficient_order": order}, {}


def _measure_radii(scores: ArrayScores) -> Findings:
    found = compute_anatomical_parameters(scores.info, scores.anatomy, verbose=False)
    return {key: getattr(found, key) for key in _RADII}, {}


def _measure_resolution(scores: ArrayScores) -> Findings:
    assumed = scores.assumptions
    functional = MultipoleParameters(
        np.array(assumed.origin),
        get_score(scores, "array_radius"),
        assumed.functional_brain_radius,
        assumed.multipole_snr,
    )
    result = compute_array_resolution(scores.info, functional)
    values = (result.array_dimension or 0, result.index, int(result.regime == "high"))
    return dict(zip(_RESOLUTION, values, strict=True)), {"resolution": result}


def _measure_amplification(scores: ArrayScores) -> Findings:
    assumed = scores.assumptions
    result = compute_noise_amplification(
        scores.info,
        get_scalp_volume(scores.anatomy),
        origin=assumed.origin,
        int_order=assumed.int_order,
        ext_order=assumed.ext_order,
        noise_cov=make_noise_cov(scores),
    )
    values = dict(zip(_AMPLIFICATION, (result.max, result.mean), strict=True))
    return values, {"noise_amplification": result}


def _measure_attenuation(scores: ArrayScores) -> Findings:
    forward, noise_cov = get_forward(scores), make_noise_cov(scores)
    n_channels, own = len(scores.info["ch_names"]), scores.assumptions.ext_order
    orders = {order for order in _CURVE_ORDERS if count_moments(order) < n_channels}
    attenuation = {
        order: compute_attenuation(forward, ext_order=order, noise_cov=noise_cov)
        for order in sorted(orders | {own})
    }
    summary = summarize_attenuation(attenuation)[own]
    return dict(zip(_ATTENUATION, summary, strict=True)), {"attenuation": attenuation}
