"""Cryogenic systems, for comparison."""

import mne
from mne.transforms import apply_trans
from mne.utils import verbose

from ..checks import check_choice
from ..head.anatomy import Anatomy
from .fitting import fit_array

_SYSTEMS = {
    "neuromag": "neuromag",
    "ctf": "ctf275",
    "ctf275": "ctf275",
    "ctf151": "ctf151",
}


@verbose
def make_squid_array(
    system: str,
    anatomy: Anatomy | None = None,
    *,
    clearance: float = 0.018,
    verbose: bool | str | int | None = None,
) -> mne.Info:
    """Place a SQUID system on a head, as closely as its dewar allows.

    Parameters
    ----------
    system : "neuromag" | "ctf275" | "ctf151" | "ctf"
        One of MNE's canonical geometries. ``"ctf"`` is ``"ctf275"``, of which MNE
        has 274 channels.
    anatomy : Anatomy | None
        The head. None is the fsaverage template.
    clearance : float
        The least distance from a coil to the scalp, in m.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    info : mne.Info
        The array, with an identity ``dev_head_t`` and the head's digitisation.
    """
    name = _SYSTEMS[check_choice(system, "system", _SYSTEMS)]
    canonical = mne.channels.read_meg_canonical_info(name, verbose=False)
    info = fit_array(canonical, anatomy, clearance=clearance)
    pose = info["dev_head_t"]
    for channel in info["chs"]:
        position, axes = channel["loc"][:3], channel["loc"][3:].reshape(3, 3)
        channel["loc"][:3] = apply_trans(pose, position)
        channel["loc"][3:] = apply_trans(pose, axes, move=False).ravel()
    info["dev_head_t"] = mne.transforms.Transform("meg", "head")
    return info
