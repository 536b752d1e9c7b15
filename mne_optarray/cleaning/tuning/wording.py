"""The advice as sentences and as a table."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...text import align_columns
from ..brain import BrainModel
from ..channels import Channels
from ..estimation.scene import Scene, in_femtotesla
from ..estimation.signal_loss import SourceMonitor
from ..transfer.gains import LEAST_KEPT, list_losses
from ..transfer.probe_signals import name_regions
from .candidate import PROJECTED, SSS_METHODS, FilterCandidate

if TYPE_CHECKING:
    from .result import FilterTuning

# A gain worth a sentence, in dB.
_WORTH_SAYING = 0.5
# A bias is worth a warning if it reaches this share of the sources that are seen: those
# whose field has this share of the power of the median one's.
_SOME, _SEEN = 0.02, 0.1

QUIETER = (
    "The data are quieter than the empty room, whose level was not used. Check that "
    "the two have the same filters, and are not swapped."
)
_NAMES = {"none": "no filter", "wiener": "the Wiener filter"}
HEADINGS = (
    "Filter",
    "Output SNR (dB)",
    "Source SNR (dB)",
    "Displacement (mm)",
    "Signal lost (%)",
    "Sources at risk (%)",
    "Interference left (dB)",
    "Noise gain",
    "Condition",
)


class TuningContext(NamedTuple):
    """What a choice rests on."""

    channels: Channels
    model: BrainModel
    scene: Scene
    monitor: SourceMonitor
    best_by_goal: dict[str, FilterCandidate]
    fallback: str | None


def write_verdict(result: "FilterTuning", context: TuningContext) -> list[str]:
    """Give the advice, and then how far it can be trusted."""
    best, bias = result.best, None
    if result.goal and not best.is_projector:
        bias = describe_bias([result.filter.matrix], None, context)
    name = _NAMES.get(best.method, best.label)
    return [
        *_advise(f"Use {name}", result, context),
        *filter(None, [context.fallback]),
        *_qualify(result, context),
        *filter(None, [bias]),
    ]


def describe_applied(result: "FilterTuning", context: TuningContext) -> list[str]:
    """Say the same of a filter that a cleaning has applied."""
    best = result.best
    if best.st_duration:  # whose scores are those of its spatial part
        return [f"{best.label}."]
    lead = "No spatial filter was added" if best.method == "none" else best.label
    return [
        *_advise(lead, result, context),
        *filter(None, [context.fallback]),
        *_qualify(result, context),
    ]


def describe_bias(
    matrices: Sequence[np.ndarray], projector: np.ndarray | None, context: TuningContext
) -> str | None:
    """Warn of a part of the brain that would seem much weaker than it is.

    An inverse allows for a ``projector``, so only what the matrices take beyond it
    counts. Any other filter is set beside HFC of order 2.
    """
    model, weights = context.model, context.scene.weights[:, None]
    fields = np.c_[model.gain, model.subcortical]
    usual = context.channels.usual_hfc if projector is None else projector
    seen = weights * (usual @ fields)
    powers = np.sum(seen**2, axis=0)
    columns = np.flatnonzero(powers > _SEEN * np.median(powers))
    fields, powers = fields[:, columns], powers[columns]
    along = weights * fields if projector is None else seen[:, columns]
    kept = np.min([np.sum(along * weights * (m @ fields), axis=0) for m in matrices], 0)
    # Another filter is much like a projector, which takes as much of the pattern's
    # length as of its share in the output.
    kept = np.maximum(kept / powers, 0) ** (0.5 if projector is None else 1)
    if not len(kept) or (share := np.mean(is_lost := kept < LEAST_KEPT)) <= _SOME:
        return None
    region = Counter(name_regions(model, columns[is_lost])).most_common(1)[0][0]
    beside = " that HFC of order 2 would leave it" * (projector is None)
    return (
        f"Brain signal is lost with the interference: {share:.0%} of the brain, most "
        f"of all the {region}, keeps less than {LEAST_KEPT:.0%} of the "
        f"amplitude{beside}, and the worst source {kept.min():.0%}. For source "
        "analysis, apply the filter to the forward too. If that part matters at the "
        "sensors, use HFC."
    )


def is_sound_sss(candidate: FilterCandidate) -> bool:
    """Tell SSS that separates from SSS that wins by returning next to nothing."""
    return candidate.method in SSS_METHODS and candidate.signal_loss < 0.5


def _advise(lead: str, result: "FilterTuning", context: TuningContext) -> list[str]:
    """Give a filter's score, and say how the usual choices compare."""
    best = result.best
    sentences = [f"{lead}: {_state_score(result, context)}."]
    if best.st_duration:
        return [
            f"{lead}: the output SNR is about {best.snr:z.1f} dB.",
            *_describe_transfer(result),
            *[f"It displaces sources by about {1000 * best.displacement:.1f} mm."]
            * best.displaces_sources,
            *[
                "It loses over half of the brain's signal, so SSS does not suit this "
                "array."
            ]
            * (best.signal_loss > 0.5),
        ]
    if result.goal is None:
        return [
            *sentences,
            *_judge_sss(result, context),
            *_offer_goals(result, context),
        ]
    score = "source_snr" if result.goal == "source" else "snr"
    rivals = [
        c for c in result.shortlist if c.method in ("none", "hfc") and c is not best
    ]
    if gains := [
        f"{getattr(best, score) - getattr(c, score):z.1f} dB more than with "
        + ("no spatial filter" if c.method == "none" else "the best HFC")
        for c in rivals
    ]:
        sentences.append(f"That is {', and '.join(gains)}.")
    if best.is_projector and best.displacement:
        sentences.append(
            "MNE's inverse tools allow for it. The temporal step before it displaces "
            f"the median source by about {1000 * best.displacement:.1f} mm."
        )
    elif best.is_projector:
        sentences.append("MNE's inverse tools allow for it, so it displaces no source.")
    elif best.displaces_sources:
        sentences.append(
            f"It would displace sources by about {1000 * best.displacement:.1f} mm, so "
            "for source analysis apply it to the forward and the covariances too."
        )
    return sentences


