"""A cleaning in words: a summary for the user, and a paragraph for a paper."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import mne
import numpy as np

from .. import __version__
from ..references import REFERENCES
from ..sensors.events import Events, merge_events
from ..sensors.gain import SourceValues
from .choosing import Choice
from .components import FieldPart
from .estimation.scene import in_femtotesla
from .quality.calibration import Calibration
from .quality.check import RecordingCheck
from .quality.fault import Fault
from .stages.bursts import Burst, count_seconds
from .stages.spatial import SpatialFilter, list_matrices
from .tuning.wording import describe_loss, measure_loss, write_verdict

_MOST_LISTED = 6
# If the median source keeps less than this share of its power, that is worth a warning.
_LITTLE = 1 / 3
# An artefact stays if it keeps this share of its power: a tenth of its amplitude.
_STAYS = 0.01


class EventWords(NamedTuple):
    """What there is to say of a run's events."""

    summary: str
    warnings: list[str]


def describe_events(
    events: Events, choice: Choice, spatial: SpatialFilter
) -> EventWords:
    """Say how the events were used, and whether an artefact follows them."""
    count = len(merge_events(events))
    if not choice.has_locked:
        return EventWords(
            (f"{count} are too few to use." if count else "None was found.")
            + " Brain activity that goes with an artefact is safer if its events are "
            "marked.",
            [],
        )
    text = f"No step was fitted to what is locked to the {count} event(s)."
    if not (following := choice.following):
        return EventWords(text, [])
    size = in_femtotesla(following.rms)
    left = max(following.measure_left(matrix) for matrix in list_matrices(spatial))
    if left > _STAYS:
        warning = (
            f"An artefact follows the events ({size}), and {np.sqrt(left):.0%} of it "
            "stays, because it cannot be told from the response. Look for it in the "
            "average."
        )
        return EventWords(f"{text} {warning}", [warning])
    return EventWords(
        f"{text} An artefact follows the events ({size}). It was removed as far as "
        "it can be told from the response, so a trace of it may stay in the average.",
        [],
    )


def summarize(
    check: RecordingCheck,
    calibration: Calibration | None,
    choice: Choice,
    bursts: Sequence[Burst],
    parts: tuple[Sequence[FieldPart], Sequence[FieldPart]],
    kept: SourceValues,
    events: EventWords,
) -> dict[str, str]:
    """Say in a sentence or two what each step did."""
    skipped = "None: it takes an empty room, and no applied projectors."
    facts = _summarize_faults(check) | {"Calibration": str(calibration or skipped)}
    facts["Events"] = events.summary
    if bursts:
        facts["Bursts"] = (
            f"{len(bursts)} from outside the head were located and removed, "
            f"{count_seconds(bursts):.0f} s in all."
        )
    if step := choice.temporal:
        facts["Temporal step"] = (
            f"It gains {step.gain:.1f} dB over a spatial filter alone, on data that it "
            "was not fitted to."
        )
    advice = write_verdict(choice.tuning, choice.grounds, warns=False)
    if step and choice.tuning.best.method == "none":
        advice[0] = advice[0].replace("Use no filter", "None is needed after that step")
    return facts | {
        "Filter": f"By band: {_list_bands(choice)}."
        if choice.by_band
        else " ".join(advice),
        "Removed": _summarize_parts(*parts),
        "Signal kept": _summarize_kept(kept),
    }


def _list_bands(choice: Choice) -> str:
    """Name each band's filter, and once only where neighbours have the same kind."""
    edges = [f"{edge:g}" for edge in choice.edges]
    labels = [tuning.best.label for tuning, _ in choice.by_band]
    parts = [
        f"{label} up to {edge} Hz"
        for edge, label, following in zip(edges, labels, labels[1:], strict=False)
        if label != following
    ]
    last = f"{labels[-1]} {'above' if parts else 'in each'}"
    return f"{'; '.join([*parts, last])} (the bands meet at {', '.join(edges)} Hz)"


def _summarize_faults(check: RecordingCheck) -> dict[str, str]:
    """Say what was done about the faults."""
    groups = {
        "Mended": [f for f in check.faults if f.is_mended],
        "Marked bad": [f for f in check.faults if not f.is_mended and not f.spans],
        "Annotated": [f for f in check.faults if f.spans],
    }
    facts = {topic: _list_faults(group) for topic, group in groups.items() if group}
    events = [note for note in check.notes if note.startswith("The annotations cover")]
    if events:
        facts["Annotated"] += f" {events[0]}"
    return facts or {"Faults": "None was found."}


