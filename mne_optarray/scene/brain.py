"""The brain's field at a recording's channels, up to a scale."""

from typing import NamedTuple

import mne
import numpy as np
from mne.transforms import apply_trans

from ..arrays.fitting import HelmetFitError, fit_array, needs_fitting
from ..checks import check_type
from ..head.anatomy import Anatomy, describe_anatomy, resolve_anatomy
from ..head.forward import choose_sources, make_brain_forward
from ..head.shape import HeadShape
from ..sensors.gain import SourceValues, make_source_values, match_forward, read_gain
from ..sensors.geometry import Geometry, read_geometry


class BrainModel(NamedTuple):
    """Independent sources of equal strength."""

    gain: np.ndarray
    covariance: np.ndarray
    geometry: Geometry  # in the frame of the sources, which is the head's
    sources: np.ndarray
    center: np.ndarray  # of the sources, in the recording's frame
    description: str
    skull: np.ndarray  # points of its inner surface; the template's if none is known
    is_placed: bool  # whether the recording says where the head is
    blank: SourceValues  # a zero for each source
    anatomy: Anatomy  # as it was scaled to fit
    dev_head_t: np.ndarray  # as it was seated


def model_brain(
    info: mne.Info, forward: mne.Forward | None, anatomy: Anatomy | None
) -> BrainModel:
    """Model the field at the channels of ``info``, which are all good MEG channels."""
    is_placed = forward is not None or not needs_fitting(info, anatomy)
    if forward is None:
        seated, anatomy, position = _seat(info, resolve_anatomy(anatomy), is_placed)
        src = choose_sources(anatomy)
        forward = make_brain_forward(seated, anatomy)
        where = f"the {src} of {describe_anatomy(anatomy)}, {position}"
    elif anatomy is not None:
        raise ValueError("Give forward or anatomy, not both: a forward has its head.")
    else:
        check_type(forward, mne.Forward, "forward")
        anatomy, where = resolve_anatomy(None), "the given forward model"
    gain = read_gain(forward)[1][match_forward(forward, info)]
    if not gain.any():
        raise ValueError("The lead field is zero. Check the forward's sources.")
    center = np.append(forward["source_rr"].mean(axis=0), 1.0)
    center = np.linalg.solve(forward["info"]["dev_head_t"]["trans"], center)[:3]
    if info["dev_head_t"] is not None:
        center = apply_trans(info["dev_head_t"], center)
    placed = info.copy()
    placed["dev_head_t"] = forward["info"]["dev_head_t"]
    skull = anatomy.inner_skull["rr"]
    description = f"Independent sources in {where}."
    return BrainModel(
        gain,
        gain @ gain.T,
        read_geometry(placed),
        forward["source_rr"],
        center,
        description,
        skull[:: len(skull) // 2500 or 1],
        is_placed,
        make_source_values(np.zeros(forward["nsource"]), forward),
        anatomy,
        placed["dev_head_t"]["trans"],
    )


def _seat(
    info: mne.Info, anatomy: Anatomy, is_placed: bool
) -> tuple[mne.Info, Anatomy, str]:
    """Put the array on the head. Only the template, a stand-in, may be adjusted."""
    is_template = anatomy.subject == "fsaverage"
    if is_placed:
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
