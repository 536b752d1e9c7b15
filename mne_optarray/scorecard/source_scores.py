"""The scorecard's rows on telling sources apart."""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays.scalp import make_scalp_array
from ..head.forward import make_brain_forward, make_forward
from ..metrics.bands import USUAL_BAND, scale_background
from ..metrics.sampling.aliasing import DenseFields
from ..metrics.separation.discrimination import compute_discrimination
from ..metrics.separation.isr import compute_isr
from ..metrics.separation.point_spread import compute_point_spread
from ..metrics.separation.tolerances import compute_error_budget
from ..sensors.geometry import locate_sensors, read_geometry
from ..simulation.brain_noise import BRAIN_NOISE
from .catalog import EXTRAS, SPREAD
from .scores import ArrayScores
from .steps import Findings, extend, get_forward, make_noise_cov

_N_DENSE = 700
_KEPT_ISR = 0.9


def score_source_resolution(scores: ArrayScores) -> ArrayScores:
    """Add the point spread and the ISR."""
    scores = extend(scores, [SPREAD], _measure_spread)
    return extend(scores, ["isr"], _measure_isr)


def score_extra(scores: ArrayScores, extra: str) -> ArrayScores:
    """Add one of the slower scores."""
    measure = {
        "discrimination": _measure_discrimination,
        "aliasing": _measure_aliasing,
        "error_budget": _measure_budget,
    }[extra]
    keys = EXTRAS[extra]
    return extend(
        scores, keys, lambda s: (dict(zip(keys, measure(s), strict=True)), {})
    )


def _measure_isr(scores: ArrayScores) -> Findings:
    room = scores.assumptions.room
    errors = {"gain_error": room.gain_error, "angle_error": room.angle_error}
    return {"isr": compute_isr(scores.info, **errors, **_isr_options(scores)).isr}, {}


def _measure_spread(scores: ArrayScores) -> Findings:
    forward, noise_cov = get_forward(scores), make_noise_cov(scores)
    spread = compute_point_spread(forward, noise_cov, metric="sd_ext")
    return {SPREAD: float(np.median(spread.data))}, {SPREAD: spread}


def _isr_options(scores: ArrayScores) -> dict[str, Any]:
    assumed = scores.assumptions
    levels = {"opm_noise": assumed.opm_noise, "squid_noise": assumed.squid_noise}
    # The paper's brain noise is white, so it gets a real brain's power in the band.
    width = assumed.bandwidth / (USUAL_BAND[1] - USUAL_BAND[0])
    return {
        "brain_noise": BRAIN_NOISE * scale_background(assumed.band) / width**0.5,
        "noise_cov": scores.noise_cov,
        "forward": get_forward(scores),
        "origin": assumed.origin,
        "bandwidth": assumed.bandwidth,
        "sensor_model": assumed.model,
        "rng": 0,
        **{name: level for name, level in levels.items() if level},
    }


def _measure_discrimination(scores: ArrayScores) -> list[float]:
    forward = make_forward(
        scores.info, scores.anatomy, src="dense_cortex", verbose=False
    )
    noise_cov = scores.noise_cov or make_noise_cov(scores)
    result = compute_discrimination(
        forward, noise_cov=noise_cov, n_repetitions=3, rng=0
    )
    if np.isinf(result.radius):
        raise ValueError(
            f"Discrimination is not reached within {1000 * result.radii[-1]:g} mm."
        )
    return [result.radius]


def _measure_aliasing(scores: ArrayScores) -> list[float]:
    """Stand the array's sensors in the nearest places of a dense array at their gap."""
    sensors = locate_sensors(read_geometry(scores.info).positions)
    offset = scores.values["gap_median"]
    info = make_scalp_array(
        scores.anatomy, n_sensors=_N_DENSE, offset=max(offset, 0.0), verbose=False
    )
    dense = DenseFields(make_brain_forward(info, scores.anatomy))
    sites = np.unique(cdist(sensors, dense.positions).argmin(axis=1))
    if not 2 <= len(sites) <= _N_DENSE // 2:
        raise ValueError(f"Aliasing is scored for 2 to {_N_DENSE // 2} sensors.")
    return [dense.summarize(sites[dense.distances[sites].argmin(axis=0)]).aliased]


def _measure_budget(scores: ArrayScores) -> list[float]:
    wanted = _KEPT_ISR * compute_isr(scores.info, **_isr_options(scores)).isr
    budget = compute_error_budget(scores.info, wanted, **_isr_options(scores))
    return [budget.gain_error, budget.angle_error, budget.position_error]
