"""A cleaning in words: its summary and its warnings."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..sensors.events import merge_events
from ..sensors.gain import SourceValues
from .averages import Artefact
from .components import FieldPart
from .estimation.scene import in_femtotesla
from .fitting import Fit
from .planning import Plan
from .quality.check import RecordingCheck, describe_covered_events
from .quality.fault import Fault
from .recipe import Recipe
from .safeguard import UNCERTAIN
from .stages.bursts import Burst, count_seconds
from .stages.spatial import SpatialFilter, list_matrices, read_projector
from .transfer.gains import measure_doubt
from .tuning.wording import describe_applied, describe_bias

_MOST_LISTED = 6
# If the median source keeps less than this share of its power, that is worth a word.
_LITTLE = 1 / 3
# An artefact stays if it keeps this share of its power: a tenth of its amplitude.
_STAYS = 0.01
# It is worth an ICA if its peak is this share of the clean channels' RMS.
_VISIBLE = 0.5
_SAFE_RECIPE = "a recipe that fits nothing to the participant, such as hfc:2"


class Outcome(NamedTuple):
    """What came of a plan for one run."""

    plan: Plan
    name: str
    recipe: Recipe
    check: RecordingCheck
    spatial: SpatialFilter
    bursts: Sequence[Burst]
    kept: SourceValues
    shielding: float
    artefacts: list[Artefact]


def summarize(outcome: Outcome) -> dict[str, str]:
    """Say in a sentence or two what each step did."""
    plan, recipe, fit = outcome.plan, outcome.recipe, outcome.plan.fit
    skipped = "None: it takes an empty room, and no applied projectors."
    calibration = plan.findings.preparation.calibration
    facts = _summarize_faults(outcome)
    facts["Calibration"] = (
        str(calibration or skipped) if recipe.calibrate else "It is off."
    )
    facts["Events"] = _describe_events(outcome)[0]
    if fit.regression:
        names = ", ".join(fit.regression.regressors[:_MOST_LISTED])
        count = len(fit.regression.regressors)
        more = ", ..." * (count > _MOST_LISTED)
        facts["Regression"] = f"{count} channel(s) were regressed out: {names}{more}."
    if outcome.bursts:
        facts["Bursts"] = (
            f"{len(outcome.bursts)} from outside the head were located and removed, "
            f"{count_seconds(outcome.bursts):.0f} s in all."
        )
    if np.isfinite(gain := fit.tuned.step_gain):
        facts["Temporal step"] = (
            f"It gains {gain:.1f} dB over a spatial filter alone, on data that it was "
            "not fitted to."
        )
    facts["Filter"] = (
        f"By band: {list_bands(fit)}."
        if fit.by_band
        else " ".join(describe_applied(*fit.tuned[:2]))
    )
    facts["Removed"] = _summarize_parts(*plan.parts[outcome.name], outcome.shielding)
    for artefact in outcome.artefacts:
        topic = {"eog": "Blinks", "ecg": "Heartbeat"}[artefact.kind]
        facts[topic] = _describe_artefact(artefact)
    facts["Signal kept"] = _summarize_kept(outcome.kept, outcome.spatial.is_projector)
    facts["Measured"] = _summarize_transfer(outcome)
    if plan.refusals:
        tried, loss = plan.refusals[0]
        facts["Milder recipe"] = (
            f"The first choice, {tried}, was not taken: {loss.what} kept only "
            f"{loss.kept:z.0%} of its amplitude."
        )
    return facts | {"Recipe": str(recipe)}


def list_warnings(outcome: Outcome) -> list[str]:
    """Warn of an artefact in the average, and of signal that an inverse would miss."""
    warnings, fit = _describe_events(outcome)[1], outcome.plan.fit
    if (measured := outcome.plan.measured.get(outcome.name)) and measured.losses:
        listed = ", and ".join(
            f"{loss.what} keeps {loss.kept:z.0%}" for loss in measured.losses[:3]
        )
        warnings.append(
            f"Brain signal is lost, as the filter is fitted to it too: {listed} of its "
            f"amplitude. If that is your signal, use {_SAFE_RECIPE}."
        )
    projector = read_projector(outcome.spatial)
    if bias := describe_bias(
        list_matrices(outcome.spatial), projector, fit.tuned.context
    ):
        warnings.append(bias)
    return warnings


def list_bands(fit: Fit) -> str:
    """Name each band's filter, and once only where neighbours have the same kind."""
    edges = [f"{each.band[0]:g}" for each in fit.by_band[1:]]
    labels = [each.tuning.best.label for each in fit.by_band]
    parts = [
        f"{label} up to {edge} Hz"
        for edge, label, following in zip(edges, labels, labels[1:], strict=False)
        if label != following
    ]
    last = f"{labels[-1]} {'above' if parts else 'in each'}"
    return f"{'; '.join([*parts, last])} (the bands meet at {', '.join(edges)} Hz)"


