"""An ``mne.Forward`` for a gain that MNE did not compute.

MNE has no public constructor, so a cheap forward is made and then refilled.
"""

from collections.abc import Callable

import mne
import numpy as np
from mne.transforms import Transform

from ..sensors.coils import SENSOR_COILS


def build_forward(
    info: mne.Info,
    trans: Transform,
    src: mne.SourceSpaces,
    compute_gain: Callable[[np.ndarray], np.ndarray],
) -> mne.Forward:
    """Make a free-orientation forward; ``compute_gain`` gets head-frame sources."""
    points = info.copy()
    for channel in points["chs"]:
        channel["coil_type"] = SENSOR_COILS["point"]
    unbounded = mne.make_sphere_model(head_radius=None, verbose=False)
    with np.errstate(all="ignore"):  # this gain is thrown away
        forward = mne.make_forward_solution(
            points, trans, src, unbounded, eeg=False, verbose=False
        )
    for channel, original in zip(forward["info"]["chs"], info["chs"], strict=True):
        channel["coil_type"] = original["coil_type"]
    forward["sol"]["data"] = compute_gain(forward["source_rr"])
    # Saving and converting start again from this copy.
    forward["_orig_sol"] = forward["sol"]["data"].copy()
    return forward
