"""Why a loud pattern of a recording is called interference.

A pattern counts as the brain's unless one of four tests shows that it is not. They run
in this order, each on what the others have left:

1. It is in the empty room.
2. It is a smooth external field.
3. A magnetic dipole outside the head explains it far better than any brain source.
4. It is rougher from channel to channel than any source in the head could make it.

The patterns are the columns of L, with the shape (rank, n_patterns). Only L L' is
measured, so every mixture L v with |v| = 1 is as good a pattern as a column. A test is
therefore a quadratic form v' M v that is negative for interference. The eigenvectors of
M turn L into the patterns that pass and those that do not, and leave L L' as it was.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..physics.dipole_search import DipoleFit, fit_dipole
from ..physics.subspaces import column_space, project_out
from .surroundings import Places, Surroundings

# 1. A room may have this many times the power that it had when it was empty,
LOUDER = 30.0
# and must then account for all but this share of a pattern.
_ROOM_MISFIT = 0.1
# 2. Gains and axes that are wrong by up to 15% leave this share of a smooth field.
_SMOOTH_MISFIT = 0.03
# 3. A dipole must account for all but this share of a pattern,
_DIPOLE_MISFIT = 0.1
# and the best source in the brain must leave this many times as much.
_CLEARLY = 6.0
# 4. A pattern must be this many times as rough as the roughest source,
_ROUGHER = 5.0
# and have at least this share of the roughness of noise.
_LEAST_ROUGHNESS = 0.25
# The usual error of a channel's gain and axis, as a fraction.
_CALIBRATION = 0.04

_MOST_DIPOLES, _MOST_MISSES, _N_BALANCING_STEPS = 10, 3, 8
DOUBTFUL = "doubtful"


class Floor(NamedTuple):
    """What the patterns stand out from: covariances of the shape (rank, rank)."""

    own: np.ndarray
    brain: np.ndarray  # evenly spread activity


class Finding(NamedTuple):
    """A pattern, and what the tests made of it."""

    field: np.ndarray  # its RMS at each channel
    kind: str  # "room", "smooth", "dipole", "rough", or DOUBTFUL
    evidence: str  # as a sentence
    place: np.ndarray | None = None  # of a dipole, in the head frame, in m


def judge_patterns(
    loud: np.ndarray, floor: Floor, view: np.ndarray, around: Surroundings
) -> list[Finding]:
    """Turn loud patterns into those that a test calls interference, and the rest.

    The orthonormal rows of ``view`` span what earlier projectors have left of the
    channels. The patterns, the floor and the findings are all seen through them.
    """
    findings: list[Finding] = []
    court = _Court(floor, view, around)
    for test in (court.try_room, court.try_smooth, court.try_dipoles, court.try_rough):
        if loud.size:
            proven, loud = test(loud, findings)
            findings += proven
    return findings + (court.describe_doubt(loud) if loud.size else [])


_Verdict = tuple[list[Finding], np.ndarray]  # and the patterns that are left


class _Court:
    """The four tests, and the fields that they share."""

    def __init__(self, floor: Floor, view: np.ndarray, around: Surroundings) -> None:
        self._view, self._around = view, around
        self._by_own = _make_whitener(floor.own)
        self._by_floor = _make_whitener(floor.own + floor.brain)
        self._inside, self._outside = (
            places.read(places.grid) for places in (around.inside, around.outside)
        )
        dipoles = self._inside.reshape(len(self._inside), -1)
        sources = _normalize(self._by_own @ view @ np.hstack([around.cortex, dipoles]))
        self._sources = sources

    def try_room(self, loud: np.ndarray, known: list[Finding]) -> _Verdict:
        """Test whether the empty room, up to ``LOUDER``, accounts for a pattern."""
        room = self._by_floor @ self._view @ self._around.room
        unexplained = np.linalg.inv(np.eye(len(room)) + LOUDER * room @ room.T)
        misfit = self._by_floor.T @ unexplained @ self._by_floor
        power = self._by_floor.T @ self._by_floor
        alike, rest = _split(loud, _weigh(loud, misfit - _ROOM_MISFIT * power))
        # However loud the pattern, what is left of it must be as faint as the floor.
        kept, louder = _split(alike, _weigh(alike, misfit) - 2 * np.eye(alike.shape[1]))
        text = "The empty room has it too, and accounts for {:.1%} of it."
        return _describe(kept, "room", text, power - misfit, power), np.c_[rest, louder]

    def try_smooth(self, loud: np.ndarray, known: list[Finding]) -> _Verdict:
        """Test whether a uniform field and its gradients account for a pattern."""
        fields, sizes, _ = np.linalg.svd(self._view @ self._around.smooth, False)
        span = column_space(self._by_own @ fields[:, sizes > 0.1])
        if not 0 < 2 * span.shape[1] <= len(span):  # or anything would fit
            return [], loud
        power = self._by_own.T @ self._by_own
        within = self._by_own.T @ span @ span.T @ self._by_own
        alike, rest = _split(loud, _weigh(loud, (1 - _SMOOTH_MISFIT) * power - within))
        # To a radial array a deep source is smooth too. What the fit leaves tells them
        # apart: errors of calibration are rough, and the brain's rest is not. For a
        # shape S, the log likelihood of a direction x is, but for a constant,
        # -(rank / 2) log(x' S^-1 x det(S)^(1 / rank)).
        shapes = [_make_shape(fields) for fields in (span, self._sources)]
        external, brain = (
            np.linalg.inv(s) * np.exp(np.linalg.slogdet(s)[1] / len(s)) for s in shapes
        )
        found, deep = _split(alike, _weigh(self._by_own @ alike, external - brain))
        text = (
            "A uniform field and its gradients account for {:.1%} of it, and the rest "
            "looks like errors of calibration."
        )
        return _describe(found, "smooth", text, within, power), np.c_[rest, deep]

    def try_dipoles(self, loud: np.ndarray, known: list[Finding]) -> _Verdict:
        """Find magnetic dipoles one by one, and set each against the brain's best."""
        found: list[Finding] = []
        # The search is blind to what is settled, and to the dipoles that have lost.
        settled, lost = [f.field for f in known], np.empty((len(loud), 0))
        most = min(_MOST_DIPOLES, 3 * len(self._around.outside.grid))
        while len(found) < most and lost.shape[1] < _MOST_MISSES:
            blind = np.reshape(settled, (-1, len(loud))).T
            lens = project_out(column_space(self._by_floor @ blind), self._by_floor)
            wide = project_out(column_space(lens @ lost), lens)
            axes, sizes, _ = np.linalg.svd(wide @ loud, full_matrices=False)
            if 2 * (len(settled) + 4) > len(loud) or not sizes.size:
                break
            # A pattern can vouch for a field only as far as it stands above the floor.
            span = axes * sizes / np.hypot(sizes, 1)
            dipole = self._fit(span, wide, self._around.outside, self._outside)
            if dipole.misfit > 3 * _DIPOLE_MISFIT:  # too poor even to try the next
                break
            nearest = np.linalg.lstsq(wide @ loud, dipole.field, rcond=None)[0]
            field = _normalize(lens @ loud @ nearest[:, None])
            # The loudest mixture that looks like the dipole.
            seen = lens @ loud
            form = (1 - _DIPOLE_MISFIT) * seen.T @ seen - _weigh(seen, field @ field.T)
            turned = loud @ np.linalg.eigh(form)[1]
            if finding := self._contest(turned[:, 0], lens):
                found.append(finding)
                settled.append(finding.field)
                loud = turned[:, 1:]
            else:
                lost = np.c_[lost, turned[:, 0]]
        return found, loud

    def try_rough(self, loud: np.ndarray, known: list[Finding]) -> _Verdict:
        """Test whether a pattern is rougher than the field of any source in the head.

        With the shape S of all sources' fields, the roughness of x is x' S^-1 x / x' x,
        scaled to 1 for noise that no two channels share. It is large where x has what
        the brain cannot make, such as a field that curls or that comes from outside.
        """
        weights = np.ones(self._sources.shape[1])
        # More weight on the roughest sources lowers the bar that they set.
        for _step in range(_N_BALANCING_STEPS):
            metric = np.linalg.inv(_make_shape(self._sources * np.sqrt(weights)))
            metric *= len(metric) / np.trace(metric)
            of_sources = np.sum(self._sources * (metric @ self._sources), axis=0)
            weights *= of_sources / of_sources.max()
        power = self._by_own.T @ self._by_own
        rough, most = self._by_own.T @ metric @ self._by_own, of_sources.max()
        found, rest = _split(loud, _weigh(loud, _ROUGHER / 3 * most * power - rough))
        found = _sort(found)
        # One channel that is wired wrongly would make a brain source rough too.
        of_channels = np.maximum(np.diag(_weigh(self._view, rough)), 1e-300)
        cures = np.max((found.T @ rough @ self._view) ** 2 / of_channels, axis=1)
        limit = max(_ROUGHER * most, _LEAST_ROUGHNESS)
        is_rough = np.diag(_weigh(found, rough - limit * power)) > cures
        text = (
            "No source in the head can make it: it is {:.0f} times as rough from "
            "channel to channel as the roughest of them."
        )
        findings = _describe(found[:, is_rough], "rough", text, rough, most * power)
        return findings, np.c_[rest, found[:, ~is_rough]]

    def describe_doubt(self, loud: np.ndarray) -> list[Finding]:
        """Say of each pattern that is left how far one brain source explains it."""
        fits = (self._sources.T @ _normalize(self._by_own @ (loud := _sort(loud)))) ** 2
        text = (
            "Nothing shows that it comes from outside the head, so it stays. The best "
            "single source in the brain accounts for {:.0%} of it."
        )
        return [
            Finding(field, DOUBTFUL, text.format(fit))
            for field, fit in zip(loud.T, fits.max(axis=0), strict=True)
        ]

    def _contest(self, pattern: np.ndarray, lens: np.ndarray) -> Finding | None:
        """Let a dipole on each side of the skull move and turn to fit one pattern."""
        span = _normalize(lens @ pattern[:, None])
        outer = self._fit(span, lens, self._around.outside, self._outside)
        inner = self._fit(span, lens, self._around.inside, self._inside)
        modelled = _normalize(lens @ self._view @ self._around.cortex)
        rival = min(inner.misfit, 1 - np.max((span.T @ modelled) ** 2))
        if outer.misfit > min(_DIPOLE_MISFIT, rival / _CLEARLY):
            return None
        place = ", ".join(f"{100 * x:z.0f}" for x in outer.place)
        return Finding(
            pattern,
            "dipole",
            f"A magnetic dipole outside the head, at ({place}) cm, leaves "
            f"{outer.misfit:.1%} of it. The best source in the brain leaves "
            f"{rival:.0%}.",
            outer.place,
        )

    def _fit(
        self, span: np.ndarray, lens: np.ndarray, places: Places, grid: np.ndarray
    ) -> DipoleFit:
        lens = lens @ self._view
        return fit_dipole(
            span,
            lambda where: np.tensordot(lens, places.read(where), 1),
            places.grid,
            np.tensordot(lens, grid, 1),
        )


