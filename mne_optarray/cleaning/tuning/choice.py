"""Which filters a goal allows, and which of them is the best."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...threads import run_together
from ..channels import Channels
from ..estimation.admission import MARGIN, MAY_LOSE
from .candidate import PROJECTED, SSS_METHODS, FilterCandidate
from .projectors import score_amm, score_hfc, score_patterns
from .scoring import Scorer
from .sss_search import SssSearch
from .wiener import score_wiener

GOALS = ("source", "sensor")
# For sources, SSS must be this much better (dB) than a projector, which has no bias.
_UNMODELLED = 0.1
# Noise scatters a fit too, so SSS may cost sources at most this (dB) more than HFC.
_NOISIER = 1.5
# What the right order and origin could add to the score of SSS, in dB.
_PROMISING = {"source": 0.0, "sensor": 2.0}
# A filter that puts more than this share of the sources at risk must gain the margin.
_FEW = 0.002
# A filter is harsh if it takes this share of the brain's power.
_HARSH = 0.25

# Says why a fitted filter does not beat its rival by the named score, or gives None.
Objection = Callable[[FilterCandidate, FilterCandidate, str], str | None]


class Ranking(NamedTuple):
    """A goal's candidates in order, and with no goal the best that each would find."""

    candidates: tuple[FilterCandidate, ...]
    best_by_goal: dict[str, FilterCandidate]
    fallback: str | None  # why the top score was not taken


def compare_filters(
    channels: Channels,
    scorer: Scorer,
    center: np.ndarray,
    orders: tuple[Sequence[int], Sequence[int]],
    origins: np.ndarray | None,
    goal: str | None,
    find_objection: Objection | None,
) -> Ranking:
    """Score every family of filters, and rank those that the goal takes.

    With no ``find_objection``, the first is not fitted to the recording.
    """
    find_objection = find_objection or (lambda *_: "it was measured to lose signal")
    plain = score_hfc(channels, scorer, orders[1])
    # MNE whitens each unit on its own, so it cannot model a projector that mixes them.
    sound = plain[:1] if channels.mixes_units else plain
    usual = min(sound, key=partial(rank, goal=None))

    def order(candidate: FilterCandidate) -> tuple[int, float]:
        standing, score = rank(
            candidate, goal, usual.source_snr - _NOISIER, plain[0].at_risk
        )
        if goal is None and channels.mixes_units and candidate.method == "hfc":
            standing = max(standing, 1)
        # Only SSS undoes active shielding.
        is_unfit = (
            channels.info.get("maxshield") and candidate.method not in SSS_METHODS
        )
        return 3 if is_unfit else standing, score

    def score_further() -> list[FilterCandidate]:
        # With no goal these serve only to tell what one would gain, and AMM is slow.
        amm = score_amm(channels, scorer, *orders) if goal else []
        return [*amm, *score_patterns(channels, scorer, [*sound, *amm])]

    search, to_beat = SssSearch(channels, scorer, center, orders, origins), None
    wiener, further, early = run_together(
        lambda: [] if goal == "source" else [score_wiener(channels, scorer)],
        score_further,
        partial(search.begin, is_coarse=bool(goal)),
    )
    if goal:  # SSS seldom wins then, so it must show promise before a full search
        standing, cost = min(map(order, [*sound, *further, *wiener]))
        to_beat = (standing, cost + _PROMISING[goal])
    sss = search.finish(early, order, to_beat)
    allowed = {
        None: [*plain, *sss],
        "source": [*sound, *further, *sss],
        "sensor": [*plain, *further, *sss, *wiener],
    }
    offered = () if goal else GOALS
    best = {name: min(allowed[name], key=partial(rank, goal=name)) for name in offered}
    ranked, fallback = sorted(allowed[goal], key=order), None
    if ranked[0].is_fitted:
        fixed = [candidate for candidate in ranked if not candidate.is_fitted]
        score = "source_snr" if goal == "source" else "snr"
        if objection := find_objection(ranked[0], fixed[0], score):
            fallback = f"The top score ({ranked[0].label}) was not taken: {objection}."
            ranked = [fixed[0], *(c for c in ranked if c is not fixed[0])]
    if goal == "source" and (milder := _find_milder(ranked, order, find_objection)):
        ranked, fallback = [milder, *(c for c in ranked if c is not milder)], None
    return Ranking(tuple(ranked), best, fallback)


def _find_milder(
    ranked: Sequence[FilterCandidate],
    order: Callable[[FilterCandidate], tuple[int, float]],
    find_objection: Objection,
) -> FilterCandidate | None:
    """Give a filter that scores nearly as well as a harsh first, at half of its loss.

    The SNR of sources hardly tells such filters apart, but every waveform shows it.
    """
    if not (loss := ranked[0].signal_loss) > _HARSH:
        return None
    mild = [candidate for candidate in ranked if candidate.signal_loss < loss / 2]
    standing, cost = order(ranked[0])
    if not mild or order(mild[0]) > (standing, cost + MARGIN):
        return None
    fixed = (candidate for candidate in mild if not candidate.is_fitted)
    if (rival := next(fixed, None)) is mild[0]:
        return rival
    is_admitted = rival and not find_objection(mild[0], rival, "source_snr")
    return mild[0] if is_admitted else None


def rank(
    candidate: FilterCandidate,
    goal: str | None,
    least_source_snr: float = -np.inf,
    at_risk_before: float = 0.0,
) -> tuple[int, float]:
    """Put the usable filters first, and among equals the one that scores higher.

    ``at_risk_before`` is the share of the sources that are at risk with no filter.
    """
    standing = {None: 0, PROJECTED: 2}.get(candidate.problem, 4)
    if goal != "sensor" and not candidate.is_projector:
        standing += (
            candidate.displaces_sources or candidate.source_snr < least_source_snr
        )
    if goal and candidate.worst_loss > MAY_LOSE["spatial"]:
        standing = max(standing, 1)
    score = candidate.source_snr if goal == "source" else candidate.snr
    if goal == "source" and not candidate.is_projector:
        score -= _UNMODELLED
    if goal and candidate.at_risk > at_risk_before + _FEW:
        score -= MARGIN
    # Rounding lets the simpler filter, which is listed first, win a tie.
    return standing, -round(np.nan_to_num(score, nan=-1e3), 6)
