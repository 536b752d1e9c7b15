"""Which filters to try."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import mne
import numpy as np

from ..physics.harmonics import count_moments
from ..sensors.geometry import Geometry
from ..sensors.origin import find_enclosed_center
from .candidate import FilterCandidate
from .channels import Channels
from .scene import Scene
from .scoring import PROJECTED, Origin, Scorer, Setting

_DEFAULT = Setting(ext_order=3, n_projectors=0, int_order=8, regularize="in")
_PROJECTOR_COUNTS = (1, 2, 3, 5, 8, 12)
MOST_PROJECTORS = 20
# The origin moves in these steps (m), within a reach of where it starts, and keeps a
# distance from the sensors.
_STEPS, _REACH, _KEEP_OFF = (0.016, 0.008, 0.004), 0.05, 0.03
_N_REFINED = 3


def search_filters(
    channels: Channels,
    scene: Scene,
    center: np.ndarray,
    int_orders: Sequence[int],
    ext_orders: Sequence[int],
    origins: np.ndarray | None,
) -> list[FilterCandidate]:
    """Score every candidate; the usable ones come first, from the best down."""
    geometry, scorer = channels.geometry, Scorer(channels, scene)
    n_channels = len(geometry)
    # MNE's HFC makes projectors out of rounding error if nothing sees a uniform field.
    hfc_orders = [] if geometry.is_gradiometer.all() else ext_orders
    candidates = scorer.score_projections(
        order for order in hfc_orders if 0 < count_moments(order) < n_channels
    )
    settings = _list_settings(
        int_orders, ext_orders, scene.patterns.shape[1], n_channels
    )
    automatic = _find_automatic_origin(channels.info)
    start = _round(center, geometry)
    if origins is None:
        first = automatic or start
        found = list(scorer.score_separations(first, settings))
        tried = [first, *_refine_origins(scorer, geometry, found, start)]
    else:
        found, tried = [], [tuple(origin) for origin in origins.tolist()]
    for origin in list(dict.fromkeys(tried))[bool(found) :]:
        found += scorer.score_separations(origin, settings)
    default = _score_default(scorer, channels, automatic or start)
    found = [c for c in found if (c.origin, _setting(c)) != (default.origin, _DEFAULT)]
    return sorted([*candidates, default, *found], key=_rank)


def _rank(candidate: FilterCandidate) -> tuple[int, float]:
    standing = {None: 0, PROJECTED: 1}.get(candidate.problem, 2)
    # Rounding lets the simpler filter, which is listed first, win a tie.
    return standing, -round(np.nan_to_num(candidate.snr, nan=-1e3), 6)


def _setting(candidate: FilterCandidate) -> Setting:
    return Setting(*(getattr(candidate, name) for name in Setting._fields))


def _list_settings(
    int_orders: Sequence[int],
    ext_orders: Sequence[int],
    n_patterns: int,
    n_channels: int,
) -> list[Setting]:
    counts = sorted(
        {min(count, n_patterns) for count in (*_PROJECTOR_COUNTS, 99)} - {0}
    )
    # A worn array turns in the room, so extended SSS always removes uniform fields.
    # Above order 3 its projectors do the work of the external basis.
    outer = [(order, 0) for order in ext_orders]
    outer += product([order for order in ext_orders if 1 <= order <= 3], counts)
    settings = [
        Setting(*pair, int_order, regularize)
        for pair, int_order, regularize in product(outer, int_orders, (None, "in"))
    ]
    return [setting for setting in settings if setting.n_columns <= n_channels]


def _find_automatic_origin(info: mne.Info) -> Origin | None:
    """Give the origin that MNE's default would, if that can run."""
    if info["dev_head_t"] is None:
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # an odd origin shows in its score
            center = mne.bem.fit_sphere_to_headshape(info, units="m", verbose="error")[
                1
            ]
    except (RuntimeError, ValueError):
        return None
    return tuple(center.tolist())


def _score_default(
    scorer: Scorer, channels: Channels, origin: Origin
) -> FilterCandidate:
    n_channels = len(channels.geometry)
    problem = f"MNE refuses its {_DEFAULT.n_columns} moments on {n_channels} channels"
    default = scorer.describe(origin, _DEFAULT, [np.nan] * 5, problem)
    if _DEFAULT.n_columns <= n_channels:
        default = next(scorer.score_separations(origin, [_DEFAULT]), default)
    return replace(default, is_default=True)


def _round(origin: np.ndarray, geometry: Geometry) -> Origin:
    """Round to a millimetre, so that the printed origin is the one that was scored."""
    origin = np.round(origin, 3)
    # MNE's basis is wrong for a sensor exactly above the origin.
    while np.linalg.norm(geometry.points[:, :2] - origin[:2], axis=1).min() < 1e-6:
        origin[0] = round(origin[0] + 0.001, 3)
    return tuple((origin + 0.0).tolist())


def _refine_origins(
    scorer: Scorer, geometry: Geometry, found: list[FilterCandidate], start: Origin
) -> list[Origin]:
    """Move the origin uphill for the leading settings; give the best place found."""
    seeds = [start]
    if (center := find_enclosed_center(geometry.positions)) is not None:
        seeds.append(_round(center, geometry))
    leaders: dict[tuple, Setting] = {}
    for candidate in sorted(found, key=_rank):
        key = (candidate.method, candidate.ext_order, candidate.regularize)
        leaders.setdefault(key, _setting(candidate))
    ends = [
        _climb(scorer, geometry, setting, seeds)
        for setting in list(leaders.values())[:_N_REFINED]
    ]
    return [min(ends)[1]] if ends else []


def _climb(
    scorer: Scorer, geometry: Geometry, setting: Setting, seeds: list[Origin]
) -> tuple[tuple[int, float], Origin]:
    ranks: dict[Origin, tuple[int, float]] = {}

    def rank(origin: Origin) -> tuple[int, float]:
        if origin not in ranks:
            is_allowed = (
                np.linalg.norm(np.subtract(origin, seeds[0])) <= _REACH
                and geometry.distances_from(np.array(origin)).min() >= _KEEP_OFF
            ) or origin == seeds[0]
            scored = scorer.score_separations(origin, [setting] * bool(is_allowed))
            ranks[origin] = min(map(_rank, scored), default=(3, 0.0))
        return ranks[origin]

    best = min(seeds, key=rank)
    for step in _STEPS:
        last = None
        while last != best:
            last = best
            for move in step * np.vstack([np.eye(3), -np.eye(3)]):
                best = min(best, _round(best + move, geometry), key=rank)
    return rank(best), best
