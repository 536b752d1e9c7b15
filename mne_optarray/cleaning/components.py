"""What a filter took out of a recording and what it left in doubt, part by part."""

from dataclasses import dataclass

import mne
import numpy as np

from ..sensors.stretches import cut_range, list_stretches
from .estimation.evidence import DOUBTFUL, Finding
from .estimation.scene import Scene, in_femtotesla
from .estimation.signal_loss import weigh_map
from .quality.spectra import read_spectra
from .quality.survey import Survey
from .tuning.candidate import FilterCandidate

SHOWN_SECONDS = 3.0
_LABELS = {
    "room": "Pattern of the empty room",
    "smooth": "Smooth external field",
    "dipole": "Source outside the head",
    "rough": "Pattern that no brain makes",
    "rest": "The rest of what the filter takes",
    "temporal": "The rest of what the temporal step and the filter take",
    DOUBTFUL: "Loud pattern, perhaps of the brain",
}
_TAKES = {
    "temporal": "the time courses whose patterns no source in the head can make",
    "hfc": "every uniform field and gradient up to its order, whatever made them",
    "amm": "every smooth external field, and all that no source in the head can make",
    "ssp": "all that lies along its patterns",
    "sss": "the smooth external fields, and all that its internal fields do not fit",
    "wiener": "what it expects to be interference or the channels' own noise",
}


@dataclass(frozen=True, eq=False, repr=False)
class FieldPart:
    """A pattern of a recording, and why it was or was not removed.

    Attributes
    ----------
    kind : str
        The evidence against it: ``"room"``, ``"smooth"``, ``"dipole"`` or ``"rough"``.
        ``"doubtful"`` has none. ``"rest"`` is the loudest of what the filter takes by
        its nature, beside those, and ``"temporal"`` the same where the temporal step
        was taken.
    label : str
        The kind and the size, in words.
    evidence : str
        The reason, in a sentence or two.
    pattern : mne.Evoked
        Its RMS field at each channel.
    share_removed : float
        The share of its power that the filter takes.
    times, time_course : ndarray
        Its loudest few seconds: the times in s from the first sample, and its RMS over
        the channels, with a sign, in T.
    frequencies, spectrum : ndarray
        The density of that time course, in T per root hertz, by frequency in Hz.
    """

    kind: str
    label: str
    evidence: str
    pattern: mne.Evoked
    share_removed: float
    times: np.ndarray
    time_course: np.ndarray
    frequencies: np.ndarray
    spectrum: np.ndarray

    def __repr__(self) -> str:
        """Give the label."""
        return f"<FieldPart | {self.label}>"

    def __str__(self) -> str:
        """Give the label and the evidence."""
        return f"{self.label}. {self.evidence}"


def list_parts(
    survey: Survey,
    scene: Scene,
    matrix: np.ndarray,
    best: FilterCandidate,
    has_step: bool,
) -> tuple[tuple[FieldPart, ...], tuple[FieldPart, ...]]:
    """Give the parts that a filter's matrix removes, and the other loud ones."""
    weights, weighted = scene.weights, weigh_map(matrix, scene.weights)
    total = (
        scene.brain
        + scene.hidden
        + scene.steady_noise
        + np.diag(scene.own_variances) / 100
    )
    findings = list(scene.findings)
    shares = [_measure_removed(weighted, finding.field) for finding in findings]
    gone = [f.field for f, share in zip(findings, shares, strict=True) if share > 0.5]
    # Each time course is that of a beamformer for its pattern.
    readers = [np.linalg.solve(total, finding.field) for finding in findings]
    if has_step or best.method != "none":
        taking = np.eye(len(matrix)) - weighted
        rest = total - sum(np.outer(field, field) for field in gone)
        powers, axes = np.linalg.eigh(taking @ rest @ taking.T)
        kind, taker = "rest", "This filter"
        what = _TAKES.get(best.method.split("+")[0].replace("esss", "sss"))
        if has_step:
            kind, taker = "temporal", "The temporal step"
            what = _TAKES[kind] + f". The filter then takes {what}" * bool(what)
        evidence = f"{taker} takes {what}. Some brain signal goes with that."
        findings.append(Finding(axes[:, -1] * np.sqrt(abs(powers[-1])), kind, evidence))
        readers.append(np.linalg.solve(total, findings[-1].field))
        shares.append(1.0)
    filters = np.reshape(
        [
            r * _find_rms(f) / (r @ f.field)
            for r, f in zip(readers, findings, strict=True)
        ],
        (-1, len(weights)),
    )
    courses = (filters * weights) @ survey.excerpts.get_data()
    spectra = read_spectra(survey.excerpts, survey.info["ch_names"], filters * weights)
    parts = [
        _describe(finding, share, survey, weights, course, spectra.frequencies, density)
        for finding, share, course, density in zip(
            findings, shares, courses, spectra.measure_density(), strict=True
        )
    ]
    removed = [p for p in parts if p.share_removed > 0.5 and p.kind != DOUBTFUL]
    loudest_first = np.argsort([-_find_rms(finding) for finding in findings])
    return tuple(removed), tuple(
        parts[index] for index in loudest_first if parts[index] not in removed
    )


def list_pieces(survey: Survey) -> list[tuple[int, int]]:
    """Cut the excerpts into pieces of about the length that is shown."""
    longest = round(SHOWN_SECONDS * survey.info["sfreq"])
    pieces = [
        p for ends in list_stretches(survey.excerpts) for p in cut_range(*ends, longest)
    ]
    most = max(stop - start for start, stop in pieces)
    return [(start, stop) for start, stop in pieces if 2 * (stop - start) >= most]


def _measure_removed(weighted: np.ndarray, field: np.ndarray) -> float:
    return float(np.clip(1 - np.sum((weighted @ field) ** 2) / (field @ field), 0, 1))


def _find_rms(finding: Finding) -> float:
    return float(np.sqrt(np.mean(finding.field**2)))


def _describe(
    finding: Finding,
    share: float,
    survey: Survey,
    weights: np.ndarray,
    course: np.ndarray,
    frequencies: np.ndarray,
    spectrum: np.ndarray,
) -> FieldPart:
    start, stop = max(list_pieces(survey), key=lambda ends: course[slice(*ends)].std())
    evidence = finding.evidence
    if finding.kind != DOUBTFUL and share <= 0.5:
        evidence += (
            " It stays, since to remove it would take brain signal, or gain little."
        )
    elif finding.kind == DOUBTFUL and share > 0.5:
        evidence = (
            f"No test is against it, but the filter takes {share:.0%} of it, since it "
            "resembles the interference. Check that it is not the brain's."
        )
    field = (finding.field / weights)[:, None]
    return FieldPart(
        finding.kind,
        f"{_LABELS[finding.kind]}, {in_femtotesla(_find_rms(finding))}"
        + ", steady or locked to the events" * finding.is_regular,
        evidence,
        mne.EvokedArray(field, survey.info, comment=finding.kind, verbose="error"),
        share,
        survey.find_times(start, stop),
        course[start:stop] - course[start:stop].mean(),
        frequencies,
        spectrum,
    )
