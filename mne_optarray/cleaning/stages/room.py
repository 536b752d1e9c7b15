"""The room: its uniform field and gradients, and the empty room's loud patterns."""

import numpy as np
from scipy import linalg

from ...physics.subspaces import column_space, extend_space, projection_space
from ...sensors.basis import external_subspace
from ..brain import BrainModel
from .bound import Ledger, hold_to_bound
from .outside import Surroundings, can_subtract
from .windows import Background

# The room is read as if the brain had this many times its usual power, which costs a
# few percent in noise and leaves the brain's field nearly as it is.
_LOUDER_BRAIN = 30.0
# A subtraction may raise the sensors' noise by this factor, and change the median
# source's field by this share, which moves a fitted dipole by about 1 mm. Beyond
# either, a projector does better.
_MOST_NOISE_GAIN, _MOST_CHANGE = 1.2, 0.15


def remove_room(
    model: BrainModel,
    ledger: Ledger,
    projected: np.ndarray,
    left: Background | None,
    room: Background | None,
) -> Ledger:
    """Remove the harmonics, and then what is louder than a brain in the empty room.

    With several axes they are subtracted, which leaves the brain's field as it is.
    With one, or with few channels, the bound forbids that, and they are projected out.
    A near source's fields are ``projected`` out in any case: they are so sharp that a
    bound for the modelled sources would not hold for those between them. ``left`` is as
    in ``list_harmonics``.
    """
    noise = np.diag(room.noise) if room else np.eye(len(projected))
    if can_subtract(model.geometry):
        ledger = project_out(model, ledger, projected)
        ledger = _subtract_harmonics(ledger, list_harmonics(model, ledger, left), noise)
        projected = projected[:, :0]
    else:
        ledger = project_out(model, ledger, list_harmonics(model, ledger, left))
    if room:
        ledger = _remove_patterns(model, ledger, room)
    return project_out(model, ledger, projected)


def _remove_patterns(model: BrainModel, ledger: Ledger, room: Background) -> Ledger:
    around = Surroundings.model(model, ledger, room.noise)
    if not (loud := around.find_loud(room.passed(ledger.matrix), room.n_samples)).size:
        return ledger
    if can_subtract(model.geometry):
        readers, _ = ledger.fit_readers(loud, loud, around.usual, ledger.allow(0.5))
        return ledger.subtract(loud @ readers)
    # No bound holds a projector, and somebody may have sat in the "empty" room.
    inside = loud - around.split(loud).unbounded
    shares, turn = linalg.eigh(inside.T @ inside, loud.T @ loud)
    return project_out(model, ledger, loud @ turn[:, shares < 0.5])


def list_harmonics(
    model: BrainModel, ledger: Ledger, left: Background | None = None
) -> np.ndarray:
    """Span the external fields of order 2, beyond the recording's own projectors.

    Gradiometers were built to reject them, and a small array cannot spare so many, so
    those get the uniform field alone. If references have been regressed out, and
    ``left`` is the rest, a degree is there only if it is still louder than a brain.
    """
    geometry, count = model.geometry, len(model.geometry)
    order = 1 if geometry.is_gradiometer.any() or count < 3 * 8 else 2
    spanned = projection_space(np.eye(count) - ledger.projector)
    chosen = [spanned[:, :0]]
    for degree in range(1, order + 1) if count >= 2 * 3 else ():
        fields = external_subspace(geometry, 1 / model.weights[:, 0], degree)
        spanned = np.c_[spanned, added := extend_space(spanned, fields)]
        excess = left.covariance - np.diag(left.noise) - 2 * ledger.brain if left else 0
        if left is None or np.vdot(added, excess @ added) > 0:
            chosen.append(added)
    return np.hstack(chosen)


def project_out(model: BrainModel, ledger: Ledger, patterns: np.ndarray) -> Ledger:
    """Enter projectors for some patterns."""
    patterns = ledger.projector @ column_space(patterns)
    return ledger.project(span_by_unit(patterns, model.geometry.is_planar))


def span_by_unit(patterns: np.ndarray, is_planar: np.ndarray) -> np.ndarray:
    """Span patterns of a size near 1, in T and in T/m each on their own, as MNE needs.

    A part may be empty but for rounding, as that of a uniform field in T/m is.
    """
    parts = (patterns * (is_planar == kind)[:, None] for kind in (False, True))
    return np.hstack([projection_space(part) for part in parts])


def _subtract_harmonics(
    ledger: Ledger, harmonics: np.ndarray, noise: np.ndarray
) -> Ledger:
    """Subtract the fields whole, but project out those that the bound would forbid."""
    if not harmonics.size:
        return ledger

    rest, allowed = noise + _LOUDER_BRAIN * ledger.brain, ledger.allow(0.9)
    precision = np.linalg.inv(rest)
    weighted = precision @ harmonics
    plain = np.linalg.solve(harmonics.T @ weighted, weighted.T)
    judge = ledger.sources.judge(harmonics)

    def is_too_dear(readers: np.ndarray) -> bool:
        changes = np.linalg.norm(ledger.sources.passed @ readers.T, axis=1)
        after = ledger.matrix - harmonics @ (readers @ ledger.matrix)
        noise_gain = np.linalg.norm(after) / np.sqrt(len(noise))
        return bool(np.median(changes) > _MOST_CHANGE or noise_gain > _MOST_NOISE_GAIN)

    # This precision is blind to the harmonics, so any change takes them whole.
    blind = precision - weighted @ plain
    readers, _, is_whole = hold_to_bound(
        plain, blind.__rmatmul__, judge, allowed, give_up=is_too_dear
    )
    if is_whole and not is_too_dear(readers):
        return ledger.subtract(harmonics @ readers)
    # One field goes by a projector: the hardest to read, or else the one that is most
    # like the sources that lose most.
    if is_too_dear(plain):
        form = plain @ rest @ plain.T
    else:
        losses = judge(plain)[0].max(axis=0)
        worst = ledger.sources.passed[losses > losses.max() / 2].T
        form = (harmonics.T @ worst) @ (plain @ worst).T
    turned = harmonics @ np.linalg.eigh(form + form.T)[1]
    return _subtract_harmonics(ledger.project(turned[:, -1:]), turned[:, :-1], noise)
