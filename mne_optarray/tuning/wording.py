"""The advice as sentences and as a table."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..scene.measurement import NO_BRAIN
from ..scene.scene import in_femtotesla
from ..text import align_columns
from .candidate import PROJECTED, SSS_METHODS, FilterCandidate

if TYPE_CHECKING:
    from .result import FilterTuning

# A gain worth a sentence, and a doubt that turns a number into a range, in dB.
_WORTH_SAYING, _ROUGH = 0.5, 3.0

HEADINGS = (
    "Filter",
    "Output SNR (dB)",
    "Source SNR (dB)",
    "Displacement (mm)",
    "Signal lost (%)",
    "Interference left (dB)",
    "Noise gain",
    "Condition",
)


def is_sound_sss(candidate: FilterCandidate) -> bool:
    """Tell SSS that separates from SSS that wins by returning next to nothing."""
    return candidate.method in SSS_METHODS and candidate.signal_loss < 0.5


def give_verdict(result: "FilterTuning") -> list[str]:
    """Say what to use, and how the usual choices compare."""
    best = result.best
    choice = {"none": "no filter", "wiener": "the Wiener filter"}.get(
        best.method, best.label
    )
    sentences = [f"Use {choice}: {_state_score(result)}."]
    if result.goal is None:
        return [*sentences, *_judge_sss(result), *_offer_goals(result)]
    score = "source_snr" if result.goal == "source" else "snr"
    rivals = [
        c for c in result.shortlist if c.method in ("none", "hfc") and c is not best
    ]
    if gains := [
        f"{getattr(best, score) - getattr(c, score):z.1f} dB more than with "
        + ("no filter" if c.method == "none" else "the best HFC")
        for c in rivals
    ]:
        sentences.append(f"That is {', and '.join(gains)}.")
    if best.is_projector:
        sentences.append("MNE's inverse tools allow for it, so it displaces no source.")
    elif best.displaces_sources:
        sentences.append(
            f"It would displace sources by about {1000 * best.displacement:.1f} mm, so "
            "for source analysis apply it to the forward and the covariances too."
        )
    return sentences


def qualify_verdict(result: "FilterTuning") -> list[str]:
    """Say how far the numbers can be trusted."""
    if NO_BRAIN in result._scene.cautions:
        return [
            "The data show no brain signal that can be told from the noise, so the "
            "scores are for an assumed one."
        ]
    if _find_lowest_snr(result) < result.best.snr - _ROUGH:
        field = in_femtotesla(np.sqrt(np.diag(result._scene.doubt).mean()))
        return [
            f"The data cannot tell whether {field} of them is brain or interference."
        ]
    if result.goal != "source" and result.best.snr < 3:
        return ["No filter tells brain signal from noise well here."]
    return []


def _state_score(result: "FilterTuning") -> str:
    best, lowest = result.best, _find_lowest_snr(result)
    trials = f" in an average of {result.n_averages} trials" * (result.n_averages > 1)
    if result.goal == "source":
        return (
            f"a typical 10 nA·m source has an SNR of {best.source_snr:z.1f} dB{trials}"
        )
    if NO_BRAIN in result._scene.cautions:
        return (
            f"with the assumed signal, the output SNR would be {best.snr:z.1f} "
            f"dB{trials}"
        )
    if lowest < best.snr - _ROUGH:
        return (
            f"the output SNR lies between {lowest:z.0f} and {best.snr:z.0f} dB{trials}"
        )
    return f"the output SNR is {best.snr:z.1f} dB{trials}"


def _find_lowest_snr(result: "FilterTuning") -> float:
    """Give the output SNR if all that is in doubt is an error that gets through."""
    share = np.trace(result._scene.doubt) / np.trace(result._scene.brain)
    errors = 10 ** (-result.best.snr / 10) + share / result.n_averages
    return float(10 * np.log10(max(1 - share, 0.01) / errors))


def _judge_sss(result: "FilterTuning") -> list[str]:
    best, best_sss, default = result.best, result.best_sss, result.default
    sentences = []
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
        usable = (
            c for c in result.candidates if c.method in SSS_METHODS and not c.problem
        )
        top = max(usable, key=lambda candidate: candidate.snr)
        sentences.append(
            f"SSS does not suit this array and room: at best it gives {top.snr:z.1f} dB"
            + f", and displaces sources by about {1000 * top.displacement:.1f} mm"
            * top.displaces_sources
            + "."
        )
    elif result._channels.blocks_sss:
        sentences.append(
            "Run it with apply: maxwell_filter itself refuses a recording whose "
            "projectors are all applied, though none is for MEG."
        )
    if default.problem in (None, PROJECTED):
        return [*sentences, f"MNE's default SSS gives {default.snr:z.1f} dB."]
    return [*sentences, f"The default SSS does not run: {default.problem}."]


def _offer_goals(result: "FilterTuning") -> list[str]:
    sentences = []
    for goal, score, whom in (
        ("source", "source_snr", "sources"),
        ("sensor", "snr", "the channels"),
    ):
        gain = getattr(result._best_by_goal[goal], score) - getattr(result.best, score)
        if gain >= _WORTH_SAYING:
            sentences.append(f"The goal '{goal}' would give {whom} {gain:.1f} dB more.")
    return sentences


def describe_row(candidate: FilterCandidate) -> list[str]:
    """Write a candidate's cells, in the order of ``HEADINGS``."""
    marks = ["MNE's defaults"] * candidate.is_default
    marks += ["refused"] * bool(candidate.problem)
    values = (
        (candidate.snr, "z.1f"),
        (candidate.source_snr, "z.1f"),
        (1000 * candidate.displacement, ".1f"),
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
