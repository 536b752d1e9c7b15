"""Near sources that last all through a recording: metal, cables, muscles, the heart."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...physics.points import normalize
from ...physics.subspaces import column_space
from ..brain import BrainModel
from .body import PARTS, model_part
from .bound import MOST_IN_ALL, MOST_LOSS, Ledger
from .near_dipole import fit_near_dipole
from .outside import Surroundings, can_subtract
from .windows import Background

# A source is worth a word from this multiple of the brain's amplitude, and stays if
# this share of it is left.
_NAMED, STAYS = 0.3, 0.3
# It is worth projectors from this multiple of the brain's amplitude. A dipole is
# worth fitting to it if a subtraction would leave this share of it.
_LOUD, _LEFT = 1.0, 0.15
# It is in a part of the body if that part's fields hold this share of its amplitude.
_HELD = 0.97
# A place below the brain, as of the heart or the neck, is this much likelier.
_BODY = 10.0

# Fits the earlier stages anew, behind projectors for some fields, with their bend.
Restart = Callable[[np.ndarray, np.ndarray], Ledger]


class NearSource(NamedTuple):
    """A lasting field from outside the head."""

    position: np.ndarray  # of the dipole that explains it best, in the head frame, in m
    size: float  # its amplitude, as a multiple of the brain's and the noise
    left: float  # the share of its amplitude that stays


def remove_lasting(
    model: BrainModel,
    ledger: Ledger,
    background: Background,
    restart: Restart | None,
) -> tuple[Ledger, list[NearSource]]:
    """Subtract them as far as the bound allows, which with one axis is not at all.

    One that is louder than a brain, and would stay, is projected out, which takes a way
    to ``restart``. Its fields are those of a part of the body, or else of a fitted
    dipole if the bound allows. Then the next is sought in what is left.
    """
    mouth = model_part("mouth", model, ledger)
    first = latest = _look(model, ledger, background, mouth)
    due = normalize(first.located.T[first.is_due]).T
    # Each takes about eight patterns, of which a small array has none to spare.
    n_spare = (len(mouth) - 8) // 24 if restart else 0
    fields, bend = mouth[:, :0], np.zeros(len(ledger.fields))
    while n_spare > 0 and due.size and (found := _choose_part(model, ledger, due)):
        fields, due, n_spare = np.c_[fields, found[0]], found[1], n_spare - 1
    if restart and fields.size:
        latest = _look(model, restart(fields, bend), background, mouth)
    # Stages that are fitted anew need a little for themselves.
    most = MOST_LOSS if can_subtract(model.geometry) else MOST_IN_ALL
    for _ in range(min(n_spare, due.shape[1])):
        is_due = latest.is_due & (latest.measure_left(latest.after) > _LEFT)
        if not (restart and is_due.any()):
            break
        order = np.roll(np.arange(len(is_due)), -is_due.argmax())
        patterns, outside = latest.whole[:, order], latest.located[:, order[0]]
        dipole = fit_near_dipole(model, latest.before, patterns, outside)
        if not dipole or np.max(latest.before.in_step + dipole.bend) > most:
            break
        fields, bend = np.c_[fields, dipole.fields], bend + dipole.bend
        latest = _look(model, restart(fields, bend), background, mouth)
    # Over 1 is what a subtraction changes of a brain that shares the pattern.
    left = first.measure_left(latest.after).clip(max=1)
    return latest.after, list(map(NearSource, first.positions, first.sizes, left))


def _choose_part(
    model: BrainModel, ledger: Ledger, patterns: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Give the part that holds a mixture of orthonormal patterns best, and the rest."""
    parts = [model_part(part, model, ledger) for part in PARTS]
    overlaps = [column_space(ledger.matrix @ part).T @ patterns for part in parts]
    best = np.argmax([np.linalg.norm(overlap, 2) for overlap in overlaps])
    _, cosines, turn = np.linalg.svd(overlaps[best])
    count = np.count_nonzero(cosines > _HELD)
    return (parts[best], patterns @ turn[count:].T) if count else None


class _Look(NamedTuple):
    """The sources that some stages leave, loudest first, and their subtraction."""

    before: Ledger
    after: Ledger
    located: np.ndarray  # (n_channels, n_sources), their fields from outside the head
    whole: np.ndarray  # those with all that goes with them
    sizes: np.ndarray
    positions: list[np.ndarray]

    @property
    def is_due(self) -> np.ndarray:
        """Whether each is loud, and what its subtraction leaves is worth a word."""
        left = self.sizes * self.measure_left(self.after)
        return (self.sizes > _LOUD) & (left > _NAMED)

    def measure_left(self, ledger: Ledger) -> np.ndarray:
        """Give the share of each one's amplitude that comes through a later ledger."""
        passed = ledger.matrix @ np.linalg.pinv(self.before.matrix, 1e-6) @ self.whole
        passed -= ledger.projector @ (self.whole - self.located)
        return np.linalg.norm(passed, axis=0) / np.linalg.norm(self.located, axis=0)


def _look(
    model: BrainModel, ledger: Ledger, background: Background, mouth: np.ndarray
) -> _Look:
    """Find them, and subtract them as fields that may come from anywhere outside.

    No fit enters that model, so a source in step cannot bend it.
    """
    around, after = Surroundings.model(model, ledger, background.noise), ledger
    loud = around.find_loud(background.passed(ledger.matrix), background.n_samples)
    if not loud.size:
        return _Look(ledger, ledger, loud, loud, sizes=np.empty(0), positions=[])
    split, usual = around.split(loud), around.usual
    if can_subtract(model.geometry):
        is_below = around.places[:, 2] < model.center[2] - 0.05
        anywhere = around.spread(loud, np.where(is_below, _BODY, 1))
        # Metal is common, and what is subtracted of it needs no projector.
        anywhere = np.c_[anywhere, np.linalg.norm(loud) / 2 * ledger.matrix @ mouth]
        removed, readers, losses = around.plan_subtraction(
            loud, anywhere, ledger.allow(0.5)
        )
        after = ledger.subtract(removed @ readers)
        if after.losses.max() > MOST_IN_ALL:  # as it has emptied a pattern of the brain
            after = ledger.subtract(removed @ readers / 2)
        after = after.charge(ledger.losses + losses - after.losses)
    _, lengths, turn = np.linalg.svd(split.located, full_matrices=False)
    # Some of a brain that is louder than usual always passes for a source outside it.
    sizes = lengths / np.sqrt(np.trace(usual) + np.sum((loud - split.unbounded) ** 2))
    located = split.located @ turn[sizes > _NAMED].T
    return _Look(
        before=ledger,
        after=after,
        located=located,
        whole=loud @ turn[sizes > _NAMED].T,
        sizes=sizes[sizes > _NAMED],
        positions=[around.locate(pattern) for pattern in located.T],
    )