def _summarize_parts(
    removed: Sequence[FieldPart], doubtful: Sequence[FieldPart]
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
    others = f" The report also shows the loudest of {len(doubtful)} other(s)."
    if count := sum(part.kind == "dipole" for part in doubtful):
        text += (
            f". {count} from outside the head stay(s), as to remove that would take "
            "brain signal too, or gain too little"
        )
    return text + "." + others * bool(doubtful)


def _summarize_kept(kept: SourceValues) -> str:
    """Give the median and the worst of what sources keep."""
    worst, low, median = np.quantile(kept.data, [0, 0.05, 0.5])
    return (
        f"The median source keeps {median:.0%} of its field's power, the worst "
        f"twentieth less than {low:.0%}, and the worst source {worst:.0%}."
    )


def warn_of_loss(
    choice: Choice, matrices: Sequence[np.ndarray], kept: SourceValues
) -> list[str]:
    """Say if sources keep much less than HFC 2 would leave them, or little at all."""
    tunings = choice.by_band or [(choice.tuning, choice.grounds)]
    filters = zip(matrices, (grounds for _, grounds in tunings), strict=True)
    if loss := describe_loss(*max(filters, key=lambda pair: measure_loss(*pair))):
        return [loss]
    median = float(np.median(kept.data))
    return [
        f"Brain signal is lost with the interference: the median source keeps only "
        f"{median:.0%} of its power. More sensors, or more axes, would keep more."
    ] * (median < _LITTLE)


def write_methods(
    check: RecordingCheck,
    calibration: Calibration | None,
    choice: Choice,
    bursts: Sequence[Burst],
    kept: SourceValues,
) -> str:
    """Write what was done in the past tense, and then the references."""
    tuning, best, faults = choice.tuning, choice.tuning.best, check.faults
    band = choice.band
    n_mended = len({n for f in faults if f.is_mended for n in f.ch_names})
    n_bad = len(
        {n for f in faults if not f.is_mended and not f.spans for n in f.ch_names}
    )
    papers = ["Gramfort 2013"]
    papers += ["Tierney 2022"] * ("hfc" in best.method)
    papers += ["Tierney 2024"] * ("amm" in best.method)
    papers += ["Taulu 2005"] * (best.method in ("sss", "esss"))
    cited = "".join(f" ({_cite(paper)})" for paper in papers[1:])
    sentences = [
        f"The recording was cleaned with mne_optarray {__version__} and MNE-Python "
        f"{mne.__version__} ({_cite(papers[0])}).",
        f"Of {check.info['nchan']} MEG channels that were checked, {n_mended} were "
        f"repaired and {n_bad} were marked bad, and "
        f"{sum(len(f.spans) for f in faults)} span(s) were annotated as bad.",
    ]
    if calibration and calibration.n_patterns:
        sentences.append(
            f"The channels' gains and axes were calibrated on {calibration.n_patterns} "
            "pattern(s) of an empty-room recording."
        )
    if choice.has_locked:
        papers.append("Gratton 1983")
        sentences.append(
            "The part of the data that was locked to the events was estimated by least "
            "squares and left out when the following steps were fitted, which were "
            f"then applied to all data ({_cite(papers[-1])})."
        )
    if bursts:
        sentences.append(
            f"{len(bursts)} burst(s) were located outside the head with a magnetic "
            "dipole fit, and its field was removed for as long as they lasted."
        )
    if choice.temporal:
        sentences.append(
            "Time courses whose spatial patterns no source in the head could produce "
            "were regressed out, with one set of weights for the whole recording."
        )
    applied = f"this one was applied: {best.label}{cited}"
    if choice.by_band:
        applied = f"these were applied by band: {_list_bands(choice)}"
    purpose = (
        "source analysis" if tuning.goal == "source" else "analysis at the sensors"
    )
    trials = f" of averages of {tuning.n_averages} trials" * (tuning.n_averages > 1)
    sentences += [
        f"{len(tuning.candidates)} spatial filters were compared for "
        f"{purpose}{trials}, on the data from {band[0]:g} to {band[1]:g} Hz, and "
        f"{applied}.",
        "A pattern of the recording counted as interference only on evidence that it "
        "did not come from the brain.",
        f"The head model was: {tuning.assumptions['Head'][0].lower()}"
        f"{tuning.assumptions['Head'][1:]}",
        f"In it, the filter kept {np.median(kept.data):.0%} of the "
        "power of the median source's field.",
        "References:",
        *(REFERENCES[paper] for paper in papers),
    ]
    return " ".join(sentences)


def _cite(paper: str) -> str:
    name, year = paper.split()
    return f"Taulu and Kajola, {year}" if name == "Taulu" else f"{name} et al., {year}"


def _list_faults(faults: Sequence[Fault]) -> str:
    if len(faults) <= _MOST_LISTED:
        return "; ".join(map(_name_fault, faults)) + "."
    kinds = Counter(fault.kind.replace("gain", "wrong gain") for fault in faults)
    counts = ", ".join(f"{count} {kind}" for kind, count in kinds.most_common())
    return f"{len(faults)} faults ({counts}), which the report lists."


def _name_fault(fault: Fault) -> str:
    return fault.title + f" ({len(fault.spans)} spans)" * (len(fault.spans) > 1)