def _split(patterns: np.ndarray, form: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the mixtures for which a form is negative, and the others."""
    values, turn = np.linalg.eigh(form)
    return patterns @ turn[:, values < 0], patterns @ turn[:, values >= 0]


def _weigh(patterns: np.ndarray, metric: np.ndarray) -> np.ndarray:
    return patterns.T @ metric @ patterns


def _describe(
    found: np.ndarray, kind: str, text: str, part: np.ndarray, whole: np.ndarray
) -> list[Finding]:
    return [
        Finding(
            field, kind, text.format(field @ part @ field / (field @ whole @ field))
        )
        for field in _sort(found).T
    ]


def _sort(patterns: np.ndarray) -> np.ndarray:
    """Turn patterns to their principal axes, the loudest first."""
    axes, sizes, _ = np.linalg.svd(patterns, full_matrices=False)
    return axes * sizes


def _normalize(fields: np.ndarray) -> np.ndarray:
    """Scale columns to unit length, and drop those that are all but silent."""
    sizes = np.linalg.norm(fields, axis=0)
    is_heard = sizes > 1e-12 * sizes.max()
    return fields[:, is_heard] / sizes[is_heard]


def _make_shape(fields: np.ndarray) -> np.ndarray:
    """Give the covariance of some fields at a trace of 1, with calibration errors."""
    errors = _CALIBRATION**2 / len(fields) * np.eye(len(fields))
    return fields @ fields.T / np.sum(fields**2) + errors


def _make_whitener(covariance: np.ndarray) -> np.ndarray:
    root = np.linalg.cholesky(covariance)
    return linalg.solve_triangular(root, np.eye(len(root)), lower=True)
