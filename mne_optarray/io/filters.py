"""The file of a spatial filter: NumPy arrays and a JSON header, in one ``.npz``."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from .destinations import check_destination, write_whole

FORMAT_VERSION = 1
_FORMAT = "mne_optarray spatial filter"


def write_filter_file(
    path: Path, header: dict[str, Any], arrays: dict[str, Any], overwrite: bool
) -> None:
    """Write a filter under exactly the given name."""
    check_destination(path, overwrite, "pass overwrite=True")
    text = json.dumps({"format": _FORMAT, "format_version": FORMAT_VERSION, **header})
    write_whole(path, lambda draft: np.savez(draft, header=text, **arrays), "draft.npz")


def read_filter_file(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Read a filter's header and arrays. Nothing in the file is ever run."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. Check the path.")
    try:
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as content:
            arrays = dict(content)
        header = json.loads(str(arrays.pop("header")))
        if header["format"] != _FORMAT:
            raise ValueError(header["format"])
        version = int(header["format_version"])
    except Exception as error:  # the readers fail in many ways on another file
        raise ValueError(
            f"{path.name} is not a whole spatial filter. Give a file that "
            "SpatialFilter.save or the command wrote."
        ) from error
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path.name} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade mne_optarray."
        )
    return header, arrays
