"""Whether a filter that was fitted to the recording has earned its place.

Such a filter always looks good on the estimate that it was made from. So it is fitted
anew to each half of the recording, and scored on the other half.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..scene.channels import Channels
from ..scene.scene import Scene
from ..scene.watch import weigh_map
from .building import make_matrix
from .candidate import FilterCandidate
from .projectors import refit_patterns
from .scoring import Scorer, Scores
from .wiener import fit_wiener

# The gain in dB that counts as clear. Fitted filters earn a few tenths from mere noise.
MARGIN = 1.0
# It is this many times as large if the gain cannot be checked, or the head's position
# is unknown.
_UNSURE = 3


def find_objection(
    fitted: FilterCandidate,
    rival: FilterCandidate,
    score: str,
    channels: Channels,
    scorer: Scorer,
    is_placed: bool,
    read_halves: Callable[[], Sequence[Scene]],
) -> str | None:
    """Say why the milder ``rival`` is to be taken, or give None if ``fitted`` is."""
    if scorer.scene.is_scarce:
        return "the data are too few to fit a filter to"
    gain = getattr(fitted, score) - getattr(rival, score)
    needed = MARGIN if is_placed else _UNSURE * MARGIN
    reason = "" if is_placed else " while the head's position is unknown"
    where = ""
    if gain >= needed and (halves := read_halves()):
        scorers = [
            Scorer(h, scorer.probes, scorer.watch, scorer.n_averages) for h in halves
        ]
        gains = [
            getattr(_rescore(fitted, channels, first, second), score)
            - getattr(_rescore(rival, channels, first, second), score)
            for first, second in (scorers, scorers[::-1])
        ]
        gain, where = float(np.mean(gains)), " on data that it was not fitted to"
    elif gain >= needed:
        needed, reason = (
            _UNSURE * MARGIN,
            " if a covariance leaves no data to test it on",
        )
    if gain >= needed:
        return None
    return f"it gains {gain:z.1f} dB{where}, and {needed:g} dB are needed{reason}"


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
