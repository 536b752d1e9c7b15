"""The advice as sentences and as a table."""

from collections.abc import Sequence

import numpy as np

from ..text import align_columns
from .candidate import SSS_METHODS, FilterCandidate
from .scoring import PROJECTED

HEADINGS = (
    "Filter",
    "Output SNR (dB)",
    "Signal lost (%)",
    "Interference left (dB)",
    "Noise gain",
    "Condition",
)


def is_sound_sss(candidate: FilterCandidate) -> bool:
    """Tell SSS that separates from SSS that wins by returning next to nothing."""
    return candidate.method in SSS_METHODS and candidate.signal_loss < 0.5


def give_verdict(
    best: FilterCandidate,
    best_sss: FilterCandidate | None,
    default: FilterCandidate,
    is_blocked: bool,
) -> str:
    """Say what to use, and how SSS and MNE's defaults compare."""
    choice = "no filter" if best.method == "none" else best.label
    sentences = [f"Use {choice}: the output SNR is {best.snr:z.1f} dB."]
    if best.method in SSS_METHODS and not is_sound_sss(best):
        sentences = [f"The highest output SNR is {best.snr:z.1f} dB ({choice})."]
    if best_sss is None:
        sentences.append(
            "SSS does not suit this array: MNE would run no setting of it."
        )
    elif best_sss.problem == PROJECTED:
        sentences.append(
            f"{PROJECTED}. On the recording without them, the best SSS would give "
            f"{best_sss.snr:z.1f} dB."
        )
    elif best.method not in SSS_METHODS:
        sentences.append(
            f"SSS does not suit this array and room: at best it gives "
            f"{best_sss.snr:z.1f} dB."
        )
    elif not is_sound_sss(best):
        sentences.append(
            "SSS does not suit this array and room: it comes first only by giving up "
            f"{100 * best.signal_loss:.0f}% of the brain signal."
        )
    elif is_blocked:
        sentences.append(
            "Run it with apply: maxwell_filter itself refuses a recording whose "
            "projectors are all applied, though none is for MEG."
        )
    if default.problem in (None, PROJECTED):
        sentences.append(f"MNE's default SSS gives {default.snr:z.1f} dB.")
    else:
        sentences.append(f"The default SSS does not run: {default.problem}.")
    if best.snr < 3:
        sentences.append("No filter tells brain signal from noise well here.")
    return " ".join(sentences)


def describe_row(candidate: FilterCandidate) -> list[str]:
    """Write a candidate's cells, in the order of ``HEADINGS``."""
    marks = ["MNE's defaults"] * candidate.is_default
    marks += ["refused"] * bool(candidate.problem)
    values = (
        (candidate.snr, "z.1f"),
        (100 * candidate.signal_loss, ".1f"),
        (10 * np.log10(np.maximum(candidate.interference_left, 1e-15)), "z.0f"),
        (candidate.noise_gain, ".2f"),
        (candidate.condition, ",.0f"),
    )
    return [
        candidate.label + (f" ({', '.join(marks)})" if marks else ""),
        *("n/a" if np.isnan(value) else format(value, spec) for value, spec in values),
    ]


def format_table(candidates: Sequence[FilterCandidate]) -> str:
    """Lay candidates out as plain text."""
    return align_columns([list(HEADINGS), *map(describe_row, candidates)])
