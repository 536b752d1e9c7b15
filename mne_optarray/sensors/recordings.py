"""Covariances of recordings, checked against each other in one place."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, TypeAlias

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.utils import logger

from ..checks import list_names
from .picks import list_meg_names
from .stretches import (
    RUN,
    cut_range,
    list_annotated_channels,
    list_segments,
    list_stretches,
    multiply_spectra,
    transform_segment,
)

Measured: TypeAlias = mne.Covariance | mne.io.BaseRaw
Band: TypeAlias = tuple[float, float]

_N_BLOCKS = 8
# No MEG channel's RMS lies outside this range, in T or T/m. A quiet room in nT, and
# anything in pT or fT, reads above it.
_POSSIBLE = (1e-19, 1e-5)
# No sample is larger than this, which is twenty times the Earth's field.
_LARGEST = 1e-3


class Measurement(NamedTuple):
    """A covariance, those of two halves of its samples, and the independent samples."""

    cov: mne.Covariance
    halves: list[mne.Covariance]
    n_samples: float


def read_measurements(
    info: mne.Info | None,
    sources: Mapping[str, Measured | None],
    band: Band | None = None,
) -> dict[str, Measurement]:
    """Take the covariances of what is given, in the band that all have in common.

    Bad spans are skipped, and a MEG channel that is flat or not finite is marked bad.
    """
    given = {name: source for name, source in sources.items() if source is not None}
    for name, source in given.items():
        if not isinstance(source, Measured):
            raise TypeError(
                f"{name} must be a Covariance or a Raw, got {type(source).__name__}."
            )
    raws = [source for source in given.values() if isinstance(source, mne.io.BaseRaw)]
    stated = info if info is not None and "sfreq" in info else None
    band = find_common_band(stated, [raw.info for raw in raws], band)
    found = {}
    for name, source in given.items():
        if isinstance(source, mne.Covariance):
            found[name] = _take_covariance(source, stated)
        else:
            found[name] = _measure(source, name, band)
        # One that was built by hand may be in any unit, where only ratios matter.
        if found[name].cov["nfree"] > 1:
            check_units(found[name].cov, name, getattr(source, "info", info))
    return found


def read_pair(
    info: mne.Info, data_cov: Measured, noise_cov: Measured
) -> dict[str, mne.Covariance]:
    """Give the covariances of a recording and its empty room, by their arguments."""
    given = {"data_cov": data_cov, "noise_cov": noise_cov}
    if data_cov is None or noise_cov is None:
        raise TypeError("data_cov and noise_cov must each be a Covariance or a Raw.")
    return {name: found.cov for name, found in read_measurements(info, given).items()}


def read_noise(noise_cov: Measured | None) -> mne.Covariance | None:
    """Give the covariance of an optional ``noise_cov`` argument."""
    return None if noise_cov is None else read_covariance(noise_cov, "noise_cov")


def read_covariance(source: Measured, name: str) -> mne.Covariance:
    """Give the covariance of an argument that stands alone."""
    if source is None:
        raise TypeError(f"{name} must be a Covariance or a Raw, got None.")
    return read_measurements(None, {name: source})[name].cov


def check_field_units(rms: float, name: str) -> None:
    """Refuse a typical RMS field that cannot be in tesla."""
    if not _POSSIBLE[0] < rms < _POSSIBLE[1]:
        raise ValueError(
            f"The channels of {name} have an RMS of {rms:.2g}, which cannot be a "
            "magnetic field in tesla. Convert them: multiply fT by 1e-15, pT by 1e-12 "
            "and nT by 1e-9."
        )


def check_possible_fields(samples: np.ndarray, name: str, cause: str) -> None:
    """Refuse samples, (n_channels, n_times), of which many channels are beyond belief.

    A few such channels are a fault of their own, which the checks will find.
    """
    peaks = np.abs(np.nan_to_num(samples, posinf=0, neginf=0)).max(axis=1, initial=0)
    if np.mean(peaks > _LARGEST) > 0.25:
        raise ValueError(
            f"{name} has fields of up to {peaks.max():.0e} T, which no sensor can "
            f"give. {cause}"
        )


def check_units(cov: mne.Covariance, name: str, info: mne.Info | None) -> None:
    """Refuse a covariance whose MEG channels cannot be in tesla."""
    variances = np.asarray(cov.data if np.ndim(cov.data) == 1 else np.diag(cov.data))
    if info is not None:
        meg = [ch["ch_name"] for ch in info["chs"] if ch["kind"] == FIFF.FIFFV_MEG_CH]
        variances = variances[np.isin(cov.ch_names, meg)]
    if (usable := variances[np.isfinite(variances) & (variances > 0)]).size:
        check_field_units(float(np.sqrt(np.quantile(usable, 0.25))), name)


def find_common_band(
    info: mne.Info | None, recorded: list[mne.Info], asked: Band | None
) -> Band | None:
    """Give the band to take recordings in, or None if they agree as they are."""
    bands = [(other["highpass"], other["lowpass"]) for other in recorded]
    # A helmet's Info has a sampling rate too, but no filter that says anything.
    if info and (info["highpass"] or info["lowpass"] < 0.499 * info["sfreq"]):
        bands.append((info["highpass"], info["lowpass"]))
    if not recorded or (asked is None and np.allclose(bands, bands[0], rtol=0.01)):
        return None
    if asked is not None:
        bands.append(asked)
    lows, highs = zip(*bands, strict=True)
    if max(lows) >= min(highs):
        listed = " and ".join(
            f"{a:g} to {b:g} Hz" for a, b in zip(lows, highs, strict=True)
        )
        raise ValueError(
            f"The bands {listed} do not overlap. Filter the recordings alike."
        )
    if asked is None:
        logger.info(
            f"The recordings differ in band, so both are taken from {max(lows):g} to "
            f"{min(highs):g} Hz"
        )
    return max(lows), min(highs)


def _take_covariance(cov: mne.Covariance, info: mne.Info | None) -> Measurement:
    """Judge by the matrix which projectors were applied, and count its samples."""
    spent = [
        not proj["active"] and _is_projected_out(cov, proj) for proj in cov["projs"]
    ]
    if any(spent):
        cov = cov.copy()
        for proj, is_spent in zip(cov["projs"], spent, strict=True):
            proj["active"] |= is_spent
    if cov["nfree"] <= 1:  # built by hand, and so exact
        return Measurement(cov, [], 1e12)
    return Measurement(cov, [], _count_independent(cov["nfree"], info, None))


def _is_projected_out(cov: mne.Covariance, proj: mne.Projection) -> bool:
    names = proj["data"]["col_names"]
    held = [name in cov.ch_names and name not in cov["bads"] for name in names]
    if np.ndim(cov.data) == 1 or not any(held):
        return False
    rows = [cov.ch_names.index(name) for name in np.array(names)[held]]
    vectors, matrix = proj["data"]["data"][:, held], cov.data[np.ix_(rows, rows)]
    usual = np.median(np.linalg.eigvalsh(matrix)) * np.sum(vectors**2)
    return bool(np.vdot(vectors @ matrix, vectors) < 1e-3 * usual)


def _count_independent(count: int, info: mne.Info | None, band: Band | None) -> float:
    if info is None:
        return max(count, 2.0)
    low, high = band or (info["highpass"], info["lowpass"])
    return max(count * min((high - low) / (info["sfreq"] / 2), 1.0), 2.0)


def _measure(raw: mne.io.BaseRaw, name: str, band: Band | None) -> Measurement:
    names = list_meg_names(raw.info)
    if not names:
        raise ValueError(f"{name} has no MEG channels. Use a MEG recording.")
    picks = np.array([raw.ch_names.index(ch_name) for ch_name in names])
    counts, products = np.zeros(2), np.zeros((2, len(picks), len(picks)))
    is_broken = np.zeros(len(picks), bool)
    blocks = (
        _sum_in_band(raw, picks, is_broken, band)
        if band
        else _sum(raw, picks, is_broken)
    )
    for half, count, product in blocks:
        counts[half] += count
        products[half] += product
    if counts.sum() < 4:
        raise ValueError(
            f"{name} has too few usable samples ({counts.sum():.0f}). Use a longer "
            "recording, or one with fewer bad segments."
        )
    is_broken |= ~(np.diag(products.sum(axis=0)) > 0)
    is_broken |= np.isin(names, [*raw.info["bads"], *list_annotated_channels(raw)])
    bads = np.array(names)[is_broken].tolist()
    if is_broken.all():
        raise ValueError(
            f"Every MEG channel of {name} is bad, flat or not finite "
            f"({list_names(bads)}). Use a recording that holds data."
        )

    def wrap(product: np.ndarray, count: float) -> mne.Covariance:
        projs, nfree = list(raw.info["projs"]), max(round(count), 2)
        return mne.Covariance(product / count, names, bads, projs, nfree, verbose=False)

    halves = list(map(wrap, products, counts)) if counts.min() >= 2 else []
    cov = wrap(products.sum(axis=0), counts.sum())
    return Measurement(cov, halves, _count_independent(cov["nfree"], raw.info, band))


# Which half a block belongs to, its samples, and the sum of their products.
_Blocks = Iterator[tuple[int, float, np.ndarray]]


def _sum(raw: mne.io.BaseRaw, picks: np.ndarray, is_broken: np.ndarray) -> _Blocks:
    """Take each stretch about its own mean, since joined runs differ in offset."""
    step, block = max(min(-(-raw.n_times // _N_BLOCKS), RUN // len(picks)), 1), 0
    for stretch in list_stretches(raw):
        counts, sums, offset = np.zeros(2), np.zeros((2, len(picks))), None
        products = np.zeros((2, len(picks), len(picks)))
        for start, stop in cut_range(*stretch, step):
            data = _read_finite(raw, picks, start, stop, is_broken)
            if data.size:
                # An OPM's offset can be a million times its signal, and swamp the sums.
                offset = data[:, :1].copy() if offset is None else offset
                data -= offset
                counts[block % 2] += data.shape[1]
                sums[block % 2] += data.sum(axis=1)
                products[block % 2] += data @ data.T
                block += 1
        mean = sums.sum(axis=0) / max(counts.sum(), 1)
        for half in np.flatnonzero(counts).tolist():
            cross = np.outer(sums[half], mean)
            product = (
                products[half] + counts[half] * np.outer(mean, mean) - cross - cross.T
            )
            yield half, counts[half] * (1 - 1 / counts.sum()), product


def choose_segment_seconds(band: Band) -> float:
    """Give the length of a segment that resolves a band."""
    return min(max(4 / (band[0] or np.inf), 8 / (band[1] - band[0]), 2), 30)


def _sum_in_band(
    raw: mne.io.BaseRaw, picks: np.ndarray, is_broken: np.ndarray, band: Band
) -> _Blocks:
    """Use tapered segments, so that no filter reaches across a bad span or a join."""
    sfreq = raw.info["sfreq"]
    segments = list_segments(raw, round(choose_segment_seconds(band) * sfreq))
    for index, (start, stop) in enumerate(segments):
        data = _read_finite(raw, picks, start, stop, is_broken)
        if data.shape[1] == stop - start > 3:
            frequencies = np.fft.rfftfreq(stop - start, 1 / sfreq)
            inside = (frequencies >= band[0]) & (frequencies <= band[1])
            product = multiply_spectra([transform_segment(data)], inside)
            count = (stop - start) / 2  # segments overlap by half
            yield (
                index * _N_BLOCKS // max(len(segments), _N_BLOCKS) % 2,
                count,
                count * product,
            )


def _read_finite(
    raw: mne.io.BaseRaw, picks: np.ndarray, start: int, stop: int, is_broken: np.ndarray
) -> np.ndarray:
    """Skip gaps in all channels; flag in place, and zero, channels with their own."""
    data = raw.get_data(picks, start, stop, verbose=False)
    if not np.isfinite(data.sum()):
        data = data[:, np.isfinite(data).any(axis=0)]
        is_broken |= ~np.isfinite(data).all(axis=1)
    data[is_broken] = 0
    return data
