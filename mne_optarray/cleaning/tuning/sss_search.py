"""Which settings of SSS to try."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product

import mne
import numpy as np

from ...sensors.geometry import Geometry
from ...sensors.origin import find_enclosed_center
from ..channels import Channels
from .candidate import FilterCandidate
from .scoring import Scorer, Scores
from .sss import Origin, Separator, Setting

_DEFAULT = Setting(ext_order=3, n_projectors=0, int_order=8, regularize="in")
_PROJECTOR_COUNTS = (1, 2, 3, 5, 8, 12)
# The origin moves in these steps (m), within a reach of where it starts, and keeps a
# distance from the sensors.
_STEPS, _REACH, _KEEP_OFF = (0.016, 0.008, 0.004), 0.05, 0.03
_N_REFINED, _N_RETRIED = 3, 40

# Sorts candidates, the best first.
Rank = Callable[[FilterCandidate], tuple[int, float]]


class SssSearch:
    """Scores MNE's defaults, and then each setting at the origins worth trying."""

    def __init__(
        self,
        channels: Channels,
        scorer: Scorer,
        center: np.ndarray,
        orders: tuple[Sequence[int], Sequence[int]],
        origins: np.ndarray | None,
    ) -> None:
        self._geometry, self._separator = channels.geometry, Separator(channels, scorer)
        counts = (self._separator.patterns.shape[1], len(self._geometry))
        self._settings, self._coarse = _list_settings(*orders, *counts), orders[0][::-3]
        self._score = self._separator.score_separations
        self._first, self._origins = find_first_origin(channels, center), origins
        self._start = _round(center, self._geometry)
        self._default = score_default(channels, scorer, center)

    def begin(self, is_coarse: bool) -> list[FilterCandidate]:
        """Score at the first origin every internal order, or else every third."""
        early = [
            s for s in self._settings if not is_coarse or s.int_order in self._coarse
        ]
        return self._score(self._first, early if self._origins is None else [])

    def finish(
        self,
        early: list[FilterCandidate],
        rank: Rank,
        to_beat: tuple[int, float] | None,
    ) -> list[FilterCandidate]:
        """Give all candidates. A coarse start goes on only if it reaches ``to_beat``.

        Then only the leading settings try a second origin.
        """
        found, settings, others = list(early), self._settings, []
        if self._origins is not None:
            others = list(dict.fromkeys(map(tuple, self._origins.tolist())))
        elif to_beat is None or min(map(rank, found), default=to_beat) <= to_beat:
            if to_beat is not None:
                late = [s for s in settings if s.int_order not in self._coarse]
                found += self._score(self._first, late)
                settings = [_setting(c) for c in sorted(found, key=rank)[:_N_RETRIED]]
            given = (self._separator, self._geometry, found, self._start, rank)
            others = [each for each in _refine_origins(*given) if each != self._first]
        for origin in others:
            found += self._score(origin, settings)
        default = (self._default.origin, _DEFAULT)
        return [
            self._default,
            *(c for c in found if (c.origin, _setting(c)) != default),
        ]


def find_first_origin(channels: Channels, center: np.ndarray) -> Origin:
    """Give MNE's own origin or, lacking a head shape, the centre of the sources."""
    return _find_automatic_origin(channels.info) or _round(center, channels.geometry)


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


def score_default(
    channels: Channels, scorer: Scorer, center: np.ndarray
) -> FilterCandidate:
    """Score SSS with MNE's defaults."""
    separator, origin = Separator(channels, scorer), find_first_origin(channels, center)
    n_channels = len(channels.geometry)
    problem = f"MNE refuses its {_DEFAULT.n_columns} moments on {n_channels} channels"
    default = separator.describe(origin, _DEFAULT, Scores(), np.nan, problem)
    if _DEFAULT.n_columns <= n_channels:
        default = next(iter(separator.score_separations(origin, [_DEFAULT])), default)
    return replace(default, is_default=True)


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
        for setting in list(leaders.values())[:_N_REFINED]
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
            scored = separator.score_separations(origin, [setting] * bool(is_allowed))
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
