"""The scores that a buyer reads first, for the whole cortex and for regions."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..head.container import read_free_gain
from ..head.regions import BrainRegion
from ..head.sources import LeadReader, Leads, find_dipoles, read_dipoles
from ..metrics.rejection.fit_error import RoomScorer, choose_order, list_jacobians
from ..metrics.rejection.room import read_room_fields
from ..metrics.sensitivity.localization import (
    USUAL_STRENGTH,
    bound_errors,
    model_noise,
)
from ..physics.harmonics import count_moments
from ..sensors.basis import external_subspace
from ..sensors.gain import find_label_sources, make_source_values, read_gain
from ..sensors.noise import channel_noise
from ..text import describe_problem
from ..threads import map_threads
from .catalog import BOUND, ERROR, HEADLINES, ORDER, TRIALS
from .scores import (
    BACKGROUND_FACTORS,
    NOISE_FACTORS,
    ROOM_LEVELS,
    ArrayScores,
    RegionScores,
)
from .steps import get_forward, make_noise_cov

_HFC_ORDER = 2
# How a part's error changes with the room and the noise is taken on so many sources.
_N_SAMPLED = 200
# Sources are scored so many at a time, which keeps the arrays small.
_BLOCK = 512


class _Table(NamedTuple):
    """Some sources' scores, with the sources on the last axis."""

    values: dict[
        str, np.ndarray
    ]  # ERROR and TRIALS have a row for each order of rejection
    jacobians: np.ndarray

    def take(self, chosen: np.ndarray) -> "_Table":
        values = {key: each[..., chosen] for key, each in self.values.items()}
        return _Table(values, self.jacobians[:, chosen])


def _join(tables: Sequence[_Table]) -> _Table:
    values = {k: np.hstack([t.values[k] for t in tables]) for k in tables[0].values}
    jacobians = np.concatenate([t.jacobians for t in tables], axis=1, dtype=np.float32)
    return _Table(values, jacobians)


