"""Why a loud pattern of a recording is called interference.

A pattern counts as the brain's unless one of four tests shows that it is not. They run
in this order, each on what the others have left:

1. It is in the empty room.
2. It is a smooth external field.
3. A magnetic dipole outside the head explains it far better than any brain source.
4. It is rougher from channel to channel than any source in the head could make it.

A patch, or an array of few sensors, is given the first two alone.

The patterns are the columns of L, with the shape (rank, n_patterns). Only L L' is
measured, so every mixture L v with |v| = 1 is as good a pattern as a column. A test is
therefore a quadratic form v' M v that is negative for interference. The eigenvectors of
M turn L into the patterns that pass and those that do not, and leave L L' as it was.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...physics.subspaces import (
    column_space,
    principal_patterns,
    split_patterns,
    unit_columns,
)
from .locating import Locator
from .roughness import Roughness, make_shape
from .source_models import SourceModels

# 1. A room may have this many times the power that it had when it was empty,
LOUDER = 30.0
# and must then account for all but this share of a pattern.
_ROOM_MISFIT = 0.1
# 2. Gains and axes that are wrong by up to 15% leave this share of a smooth field.
_SMOOTH_MISFIT = 0.03
# 4. A pattern must be this many times as rough as the roughest source: on an array with
# several axes, and on one with a single axis, where a brain can make almost anything.
_ROUGHER = {True: 2.5, False: 10.0}
# It must also have this share of the roughness of noise.
_LEAST_ROUGHNESS = 0.25
# And no source in the brain may account for more than this share of it.
_MOSTLY = 0.5

DOUBTFUL = "doubtful"


class NoiseFloor(NamedTuple):
    """What the patterns stand out from: covariances of the shape (rank, rank)."""

    own: np.ndarray
    brain: np.ndarray  # evenly spread activity

    @property
    def loudest(self) -> float:
        """The power of the louder of the two, which a hidden response could have."""
        return float(max(np.trace(self.own), np.trace(self.brain)))

    def find_loud(self, covariance: np.ndarray, least: float) -> np.ndarray:
        """Give a covariance's patterns that have some share of the floor's power."""
        floor = self.own + self.brain
        ratios, filters = linalg.eigh(covariance, floor, check_finite=False)
        is_loud = (ratios > least) & (np.arange(len(floor)) >= len(floor) // 2)
        return floor @ filters[:, is_loud] * np.sqrt(ratios[is_loud])


class Finding(NamedTuple):
    """A pattern, and what the tests made of it."""

    field: np.ndarray  # its RMS at each channel
    kind: str  # "room", "smooth", "dipole", "rough", or DOUBTFUL
    evidence: str  # as a sentence
    place: np.ndarray | None = None  # of a dipole, in the head frame, in m
    is_regular: bool = False  # whether it is locked to the events, or is a line


_Verdict = tuple[list[Finding], np.ndarray]  # and the patterns that are left


def judge_patterns(
    loud: np.ndarray,
    floor: NoiseFloor,
    view: np.ndarray,
    source_models: SourceModels,
    only_smooth: bool = False,
) -> list[Finding]:
    """Turn loud patterns into those that a test calls interference, and the rest.

    The orthonormal rows of ``view`` span what earlier projectors have left of the
    channels. The patterns, the floor and the findings are all seen through them. With
    ``only_smooth``, it ends after the first two tests and gives nothing else.
    """
    if not loud.size:
        return []
    # Tests 1 and 3 see patterns whitened by the whole floor. Tests 2 and 4 allow for
    # errors of calibration, which go with a channel's own scale.
    whole, own = map(np.linalg.cholesky, (floor.own + floor.brain, floor.own))
    by_whole, by_own = np.linalg.inv(whole), np.linalg.inv(own)
    sources = unit_columns(by_own @ view @ source_models.list_brain_fields())
    findings: list[Finding] = []

    def record(verdict: _Verdict, root: np.ndarray) -> np.ndarray:
        findings.extend(f._replace(field=root @ f.field) for f in verdict[0])
        return root @ verdict[1]

    loud = record(
        _try_room(by_whole @ loud, by_whole @ view @ source_models.room), whole
    )
    axes, sizes, _ = np.linalg.svd(view @ source_models.smooth, full_matrices=False)
    smooth = column_space(by_own @ axes[:, sizes > 0.1])  # that projectors have left
    loud = record(_try_smooth(by_own @ loud, smooth, sources), own)
    if only_smooth:
        return findings
    if not source_models.tells_apart:
        record(_describe_doubt(by_own @ loud, sources), own)
        return findings
    known = by_whole @ list_fields(findings, len(view))
    locator = Locator(source_models, by_whole @ view)
    loud = record(_try_dipoles(by_whole @ loud, locator, known), whole)
    roughness = Roughness(
        sources, by_own @ view, _ROUGHER[source_models.has_axes], _LEAST_ROUGHNESS
    )
    loud = record(_try_rough(by_own @ loud, roughness, sources), own)
    record(_describe_doubt(by_own @ loud, sources), own)
    return findings


def list_fields(findings: Iterable[Finding], rank: int) -> np.ndarray:
    """Give the fields of some findings as columns."""
    return np.reshape([finding.field for finding in findings], (-1, rank)).T


def list_places(findings: Iterable[Finding]) -> np.ndarray:
    """Give the places of those that were located, (n_places, 3)."""
    return np.reshape([f.place for f in findings if f.place is not None], (-1, 3))


def _try_room(loud: np.ndarray, room: np.ndarray) -> _Verdict:
    """Test whether the empty room, up to ``LOUDER``, accounts for a pattern."""
    leaving = np.linalg.inv(np.eye(len(room)) + LOUDER * room @ room.T)
    alike, rest = split_patterns(loud, loud.T @ (leaving @ loud - _ROOM_MISFIT * loud))
    # However loud the pattern, what is left of it must be as faint as the floor.
    faint = 2 * np.eye(alike.shape[1])
    found, louder = split_patterns(alike, alike.T @ leaving @ alike - faint)
    text = "The empty room has it too, and accounts for {:.1%} of it."
    return [
        Finding(x, "room", text.format(1 - x @ leaving @ x / (x @ x)))
        for x in principal_patterns(found).T
    ], np.c_[rest, louder]


def _try_smooth(loud: np.ndarray, smooth: np.ndarray, sources: np.ndarray) -> _Verdict:
    """Test whether a uniform field and its gradients account for a pattern."""
    if not 0 < 2 * smooth.shape[1] <= len(smooth):  # or anything would fit
        return [], loud
    within = smooth.T @ loud
    form = (1 - _SMOOTH_MISFIT) * loud.T @ loud - within.T @ within
    alike, rest = split_patterns(loud, form)
    # To a radial array a deep source is smooth too. What the fit leaves tells them
    # apart: errors of calibration are rough, and the brain's rest is not. For a shape
    # S, a direction x is the likelier the smaller x' S^-1 x det(S)^(1 / rank) is.
    external, brain = (
        np.linalg.inv(shape) * np.exp(np.linalg.slogdet(shape)[1] / len(shape))
        for shape in map(make_shape, (smooth, sources))
    )
    found, deep = split_patterns(alike, alike.T @ (external - brain) @ alike)
    text = (
        "A uniform field and its gradients account for {:.1%} of it, and the rest "
        "looks like errors of calibration."
    )
    return [
        Finding(x, "smooth", text.format(np.sum((x @ smooth) ** 2) / (x @ x)))
        for x in principal_patterns(found).T
    ], np.c_[rest, deep]


def _try_dipoles(loud: np.ndarray, locator: Locator, known: np.ndarray) -> _Verdict:
    found, rest = locator.find(loud, known)
    return [Finding(f.field, "dipole", f.evidence, f.place) for f in found], rest


def _try_rough(loud: np.ndarray, roughness: Roughness, sources: np.ndarray) -> _Verdict:
    found, rest = roughness.split(loud)
    # A faint, very rough pattern that is mixed into a loud source makes that rough too.
    shares = np.max((sources.T @ found) ** 2, axis=0) / np.sum(found**2, axis=0)
    is_mixed = shares > _MOSTLY
    found, rest = found[:, ~is_mixed], np.c_[rest, found[:, is_mixed]]
    text = (
        "No source in the head can make it: it is {:.0f} times as rough from channel "
        "to channel as the roughest of them."
    )
    pairs = zip(found.T, roughness.measure(found), strict=True)
    return [Finding(x, "rough", text.format(times)) for x, times in pairs], rest


def _describe_doubt(loud: np.ndarray, sources: np.ndarray) -> _Verdict:
    text = (
        "Nothing shows that it comes from outside the head, so it stays. The best "
        "single source in the brain accounts for {:.0%} of it."
    )
    return [
        Finding(x, DOUBTFUL, text.format(np.max((x @ sources) ** 2) / (x @ x)))
        for x in principal_patterns(loud).T
    ], loud
