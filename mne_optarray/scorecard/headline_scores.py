"""The four scores that a buyer reads first, for the whole cortex and for regions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..head.container import read_free_gain
from ..head.regions import BrainRegion
from ..head.sources import LeadReader, Leads, find_dipoles, read_dipoles
from ..metrics.sensitivity.localization import (
    AMPLITUDE,
    N_AVERAGES,
    bound_errors,
    measure_snr,
    model_noise,
)
from ..physics.harmonics import count_moments
from ..sensors.basis import external_subspace
from ..sensors.gain import find_label_sources, make_source_values, read_gain
from ..sensors.noise import channel_noise
from ..text import describe_problem
from .catalog import HEADLINES
from .scores import NOISE_FACTORS, ArrayScores, RegionScores
from .steps import get_forward, make_noise_cov

_HFC_ORDER = 2
# For each score: a row of the sources' values for each factor on the sensors' noise.
_Table = dict[str, np.ndarray]


def score_headlines(scores: ArrayScores, regions: Sequence[BrainRegion]) -> ArrayScores:
    """Add the headline scores with their maps, and those of each region."""
    try:
        meter = _Meter(scores)
    except (ValueError, RuntimeError, OSError, MemoryError) as error:
        failed = dict.fromkeys(HEADLINES, describe_problem(error))
        parts = {r.name: RegionScores(r, {}, failed) for r in regions}
        return replace(scores, errors=scores.errors | failed, regions=parts)
    whole, table = meter.summarize(None), meter.whole
    maps = {
        key: make_source_values(table[key][len(table[key]) // 2], get_forward(scores))
        for key in ("localization_error", "snr_with_background")
        if key in whole.values
    }
    return replace(
        scores,
        values=scores.values | whole.values,
        errors=scores.errors | whole.errors,
        regions={region.name: meter.summarize(region) for region in regions},
        _curves=whole.curves,
        **maps,
    )


class _Meter:
    """Scores each source of one array."""

    def __init__(self, scores: ArrayScores) -> None:
        self._forward, self._anatomy = get_forward(scores), scores.anatomy
        self._geometry, gain = read_gain(self._forward)
        self._std = np.sqrt(make_noise_cov(scores).data)
        self._noise = model_noise(gain, self._std, scores.assumptions.source_moment)
        self._reader = LeadReader(self._geometry, scores.anatomy)
        # Only an OPM's noise is worth varying, to see where a ranking turns.
        self._factors = np.ones(1) if scores.assumptions.squid_noise else NOISE_FACTORS
        self._reasons: dict[str, str] = {}
        dipoles = read_dipoles(self._forward)
        self.whole = self._measure(
            self._reader.read(dipoles, read_free_gain(self._forward))
        )

    def summarize(self, region: BrainRegion | None) -> RegionScores:
        """Take the medians over a region's sources."""
        tables = [self.whole] if region is None else self._measure_region(region)
        curves = {
            key: np.nanmedian(np.hstack([table[key] for table in tables]), axis=1)
            for key in self.whole
        }
        values = {key: float(curve[len(curve) // 2]) for key, curve in curves.items()}
        values = {key: value for key, value in values.items() if np.isfinite(value)}
        unseen = "The array cannot tell these sources apart. Use more sensors."
        errors = {k: self._reasons.get(k, unseen) for k in HEADLINES if k not in values}
        varied = {key: curves[key] for key in values if len(curves[key]) > 1}
        return RegionScores(region, values, errors, varied)

    def _measure_region(self, region: BrainRegion) -> list[_Table]:
        tables = []
        if region.cortex is not None:
            chosen = find_label_sources(region.cortex, self._forward["src"])
            tables.append({key: rows[:, chosen] for key, rows in self.whole.items()})
        if len(region.points):
            deep = find_dipoles(region, self._forward, self._anatomy)[-1]
            tables.append(self._measure(self._reader.read(deep)))
        return tables

    def _measure(self, leads: Leads) -> _Table:
        geometry, fields = self._geometry, AMPLITUDE * leads.fields
        powers = np.mean(fields**2, axis=2)
        # Planar gradiometers count only where they are all there is, and then per cm.
        counted = geometry.is_planar == geometry.is_planar.all()
        in_tesla = np.sqrt(powers) / channel_noise(geometry, None)[:, None]
        snr = measure_snr(fields, self._noise, self._factors)
        table = {
            "signal": in_tesla[counted].max(axis=0)[None],
            "snr_with_background": 10 * np.log10(np.maximum(snr, 1e-30)),
        }
        try:
            errors = bound_errors(leads, self._noise, self._factors)
            table["localization_error"] = errors / (AMPLITUDE * np.sqrt(N_AVERAGES))
        except ValueError as error:
            self._reasons["localization_error"] = describe_problem(error)
        if count_moments(_HFC_ORDER) >= len(geometry):
            self._reasons["signal_kept"] = (
                f"HFC of order {_HFC_ORDER} leaves nothing of {len(geometry)} channels."
            )
            return table
        weighted = fields / self._std[:, None, None]
        external = external_subspace(geometry, self._std / self._std.min(), _HFC_ORDER)
        lost = np.sum(np.tensordot(external.T, weighted, 1) ** 2, axis=(0, 2))
        share = lost / np.maximum(np.sum(weighted**2, axis=(0, 2)), 1e-300)
        return table | {"signal_kept": np.sqrt(np.maximum(1 - share, 0))[None]}