def _describe_transfer(result: "FilterTuning") -> list[str]:
    """Give what temporal SSS was measured to keep, and name what it loses."""
    if result.transfer is None:
        return []
    return [
        str(result.transfer),
        *(
            f"Brain signal is lost: {loss.what} keeps only {loss.kept:z.0%}. If that "
            "is your signal, use clean_recording or HFC."
            for loss in list_losses(result.transfer)[:1]
        ),
    ]


def _qualify(result: "FilterTuning", context: TuningContext) -> list[str]:
    """Say how far the numbers can be trusted."""
    if context.scene.lacks_brain:
        return [
            "The data show no brain signal that can be told from the noise, so the "
            "scores are for an assumed one."
        ]
    scene, sentences = context.scene, []
    if result.goal and scene.is_from_data and not context.fallback:
        if scene.is_scarce:
            sentences.append("The data are too few to fit a filter to.")
        elif not context.model.is_placed:
            sentences.append(
                "The head's position is unknown, so a pattern of the recording needed "
                "stronger evidence to be removed."
            )
    if result.goal != "source" and scene.doubtful.size:
        field = in_femtotesla(np.sqrt(np.mean(np.sum(scene.doubtful**2, axis=1))))
        sentences.append(
            f"Loud patterns of {field} count as brain signal, as nothing shows that "
            "they are not."
        )
    is_traded = result.best.st_duration and context.fallback  # its SNR, for safety
    if result.goal != "source" and result.best.snr < 3 and not is_traded:
        sentences.append("No filter tells brain signal from noise well here.")
    return sentences


def _state_score(result: "FilterTuning", context: TuningContext) -> str:
    best = result.best
    trials = f" in an average of {result.n_averages} trials" * (result.n_averages > 1)
    if result.goal == "source":
        return (
            f"a typical 10 nA·m source has an SNR of {best.source_snr:z.1f} dB{trials}"
        )
    if context.scene.lacks_brain:
        return (
            f"with the assumed signal, the output SNR would be {best.snr:z.1f} "
            f"dB{trials}"
        )
    return f"the output SNR is {best.snr:z.1f} dB{trials}"


def _judge_sss(result: "FilterTuning", context: TuningContext) -> list[str]:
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
    elif context.channels.blocks_sss:
        sentences.append(
            "Run it with apply: maxwell_filter itself refuses a recording whose "
            "projectors are all applied, though none is for MEG."
        )
    if default.problem in (None, PROJECTED):
        return [*sentences, f"MNE's default SSS gives {default.snr:z.1f} dB."]
    return [*sentences, f"The default SSS does not run: {default.problem}."]


def _offer_goals(result: "FilterTuning", context: TuningContext) -> list[str]:
    sentences = []
    for goal, score, whom in (
        ("source", "source_snr", "sources"),
        ("sensor", "snr", "the channels"),
    ):
        gain = getattr(context.best_by_goal[goal], score) - getattr(result.best, score)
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
        (100 * candidate.at_risk, ".1f"),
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
