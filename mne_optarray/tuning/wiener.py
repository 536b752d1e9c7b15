"""The linear filter with the highest output SNR."""

import numpy as np

from ..physics.subspaces import column_space
from ..scene.channels import Channels
from .candidate import FilterCandidate
from .scoring import Scorer


def score_wiener(channels: Channels, scorer: Scorer) -> FilterCandidate:
    """Score W = B (B + N / k)^-1, within what the recording's projectors have left."""
    scene, weights = scorer.scene, scorer.scene.weights
    kept = weights[:, None] * channels.projector / weights
    view = column_space(kept.T).T
    # Own noise keeps the sum invertible, however short the empty room was.
    noise = scene.steady_noise + 1e-6 * np.diag(scene.own_variances)
    total = view @ (scene.brain + noise / scorer.n_averages) @ view.T
    fields = kept @ np.linalg.solve(total, view @ scene.brain).T
    return FilterCandidate(
        "wiener",
        condition=1.0,
        **scorer.score_product(fields, view)._asdict(),
        _matrix=fields @ view * weights / weights[:, None],
    )
