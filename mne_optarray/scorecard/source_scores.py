"""The scorecard's rows on telling sources apart."""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays.scalp import make_scalp_array
from ..head.forward import make_brain_forward, make_forward
from ..metrics.sampling.aliasing import DenseFields
from ..metrics.separation.discrimination import compute_discrimination
from ..metrics.separation.isr import compute_isr
from ..metrics.separation.tolerances import compute_error_budget
from ..sensors.geometry import locate_sensors, read_geometry
from .catalog import EXTRAS
from .scores import ArrayScores
from .steps import Findings, extend, get_forward, get_score

_N_DENSE = 700
_KEPT_ISR = 0.9


def score_source_resolution(scores: ArrayScores) -> ArrayScores:
    """Add the ISR."""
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
    return {"isr": compute_isr(scores.info, **_isr_options(scores)).isr}, {}


def _isr_options(scores: ArrayScores) -> dict[str, Any]:
    assumed = scores.assumptions
    levels = {"opm_noise": assumed.opm_noise, "squid_noise": assumed.squid_noise}
    return {
        "forward": get_forward(scores),
        "origin": assumed.origin,
        "bandwidth": assumed.bandwidth,
        "sensor_model": assumed.model,
        "rng": 0,
        **{name: level for name, level in levels.items() if level},
    }


def _measure_discrimination(scores: ArrayScores) -> list[float]:
    assumed = scores.assumptions
    is_uneven = len(set(assumed.axis_noise or ())) > 1
    if is_uneven or (assumed.opm_noise and assumed.squid_noise):
        raise ValueError(
            "Discrimination takes one noise level for all channels. Score OPMs and "
            "SQUIDs apart, with equal noise on each axis."
        )
    forward = make_forward(
        scores.info, scores.anatomy, src="dense_cortex", verbose=False
    )
    noise_std = (
        assumed.opm_noise or assumed.squid_noise or 0.0
    ) * assumed.bandwidth**0.5
    result = compute_discrimination(
        forward, noise_std=noise_std, n_repetitions=3, rng=0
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
    dense = DenseFields(make_brain_forward(info, scores.anatomy), 0.0)
    sites = np.unique(cdist(sensors, dense.positions).argmin(axis=1))
    if not 2 <= len(sites) <= _N_DENSE // 2:
        raise ValueError(f"Aliasing is scored for 2 to {_N_DENSE // 2} sensors.")
    return [dense.summarize(sites[dense.distances[sites].argmin(axis=0)]).aliased]


def _measure_budget(scores: ArrayScores) -> list[float]:
    wanted = _KEPT_ISR * get_score(scores, "isr")
    budget = compute_error_budget(scores.info, wanted, **_isr_options(scores))
    return [budget.gain_error, budget.angle_error, budget.position_error]
