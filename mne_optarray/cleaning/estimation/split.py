"""Telling the brain's part of a data covariance from the rest.

Data minus empty room will not do: where interference is a hundred times stronger than
the brain, a change of 1% in it outweighs the brain. So the covariance is fitted as

    C = diag(own) + scale E + L L',

where E is that of evenly spread brain activity, and L holds a few loud patterns of any
form. Those that ``evidence`` calls interference name the sources outside the head. The
power is then shared out between these and the brain, and all doubt goes to the brain.
"""

from typing import NamedTuple

import numpy as np

from ...physics.subspaces import factor_covariance, principal_patterns, unit_columns
from ...physics.variance_components import fit_floor, learn_shapes
from .artefact_models import ArtefactModels, split_located
from .columns import fit_variances
from .evidence import (
    DOUBTFUL,
    LOUDER,
    Finding,
    NoiseFloor,
    judge_patterns,
    list_fields,
    list_places,
)
from .roughness import make_shape
from .source_models import SourceModels

_N_ROUNDS, _N_FITTING_STEPS, _N_SHAPE_STEPS = 2, 15, 3
# The sharing out costs the cube of the rank, so denser arrays do without it.
_MOST_SHARED = 500
# Drift makes at least so many patterns, where a faulty channel or two make fewer.
_FEWEST_DRIFTING = 3
# A fitted source may miss each channel by this share of its power.
_MISFIT = 0.003
# Unmixing may turn a pattern by more than the angle with this cosine only if the fitted
# brain then leaves this share of it unexplained.
_LEAST_COSINE, _NOT_BRAIN = 0.8, 1 / 3


class DataParts(NamedTuple):
    """The parts of a data covariance. Each is a true covariance."""

    brain: np.ndarray
    own: np.ndarray
    interference: np.ndarray
    purified: np.ndarray  # the same without what could be the brain's
    hidden: np.ndarray  # and that part of it
    own_variances: np.ndarray
    floor: NoiseFloor
    findings: list[Finding]
    patterns: np.ndarray  # of the interference, as columns, with no brain in them
    located: np.ndarray  # those of them that come from a dipole
    doubtful: np.ndarray  # the other loud patterns
    has_brain: bool
    drifts: bool  # whether the channels' own drift hides any brain


def split_data(
    data: np.ndarray,
    view: np.ndarray,
    n_samples: float,
    even: np.ndarray,
    source_models: SourceModels,
    models: ArtefactModels,
    least_own: np.ndarray | None,
    may_drift: bool,
) -> DataParts:
    """Split a covariance into brain signal, own noise and interference.

    Parameters
    ----------
    data, even : ndarray, shape (n_channels, n_channels)
        The covariance, and that of evenly spread brain activity at any scale.
    view : ndarray, shape (rank, n_channels)
        Orthonormal rows that span what projectors have left. The parts are seen
        through them.
    n_samples : float
        The independent samples behind the covariance.
    source_models : SourceModels
        The fields that the patterns are compared with.
    models : ArtefactModels
        The same fields, to take the brain out of the interference's patterns.
    least_own : ndarray, shape (n_channels,) | None
        Each channel's own noise in an empty room.
    may_drift : bool
        Whether the covariance is of an unknown band, and so may hold drift.
    """
    seen, even = view @ data @ view.T, view @ even @ view.T
    fit = fit_floor(seen, view, n_samples, even, least_own)
    floor = NoiseFloor((view * fit.own) @ view.T, fit.scale * even)
    findings = judge_patterns(fit.patterns, floor, view, source_models)
    loud = list_fields(findings, len(view))
    other, focal = np.hsplit(loud, [sum(f.kind != DOUBTFUL for f in findings)])
    places = list_places(findings)
    # Fainter than this, a fit cannot tell a brain from noise that neighbours share.
    power = np.trace(floor.brain) * (fit.evidence > 5) + np.sum(focal**2)
    has_brain = bool(power > 0.1 * len(view) * np.median(fit.own))
    drifts = may_drift and _is_drift(focal, floor, view @ source_models.cortex)
    has_brain &= not drifts
    parts = [floor.brain + focal @ focal.T, floor.own, other @ other.T]
    if has_brain and other.size and len(view) <= _MOST_SHARED:
        dipoles = source_models.outside.read(places).reshape(view.shape[1], -1)
        known = [
            view @ part for part in (source_models.room, source_models.smooth, dipoles)
        ]
        for _ in range(_N_ROUNDS):
            brain, outer = _share_out(
                seen, floor, view @ source_models.cortex, power, other, *known
            )
            other, focal = _unmix(loud, other.shape[1], floor, brain, outer)
        parts = [brain, floor.own, outer]
    brain, own, interference = learn_shapes(seen, parts, _N_SHAPE_STEPS)
    located = list_fields((f for f in findings if f.kind == "dipole"), len(view))
    measured = np.hstack(pair := split_located(other, located))
    pure = models.purify(*pair, places, floor.loudest)
    hidden = measured - pure
    purifying = np.eye(len(view)) - hidden @ np.linalg.pinv(measured)
    return DataParts(
        brain,
        own,
        interference,
        purifying @ interference @ purifying.T,
        hidden @ hidden.T,
        fit.own,
        floor,
        findings,
        pure,
        pure[:, : pair[0].shape[1]],
        focal,
        has_brain,
        drifts,
    )


