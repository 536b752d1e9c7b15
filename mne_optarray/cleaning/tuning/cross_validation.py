"""Whether a filter that was fitted to the recording has earned its place.

Such a filter always looks good on the estimate that it was made from. So it is fitted
anew to each half of the recording, and scored on the other half.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..channels import Channels
from ..estimation.admission import find_objection
from ..estimation.scene import Scene
from ..estimation.signal_loss import weigh_map
from .building import make_matrix
from .candidate import FilterCandidate
from .projectors import refit_patterns
from .scoring import Scorer, Scores
from .wiener import fit_wiener


def cross_validate(
    fitted: FilterCandidate,
    rival: FilterCandidate,
    score: str,
    channels: Channels,
    scorer: Scorer,
    read_halves: Callable[[], Sequence[Scene]],
) -> str | None:
    """Say why the milder ``rival`` is to be taken, or give None if ``fitted`` is."""
    if scorer.scene.is_scarce:
        return "the data are too few to fit a filter to"
    gain, loss = getattr(fitted, score) - getattr(rival, score), fitted.worst_loss
    # What fails on its own samples need not be tried on others.
    if objection := find_objection("spatial", gain, loss):
        return objection.replace(" on data that it was not fitted to", "")
    if halves := read_halves():
        scorers = [
            Scorer(h, scorer.sources, scorer.monitor, scorer.n_averages, scorer.first)
            for h in halves
        ]
        gains = [
            getattr(_rescore(fitted, channels, first, second), score)
            - getattr(_rescore(rival, channels, first, second), score)
            for first, second in (scorers, scorers[::-1])
        ]
        gain = float(np.mean(gains))
    return find_objection("spatial", gain, loss, bool(halves))


def _rescore(
    candidate: FilterCandidate, channels: Channels, first: Scorer, second: Scorer
) -> Scores:
    """Fit a candidate to the first scene, and score it on the second."""
    if candidate.method == "wiener":
        return second.score_product(*fit_wiener(channels, first))
    if candidate.is_fitted:
        return second.score_projector(refit_patterns(channels, first, candidate))
    matrix = make_matrix(candidate, channels)[0]
    if candidate.is_projector:
        return second.score_projector(matrix)
    weighted = weigh_map(matrix, second.scene.weights)
    return second.score_product(weighted, np.eye(len(matrix)))
