"""The linear filter with the highest output SNR that spares every source."""

import numpy as np

from ...physics.subspaces import column_space, project_out
from ..channels import Channels
from ..estimation.admission import MAY_LOSE
from ..estimation.signal_loss import (
    SAFE_SHARE,
    measure_in_step,
    weigh_map,
)
from .candidate import FilterCandidate
from .scoring import Scorer

_N_STEPS, _MOST_STEPS = 12, 40
# Interference is loud if HFC leaves of it this many times a channel's own noise power.
_LOUD = 30.0
# The aim is a little above the limit, for the sources between the watched ones.
_AIM = SAFE_SHARE + 0.02
_LEAST = (1 - MAY_LOSE["spatial"]) ** 2


def score_wiener(channels: Channels, scorer: Scorer) -> FilterCandidate:
    """Score the Wiener filter of the scorer's own scene."""
    fields, view = fit_wiener(channels, scorer)
    return FilterCandidate(
        "wiener",
        condition=1.0,
        is_fitted=scorer.scene.is_from_data,
        **scorer.score_product(fields, view)._asdict(),
        matrix=weigh_map(fields @ view, 1 / scorer.scene.weights),
    )


def fit_wiener(channels: Channels, scorer: Scorer) -> tuple[np.ndarray, np.ndarray]:
    """Give two factors of the weighted map W = S (S + N / k)^-1.

    With the brain's covariance B as S, it has the highest output SNR in an average of k
    trials. But it then shrinks whatever is rare or faint, such as a spike. So S is B
    plus a_i g_i g_i' for each watched field g_i. An allowance a_i grows while its
    source keeps too little, and shrinks otherwise. No source is owed the part that it
    shares with a located artefact.
    """
    scene, monitor = scorer.scene, scorer.monitor
    kept = weigh_map(channels.projector, scene.weights)
    view = column_space(kept.T).T
    # Own noise keeps the sum invertible, however short the empty room was.
    own = np.diag(scene.own_variances)
    noise = view @ (scene.steady_noise + 1e-6 * own) @ view.T / scorer.n_averages
    usual = weigh_map(channels.usual_hfc, scene.weights)
    proven, sizes, _ = np.linalg.svd(usual @ scene.data_patterns, full_matrices=False)
    proven = proven[:, sizes**2 > _LOUD * np.median(scene.own_variances)]
    unshared = np.sum(project_out(proven, usual @ monitor.fields) ** 2, axis=0)
    aim = np.minimum(_AIM * monitor.usual, 0.95 * unshared)
    aim = np.maximum(aim, np.maximum((_LEAST + 0.02) * monitor.owed, 1e-6))
    stepped = monitor.fields if scorer.first is None else scorer.first @ monitor.fields
    seen, brain = view @ stepped, view @ (scene.brain + scene.hidden)
    allowances = np.full(len(aim), np.trace(own) / scorer.n_averages / len(aim))
    for step in range(_MOST_STEPS):
        signal = brain + (seen * allowances) @ stepped.T
        fields = kept @ np.linalg.solve(signal @ view.T + noise, signal).T
        left = np.clip(measure_in_step(fields @ seen, monitor.fields), 1e-6, 1)
        is_lost = left < _LEAST * monitor.owed
        if step >= _N_STEPS and not is_lost.any():
            break
        # The odds of a loss move as well for a source that HFC nearly empties.
        odds = np.clip((1 / left - 1) / (1 / aim - 1), 0.6, 2)
        # Sources that are alike take turns at failing, so in the end none gives back.
        allowances *= odds**2 if step < _N_STEPS else np.where(is_lost, 2, 1)
        allowances[is_lost] = np.maximum(allowances[is_lost], allowances.mean())
    return fields, view