def _is_drift(doubtful: np.ndarray, floor: NoiseFloor, cortex: np.ndarray) -> bool:
    """Tell whether the loud patterns in doubt are mostly the channels' own drift.

    A random walk in each channel has few independent values, and so shows as several
    loud patterns of any form. For a shape S, a direction x is the likelier the smaller
    x' S^-1 x det(S)^(1 / rank) is, and that of drift is S = I.
    """
    whitener = np.diag(1 / np.sqrt(np.maximum(np.diag(floor.own), 1e-300)))
    patterns = principal_patterns(whitener @ doubtful)
    shape = make_shape(unit_columns(whitener @ cortex))
    metric = np.linalg.inv(shape) * np.exp(np.linalg.slogdet(shape)[1] / len(shape))
    powers = np.sum(patterns**2, axis=0)
    is_white = np.sum(patterns * (metric @ patterns), axis=0) > powers
    rest = powers[~is_white].sum() + np.trace(whitener @ floor.brain @ whitener)
    return bool(is_white.sum() >= _FEWEST_DRIFTING and powers[is_white].sum() > rest)


def _share_out(
    seen: np.ndarray,
    floor: NoiseFloor,
    cortex: np.ndarray,
    power: float,
    found: np.ndarray,
    room: np.ndarray,
    smooth: np.ndarray,
    dipoles: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Fit a variance to every source; give the covariances of the brain and the rest.

    A brain source has a part that looks like the interference, and the patterns alone
    cannot tell how large it is. Its model can. Only sources that the evidence has named
    may compete with the brain's. The factors are mere starting points.
    """
    even = factor_covariance(floor.brain) / 2
    inside = np.hstack([_scale(cortex, power / 2 / cortex.shape[1]), even])
    guesses = _scale(
        np.hstack([smooth, dipoles]), min(np.sum(found**2) / 300, 10 * power)
    )
    # The patterns start faint, so that the models get the first pick.
    outside = np.hstack([found / 10, room, guesses])
    sizes = [1] * cortex.shape[1] + [even.shape[1]] + [1] * outside.shape[1]
    counts = [cortex.shape[1] + 1, found.shape[1], room.shape[1], guesses.shape[1]]
    columns = np.hstack([inside, outside])
    variances = fit_variances(
        seen,
        floor.own,
        columns,
        np.repeat(np.arange(len(sizes)), sizes),
        np.repeat([np.inf, 10**2, LOUDER, np.inf], counts),
        _N_FITTING_STEPS,
    )
    inside, outside = np.hsplit(columns * np.sqrt(variances), [inside.shape[1]])
    return inside @ inside.T, outside @ outside.T


def _unmix(
    loud: np.ndarray,
    n_proven: int,
    floor: NoiseFloor,
    brain: np.ndarray,
    outer: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Give the mixtures of loud patterns that suit ``outer`` best, and the others.

    The evidence was against the first ``n_proven`` patterns. A turn may rid them of
    some brain, but may not put a pattern that the brain explains in the place of one.
    """
    base = floor.own + floor.brain

    def leave(side: np.ndarray) -> np.ndarray:
        # Beyond the floor, the allowance for a loud side would cover anything.
        misfit = np.minimum(_MISFIT * np.diag(side), np.diag(floor.own))
        return loud.T @ np.linalg.solve(base + side + np.diag(misfit), loud)

    mixtures = np.linalg.eigh(leave(outer) - leave(brain))[1][:, :n_proven]
    # The singular values are the cosines of the angles by which the patterns turn.
    before, cosines, after = np.linalg.svd(mixtures[:n_proven])
    turned, unturned = mixtures @ after.T, np.eye(loud.shape[1], n_proven) @ before
    left, whole = (np.diag(turned.T @ leave(s) @ turned) for s in (brain, 0 * brain))
    may_turn = (cosines > _LEAST_COSINE) | (left > _NOT_BRAIN * whole)
    mixtures = np.where(may_turn, turned, unturned)
    others = np.linalg.svd(mixtures)[0][:, n_proven:]
    # Equal cosines leave the mixtures to rounding, and later steps go pattern by
    # pattern.
    return principal_patterns(loud @ mixtures), principal_patterns(loud @ others)


def _scale(fields: np.ndarray, power: float) -> np.ndarray:
    """Give each column a sum of squares. One that projectors have emptied stays so."""
    sizes = np.linalg.norm(fields, axis=0)
    return fields * np.sqrt(power) / np.maximum(sizes, 1e-6 * sizes.max() + 1e-300)
