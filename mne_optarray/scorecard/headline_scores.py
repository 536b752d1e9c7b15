"""The scores that a buyer reads first, for the whole cortex and for regions."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property, lru_cache

import numpy as np
from mne.utils import warn

from ..arrays.sliding import follow_scalp
from ..head.anatomy import Anatomy
from ..head.container import read_free_gain
from ..head.regions import BrainRegion
from ..head.shape import HeadShape
from ..head.sources import Dipoles, LeadReader, Leads, find_dipoles, read_dipoles
from ..metrics.rejection.fit_error import (
    STRAY,
    Change,
    RoomScorer,
    choose_order,
    read_scan_grid,
)
from ..metrics.sensitivity.localization import N_UNKNOWNS, bound_errors, model_noise
from ..physics.harmonics import count_moments
from ..sensors.basis import external_subspace
from ..sensors.gain import find_label_sources, make_source_values, read_gain
from ..sensors.geometry import Geometry
from ..sensors.noise import channel_noise, make_whitener
from ..text import describe_problem
from ..threads import map_threads
from .catalog import BOUND, ERROR, HEADLINES, ORDER, STRAYS, TRIALS
from .scores import FACTORS, ArrayScores, RegionScores
from .steps import get_forward, make_noise_cov

_HFC_ORDER = 2
# So many sources of a part show what the calibration and each assumption change.
_N_SAMPLED = 200
# Sources are scored so many at a time, which keeps the arrays small.
_BLOCK = 512
# Scores by key, with the sources on the last axis. ERROR and TRIALS have a row for each
# order of rejection.
_Table = dict[str, np.ndarray]
_scale_head = lru_cache(maxsize=1)(Anatomy.scaled)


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
    whole, table = meter.summarize(None)
    maps = {
        key: make_source_values(table[key], get_forward(scores))
        for key in (BOUND, ERROR, "snr_with_background")
        if key in whole.values
    }
    return replace(
        scores,
        values=scores.values | whole.values,
        errors=scores.errors | whole.errors,
        regions={region.name: meter.summarize(region)[0] for region in regions},
        _curves=whole.curves,
        **maps,
    )


class _Meter:
    """Scores each source of one array."""

    def __init__(self, scores: ArrayScores, has_curves: bool) -> None:
        self._forward, self._anatomy = get_forward(scores), scores.anatomy
        self._geometry, self._gain = read_gain(self._forward)
        self._assumed = assumed = scores.assumptions
        self._strength = assumed.amplitude * assumed.n_averages**0.5
        self._std, self._measured = np.sqrt(make_noise_cov(scores).data), None
        if scores.noise_cov is None:
            self._whitener = model_noise(self._gain, self._std, assumed.source_moment)
        else:
            names = self._geometry.ch_names
            self._measured = make_whitener(scores.noise_cov, names, N_UNKNOWNS)
            self._check_background(self._measured)
            self._whitener = self._measured
        self._has_curves = has_curves and self._measured is None
        self._scorer = self._make_scorer(self._geometry, self._gain)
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
            leads = self._reader.read(dipoles.take(chosen), gain[:, chosen])
            return self._measure(leads)

        self._whole = _join(map_threads(measure, range(blocks[-1] + 1)))

    def summarize(self, region: BrainRegion | None) -> tuple[RegionScores, _Table]:
        """Give a region's medians after its best rejection, and its table."""
        parts = find_dipoles(region, self._forward, self._anatomy)
        tables = (
            [self._whole] if region is None else self._measure_region(region, parts)
        )
        table, curves = _join(tables), {}
        if ERROR in table and np.isfinite(np.median(table[ERROR], axis=1)).any():
            step = -(-table[ERROR].shape[1] // _N_SAMPLED)
            samples = [self._reader.read(part.thin_out(step)) for part in parts]
            perfect = np.hstack([self._scorer.find_errors(each) for each in samples])
            # The sample gives each change's factor, and all the sources the height.
            misread = [self._scorer.find_misreadings(each) for each in samples]
            errors = np.hstack(list(map(self._scorer.find_errors, samples, misread)))
            errors = np.median(errors, axis=1, keepdims=True)
            perfect = np.median(perfect, axis=1, keepdims=True)
            table[ERROR] *= np.divide(errors, perfect, perfect, where=perfect < np.inf)
            order = choose_order(table[ERROR])
            table |= {key: table[key][order] for key in (ERROR, TRIALS)}
            misses = [self._scorer.find_misses(s, self._grid, order) for s in samples]
            sizes = [len(part.places) for part in parts]
            table[STRAYS] = np.average(np.mean(np.greater(misses, STRAY), 1), 0, sizes)
            table[ORDER] = np.array([order])
            if self._has_curves:
                curves = self._trace(samples, misread, float(np.median(table[ERROR])))
        else:
            table = {key: table[key] for key in table.keys() - {ERROR, TRIALS}}
        values = {key: float(np.nanmedian(each)) for key, each in table.items()}
        values = {key: value for key, value in values.items() if np.isfinite(value)}
        unseen = "The array cannot tell these sources apart. Use more sensors."
        reasons = {
            k: self._reasons.get(k, unseen) for k in HEADLINES if k not in values
        }
        return RegionScores(region, values, reasons, curves), table

    @cached_property
    def _grid(self) -> Leads:
        return read_scan_grid(self._reader, self._anatomy)

    def _check_background(self, measured: np.ndarray) -> None:
        """Warn if sources stand out nearly as well as they would with no brain."""
        own, found = self._gain / self._std[:, None], measured @ self._gain
        if np.sum(found**2) > 0.5 * np.sum(own**2):
            warn(
                "noise_cov counts as all the noise, but it holds little of a brain's "
                "background, so the scores are too good. Give an empty room as room."
            )

    def _make_scorer(self, geometry: Geometry, gain: np.ndarray) -> RoomScorer:
        return RoomScorer(
            geometry,
            np.array(self._assumed.origin),
            gain=gain,
            std=self._std,
            source_moment=self._assumed.source_moment,
            room=self._assumed.room,
            strength=self._strength,
            whitener=self._measured,
        )

    def _trace(
        self, samples: list[Leads], misread: list[np.ndarray], error: float
    ) -> dict[str, np.ndarray]:
        """Give the error at multiples of each assumption, each at its best order."""

        @cache
        def measure(change: Change) -> float:
            pairs = zip(samples, misread, strict=True)
            errors = [self._scorer.find_errors(*pair, change) for pair in pairs]
            return _find_least(np.hstack(errors))

        curves = {}
        for kind in Change._fields:
            changes = [Change(**{kind: factor}) for factor in FACTORS[kind]]
            curve = np.array(map_threads(measure, changes))
            curves[kind] = error * curve / curve[len(curve) // 2]
        reader, scorer, own = self._on_smaller_head
        smaller = [reader.read(_shrink(each.dipoles)) for each in samples]
        factor = _find_least(_find_errors(scorer, smaller))
        factor /= _find_least(_find_errors(own, samples))
        # A larger head might not fit, so its error is extrapolated.
        return curves | {"head": error * factor ** np.array([1, 0, -1])}

    @cached_property
    def _on_smaller_head(self) -> tuple[LeadReader, RoomScorer, RoomScorer]:
        """Model a smaller head, and this one, each with a sample of the background."""
        scale = FACTORS["head"][0]
        geometry = follow_scalp(self._geometry, HeadShape(self._anatomy), scale)
        reader = LeadReader(geometry, _scale_head(self._anatomy, scale))
        dipoles = read_dipoles(self._forward)
        dipoles = dipoles.thin_out(-(-len(dipoles.places) // (4 * _N_SAMPLED)))
        gains = [reader.read_gain(_shrink(dipoles)), self._reader.read_gain(dipoles)]
        smaller, own = (
            Leads(dipoles, gain, np.empty(0)).fields.reshape(len(gain), -1)
            for gain in gains
        )
        scorer = self._make_scorer(geometry, smaller)
        return reader, scorer, self._make_scorer(self._geometry, own)

    def _measure_region(
        self, region: BrainRegion, parts: list[Dipoles]
    ) -> list[_Table]:
        tables = []
        if region.cortex is not None:
            chosen = find_label_sources(region.cortex, self._forward["src"])
            tables.append({key: each[..., chosen] for key, each in self._whole.items()})
        if len(region.points):
            tables.append(self._measure(self._reader.read(parts[-1])))
        return tables

    def _measure(self, leads: Leads) -> _Table:
        geometry, fields = self._geometry, self._assumed.amplitude * leads.fields
        # Planar gradiometers count only where they are all there is, and then per cm.
        counted = geometry.is_planar == geometry.is_planar.all()
        in_tesla = (
            np.mean(fields**2, axis=2) ** 0.5 / channel_noise(geometry, None)[:, None]
        )
        snr = np.mean(np.tensordot(self._whitener, fields, 1) ** 2, axis=2).sum(axis=0)
        values = {
            "signal": in_tesla[counted].max(axis=0),
            "snr_with_background": 10 * np.log10(np.maximum(snr, 1e-30)),
        }
        try:
            values[BOUND] = bound_errors(leads, self._whitener) / self._strength
            values[ERROR] = self._scorer.find_errors(leads)
            values[TRIALS] = self._scorer.find_trials(fields)
        except ValueError as error:
            keys = (BOUND, ERROR, STRAYS, ORDER, TRIALS)
            self._reasons |= dict.fromkeys(keys, describe_problem(error))
        if self._external is None:
            self._reasons["signal_kept"] = (
                f"HFC of order {_HFC_ORDER} leaves nothing of {len(geometry)} channels."
            )
            return values
        weighted = fields / self._std[:, None, None]
        lost = np.sum(np.tensordot(self._external.T, weighted, 1) ** 2, axis=(0, 2))
        share = lost / np.maximum(np.sum(weighted**2, axis=(0, 2)), 1e-300)
        return values | {"signal_kept": np.sqrt(np.maximum(1 - share, 0))}


def _join(tables: Sequence[_Table]) -> _Table:
    return {key: np.hstack([table[key] for table in tables]) for key in tables[0]}


def _shrink(dipoles: Dipoles) -> Dipoles:
    return dipoles._replace(places=FACTORS["head"][0] * dipoles.places)


def _find_errors(scorer: RoomScorer, samples: Sequence[Leads]) -> np.ndarray:
    return np.hstack(
        [scorer.find_errors(s, scorer.find_misreadings(s)) for s in samples]
    )


def _find_least(errors: np.ndarray) -> float:
    return float(np.median(errors[choose_order(errors)]))
