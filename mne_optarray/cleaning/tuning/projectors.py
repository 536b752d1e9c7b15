"""The filters that are projections, which MNE's inverse tools model exactly."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import mne
import numpy as np

from ...physics.harmonics import count_moments
from ...sensors.noise import make_projector
from ...sensors.provenance import make_projection
from ...threads import map_threads
from ..channels import Channels
from ..stages.amm import find_removed_space, make_internal_basis, wrap_amm
from .candidate import FilterCandidate
from .scoring import Scorer

_COUNTS = (1, 2, 3, 4, 6, 8, 10, 12, 16, 20, 25, 30, 40)
# Above this order, patterns from the recording do the work of an external basis.
_HIGHEST_COMBINED = 3
# AMM takes a projector for nearly every channel, at each pair of orders.
_MOST_AMM_CHANNELS, _HIGHEST_EXTERNAL = 600, 4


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


def find_amm_obstacle(channels: Channels, int_order: int, ext_order: int) -> str | None:
    """Say why AMM is not tried at some orders, or give None."""
    count = len(channels.geometry)
    if channels.mixes_units:
        return "MNE's projectors cannot mix T with T/m"
    if (n_moments := count_moments(int_order) + count_moments(ext_order)) >= count:
        return (
            f"it has {n_moments} moments for {count} channels, and would be plain HFC"
        )
    if not 0 < ext_order <= _HIGHEST_EXTERNAL or count > _MOST_AMM_CHANNELS:
        return (
            f"it takes an external order of 1 to {_HIGHEST_EXTERNAL}, and at most "
            f"{_MOST_AMM_CHANNELS} channels"
        )
    return None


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
        if not find_amm_obstacle(channels, inner, outer)
    ]
    if not pairs:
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
    """Add to each projector the loudest patterns of the interference that it leaves."""
    amm = [base for base in bases if base.method == "amm"]
    chosen = [
        b
        for b in bases
        if b.method != "amm" and (b.ext_order or 0) <= _HIGHEST_COMBINED
    ]
    for score in ("snr", "source_snr") if amm else ():
        chosen.append(max(amm, key=lambda base: getattr(base, score)))
    families = map_threads(
        lambda pair: list(add_patterns(channels, scorer, pair[0], pair[1], _COUNTS)),
        product(dict.fromkeys(chosen), ("empty room", "recording")),
    )
    return [candidate for family in families for candidate in family]


def refit_patterns(
    channels: Channels, scorer: Scorer, candidate: FilterCandidate
) -> np.ndarray:
    """Give the matrix that a candidate would have with another scene's patterns."""
    matrix = combine(channels, candidate.projs[: -candidate.n_projectors])
    vectors = _find_leftovers(channels, matrix, scorer.scene.data_patterns, scorer)
    vectors = vectors[:, : candidate.n_projectors]
    return matrix - vectors @ vectors.T


def combine(channels: Channels, projs: Sequence[mne.Projection]) -> np.ndarray:
    """Give the matrix that MNE makes of these projectors and those already applied."""
    applied = [proj | {"active": True} for proj in projs]
    return make_projector(
        [*channels.info["projs"], *applied], channels.geometry.ch_names
    )


def add_patterns(
    channels: Channels,
    scorer: Scorer,
    base: FilterCandidate,
    origin: str,
    counts: Sequence[int],
) -> Iterator[FilterCandidate]:
    """Add to a projector each count of patterns, or as many as can be heard."""
    scene = scorer.scene
    patterns = scene.data_patterns if origin == "recording" else scene.room_patterns
    matrix = combine(channels, base.projs)
    vectors = _find_leftovers(channels, matrix, patterns, scorer)
    vectors = vectors[:, : int(np.trace(matrix)) // 2]
    projs = [
        make_projection(
            vector, channels.geometry.ch_names, f"{origin.capitalize()} {n:02d}"
        )
        for n, vector in enumerate(vectors.T, start=1)
    ]
    for count in sorted({min(count, len(projs)) for count in counts} - {0}):
        extended = matrix - vectors[:, :count] @ vectors[:, :count].T
        yield replace(
            base,
            method="ssp" if base.method == "none" else f"{base.method}+ssp",
            n_projectors=count,
            projector_origin=origin,
            is_fitted=origin == "recording",
            projs=(*base.projs, *projs[:count]),
            **scorer.score_projector(extended, count)._asdict(),
        )


def _find_leftovers(
    channels: Channels, matrix: np.ndarray, patterns: np.ndarray, scorer: Scorer
) -> np.ndarray:
    """Give orthonormal patterns, loudest first, each within one unit as MNE needs."""
    weights, is_planar = scorer.scene.weights, channels.geometry.is_planar
    left = matrix @ (patterns / weights[:, None])
    vectors, sizes = [np.empty((len(left), 0))], [np.empty(0)]
    for kind in set(is_planar) if left.size else ():
        rows = is_planar == kind
        axes, singular, _ = np.linalg.svd(left * rows[:, None], full_matrices=False)
        vectors.append(axes * rows[:, None])
        sizes.append(singular * weights[rows].mean())
    loudness = np.concatenate(sizes)
    order = np.argsort(-loudness)
    is_heard = loudness[order] ** 2 > 0.1 * np.median(scorer.scene.own_variances)
    return np.hstack(vectors)[:, order[is_heard]]
