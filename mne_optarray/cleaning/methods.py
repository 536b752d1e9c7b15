"""A cleaning as a paragraph for a paper."""

from collections.abc import Iterable

import mne
import numpy as np

from .. import __version__
from ..references import REFERENCES, cite
from .recipe import Recipe
from .transfer.gains import SignalTransfer
from .wording import Outcome, list_bands

MEASURING = (
    "Weak probe sources were added to the data before any stage was fitted, and read "
    "from the output through its projectors."
)
EVENTS = (
    "The part of the data that was locked to the events was estimated by least squares "
    f"and left out when stages were fitted ({cite('Gratton 1983')})."
)


def write_methods(outcome: Outcome) -> str:
    """Write what was done to one run in the past tense, and then the references."""
    plan, recipe, faults = outcome.plan, outcome.recipe, outcome.check.faults
    tuning, calibration = plan.fit.tuned.tuning, plan.findings.preparation.calibration
    n_mended = len({n for f in faults if f.is_mended for n in f.ch_names})
    n_channels, n_spans = outcome.check.info["nchan"], sum(len(f.spans) for f in faults)
    sentences = [
        f"The recording was cleaned with {name_software()}, by the recipe {recipe}.",
        f"Of {n_channels} MEG channels that were checked, {n_mended * recipe.repair} "
        f"were repaired and {n_channels - len(outcome.spatial.ch_names)} were marked "
        f"bad, and {n_spans * recipe.repair} span(s) were annotated as bad.",
    ]
    if calibration and calibration.n_patterns:
        sentences.append(
            f"The channels' gains and axes were calibrated on {calibration.n_patterns} "
            "pattern(s) of an empty-room recording."
        )
    if plan.fit.has_locked and recipe.is_fitted and recipe.method.name != "tsss":
        sentences.append(EVENTS)
    sentences += describe_stages(recipe)
    if recipe.bursts:
        sentences.append(f"{len(outcome.bursts)} burst(s) were removed.")
    label = list_bands(plan.fit) if plan.fit.by_band else tuning.best.label
    if plan.findings.settings.is_auto:
        purpose = (
            "source analysis" if tuning.goal == "source" else "analysis at the sensors"
        )
        trials = f" of averages of {tuning.n_averages} trials" * (tuning.n_averages > 1)
        sentences.append(
            f"{len(tuning.candidates)} spatial filters were compared for {purpose}"
            f"{trials}, on the data from {plan.band[0]:g} to {plan.band[1]:.4g} Hz, "
            f"and this was chosen: {label}. A pattern of the recording counted as "
            "interference only on evidence that it did not come from the brain."
        )
    head = tuning.assumptions["Head"]
    sentences += [
        f"The head model was: {head[0].lower()}{head[1:]}",
        f"In it, the filter kept {np.median(outcome.kept.data):.0%} of the power of "
        "the median source's field.",
    ]
    if measured := plan.measured.get(outcome.name):
        sentences += [MEASURING, _describe_transfer(measured.transfer)]
    return add_references(sentences)


def name_software() -> str:
    """Give the versions."""
    return (
        f"mne_optarray {__version__} and MNE-Python {mne.__version__} "
        f"({cite('Gramfort 2013')})"
    )


def describe_stages(recipe: Recipe) -> list[str]:
    """Say what each stage after the repairs does."""
    method, sentences = recipe.method, []
    names = ["the reference sensors"] * recipe.references
    if recipe.regressors:
        names.append(f"the channels {', '.join(recipe.regressors)}")
    if names:
        sentences.append(f"The signals of {' and '.join(names)} were regressed out.")
    if recipe.bursts:
        sentences.append(
            "Bursts were located outside the head with a magnetic dipole fit, and its "
            "field was removed for as long as they lasted."
        )
    if recipe.temporal:
        sentences.append(
            "Time courses whose spatial patterns no source in the head could produce "
            "were regressed out, with one set of weights for the whole recording."
        )
    orders = (
        f"of internal order {method.int_order} and external order {method.ext_order}"
    )
    sss = f"Signal-space separation {orders} ({cite('Taulu 2005')})"
    spatial = {
        "hfc": f"Harmonic field correction of order {method.ext_order} "
        f"({cite('Tierney 2022')})",
        "amm": f"The adaptive multipole model {orders} ({cite('Tierney 2024')})",
        "sss": sss,
        "tsss": f"{sss}, with its temporal extension in windows of "
        f"{method.st_duration or 0:g} s at a correlation limit of "
        f"{method.st_correlation} ({cite('Taulu 2006')}),",
        "wiener": "A Wiener filter across the channels",
        "by-band": "A spatial filter for each band of frequencies",
    }
    if method.name in spatial:
        sentences.append(f"{spatial[method.name]} was applied.")
    if method.n_projectors:
        sentences.append(
            f"Up to {method.n_projectors} pattern(s) of interference, as measured in "
            f"the {method.projector_origin}, were projected out."
        )
    return sentences


def add_references(sentences: Iterable[str]) -> str:
    """Join some sentences, and list the papers that they cite."""
    text = " ".join(sentences)
    cited = [p for p in REFERENCES if cite(p) in text]
    return " ".join([text, "References:", *(REFERENCES[paper] for paper in cited)])


def _describe_transfer(transfer: SignalTransfer) -> str:
    medians = np.median(transfer.gain, axis=0)
    error = np.median(transfer.gain_error[:, medians.argmin()])
    text = (
        f"The median probe kept at least {medians.min():z.0%} (standard error "
        f"{error:.0%}) of its amplitude in every band from {transfer.edges[0]:g} to "
        f"{transfer.edges[-1]:.4g} Hz, and the worst probe "
        f"{transfer.gain.min():z.0%}."
    )
    if np.isfinite(transfer.locked).all():
        kept, error = np.median([transfer.locked, transfer.locked_error], axis=1)
        text += f" A response to the events kept {kept:z.0%} ({error:.0%})."
    return text
