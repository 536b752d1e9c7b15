"""The adaptive multipole model with its temporal extension."""

from collections.abc import Callable, Iterator

import mne
import numpy as np
from mne.utils import verbose, warn

from ...checks import check_positive, check_type, list_names
from ...physics.harmonics import count_moments
from ...physics.subspaces import principal_axes
from ...sensors.basis import external_subspace
from ...sensors.geometry import read_geometry
from ...sensors.noise import is_projected, keep_usable_channels
from ...sensors.picks import find_unplaced_channels, list_meg_names
from ...sensors.provenance import check_unfiltered, mark_projected
from ...sensors.stretches import list_annotated_channels, list_stretches
from ..chain import Chain, Subtraction
from ..streaming import load_stream
from .amm import compute_proj_amm

# A source in the head puts less than this share of its power outside the inner part,
# even where the order is low and the source shallow.
_LEAK = 0.3


# From a window's covariance, gives the patterns to subtract and their readers.
_Fitter = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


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
    if unplaced := find_unplaced_channels(raw.info):
        warn(f"{list_names(unplaced)} have no position, and are marked bad.")
    info = keep_usable_channels(raw.info, list_annotated_channels(raw))
    projs = compute_proj_amm(info, int_order, ext_order, verbose=False)
    good = info["ch_names"]
    if is_projected(raw.info["projs"], good):
        raise ValueError(
            "raw has projectors applied. Use the recording as it was before."
        )
    removed = np.vstack([proj["data"]["data"] for proj in projs])
    chain = Chain.start(raw, good)
    chain.mark_bad([name for name in list_meg_names(raw.info) if name not in good])
    if st_duration is not None:
        _check_temporal(info, int_order, ext_order, st_duration)
        outer = external_subspace(read_geometry(info), np.ones(len(good)), ext_order)
        fit = _make_fitter(removed.T, outer.shape[1], st_correlation)
        chain = chain.subtract(*_fit_windows(chain, st_duration, fit))
    kept = np.eye(len(good)) - removed.T @ removed
    raw = load_stream(chain.multiply(kept).finish(), raw)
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


def _fit_windows(chain: Chain, duration: float, fit: _Fitter) -> Iterator[Subtraction]:
    """Yield what to subtract in each window, which fades into the next over its half.

    No window reaches into a bad span or over a join. Those spans stay as they are, as
    do stretches with fewer than three samples for each channel.
    """
    for first, last in list_stretches(chain.inst):
        if last - first < 3 * len(chain.ch_names):
            continue
        # Whole halves only, so that no window is shorter than was asked for.
        count = max(int(2 * (last - first) / (duration * chain.holder["sfreq"])), 2)
        edges = np.linspace(first, last, count + 1).astype(int).tolist()
        # A sensor's offset can be a million times its signal, and must not be faded.
        offset = chain.read_inputs(*edges[:2]).mean(axis=1, keepdims=True)
        for start, middle, stop in zip(edges, edges[1:], edges[2:], strict=False):
            samples = chain.read_inputs(start, stop) - offset
            if not np.isfinite(samples.sum()):
                raise ValueError(
                    "Some samples are not numbers, which a filter would spread. Mark "
                    "their channels bad, or annotate them as BAD."
                )
            patterns, readers = fit(np.cov(samples))
            ends = [start == first, 1, stop == last]
            inside = np.interp(np.arange(start, stop), [start, middle, stop], ends)
            fade = np.sin(np.pi / 2 * inside) ** 2
            yield Subtraction(start, patterns, fade * (readers @ samples))


def _make_fitter(removed: np.ndarray, n_outer: int, limit: float) -> _Fitter:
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

    def fit(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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
