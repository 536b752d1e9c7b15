"""The filters that are projections, which MNE's inverse tools model exactly."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import mne
import numpy as np

from ...physics.harmonics import count_moments
from ...threads import map_threads
from ..stages.amm import find_removed_space, make_internal_basis, wrap_amm
from ..stages.named import list_room_projectors, make_projection_stage
from .candidate import FilterCandidate
from .inputs import Channels
from .scoring import Scorer

# The numbers of projectors from the empty room that are tried.
COUNTS = (1, 2, 3, 4, 6, 8, 10, 12, 16, 20)


def score_hfc(
    channels: Channels, scorer: Scorer, ext_orders: Sequence[int]
) -> list[FilterCandidate]:
    """Score no filtering and HFC, on top of the projectors already applied."""
    scores = scorer.score_projector(channels.projector)
    candidates = [FilterCandidate("none", condition=1.0, **scores._asdict())]
    orders = [o for o in ext_orders if 0 < count_moments(o) < len(channels.geometry)]
    # MNE's HFC makes projectors out of rounding error if nothing sees a uniform field.
    if not orders or channels.geometry.is_gradiometer.all():
        return candidates
    projs = mne.preprocessing.compute_proj_hfc(
        channels.info, max(orders), verbose=False
    )
    for order in orders:
        own = projs[: count_moments(order)]
        candidates.append(
            FilterCandidate(
                "hfc",
                condition=float(
                    np.linalg.cond(np.vstack([p["data"]["data"] for p in own]))
                ),
                ext_order=order,
                projs=tuple(own),
                **scorer.score_projector(combine(channels, own))._asdict(),
            )
        )
    return candidates


def score_amm(
    channels: Channels,
    scorer: Scorer,
    int_orders: Sequence[int],
    ext_orders: Sequence[int],
) -> list[FilterCandidate]:
    """Score AMM at each pair of orders at which it differs from HFC."""
    geometry = channels.geometry
    pairs = [
        (inner, outer)
        for inner in int_orders
        for outer in ext_orders
        if 0 < outer <= 3
        and count_moments(inner) + count_moments(outer) < len(geometry)
    ]
    # It takes a projector for nearly every channel, and MNE's cannot mix T with T/m.
    if not pairs or len(geometry) > 600 or channels.mixes_units:
        return []
    try:
        internal = make_internal_basis(channels.info, geometry, max(pairs)[0])
    except ValueError:  # a flat patch with no head shape has no inside
        return []

    def score(inner: int, outer: int) -> FilterCandidate:
        vectors = find_removed_space(
            geometry, internal[:, : count_moments(inner)], outer
        )
        projs = wrap_amm(vectors, geometry.ch_names, inner, outer)
        matrix = np.eye(len(vectors)) - vectors @ vectors.T
        matrix = combine(channels, projs) if channels.is_projected else matrix
        return FilterCandidate(
            "amm",
            condition=1.0,
            int_order=inner,
            ext_order=outer,
            projs=tuple(projs),
            **scorer.score_projector(matrix)._asdict(),
        )

    return map_threads(lambda orders: score(*orders), pairs)


def score_patterns(
    channels: Channels, scorer: Scorer, bases: Sequence[FilterCandidate]
) -> list[FilterCandidate]:
    """Add to some projectors the loudest patterns that they leave of the empty room."""
    patterns = scorer.scene.room_patterns

    def extend(base: FilterCandidate) -> Iterator[FilterCandidate]:
        most = min(patterns.shape[1], (len(patterns) - len(base.projs)) // 2)
        room = list_room_projectors(
            channels.info, base.projs, patterns @ patterns.T, most
        )
        for count in sorted({min(count, most) for count in COUNTS} - {0}):
            projs = (*base.projs, *room[:count])
            yield replace(
                base,
                method="ssp" if base.method == "none" else f"{base.method}+ssp",
                n_projectors=count,
                projs=projs,
                **scorer.score_projector(combine(channels, projs))._asdict(),
            )

    families = map_threads(lambda base: list(extend(base)), bases)
    return [candidate for family in families for candidate in family]


def combine(channels: Channels, projs: Sequence[mne.Projection]) -> np.ndarray:
    """Give the matrix that MNE makes of these projectors and those already applied."""
    return make_projection_stage(channels.info, projs, "").matrix
