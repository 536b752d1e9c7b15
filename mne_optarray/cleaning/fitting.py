"""Choosing a recipe, and fitting its stages to the excerpts of some runs."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import mne
import numpy as np

from ..sensors.noise import is_projected
from ..sensors.recordings import Band
from ..threads import map_threads, run_together
from .brain import BrainModel
from .estimation.admission import MARGIN
from .estimation.cross_spectra import DRIFT, EDGES, CrossSpectra
from .estimation.following import Following, find_following
from .estimation.residuals import measure_runs
from .estimation.signal_loss import measure_in_step, weigh_map
from .quality.survey import Survey
from .recipe import Recipe
from .settings import Settings
from .stages.bands import Bands
from .stages.bursts import BurstRemoval
from .stages.regression import Regression, fit_regression
from .stages.spatial import list_stages
from .stages.temporal import TemporalStep
from .tuning.building import make_stage, make_temporal_sss
from .tuning.inputs import read_inputs
from .tuning.named import Method, fit_method, name_candidate
from .tuning.recordings import (
    Tuned,
    choose_band,
    clear_bursts,
    prepare_bursts,
    tune_spectra,
)
from .tuning.result import FilterTuning
from .tuning.search import Tuner
from .tuning.temporal_step import fit_temporal_step

Runs = Mapping[str, Survey]

# A band is joined to the next unless it has so many samples for each channel.
_SAMPLES_PER_CHANNEL = 4


class BandFit(NamedTuple):
    """The filter of one band."""

    band: Band
    tuner: Tuner
    tuning: FilterTuning


class Fit(NamedTuple):
    """A recipe's stages as they were fitted, and what they rest on."""

    recipe: Recipe  # which has bursts if they were named, or found in the excerpts
    tuner: Tuner
    tuned: Tuned
    regression: Regression | None
    bursts: BurstRemoval | None
    runs: Runs  # as they are after those two
    has_bursts: bool  # whether the excerpts had any
    has_locked: bool  # whether the events were enough to fit a response to
    following: Following | None  # an artefact that is locked to them
    by_band: tuple[BandFit, ...]

    @property
    def stages(self) -> list[Any]:
        """The stages that follow the repairs."""
        (spatial,) = list_stages(self.tuned.tuning.filter)
        by_band = [each.tuning.filter.matrix for each in self.by_band]
        return _assemble(self, self.regression, self.tuned.step, spatial, by_band)


