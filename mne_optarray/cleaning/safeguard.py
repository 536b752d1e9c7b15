"""Measuring a cleaning's whole chain with probes, and a milder one if it fails."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import mne
import numpy as np

from ..sensors.noise import channel_noise
from ..sensors.stretches import RUN, cut_range, list_stretches
from .chain import Chain
from .fitting import Fit, Fitter
from .quality.survey import Survey, take_sample
from .recipe import Recipe
from .stages.bands import Bands
from .stages.bursts import BurstRemoval
from .stages.temporal import TemporalStep
from .transfer.gains import (
    Loss,
    ProbeReader,
    SignalTransfer,
    estimate_transfer,
    list_losses,
    make_reader,
    measure_doubt,
)
from .transfer.probe_signals import (
    ProbeSignals,
    choose_sources,
    is_long_enough,
    make_signals,
)
from .transfer.probing import GOOD_ENOUGH

# The length of a probe's field, over a channel's noise. Our fits are smooth but for
# their decisions, so a probe is very faint, and a fainter one is tried if one turns.
_STRENGTHS = (1e-3, 1e-5)
# A standard error beyond this is more than the few slow waves of a sample explain.
UNCERTAIN = 2 * GOOD_ENOUGH


class Measured(NamedTuple):
    """What a chain keeps of the probes in one run."""

    transfer: SignalTransfer
    expected: np.ndarray  # what its matrices alone would keep, as its ``gain``
    hfc_sensitivity: np.ndarray  # what HFC of order 2 leaves of each probe
    seconds: float  # on which it was measured

    @property
    def losses(self) -> list[Loss]:
        """What is lost because the stages were fitted, the worst first."""
        return list_losses(self.transfer, self.expected)

    @property
    def failures(self) -> list[Loss]:
        """Those losses that are all over the brain, and so show that a stage fails."""
        return [loss for loss in self.losses if loss.region is None]


class Refusal(NamedTuple):
    """A recipe that was chosen, and then measured to lose signal."""

    recipe: Recipe
    loss: Loss


def choose_safely(
    fitter: Fitter, allowed: Recipe, runs: Mapping[str, mne.io.BaseRaw]
) -> tuple[Fit, dict[str, Measured], list[Refusal]]:
    """Choose a recipe, and bar one fitted stage after another while signal is lost.

    ``runs`` are the whole recordings, repaired and calibrated.
    """
    refusals, may_fit = list[Refusal](), True
    while True:
        fit = fitter.choose(allowed, may_fit)
        measured = measure_fit(fitter, fit, runs)
        losses = [loss for each in measured.values() for loss in each.failures]
        if not losses:
            return fit, measured, refusals
        if fit.recipe.method.is_fitted:
            may_fit = False
        elif fit.recipe.temporal:
            allowed = replace(allowed, temporal=False)
        elif fit.recipe.references:
            allowed = replace(allowed, references=False)
        elif fit.bursts:
            allowed = replace(allowed, bursts=False)
        else:  # nothing is left but the user's own regressors
            return fit, measured, refusals
        refusals.append(Refusal(fit.recipe, min(losses, key=lambda loss: loss.kept)))


def measure_fit(
    fitter: Fitter, fit: Fit, runs: Mapping[str, mne.io.BaseRaw]
) -> dict[str, Measured]:
    """Add probes to the excerpts, fit the stages again, and compare on a sample.

    A run that is too short to measure anything on gets no entry.
    """
    names = [name for name in runs if is_long_enough(fitter.runs[name])]
    if not names:
        return {}
    model, surveys = fitter.model, list(fitter.runs.values())
    sources = choose_sources(model, 1 / channel_noise(model.geometry, None))
    # The same input must give the same cleaning.
    rng = np.random.default_rng(0)
    found: dict[str, list[Measured]] = {name: [] for name in names}
    with fit.tuner.limit_threads():
        signals = make_signals(surveys, model, sources, 1.0, np.inf, rng, fitter.room)
        for strength in _STRENGTHS:
            own = {
                name: signals.scale(strength).move_to(survey, number)
                for number, (name, survey) in enumerate(fitter.runs.items())
            }
            probed = _refit(fitter, fit, own)
            for name in names:
                found[name].append(_compare(fit, probed, own[name], runs[name]))
            doubts = [measure_doubt(tried[-1].transfer) for tried in found.values()]
            if max(doubts) <= UNCERTAIN:
                break
    return {
        name: min(tried, key=lambda each: measure_doubt(each.transfer))
        for name, tried in found.items()
    }


def _refit(fitter: Fitter, fit: Fit, signals: Mapping[str, ProbeSignals]) -> list[Any]:
    if not replace(fit.recipe, bursts=False).is_fitted:
        return fit.stages
    surveys = {name: signals[name].add_to_survey(s) for name, s in fitter.runs.items()}
    return fitter.refit(fit, surveys)


def _read_probes(chain: Chain, reader: ProbeReader) -> np.ndarray:
    """Give each probe's reading, in runs that copy little of the sample at a time."""
    runs = cut_range(0, chain.inst.n_times, RUN // 4 // len(chain.ch_names) + 1)
    read = chain.multiply(reader.filters).read
    return np.hstack([read(start, stop) for start, stop in runs])


def _compare(
    fit: Fit, probed: Sequence[Any], signals: ProbeSignals, run: mne.io.BaseRaw
) -> Measured:
    """Clean a sample of a run without and with the probes, and read the difference."""
    names, window = signals.ch_names, fit.recipe.method.st_duration or 0
    regressors = fit.regression.regressors if fit.regression else []
    sample = take_sample(run, [*names, *regressors], 2 * window)
    sample = replace(sample, events=signals.events)
    raw, channels = sample.excerpts, fit.tuner.channels
    chain = _filter(fit.stages, sample, raw, names, fit.recipe.bursts)
    reader = make_reader(chain.holder, signals.sources.fields, names)
    before, has_bursts = _read_probes(chain, reader), bool(chain.bursts)
    courses = signals.list_courses(raw, sample.origins)
    # The sample is large, and is not needed again as it was.
    added = signals.add(raw, sample.origins, courses)
    # So faint a probe makes no burst where there was none.
    chain = _filter(probed, sample, added, names, has_bursts)
    after = _read_probes(chain, reader)
    given = (list_stretches(raw), raw.info["sfreq"], signals, reader.sensitivity)
    transfer = estimate_transfer(after - before, courses, *given)
    fields, std = signals.sources.fields, channel_noise(channels.geometry, None)
    usual, whole = (
        np.linalg.norm(each / std[:, None], axis=0)
        for each in (channels.usual_hfc @ fields, fields)
    )
    expected = _expect(fit.stages, reader, signals, transfer.freqs)
    return Measured(transfer, expected, usual / whole, sample.seconds)


def _filter(
    stages: Sequence[Any],
    sample: Survey,
    raw: mne.io.BaseRaw,
    ch_names: list[str],
    with_bursts: bool,
) -> Chain:
    chain = Chain.start(raw, ch_names, sample.list_own_events())
    for stage in stages:
        if with_bursts or not isinstance(stage, BurstRemoval):
            chain = stage.apply(chain)
    return chain


def _expect(
    stages: Sequence[Any], reader: ProbeReader, signals: ProbeSignals, freqs: np.ndarray
) -> np.ndarray:
    """Give the gains that the stages' matrices have for sources that they never saw."""
    fields, last = signals.sources.fields, stages[-1]
    for stage in stages:
        fields = stage.matrix @ fields if isinstance(stage, TemporalStep) else fields
    if isinstance(last, Bands):
        gains = np.einsum("pc,bcp->pb", reader.filters, last.matrices @ fields)
        return gains @ last.weigh(freqs)
    gains = np.einsum("pc,cp->p", reader.filters, last.matrix @ fields)
    return np.outer(gains, np.ones(len(freqs)))
