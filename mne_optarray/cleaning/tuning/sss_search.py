"""Which settings of SSS to try."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from ...sensors.geometry import Geometry
from ...sensors.origin import find_enclosed_center
from ..brain import BrainModel
from ..stages.named import find_first_origin
from .candidate import FilterCandidate
from .inputs import Channels
from .projectors import COUNTS
from .scoring import Scores
from .sss import Origin, Separator, Setting

_DEFAULT = Setting(ext_order=3, n_projectors=0, int_order=8, regularize="in")
# The origin moves in these steps (m), within a reach of where it starts, and keeps a
# distance from the sensors.
_STEPS, _REACH, _KEEP_OFF = (0.016, 0.008, 0.004), 0.05, 0.03

# Sorts candidates, the best first.
Rank = Callable[[FilterCandidate], tuple[int, float]]


def search_sss(
    channels: Channels,
    separator: Separator,
    model: BrainModel,
    orders: tuple[Sequence[int], Sequence[int]],
    origins: np.ndarray | None,
    rank: Rank,
) -> list[FilterCandidate]:
    """Score MNE's defaults, and then each setting at the origins worth trying."""
    geometry, score = channels.geometry, separator.score_separations
    first = find_first_origin(channels.info, model)
    problem = (
        f"MNE refuses its {_DEFAULT.n_columns} moments on {len(geometry)} channels"
    )
    default = separator.describe(first, _DEFAULT, Scores(), np.nan, problem)
    if _DEFAULT.n_columns <= len(geometry):
        default = next(iter(score(first, [_DEFAULT])), default)
    settings = _list_settings(*orders, separator.patterns.shape[1], len(geometry))
    if origins is None:
        found = score(first, settings)
        start = _round(np.array(first), geometry)
        leading = [_setting(candidate) for candidate in sorted(found, key=rank)[:40]]
        for origin in set(_refine_origins(separator, geometry, found, start, rank)) - {
            first
        }:
            found += score(origin, leading)
    else:
        places = dict.fromkeys(map(tuple, origins.tolist()))
        found = [
            candidate for origin in places for candidate in score(origin, settings)
        ]
    others = (c for c in found if (c.origin, _setting(c)) != (first, _DEFAULT))
    return [replace(default, is_default=True), *others]


def _setting(candidate: FilterCandidate) -> Setting:
    return Setting(*(getattr(candidate, name) for name in Setting._fields))


def _list_settings(
    int_orders: Sequence[int],
    ext_orders: Sequence[int],
    n_patterns: int,
    n_channels: int,
) -> list[Setting]:
    counts = sorted({min(count, n_patterns) for count in COUNTS[::2]} - {0})
    # A worn array turns in the room, so extended SSS always removes uniform fields.
    # Above order 3 its projectors do the work of the external basis.
    outer = [(order, 0) for order in ext_orders]
    outer += product([order for order in ext_orders if 1 <= order <= 3], counts)
    settings = [
        Setting(*pair, int_order, regularize)
        for pair, int_order, regularize in product(outer, int_orders, (None, "in"))
    ]
    return [setting for setting in settings if setting.n_columns <= n_channels]


def _round(origin: np.ndarray, geometry: Geometry) -> Origin:
    """Round to a millimetre, so that the printed origin is the one that was scored."""
    origin = np.round(origin, 3)
    # MNE's basis is wrong for a sensor exactly above the origin.
    while np.linalg.norm(geometry.points[:, :2] - origin[:2], axis=1).min() < 1e-6:
        origin[0] = round(origin[0] + 0.001, 3)
    return tuple((origin + 0.0).tolist())


def _refine_origins(
    separator: Separator,
    geometry: Geometry,
    found: list[FilterCandidate],
    start: Origin,
    rank: Rank,
) -> list[Origin]:
    """Move the origin uphill for the leading settings; give the best place found."""
    seeds = [start]
    if (center := find_enclosed_center(geometry.positions)) is not None:
        seeds.append(_round(center, geometry))
    leaders: dict[tuple, Setting] = {}
    for candidate in sorted(found, key=rank):
        key = (candidate.method, candidate.ext_order, candidate.regularize)
        leaders.setdefault(key, _setting(candidate))
    ends = [
        _climb(separator, geometry, setting, seeds, rank)
        for setting in list(leaders.values())[:2]
    ]
    return [min(ends)[1]] if ends else []


def _climb(
    separator: Separator,
    geometry: Geometry,
    setting: Setting,
    seeds: list[Origin],
    rank: Rank,
) -> tuple[tuple[int, float], Origin]:
    ranks: dict[Origin, tuple[int, float]] = {}

    def judge(origin: Origin) -> tuple[int, float]:
        if origin not in ranks:
            is_allowed = (
                np.linalg.norm(np.subtract(origin, seeds[0])) <= _REACH
                and geometry.distances_from(np.array(origin)).min() >= _KEEP_OFF
            ) or origin == seeds[0]
            scored = separator.score_separations(
                origin, [setting] if is_allowed else []
            )
            ranks[origin] = min(map(rank, scored), default=(9, 0.0))
        return ranks[origin]

    best = min(seeds, key=judge)
    for step in _STEPS:
        last = None
        while last != best:
            last = best
            for move in step * np.vstack([np.eye(3), -np.eye(3)]):
                best = min(best, _round(best + move, geometry), key=judge)
    return judge(best), best
