"""Measuring a cleaning's whole chain with probes, and a milder one if it fails."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import mne
import numpy as np

from ..sensors.events import Events
from ..sensors.noise import channel_noise
from ..sensors.stretches import list_stretches
from ..threads import run_together
from .estimation.probe_signals import (
    ProbeSignals,
    choose_sources,
    is_long_enough,
    make_signals,
)
from .estimation.probing import GOOD_ENOUGH
from .estimation.survey import take_sample
from .estimation.transfer import (
    Loss,
    ProbeReader,
    SignalTransfer,
    estimate_transfer,
    list_losses,
    make_reader,
    measure_doubt,
)
from .fitting import Fit, Fitter
from .recipe import Recipe
from .stages.bands import Bands
from .stages.bursts import BurstRemoval
from .stages.chain import Chain
from .stages.temporal import TemporalStep

# The length of a probe's field, over a channel's noise. Our fits are smooth but for
# their decisions, so a probe is very faint, and a fainter one is tried if one turns.
_STRENGTHS = (1e-3, 1e-5)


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
    runs = {
        name: raw for name, raw in runs.items() if is_long_enough(fitter.runs[name])
    }
    found: dict[str, list[Measured]] = {name: [] for name in runs}
    for signals in _list_signals(fitter) if runs else ():
        own = {n: signals.move_to(s, k) for k, (n, s) in enumerate(fitter.runs.items())}
        probed = fit.stages
        if replace(fit.recipe, bursts=False).is_fitted:
            surveys = {n: own[n].add_to_survey(s) for n, s in fitter.runs.items()}
            probed = fitter.refit(fit, surveys)
        for name, raw in runs.items():
            found[name].append(_compare(fitter, fit, probed, own[name], raw))
        if (
            max(measure_doubt(each[-1].transfer) for each in found.values())
            <= GOOD_ENOUGH
        ):
            break
    return {
        name: min(tried, key=lambda each: measure_doubt(each.transfer))
        for name, tried in found.items()
    }


def _list_signals(fitter: Fitter) -> Iterator[ProbeSignals]:
    model, surveys = fitter.model, list(fitter.runs.values())
    sources = choose_sources(model, 1 / channel_noise(model.geometry, None))
    # The same input must give the same cleaning.
    rng = np.random.default_rng(0)
    for strength in _STRENGTHS:
        yield make_signals(surveys, model, sources, strength, np.inf, rng, fitter.room)


def _compare(
    fitter: Fitter,
    fit: Fit,
    probed: Sequence[Any],
    signals: ProbeSignals,
    raw: mne.io.BaseRaw,
) -> Measured:
    names, stages = signals.ch_names, fit.stages
    regressors = fit.regression.regressors if fit.regression else []
    window = fit.recipe.method.st_duration or 0
    sample = take_sample(raw, [*names, *regressors], 2 * window)
    sample = replace(sample, events=signals.events)
    raw, origins, events = sample.excerpts, sample.origins, sample.list_own_events()
    if not fit.recipe.bursts:  # the excerpts had none
        stages = [stage for stage in stages if not isinstance(stage, BurstRemoval)]
    plain = _filter(stages, raw, names, events)
    if not plain.bursts:  # and so faint a probe would make none
        probed = [stage for stage in probed if not isinstance(stage, BurstRemoval)]
    courses = signals.list_courses(raw, origins)
    reader = make_reader(plain.holder, signals.sources.fields, names)

    def read(chain: Chain) -> np.ndarray:
        return chain.multiply(reader.filters).read(0, raw.n_times)

    after, before = run_together(
        lambda: read(
            _filter(probed, signals.add(raw, origins, courses), names, events)
        ),
        lambda: read(plain),
    )
    given = (list_stretches(raw), raw.info["sfreq"], signals, reader.sensitivity)
    transfer = estimate_transfer(after - before, courses, *given)
    weighted = (
        signals.sources.fields / channel_noise(fitter.model.geometry, None)[:, None]
    )
    usual = fit.tuner.channels.usual_hfc @ signals.sources.fields
    usual /= channel_noise(fitter.model.geometry, None)[:, None]
    return Measured(
        transfer,
        _expect(stages, reader, signals, transfer.freqs),
        np.linalg.norm(usual, axis=0) / np.linalg.norm(weighted, axis=0),
        sample.seconds,
    )


def _filter(
    stages: Sequence[Any], raw: mne.io.BaseRaw, ch_names: list[str], events: Events
) -> Chain:
    chain = Chain.start(raw, ch_names, events)
    for stage in stages:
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