class Fitter:
    """Fits recipes to the prepared surveys of one session."""

    def __init__(
        self,
        info: mne.Info,
        model: BrainModel,
        runs: Runs,
        room: Survey | None,
        references: list[str],
        settings: Settings,
    ) -> None:
        self.info, self.model, self.runs, self.room = info, model, runs, room
        self._references, self._settings = references, settings
        excerpts = [each.excerpts for each in (*runs.values(), room) if each]
        self.band = choose_band(info, excerpts, settings.plan.band)
        self._with_lower = settings.plan.band is None

    def choose(self, allowed: Recipe, may_fit: bool = True) -> Fit:
        """Choose among the allowed stages. ``may_fit`` is for the spatial one."""
        has_references = allowed.references and bool(self._references)
        if is_projected(self.info["projs"], self.model.geometry.ch_names):
            has_references = False
        plain = self._fit(replace(allowed, references=False), None, may_fit)
        if not has_references:
            return plain
        other = self._fit(allowed, None, may_fit)
        # The references must gain clearly, unless they save much of the brain's field.
        (snr, kept), (plain_snr, plain_kept) = map(_measure_output, (other, plain))
        needed = -MARGIN if 1 - kept < (1 - plain_kept) / 2 else MARGIN
        return other if snr - plain_snr > needed else plain

    def fit(self, recipe: Recipe) -> Fit:
        """Fit a named recipe, or say why the recordings cannot take it."""
        if recipe.references and not self._references:
            raise ValueError(
                "The recipe has the stage references, but no sound channel of the type "
                "'ref_meg' is in all recordings. Set that type, or leave the stage out."
            )
        if recipe.method.projector_origin == "empty room" and not self.room:
            raise ValueError(
                "The recipe takes projectors from the empty room, and there is none. "
                "Give it, or use HFC in their place."
            )
        window = recipe.method.st_duration or 0
        surveys = [*self.runs.values(), *filter(None, [self.room])]
        if window > (seconds := min(s.n_usable for s in surveys) / self.info["sfreq"]):
            raise ValueError(
                f"The recipe's temporal SSS has a window of {window:g} s, and a "
                f"recording lasts only {seconds:.3g} s. Use a shorter window."
            )
        return self._fit(recipe, recipe.method, True)

    def refit(self, fit: Fit, runs: Runs) -> list[Any]:
        """Give the stages that the same choices make of other samples.

        Those are large, so their bursts are removed in place.
        """
        regression, runs = self._regress(fit.recipe, runs)
        method, tuner, tuned = fit.recipe.method, fit.tuner, fit.tuned
        (spatial,), step, by_band = list_stages(tuned.tuning.filter), None, []
        # Temporal SSS is fitted as it is applied.
        is_fitted = method.is_fitted and method.name != "tsss"
        if tuned.step or is_fitted:
            bursts = fit.bursts if fit.has_bursts else None
            spectra = self._measure(runs, bursts, copy=False)[1]
            if tuned.step:
                scorer = tuner.estimate(self._weigh(spectra)).scorer
                step = fit_temporal_step(tuner, scorer, spectra, self.band)
                spectra = spectra.transform(step.matrix)

        def refit_spatial(own: BandFit, with_lower: bool) -> Any:
            channels, best = own.tuner.channels, own.tuning.best
            if best.is_fitted:
                fitting = spectra.weigh(own.band, with_lower=with_lower)
                scorer = own.tuner.estimate(fitting, step).scorer
                best = fit_method(
                    self._name(own.tuner, own.tuning),
                    channels,
                    scorer,
                    self.model.center,
                )
            return make_stage(best, channels)

        if fit.by_band:
            by_band = map_threads(
                lambda own: refit_spatial(own, own is fit.by_band[0]).matrix,
                fit.by_band,
            )
        elif is_fitted:
            whole = BandFit(self.band, tuner, tuned.tuning)
            spatial = refit_spatial(whole, self._with_lower)
        return _assemble(fit, regression, step, spatial, by_band)

    def _fit(self, recipe: Recipe, method: Method | None, may_fit: bool) -> Fit:
        """Fit the stages of a recipe or, with no ``method``, those that help."""
        regression, runs = self._regress(recipe, self.runs)
        room = (
            _subtract(self.room, regression) if self.room and regression else self.room
        )
        bursts = (
            prepare_bursts(list(runs.values()), self.model) if recipe.bursts else None
        )
        if isinstance(bursts, str):
            if method:
                raise ValueError(
                    f"This recording cannot take the recipe's burst removal: {bursts}. "
                    "Leave that stage out."
                )
            bursts = None
        (cleared, spectra), tuner = run_together(
            lambda: self._measure(runs, bursts),
            lambda: self._make_tuner(room, self.band),
        )
        has_bursts = any(cleared[name] is not runs[name] for name in runs)
        options = {"with_lower": self._with_lower, "with_step": recipe.temporal}
        tuned = tune_spectra(
            tuner, spectra, self.band, **options, method=method, may_fit=may_fit
        )
        is_by_band = (
            method.name == "by-band" if method else may_fit and self._settings.by_band
        )
        by_band = self._tune_bands(room, spectra, tuned.step) if is_by_band else ()
        if not method:
            chosen = self._name(tuner, tuned.tuning)
            if by_band:
                chosen = Method("by-band", n_averages=tuner.request.n_averages)
            recipe = replace(
                recipe, bursts=has_bursts, temporal=bool(tuned.step), method=chosen
            )
        # The lowest band has too few values to tell an average from chance.
        locked = spectra.find_locked(spectra.select((EDGES[0], np.inf)))
        scene = tuned.first.scorer.scene
        following = (
            find_following(locked, scene, tuner.source_models) if locked.any() else None
        )
        found = (has_bursts, bool(spectra.spent), following, by_band)
        return Fit(recipe, tuner, tuned, regression, bursts, cleared, *found)

    def _regress(self, recipe: Recipe, runs: Runs) -> tuple[Regression | None, Runs]:
        names = list(
            dict.fromkeys([*self._references * recipe.references, *recipe.regressors])
        )
        if not names:
            return None, runs
        joined = [run.join_regressors(names) for run in runs.values()]
        regression = fit_regression(measure_runs(joined, self.band), names)
        return regression, {n: _subtract(run, regression) for n, run in runs.items()}

    def _measure(
        self, runs: Runs, bursts: BurstRemoval | None, copy: bool = True
    ) -> tuple[Runs, CrossSpectra]:
        if bursts:
            runs = {n: clear_bursts(run, bursts, copy) for n, run in runs.items()}
        return runs, measure_runs(list(runs.values()), self.band)

    def _weigh(self, spectra: CrossSpectra) -> Any:
        return spectra.weigh(self.band, with_lower=self._with_lower)

    def _make_tuner(self, room: Survey | None, band: Band, **changes: Any) -> Tuner:
        inputs = read_inputs(
            self.info, room and room.excerpts, None, band, is_checked=True
        )
        return Tuner(inputs, self.model, replace(self._settings.request, **changes))

    def _name(self, tuner: Tuner, tuning: FilterTuning) -> Method:
        given = (tuner.channels, self.model.center, tuner.request.n_averages)
        return name_candidate(tuning.best, *given)

    def _tune_bands(
        self, room: Survey | None, spectra: CrossSpectra, step: TemporalStep | None
    ) -> tuple[BandFit, ...]:
        low, high = self.band
        if not (edges := _choose_edges(spectra, self.band)):
            return ()
        stepped = spectra.transform(step.matrix) if step else spectra

        def tune(band: Band) -> BandFit:
            # The slow SSS and AMM are left out.
            tuner = self._make_tuner(room, band, int_orders=(), ext_orders=range(4))
            estimate = tuner.estimate(
                stepped.weigh(band, with_lower=band[0] == low), step
            )
            return BandFit(band, tuner, tuner.choose(estimate)[0])

        return tuple(map_threads(tune, pairwise([low, *edges, high])))


