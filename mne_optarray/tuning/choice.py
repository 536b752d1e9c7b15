"""Which filters a goal allows, and which of them is the best."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..scene.channels import Channels
from .candidate import PROJECTED, SSS_METHODS, FilterCandidate
from .projectors import score_amm, score_hfc, score_patterns
from .scoring import Scorer
from .sss_search import search_sss
from .wiener import score_wiener

GOALS = ("source", "sensor")
# For sources, SSS must be this much better (dB) than a projector, which has no bias.
_UNMODELLED = 0.1
# Noise scatters a fit too, so SSS may cost sources at most this (dB) more than HFC.
_NOISIER = 1.5


class Choice(NamedTuple):
    """A goal's candidates in order, and the best that each goal would find."""

    candidates: tuple[FilterCandidate, ...]
    best_by_goal: dict[str, FilterCandidate]


def compare_filters(
    channels: Channels,
    scorer: Scorer,
    center: np.ndarray,
    orders: tuple[Sequence[int], Sequence[int]],
    origins: np.ndarray | None,
    goal: str | None,
) -> Choice:
    """Score every family of filters, and rank those that the goal takes."""
    plain = score_hfc(channels, scorer, orders[1])
    # MNE whitens each unit on its own, so it cannot model a projector that mixes them.
    sound = plain[:1] if channels.mixes_units else plain
    usual = min(sound, key=partial(rank, goal=None))

    def order(candidate: FilterCandidate) -> tuple[int, float]:
        standing, score = rank(candidate, goal, usual.source_snr - _NOISIER)
        if goal is None and channels.mixes_units and candidate.method == "hfc":
            standing = max(standing, 1)
        # Only SSS undoes active shielding.
        is_unfit = (
            channels.info.get("maxshield") and candidate.method not in SSS_METHODS
        )
        return 3 if is_unfit else standing, score

    # With a goal SSS seldom wins, so only its leading settings try a second origin.
    sss = search_sss(channels, scorer, center, orders, origins, order, goal is None)
    # With no goal these serve only to tell what one would gain, and AMM is slow.
    amm = score_amm(channels, scorer, *orders) if goal else []
    further = [*amm, *score_patterns(channels, scorer, [*sound, *amm])]
    allowed = {
        None: [*plain, *sss],
        "source": [*sound, *further, *sss],
        "sensor": [*plain, *further, *sss, score_wiener(channels, scorer)],
    }
    best = {name: min(allowed[name], key=partial(rank, goal=name)) for name in GOALS}
    return Choice(tuple(sorted(allowed[goal], key=order)), best)


def rank(
    candidate: FilterCandidate, goal: str | None, least_source_snr: float = -np.inf
) -> tuple[int, float]:
    """Put the usable filters first, and among equals the one that scores higher."""
    standing = {None: 0, PROJECTED: 2}.get(candidate.problem, 4)
    if goal != "sensor" and not candidate.is_projector:
        standing += (
            candidate.displaces_sources or candidate.source_snr < least_source_snr
        )
    score = candidate.source_snr if goal == "source" else candidate.snr
    if goal == "source" and not candidate.is_projector:
        score -= _UNMODELLED
    # Rounding lets the simpler filter, which is listed first, win a tie.
    return standing, -round(np.nan_to_num(score, nan=-1e3), 6)
