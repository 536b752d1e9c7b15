"""The advice as sentences and as a table."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...text import align_columns
from ..estimation.brain import BrainModel
from ..estimation.channels import Channels
from ..estimation.measurement import NO_BRAIN
from ..estimation.scene import Scene, in_femtotesla
from ..estimation.signal_loss import Watch, weigh_map
from ..estimation.surroundings import Surroundings, list_sources, reduce_head
from .candidate import PROJECTED, SSS_METHODS, FilterCandidate

if TYPE_CHECKING:
    from .result import FilterTuning

# A gain worth a sentence, in dB.
_WORTH_SAYING = 0.5
# A loss is worth a warning if this share of the sources keep less than this share of
# what HFC 2 would leave them.
_SOME, _MUCH = 0.001, 0.87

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


class Grounds(NamedTuple):
    """What a choice rests on."""

    channels: Channels
    model: BrainModel
    scene: Scene
    watch: Watch
    best_by_goal: dict[str, FilterCandidate]
    fallback: str | None

    def list_sources(self) -> Surroundings:
        """Give the fields that the patterns were compared with."""
        head = reduce_head(self.model)
        return list_sources(head, self.model.geometry, self.scene.weights)


def write_verdict(
    result: "FilterTuning", grounds: Grounds, warns: bool = True
) -> list[str]:
    """Give the advice, and then how far it can be trusted."""
    loss = (
        describe_loss(result.filter.matrix, grounds) if result.goal and warns else None
    )
    return [
        *_advise(result, grounds),
        *filter(None, [grounds.fallback]),
        *_qualify(result, grounds),
        *filter(None, [loss]),
    ]


def measure_loss(matrix: np.ndarray, grounds: Grounds) -> float:
    """Give the share of the brain that keeps much less than HFC 2 would leave it."""
    filtered = weigh_map(matrix, grounds.scene.weights) @ grounds.watch.fields
    return grounds.watch.count_at_risk(filtered, _MUCH)


def describe_loss(matrix: np.ndarray, grounds: Grounds) -> str | None:
    """Warn of that share, unless it is tiny."""
    if (share := measure_loss(matrix, grounds)) <= _SOME:
        return None
    watch = grounds.watch
    filtered = weigh_map(matrix, grounds.scene.weights) @ watch.fields
    worst = max(watch.compare(filtered).min(), 0)
    return (
        f"Brain signal is lost with the interference: {share:.1%} of the brain keeps "
        f"less than {_MUCH:.0%} of the power that HFC of order 2 would leave it, and "
        f"the worst source {worst:.0%}."
    )


def is_sound_sss(candidate: FilterCandidate) -> bool:
    """Tell SSS that separates from SSS that wins by returning next to nothing."""
    return candidate.method in SSS_METHODS and candidate.signal_loss < 0.5


def _advise(result: "FilterTuning", grounds: Grounds) -> list[str]:
    """Say what to use, and how the usual choices compare."""
    best = result.best
    choice = {"none": "no filter", "wiener": "the Wiener filter"}.get(
        best.method, best.label
    )
    sentences = [f"Use {choice}: {_state_score(result, grounds)}."]
    if best.st_duration:
        return [
            f"Use {choice}: the output SNR is about {best.snr:z.1f} dB.",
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
            *_judge_sss(result, grounds),
            *_offer_goals(result, grounds),
        ]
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


def _qualify(result: "FilterTuning", grounds: Grounds) -> list[str]:
    """Say how far the numbers can be trusted."""
    if NO_BRAIN in grounds.scene.cautions:
        return [
            "The data show no brain signal that can be told from the noise, so the "
            "scores are for an assumed one."
        ]
    scene, sentences = grounds.scene, []
    if result.goal and scene.is_from_data and not grounds.fallback:
        if scene.is_scarce:
            sentences.append("The data are too few to fit a filter to.")
        elif not grounds.model.is_placed:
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
    if result.goal != "source" and result.best.snr < 3:
        sentences.append("No filter tells brain signal from noise well here.")
    return sentences


def _state_score(result: "FilterTuning", grounds: Grounds) -> str:
    best = result.best
    trials = f" in an average of {result.n_averages} trials" * (result.n_averages > 1)
    if result.goal == "source":
        return (
            f"a typical 10 nA·m source has an SNR of {best.source_snr:z.1f} dB{trials}"
        )
    if NO_BRAIN in grounds.scene.cautions:
        return (
            f"with the assumed signal, the output SNR would be {best.snr:z.1f} "
            f"dB{trials}"
        )
    return f"the output SNR is {best.snr:z.1f} dB{trials}"


def _judge_sss(result: "FilterTuning", grounds: Grounds) -> list[str]:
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
    elif grounds.channels.blocks_sss:
        sentences.append(
            "Run it with apply: maxwell_filter itself refuses a recording whose "
            "projectors are all applied, though none is for MEG."
        )
    if default.problem in (None, PROJECTED):
        return [*sentences, f"MNE's default SSS gives {default.snr:z.1f} dB."]
    return [*sentences, f"The default SSS does not run: {default.problem}."]


def _offer_goals(result: "FilterTuning", grounds: Grounds) -> list[str]:
    sentences = []
    for goal, score, whom in (
        ("source", "source_snr", "sources"),
        ("sensor", "snr", "the channels"),
    ):
        gain = getattr(grounds.best_by_goal[goal], score) - getattr(result.best, score)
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