def _describe_events(outcome: Outcome) -> tuple[str, list[str]]:
    """Say how the events were used, and warn if an artefact follows them and stays."""
    fit, count = (
        outcome.plan.fit,
        len(merge_events(outcome.plan.findings.events[outcome.name])),
    )
    if not fit.has_locked:
        found = f"{count} are too few to use." if count else "None was found."
        advice = (
            "Brain activity that goes with an artefact is safer if its events are "
            "marked."
        )
        return f"{found} {advice}" if outcome.recipe.is_fitted else found, []
    text = f"No step was fitted to what is locked to the {count} event(s)."
    if outcome.recipe.method.name == "tsss":
        return f"Temporal SSS knows nothing of the {count} event(s).", []
    if not (following := fit.following):
        return text, []
    size = in_femtotesla(following.rms)
    left = max(map(following.measure_left, list_matrices(outcome.spatial)))
    if left > _STAYS:
        reason = (
            ", because it cannot be told from the response"
            * outcome.plan.findings.settings.is_auto
        )
        warning = (
            f"An artefact follows the events ({size}), and {np.sqrt(left):.0%} of it "
            f"stays{reason}. Look for it in the average."
        )
        return f"{text} {warning}", [warning]
    return (
        f"{text} An artefact follows the events ({size}). It was removed as far as "
        "it can be told from the response, so a trace of it may stay in the average."
    ), []


def _summarize_transfer(outcome: Outcome) -> str:
    if not (measured := outcome.plan.measured.get(outcome.name)):
        return "Nothing, as the recording is too short for probe sources."
    text = str(measured.transfer)
    if measure_doubt(measured.transfer) > UNCERTAIN:
        text += " So uncertain a figure can hide a loss."
    whole = outcome.plan.findings.session.runs[outcome.name].duration
    if measured.seconds < 0.9 * whole:
        text += f" They were followed through {measured.seconds:.0f} s of {whole:.0f}."
    return text


def _describe_artefact(artefact: Artefact) -> str:
    if not artefact.n_found:
        return f"Too few were found in the {artefact.kind.upper()} channel."
    text = "The room hid their field before cleaning."
    if np.isfinite(artefact.share):
        text = f"{artefact.share:.0%} of their field's amplitude is left."
    verdict = (
        "is still needed" if artefact.over_usual > _VISIBLE else "would gain little"
    )
    return (
        f"{artefact.n_found} were found. {text} Its peak is now "
        f"{artefact.over_usual:.1f} times the channels' RMS, so ICA {verdict}."
    )


def _summarize_faults(outcome: Outcome) -> dict[str, str]:
    """Say what was done about the faults."""
    faults, findings = outcome.check.faults, outcome.plan.findings
    groups = {
        "Mended": [f for f in faults if f.is_mended],
        "Marked bad": [f for f in faults if not f.is_mended and not f.spans],
        "Annotated": [f for f in faults if f.spans],
    }
    if not outcome.recipe.repair:
        good = set(findings.preparation.ch_names)
        left = [f for f in faults if good.issuperset(f.ch_names)]
        groups = {
            "Marked bad": [f for f in faults if f not in left],
            "Not repaired": left,
        }
    facts = {topic: _list_faults(group) for topic, group in groups.items() if group}
    given = (findings.list_spans(outcome.name), findings.events[outcome.name])
    for text in describe_covered_events(*given, findings.info["sfreq"]):
        facts["Annotated"] = f"{facts.get('Annotated', '')} {text}".lstrip()
    return facts or {"Faults": "None was found."}


def _summarize_parts(
    removed: Sequence[FieldPart], doubtful: Sequence[FieldPart], shielding: float
) -> str:
    """Count the parts by their evidence."""
    words = {
        "room": "in the empty room",
        "smooth": "smooth and external",
        "dipole": "from a source outside the head",
        "rough": "beyond any source in the head",
    }
    counts = Counter(part.kind for part in removed if part.kind in words)
    gone = ", ".join(f"{count} {words[kind]}" for kind, count in counts.items())
    text = f"{counts.total()} loud pattern(s) ({gone})" if gone else "No loud pattern"
    if count := sum(part.kind == "dipole" for part in doubtful):
        text += (
            f". {count} from outside the head stay(s), as to remove that would take "
            "brain signal too, or gain too little"
        )
    if np.isfinite(shielding):
        text += f". The recording's power fell by {shielding:z.0f} dB"
    others = f" The report also shows the loudest of {len(doubtful)} other pattern(s)."
    return text + "." + others * bool(doubtful)


def _summarize_kept(kept: SourceValues, is_projector: bool) -> str:
    """Give the median and the worst of what sources keep at the sensors."""
    worst, low, median = np.quantile(kept.data, [0, 0.05, 0.5])
    return (
        f"The median source keeps {median:.0%} of its field's power, the worst "
        f"twentieth less than {low:.0%}, and the worst source {worst:.0%}."
        + " An inverse allows for what the projectors take." * is_projector
        + " More sensors, more axes or reference sensors would keep more."
        * bool(median < _LITTLE)
    )


def _list_faults(faults: Sequence[Fault]) -> str:
    if len(faults) <= _MOST_LISTED:
        return "; ".join(map(_name_fault, faults)) + "."
    kinds = Counter(fault.kind.replace("gain", "wrong gain") for fault in faults)
    counts = ", ".join(f"{count} {kind}" for kind, count in kinds.most_common())
    return f"{len(faults)} faults ({counts}), which the report lists."


def _name_fault(fault: Fault) -> str:
    return fault.title + f" ({len(fault.spans)} spans)" * (len(fault.spans) > 1)
