"""How much each channel sways the fit of the internal multipoles."""

from itertools import islice

import mne
import numpy as np
from mne.utils import verbose
from numpy.typing import ArrayLike

from ...sensors.basis import check_enough_channels, check_orders, internal_subspaces
from ...sensors.geometry import read_geometry
from ...sensors.noise import channel_noise, keep_good_channels
from ...sensors.origin import resolve_origin
from ...sensors.recordings import Measured, read_noise


@verbose
def compute_leverage(
    info: mne.Info,
    *,
    int_order: int,
    origin: ArrayLike | str = "auto",
    noise_cov: Measured | None = None,
    verbose: bool | str | int | None = None,
) -> mne.EvokedArray:
    r"""Compute each channel's influence on the internal multipole model.

    With the internal basis :math:`A`, it is the diagonal of :math:`A A^+`. A channel
    near 1 is fitted exactly, so the model cannot reject its noise.

    Parameters
    ----------
    info : mne.Info
        The array.
    int_order : int
        The highest internal degree.
    origin : array-like, shape (3,) | "auto"
        As in :func:`compute_multipole_basis`.
    noise_cov : mne.Covariance | mne.io.Raw | None
        Weights the channels, as in :func:`compute_attenuation`.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    leverage : mne.EvokedArray
        A value with no unit for each good MEG channel, at one time point. MNE's plots
        take it for tesla unless given ``scalings=1``.

    References
    ----------
    Tierney, Mellor, O'Neill, Timms and Barnes (2022). Spherical harmonic based noise
    rejection and neuronal sampling with multi-axis OPMs. NeuroImage 258, 119338.
    Eqs. 15 and 16.
    """
    int_order = check_orders(int_order, 0, lowest_internal=1)[0]
    noise_cov = read_noise(noise_cov)
    info = keep_good_channels(info, noise_cov=noise_cov)
    geometry = read_geometry(info, mend_vectorview=True)
    check_enough_channels(len(geometry), int_order, 0)
    center = resolve_origin(origin, info, geometry.positions)
    steps = internal_subspaces(geometry, channel_noise(geometry, noise_cov), center)
    leverage = np.sum(np.hstack(list(islice(steps, int_order))) ** 2, axis=1)
    # A projector is for fields, and would garble these values.
    info["projs"].clear()
    comment = f"Leverage, order {int_order}"
    return mne.EvokedArray(leverage[:, None], info, comment=comment, verbose=False)