def _measure_output(fit: Fit) -> tuple[float, float]:
    """Give a further source's SNR in dB, and the share of its power that is kept.

    All that the output holds counts as noise. So this needs no evidence on what is
    interference, of which a small array has little.
    """
    tuning, basis, _, step, _ = fit.tuned
    scene, sources = basis.scene, basis.monitor.sources
    spatial = weigh_map(tuning.filter.matrix, scene.weights)
    stepped = weigh_map(step.matrix, scene.weights) @ sources if step else sources
    kept = float(np.mean(measure_in_step(spatial @ stepped, sources)))
    data = scene.noise + scene.brain * (not scene.lacks_brain)
    return float(10 * np.log10(kept / np.vdot(spatial @ data, spatial))), kept


def _assemble(
    fit: Fit,
    regression: Regression | None,
    step: TemporalStep | None,
    spatial: Any,
    by_band: list[np.ndarray],
) -> list[Any]:
    if by_band:
        edges = np.array([each.band[0] for each in fit.by_band[1:]])
        applied = tuple(proj for proj in spatial.projs if proj["active"])
        spatial = Bands(edges, np.array(by_band), spatial.matrix, applied)
    elif fit.recipe.method.name == "tsss":
        spatial = make_temporal_sss(fit.tuned.tuning.best, fit.tuner.channels)
    elif step:
        spatial = spatial.follow(step.matrix, fit.tuner.channels.geometry.ch_names)
    return [stage for stage in (regression, fit.bursts, step, spatial) if stage]


def _subtract(survey: Survey, regression: Regression) -> Survey:
    """Give the survey after a regression, on those regressors that it has."""
    own = regression.keep(list(survey.regressors))
    if not own.regressors:
        return survey
    taken = own.weights @ np.array([survey.regressors[name] for name in own.regressors])
    return survey.with_samples(survey.excerpts.get_data() - taken)


def _choose_edges(spectra: CrossSpectra, band: Band) -> tuple[float, ...]:
    """Give the edges between bands that each have enough samples."""
    fewest, edges = _SAMPLES_PER_CHANNEL * spectra.locked.shape[1], [band[0]]
    counts = spectra.counts + spectra.line_counts
    for edge in (edge for edge in EDGES if DRIFT < edge <= band[1] / 1.25):
        sides = ((edges[-1] * (len(edges) > 1), edge), (edge, band[1]))
        if min(counts[spectra.select(side)].sum() for side in sides) >= fewest:
            edges.append(edge)
    if len(edges) == 1:
        mne.utils.warn(
            "The recording is too short to tune by band, so one filter serves all."
        )
    return tuple(edges[1:])
