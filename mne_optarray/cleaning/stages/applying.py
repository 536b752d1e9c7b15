"""Multiplying some channels of an MNE object by a matrix."""

from itertools import pairwise
from typing import Any

import mne
import numpy as np

from ...checks import list_names
from ...head.container import multiply_forward
from ...sensors.stretches import cut_range, list_stretches
from ...threads import map_threads
from .bands import Bands

# Samples are filtered in runs of about this many values, which fit a CPU's cache.
_RUN = 400_000


def multiply_in_place(
    inst: Any, matrix: np.ndarray | None, good: list[str], bad: list[str]
) -> None:
    """Filter the good channels, and keep the bad ones from doing harm later.

    With no matrix, samples are only checked.
    """
    if isinstance(inst, mne.Forward):
        assert matrix is not None
        multiply_forward(inst, matrix, good)
        return
    rows, aside = ([inst.ch_names.index(name) for name in part] for part in (good, bad))
    if isinstance(inst, mne.Covariance):
        assert matrix is not None
        data = np.diag(inst.data) if inst["diag"] else np.array(inst.data)
        data[rows] = matrix @ data[rows]
        data[:, rows] = data[:, rows] @ matrix.T
        inst.update(data=data, diag=False, eig=None, eigvec=None)
        return
    for index in aside:
        loc = inst.info["chs"][index]["loc"]
        if not loc[:3].any():  # a forward would take it for a sensor inside the head
            loc[:] = np.nan
    if isinstance(inst, mne.io.BaseRaw):
        inst.load_data(verbose=False)

        def multiply(ends: tuple[int, int]) -> None:
            samples = inst[:, slice(*ends)][0]
            _multiply(samples, matrix, rows, aside, good)
            inst[:, slice(*ends)] = samples

        map_threads(multiply, cut_range(0, inst.n_times, max(_RUN // len(rows), 1)))
    elif isinstance(inst, mne.Evoked):
        _multiply(inst.data, matrix, rows, aside, good)
    else:
        for samples in inst.load_data().get_data(copy=False, verbose=False):
            _multiply(samples, matrix, rows, aside, good)


def filter_bands_in_place(
    inst: Any, bands: Bands, good: list[str], bad: list[str]
) -> None:
    """Filter the good channels of a recording, of each epoch, or of an average."""
    rows, sfreq = [inst.ch_names.index(name) for name in good], inst.info["sfreq"]
    multiply_in_place(inst, None, good, bad)
    if isinstance(inst, mne.io.BaseRaw):
        # A bad span is filtered on its own, so that nothing of it reaches the rest.
        edges = np.unique([0, *np.ravel(list_stretches(inst)), inst.n_times]).astype(
            int
        )
        bands.filter_raw(inst, rows, list(pairwise(edges.tolist())))
        return
    is_evoked = isinstance(inst, mne.Evoked)
    for samples in (
        [inst.data] if is_evoked else inst.get_data(copy=False, verbose=False)
    ):
        samples[rows] = bands.filter(samples[rows], sfreq)


def _multiply(
    samples: np.ndarray,
    matrix: np.ndarray | None,
    rows: list[int],
    aside: list[int],
    good: list[str],
) -> None:
    taken = samples[rows]
    if not np.isfinite(taken.sum()):
        # A gap in all channels at once spreads nowhere.
        finite = np.isfinite(taken)
        spoilt = ~finite[:, finite.any(axis=0)].all(axis=1)
        if spoilt.any():
            raise ValueError(
                f"{list_names(np.array(good)[spoilt])} hold(s) non-finite samples, "
                f"which a filter would spread to all channels. Mark them bad and tune "
                f"again."
            )
    if matrix is not None:
        with np.errstate(invalid="ignore"):
            samples[rows] = matrix @ taken
    # MNE's projectors multiply bad channels by zero, and zero times NaN is NaN.
    samples[aside] = np.nan_to_num(samples[aside], posinf=0.0, neginf=0.0)
