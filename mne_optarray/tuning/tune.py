"""Choosing the filter for a recording."""

from collections.abc import Iterable

import mne
import numpy as np
from mne.utils import logger, verbose, warn
from numpy.typing import ArrayLike

from ..checks import (
    check_count,
    check_field,
    check_fraction,
    check_interference,
    check_positions,
)
from ..head.anatomy import Anatomy
from ..sensors.info import copy_info
from ..sensors.noise import NOISE_STD
from ..sensors.recordings import (
    Measured,
    check_unfiltered,
    count_independent_samples,
    read_covariance,
)
from .brain import model_brain
from .channels import select_channels
from .measurement import hold_out, measure_brain, measure_room
from .result import FilterTuning
from .scene import Levels, assume_scene
from .search import MOST_PROJECTORS, search_filters

_HIGHEST_ORDER = 20


@verbose
def tune_maxwell_filter(
    info: mne.Info | mne.io.BaseRaw,
    forward: mne.Forward | None = None,
    noise_cov: Measured | None = None,
    data_cov: Measured | None = None,
    *,
    anatomy: Anatomy | None = None,
    int_orders: Iterable[int] = range(1, 14),
    ext_orders: Iterable[int] = range(7),
    origins: ArrayLike | None = None,
    brain_signal: float = 300e-15,
    sensor_noise: float = NOISE_STD,
    interference: float = 3e-12,
    gain_error: float = 0.01,
    noise_std: float | None = None,
    verbose: bool | str | int | None = None,
) -> FilterTuning:
    r"""Find the spatial filter that recovers a recording's brain signal best.

    It compares SSS, extended SSS, harmonic field correction (HFC) and no filtering.
    Each is a linear map :math:`P`. With the covariances :math:`B` of the brain signal
    and :math:`N` of all noise, its output SNR is

    .. math:: \frac{\mathrm{tr}\,B}{\mathrm{tr}\,(P-I)B(P-I)^T + \mathrm{tr}\,PNP^T}.

    Parameters
    ----------
    info : mne.Info | mne.io.Raw
        The recording. Only its channels, projectors and head position are read: pass
        a ``Raw`` as ``data_cov`` too, to have its samples used.
    forward : mne.Forward | None
        The lead field. None computes it on ``anatomy``.
    noise_cov : mne.Covariance | mne.io.Raw | None
        The empty room, which extended SSS needs. None takes the noise from
        ``data_cov`` or, lacking that too, from the levels below.
    data_cov : mne.Covariance | mne.io.Raw | None
        The data with the subject, in the same frequency band as the empty room. None
        takes equal, independent sources of the size ``brain_signal``.
    anatomy : Anatomy | None
        The head, if there is no ``forward``. None is the fsaverage template, which is
        shrunk or seated anew if it does not fit the recording.
    int_orders, ext_orders : iterable of int
        The orders to try, up to 20, as far as the channels allow. HFC takes the
        external ones.
    origins : array-like, shape (n_origins, 3) | None
        The origins to try, in the head frame (the device frame if there is no
        ``dev_head_t``), in m. None searches for the best.
    brain_signal, sensor_noise, interference : float
        The RMS fields that stand in for what was not measured, in T. The interference
        comes from 1 to 3 m away. A planar gradiometer has 1 fT/cm of noise for each fT.
    gain_error : float
        The assumed spread of the channels' gains, as a fraction. A measured room holds
        the true errors already.
    noise_std : float | None
        ``sensor_noise`` by the name that it has in the other functions.
    verbose : bool | str | int | None
        The logging level, as in MNE. The default shows the verdict.

    Returns
    -------
    result : FilterTuning
        The scores, the arguments for :func:`mne.preprocessing.maxwell_filter`, and a
        method that applies the best filter.

    References
    ----------
    Tierney, Mellor, O'Neill, Timms and Barnes (2022). Spherical harmonic based noise
    rejection and neuronal sampling with multi-axis OPMs. NeuroImage 258, 119338.
    """
    info = info.info if isinstance(info, mne.io.BaseRaw) else info
    if not isinstance(info, mne.Info):
        raise TypeError(f"info must be an Info or a Raw, got {type(info).__name__}.")
    if noise_std is not None:
        if sensor_noise != NOISE_STD:
            raise ValueError("noise_std and sensor_noise are the same. Give only one.")
        sensor_noise = check_field(noise_std, "noise_std")
    info = copy_info(info)
    levels = Levels(
        check_field(brain_signal, "brain_signal"),
        check_field(sensor_noise, "sensor_noise"),
        check_interference(interference),
        check_fraction(gain_error, "gain_error", or_zero=True),
    )
    inner = _check_orders(int_orders, "int_orders", 1)
    outer = _check_orders(ext_orders, "ext_orders", 0)
    points = (
        None if origins is None else check_positions(np.atleast_2d(origins), "origins")
    )
    room, halves = (
        (None, []) if noise_cov is None else read_covariance(noise_cov, "noise_cov")
    )
    data = None if data_cov is None else read_covariance(data_cov, "data_cov")[0]

    for name, source in (("noise_cov", noise_cov), ("data_cov", data_cov)):
        if isinstance(source, mne.io.BaseRaw):
            check_unfiltered(source.info, name)

    cautions: list[str] = []
    channels = select_channels(info, {"noise_cov": room, "data_cov": data}, cautions)
    model = model_brain(channels.info, forward, anatomy)
    scene = assume_scene(channels, model, levels, room)
    if room is not None:
        restored = measure_room(scene, channels, room, getattr(noise_cov, "info", info))
    if data is not None:
        n_data = count_independent_samples(data, getattr(data_cov, "info", info))
        n_samples = 1 / (1 / n_data + 1 / (scene.n_fitted or np.inf))
        measure_brain(scene, channels, data, room, n_samples)
    if halves:
        hold_out(scene, channels, halves, restored)
    scene.patterns = scene.patterns[:, :MOST_PROJECTORS]

    candidates = search_filters(channels, scene, model.center, inner, outer, points)
    notes = (*cautions, *scene.cautions)
    result = FilterTuning(tuple(candidates), scene.assumptions, notes, channels)
    for note in notes:
        warn(note)
    logger.info(result.verdict)
    return result


def _check_orders(orders: Iterable[int], name: str, lowest: int) -> list[int]:
    values = list(orders) if isinstance(orders, Iterable) else [orders]
    if not values:
        raise ValueError(f"{name} is empty. Give at least one order.")
    return sorted(
        {
            check_count(order, f"Each of {name}", lowest, _HIGHEST_ORDER)
            for order in values
        }
    )
