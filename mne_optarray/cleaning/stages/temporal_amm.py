"""The adaptive multipole model with its temporal extension."""

from collections.abc import Callable

import mne
import numpy as np
from mne.utils import verbose, warn

from ...checks import check_positive, check_type, list_names
from ...physics.harmonics import count_moments
from ...physics.subspaces import principal_axes
from ...sensors.basis import external_subspace
from ...sensors.geometry import read_geometry
from ...sensors.noise import is_projected, keep_good_channels
from ...sensors.picks import find_unplaced_channels, list_meg_names
from ...sensors.provenance import check_unfiltered, mark_projected
from ...sensors.stretches import cut_range, list_annotated_channels, list_stretches
from ..chain import Chain
from ..streaming import load_stream
from .amm import compute_proj_amm

# A source in the head puts less than this share of its power outside the inner part,
# even where the order is low and the source shallow.
_LEAK = 0.3


# From a window's sum of products, (n_channels, n_channels), its sum of samples and
# their count, gives factors A and B such that A B is the map to subtract.
Fitter = Callable[[np.ndarray, np.ndarray, int], tuple[np.ndarray, np.ndarray]]


def subtract_by_window(
    raw: mne.io.BaseRaw, ch_names: list[str], duration: float, fit: Fitter
) -> None:
    """Subtract in place the map of each window, which overlaps the next by half.

    No window reaches into a bad span or over a join. Those spans stay as they are, as
    do stretches with fewer than three samples for each channel. Each half is read twice
    and multiplied once, and fades from the map of one window to that of the next.
    """
    rows = [raw.ch_names.index(name) for name in ch_names]
    for first, last in list_stretches(raw):
        if last - first < 3 * len(rows):
            continue
        # Whole halves only, so that no window is shorter than was asked for.
        count = max(int(2 * (last - first) / (duration * raw.info["sfreq"])), 2)
        halves = list(cut_range(first, last, -(-(last - first) // count)))
        samples = raw[rows, slice(*halves[0])][0]
        # A sensor's offset can be a million times its signal, and would swamp the sums.
        offset = np.nan_to_num(samples.mean(axis=1, keepdims=True))
        samples -= offset
        sums, earlier = _sum(samples), None
        for (start, stop), following in zip(halves, [*halves[1:], None], strict=True):
            later, ahead, ahead_sums = earlier, samples, sums
            if following:
                ahead = raw[rows, slice(*following)][0] - offset
                ahead_sums = _sum(ahead)
                later = fit(*(a + b for a, b in zip(sums, ahead_sums, strict=True)))
            assert later is not None
            (a, b), (c, d) = earlier or later, later
            fade = (
                np.sin(np.pi / 2 * (np.arange(stop - start) + 0.5) / (stop - start))
                ** 2
            )
            courses = np.vstack([b, d]) @ samples
            courses[: len(b)] *= 1 - fade
            courses[len(b) :] *= fade
            samples -= np.hstack([a, c]) @ courses
            samples += offset
            raw[rows, start:stop] = samples
            samples, sums, earlier = ahead, ahead_sums, later


def _sum(samples: np.ndarray) -> tuple:
    if not np.isfinite(sums := samples.sum(axis=1)).all():
        raise ValueError(
            "Some samples are not numbers, which a filter would spread. Mark their "
            "channels bad, or annotate them as BAD, as check_recording does."
        )
    return samples @ samples.T, sums, samples.shape[1]


@verbose
def amm_filter(
    raw: mne.io.BaseRaw,
    int_order: int = 9,
    ext_order: int = 2,
    *,
    st_duration: float | None = 10.0,
    st_correlation: float = 0.98,
    verbose: bool | str | int | None = None,
) -> mne.io.BaseRaw:
    """Filter a copy with the adaptive multipole model (AMM), in space and in time.

    The channels are split into an outer part, an inner part and the rest. In each
    window, the time courses that the inner part shares with the rest are regressed out
    of it, and only it is kept. Windows overlap by half and fade into each other.

    A loud, shallow source also reaches the rest if ``int_order`` is low. So, unlike in
    the paper, a time course stays if over 0.7 of its power is in the inner part.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording, with no projectors applied. Bad channels are left as they are.
        Bad spans get the spatial part alone, and no window reaches over a join of runs.
    int_order, ext_order : int
        The highest internal and external degrees. Together they must have fewer moments
        than there are good channels.
    st_duration : float | None
        The length of a window, in s. None applies the spatial part alone.
    st_correlation : float
        The canonical correlation from which a time course counts as shared.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    raw : mne.io.Raw
        The copy, with AMM's projectors applied. MNE's inverse tools allow for those,
        and the temporal part needs no allowance.

    References
    ----------
    Tierney, Seedat, St Pier, Mellor and Barnes (2024). Adaptive multipole models of
    optically pumped magnetometer data. Hum. Brain Mapp. 45, e26596.
    """
    check_type(raw, mne.io.BaseRaw, "raw")
    check_unfiltered(raw.info, "raw")
    if not 0 < check_positive(st_correlation, "st_correlation") <= 1:
        raise ValueError(f"st_correlation must be at most 1, got {st_correlation}.")
    marked = raw.info.copy()
    if unplaced := find_unplaced_channels(marked):
        warn(f"{list_names(unplaced)} have no position, and are marked bad.")
    marked["bads"] = list(
        dict.fromkeys([*marked["bads"], *unplaced, *list_annotated_channels(raw)])
    )
    info = keep_good_channels(marked)
    projs = compute_proj_amm(info, int_order, ext_order, verbose=False)
    good = info["ch_names"]
    if is_projected(raw.info["projs"], good):
        raise ValueError(
            "raw has projectors applied. Use the recording as it was before."
        )
    removed, fit = np.vstack([proj["data"]["data"] for proj in projs]), None
    if st_duration is not None:
        _check_temporal(info, int_order, ext_order, st_duration)
        outer = external_subspace(read_geometry(info), np.ones(len(good)), ext_order)
        fit = _make_fitter(removed.T, outer.shape[1], st_correlation)
    source, raw = raw, raw.copy().load_data(verbose=False) if fit else raw
    if fit and st_duration:
        raw.info["bads"] = marked["bads"]
        subtract_by_window(raw, good, st_duration, fit)
    chain = Chain.start(raw, good).multiply(np.eye(len(good)) - removed.T @ removed)
    chain.mark_bad([name for name in list_meg_names(raw.info) if name not in good])
    raw = load_stream(chain.finish(), source)
    mark_projected(raw.info["projs"], projs)
    return raw


def _check_temporal(
    info: mne.Info, int_order: int, ext_order: int, duration: float
) -> None:
    count, n_outer = info["nchan"], count_moments(ext_order)
    if (n_moments := count_moments(int_order) + n_outer) >= count:
        lower = range(1, int_order)
        fitting = [o for o in lower if count_moments(o) + n_outer < 0.8 * count]
        cure = f"int_order={fitting[-1]}, or " if fitting else ""
        raise ValueError(
            "The temporal part needs more channels than moments, but orders "
            f"{int_order} and {ext_order} have {n_moments} for {count} good "
            f"channels. Use {cure}st_duration=None."
        )
    if check_positive(duration, "st_duration") * info["sfreq"] < 3 * count:
        raise ValueError(
            f"st_duration must be at least {3 * count / info['sfreq']:.2g} s, or "
            f"{count} channels would correlate by chance; got {duration:g}."
        )


def _make_fitter(removed: np.ndarray, n_outer: int, limit: float) -> Fitter:
    """Give the fit for one window, which needs only its covariance C.

    The orthonormal columns of ``removed`` span the outer part and then the rest. Let
    the rows of A and B whiten the inner part and the rest. The singular values of
    A C B' are their canonical correlations. With the right vectors V above the limit,
    the time courses are u = V' B x, and their patterns in all channels C B' V.
    """
    inner = np.linalg.qr(removed, mode="complete")[0][:, removed.shape[1] :]
    rest = removed[:, n_outer:]

    def whiten(part: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        variances, axes = principal_axes(part.T @ covariance @ part, 1e-13)
        return (part @ axes / np.sqrt(variances)).T

    def fit(
        products: np.ndarray, sums: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        covariance = (products - np.outer(sums, sums) / count) / count
        by_inner, by_rest = whiten(inner, covariance), whiten(rest, covariance)
        _, correlations, turn = np.linalg.svd(by_inner @ covariance @ by_rest.T, False)
        readers = turn[correlations >= limit] @ by_rest
        patterns = covariance @ readers.T
        within = inner.T @ patterns
        shares, turn = np.linalg.eigh(
            within.T @ within - (1 - _LEAK) * patterns.T @ patterns
        )
        turn = turn[:, shares < 0]
        return patterns @ turn, turn.T @ readers

    return fit
