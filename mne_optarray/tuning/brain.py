"""The brain's field at a recording's channels, up to a scale."""

from typing import NamedTuple

import mne
import numpy as np
from mne.transforms import apply_trans

from ..arrays.fitting import HelmetFitError, fit_array, needs_fitting
from ..head.anatomy import Anatomy, describe_anatomy, resolve_anatomy
from ..head.forward import make_forward
from ..head.shape import HeadShape
from ..sensors.checks import check_type, list_names
from ..sensors.gain import read_gain
from ..sensors.geometry import read_geometry

# A forward's sensors may lie this far (m) from the recording's.
_SAME_PLACE = 0.002


class BrainModel(NamedTuple):
    """Independent sources of equal strength."""

    covariance: np.ndarray
    center: np.ndarray  # of the sources, in the recording's frame
    description: str


def model_brain(
    info: mne.Info, forward: mne.Forward | None, anatomy: Anatomy | None
) -> BrainModel:
    """Model the field at the channels of ``info``, which are all good MEG channels."""
    if forward is None:
        seated, anatomy, position = _seat(info, resolve_anatomy(anatomy))
        src = "cortex" if anatomy.has_cortex else "volume"
        forward = make_forward(seated, anatomy, src=src, verbose=False)
        where = f"the {src} of {describe_anatomy(anatomy)}, {position}"
    elif anatomy is not None:
        raise ValueError("Give forward or anatomy, not both: a forward has its head.")
    else:
        check_type(forward, mne.Forward, "forward")
        where = "the given forward model"
    gain = _align_gain(forward, info)
    center = np.append(forward["source_rr"].mean(axis=0), 1.0)
    center = np.linalg.solve(forward["info"]["dev_head_t"]["trans"], center)[:3]
    if info["dev_head_t"] is not None:
        center = apply_trans(info["dev_head_t"], center)
    return BrainModel(gain @ gain.T, center, f"Independent sources in {where}.")


def _seat(info: mne.Info, anatomy: Anatomy) -> tuple[mne.Info, Anatomy, str]:
    """Put the array on the head. Only the template, a stand-in, may be adjusted."""
    is_template = anatomy.subject == "fsaverage"
    if not needs_fitting(info, anatomy):
        head, positions = HeadShape(anatomy), read_geometry(info).positions
        for factor in np.arange(100, 84, -1) / 100:
            if not is_template or not head.find_inside(positions / factor).any():
                scaled = anatomy if factor == 1 else anatomy.scaled(float(factor))
                return info, scaled, "at the recording's head position"
    try:
        seated = fit_array(info, anatomy, verbose=False)
    except HelmetFitError as error:
        if not is_template:
            raise
        anatomy = anatomy.scaled(error.scale)
        seated = fit_array(info, anatomy, verbose="error")
    return seated, anatomy, "with the array seated on it as a helmet"


def _align_gain(forward: mne.Forward, info: mne.Info) -> np.ndarray:
    geometry, gain = read_gain(forward)
    rows = {name: row for row, name in enumerate(geometry.ch_names)}
    missing = [name for name in info["ch_names"] if name not in rows]
    if missing:
        raise ValueError(
            f"forward lacks {len(missing)} good channel(s): {list_names(missing)}. "
            "Use a forward of this recording, or mark them bad."
        )
    places = {
        channel["ch_name"]: channel["loc"][:3] for channel in forward["info"]["chs"]
    }
    moved = [
        channel["ch_name"]
        for channel in info["chs"]
        if np.linalg.norm(channel["loc"][:3] - places[channel["ch_name"]]) > _SAME_PLACE
    ]
    if moved:
        raise ValueError(
            f"forward has {list_names(moved)} at other places in the helmet than the "
            "recording has. Use a forward of this recording."
        )
    if not gain.any():
        raise ValueError("The lead field is zero. Check the forward's sources.")
    return gain[[rows[name] for name in info["ch_names"]]]
