"""Reading the files that a filter is tuned on."""

import warnings
from pathlib import Path
from typing import Any

import mne

from .reading import read_array

_TABLES = (".tsv", ".csv", ".txt", ".xlsx", ".mat")


def read_recording(path: Path, **options: Any) -> mne.io.BaseRaw | mne.Info:
    """Read a recording or, from a file that holds no samples, its array."""
    kind = "table" if path.suffix.lower() in _TABLES else _read_kind(path)
    if kind not in (None, "raw"):
        return read_array(path, **options)
    return _read_raw(path, kind)


def read_empty_room(path: Path) -> mne.io.BaseRaw | mne.Covariance:
    """Read an empty room, as a recording or as a covariance."""
    if (kind := _read_kind(path)) != "cov":
        return _read_raw(path, kind)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*naming conventions")
        return mne.read_cov(path)


def read_samples(path: Path) -> mne.io.BaseRaw:
    """Open a file that must hold a continuous recording."""
    return _read_raw(path, _read_kind(path))


def _read_kind(path: Path) -> str | None:
    """Tell what a FIF file holds; None for any other file."""
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}. Check its name.")
    if not path.name.lower().endswith((".fif", ".fif.gz")):
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for kind, read in (("raw", _open_fif), ("cov", mne.read_cov)):
            try:
                read(path)
            except Exception:  # each way of being another file fails differently
                continue
            return kind
    return "other"


def _open_fif(path: Path) -> mne.io.BaseRaw:
    return mne.io.read_raw_fif(path, allow_maxshield="yes")


def _read_raw(path: Path, kind: str | None) -> mne.io.BaseRaw:
    read = _open_fif if kind else mne.io.read_raw
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*naming conventions")
            return read(path)
    except Exception as error:
        raise ValueError(
            f"{path} is not a recording that MNE reads ({error}). Save it as FIF with "
            "raw.save."
        ) from error