def score_headlines(
    scores: ArrayScores, regions: Sequence[BrainRegion], has_curves: bool = True
) -> ArrayScores:
    """Add the headline scores with their maps, and those of each region."""
    try:
        meter = _Meter(scores, has_curves)
    except (ValueError, RuntimeError, OSError, MemoryError) as error:
        failed = dict.fromkeys(HEADLINES, describe_problem(error))
        parts = {r.name: RegionScores(r, {}, failed) for r in regions}
        return replace(scores, errors=scores.errors | failed, regions=parts)
    whole, table = meter.summarize(None), meter.whole.values
    if ERROR in whole.values:
        table = table | {ERROR: table[ERROR][int(whole.values[ORDER])]}
    maps = {
        key: make_source_values(table[key], get_forward(scores))
        for key in (BOUND, ERROR, "snr_with_background")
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

    def __init__(self, scores: ArrayScores, has_curves: bool) -> None:
        self._forward, self._anatomy = get_forward(scores), scores.anatomy
        self._geometry, gain = read_gain(self._forward)
        self._assumed = assumed = scores.assumptions
        self._std, self._has_curves = np.sqrt(make_noise_cov(scores).data), has_curves
        self._whitener = model_noise(gain, self._std, assumed.source_moment)
        room = read_room_fields(assumed.room, self._geometry, np.array(assumed.origin))
        self._scorer = RoomScorer(gain, self._std, assumed.source_moment, room)
        self._reader = LeadReader(self._geometry, scores.anatomy)
        self._reasons: dict[str, str] = {}
        self._external = None
        if count_moments(_HFC_ORDER) < len(self._geometry):
            scales = self._std / self._std.min()
            self._external = external_subspace(self._geometry, scales, _HFC_ORDER)
        dipoles, gain = read_dipoles(self._forward), read_free_gain(self._forward)
        blocks = np.arange(len(dipoles.places)) // _BLOCK

        def measure(number: int) -> _Table:
            chosen = blocks == number
            return self._measure(
                self._reader.read(dipoles.take(chosen), gain[:, chosen])
            )

        self.whole = _join(map_threads(measure, range(blocks[-1] + 1)))

    def summarize(self, region: BrainRegion | None) -> RegionScores:
        """Take the medians over a region's sources, after its best rejection."""
        tables = [self.whole] if region is None else self._measure_region(region)
        joined = {
            k: np.hstack([t.values[k] for t in tables]) for k in self.whole.values
        }
        if ERROR in joined:
            order = choose_order(joined[ERROR])
            joined |= {key: joined[key][order] for key in (ERROR, TRIALS)}
            joined[ORDER] = np.array([order])
        values = {key: float(np.nanmedian(each)) for key, each in joined.items()}
        values = {key: value for key, value in values.items() if np.isfinite(value)}
        if ERROR not in values:
            values.pop(ORDER, None)
            values.pop(TRIALS, None)
        unseen = "The array cannot tell these sources apart. Use more sensors."
        errors = {k: self._reasons.get(k, unseen) for k in HEADLINES if k not in values}
        is_traced = self._has_curves and ERROR in values
        curves = self._trace(tables, values[ERROR]) if is_traced else {}
        return RegionScores(region, values, errors, curves)

    def _trace(self, tables: list[_Table], error: float) -> dict[str, np.ndarray]:
        """Give the error with other rooms, OPMs and backgrounds, at the best orders."""
        step = -(-sum(table.jacobians.shape[1] for table in tables) // _N_SAMPLED)
        samples = [table.jacobians[:, ::step].astype(float) for table in tables]

        def measure(case: tuple[float, float]) -> float:
            errors = np.hstack([self._scorer.find_errors(s, *case) for s in samples])
            return float(np.median(errors[choose_order(errors)]))

        level = self._assumed.room.level
        cases = {"room": [(other, 1.0) for other in ROOM_LEVELS]}
        if not self._assumed.squid_noise:
            cases["noise"] = [(level, factor) for factor in NOISE_FACTORS]
        # A stronger background is as a weaker source, room and noise.
        cases["background"] = [(level / f, 1 / f) for f in BACKGROUND_FACTORS]
        # The sample gives the shape of each curve, and all the sources its height.
        scale = error / measure((level, 1.0))
        curves = {k: scale * np.array(map_threads(measure, cases[k])) for k in cases}
        curves["background"] *= BACKGROUND_FACTORS
        return curves

    def _measure_region(self, region: BrainRegion) -> list[_Table]:
        tables = []
        if region.cortex is not None:
            chosen = find_label_sources(region.cortex, self._forward["src"])
            tables.append(self.whole.take(chosen))
        if len(region.points):
            deep = find_dipoles(region, self._forward, self._anatomy)[-1]
            tables.append(self._measure(self._reader.read(deep)))
        return tables

    def _measure(self, leads: Leads) -> _Table:
        geometry, assumed = self._geometry, self._assumed
        fields, level = assumed.amplitude * leads.fields, assumed.room.level
        strength = assumed.amplitude * assumed.n_averages**0.5
        powers, jacobians = np.mean(fields**2, axis=2), list_jacobians(leads)
        # Planar gradiometers count only where they are all there is, and then per cm.
        counted = geometry.is_planar == geometry.is_planar.all()
        in_tesla = np.sqrt(powers) / channel_noise(geometry, None)[:, None]
        snr = np.mean(np.tensordot(self._whitener, fields, 1) ** 2, axis=2).sum(axis=0)
        values = {
            "signal": in_tesla[counted].max(axis=0),
            "snr_with_background": 10 * np.log10(np.maximum(snr, 1e-30)),
        }
        try:
            values[BOUND] = bound_errors(leads, self._whitener) / strength
            values[ERROR] = self._scorer.find_errors(jacobians, level)
            values[ERROR] *= USUAL_STRENGTH / strength
            values[TRIALS] = self._scorer.find_trials(fields, level)
        except ValueError as error:
            self._reasons |= dict.fromkeys(
                (BOUND, ERROR, ORDER, TRIALS), describe_problem(error)
            )
        if self._external is None:
            self._reasons["signal_kept"] = (
                f"HFC of order {_HFC_ORDER} leaves nothing of {len(geometry)} channels."
            )
            return _Table(values, jacobians)
        weighted = fields / self._std[:, None, None]
        lost = np.sum(np.tensordot(self._external.T, weighted, 1) ** 2, axis=(0, 2))
        share = lost / np.maximum(np.sum(weighted**2, axis=(0, 2)), 1e-300)
        values["signal_kept"] = np.sqrt(np.maximum(1 - share, 0))
        return _Table(values, jacobians)
