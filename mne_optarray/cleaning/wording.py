"""A cleaning in words: a summary for the user, and a paragraph for a paper."""

from collections import Counter
from collections.abc import Sequence

import mne
import numpy as np

from .. import __version__
from ..quality.calibration import Calibration
from ..quality.check import RecordingCheck
from ..quality.fault import Fault
from ..references import REFERENCES
from ..sensors.gain import SourceValues
from ..sensors.recordings import Band
from ..tuning.result import FilterTuning
from .parts import FieldPart

_MOST_LISTED = 6
# If the median source keeps less than this share of its power, that is worth a warning.
_LITTLE = 1 / 3


def summarize_faults(check: RecordingCheck) -> dict[str, str]:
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


def summarize_parts(removed: Sequence[FieldPart], doubtful: Sequence[FieldPart]) -> str:
    """Count the parts by their evidence."""
    words = {
        "room": "in the empty room",
        "smooth": "smooth and external",
        "dipole": "from a source outside the head",
        "rough": "beyond any source in the head",
    }
    counts = Counter(part.kind for part in removed if part.kind in words)
    gone = ", ".join(f"{count} {words[kind]}" for kind, count in counts.items())
    return (
        f"{counts.total()} loud pattern(s)"
        + f" ({gone})" * bool(gone)
        + f". {len(doubtful)} other(s) stay, and the report shows the loudest."
        * bool(doubtful)
        + "." * (not doubtful)
    )


def summarize_kept(kept: SourceValues) -> str:
    """Give the median and the worst of what sources keep."""
    worst, low, median = np.quantile(kept.data, [0, 0.05, 0.5])
    return (
        f"The median source keeps {median:.0%} of its field's power, the worst "
        f"twentieth less than {low:.0%}, and the worst source {worst:.0%}."
    )


def warn_of_little(kept: SourceValues) -> list[str]:
    """Say if the filter leaves little of the typical source, whatever HFC would do."""
    median = float(np.median(kept.data))
    return [
        f"Brain signal is lost with the interference: the median source keeps only "
        f"{median:.0%} of its power. More sensors, or more axes, would keep more."
    ] * (median < _LITTLE)


def write_methods(
    check: RecordingCheck,
    calibration: Calibration | None,
    tuning: FilterTuning,
    band: Band,
    steps: Sequence[str],
) -> str:
    """Write what was done in the past tense, and then the references."""
    best, faults = tuning.best, check.faults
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
    sentences += steps
    purpose = (
        "source analysis" if tuning.goal == "source" else "analysis at the sensors"
    )
    trials = f" of averages of {tuning.n_averages} trials" * (tuning.n_averages > 1)
    sentences += [
        f"{len(tuning.candidates)} spatial filters were compared for "
        f"{purpose}{trials}, on the data from {band[0]:g} to {band[1]:g} Hz, and this "
        f"one was applied: {best.label}{cited}.",
        "A pattern of the recording counted as interference only on evidence that it "
        "did not come from the brain.",
        f"The head model was: {tuning.assumptions['Head'][0].lower()}"
        f"{tuning.assumptions['Head'][1:]}",
        f"In it, the filter kept {np.median(tuning.signal_kept.data):.0%} of the "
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
