"""The file of a spatial filter: NumPy arrays and a JSON header, in one ``.npz``."""

import json
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from .destinations import check_destination, write_whole

Built = TypeVar("Built")

FORMAT_VERSION = 5
_FORMAT = "mne_optarray spatial filter"
# No part is larger, in bytes: the matrices of nine bands for 3,000 channels, the most
# that can be tuned.
_LARGEST_PART, _MOST_PARTS = 9 * 8 * 3000**2 + 1000, 40


def write_filter_file(
    path: Path, header: dict[str, Any], arrays: dict[str, Any], overwrite: bool
) -> None:
    """Write a filter under exactly the given name."""
    check_destination(path, overwrite, "pass overwrite=True")
    text = json.dumps({"format": _FORMAT, "format_version": FORMAT_VERSION, **header})

    def write(draft: Path) -> None:
        with draft.open("wb") as file:  # as NumPy would add its own ending to a name
            np.savez(file, header=text, **arrays)

    write_whole(path, write)


def read_filter_file(
    path: Path, build: Callable[[dict[str, Any], dict[str, np.ndarray]], Built]
) -> Built:
    """Build a filter from its header and arrays. Nothing in the file is ever run."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. Check the path.")
    with _blaming(path), zipfile.ZipFile(path) as archive:
        parts = archive.infolist()
        # The header comes first, so that another file is refused before it is unpacked.
        if len(parts) > _MOST_PARTS or archive.getinfo("header.npy").file_size > 2e8:
            raise ValueError("it is too large")
        header = json.loads(str(_read_part(archive, "header")))
        if header["format"] != _FORMAT:
            raise ValueError("it is of another format")
        version = int(header["format_version"])
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path.name} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade mne_optarray."
        )
    with _blaming(path), zipfile.ZipFile(path) as archive:
        if any(
            p.file_size > _LARGEST_PART for p in parts if p.filename != "header.npy"
        ):
            raise ValueError("it is too large")
        names = [part.filename.removesuffix(".npy") for part in parts]
        arrays = {name: _read_part(archive, name) for name in names if name != "header"}
        for name, array in arrays.items():
            if array.dtype.kind not in "fiu" or not np.isfinite(array).all():
                raise ValueError(f"its {name} holds values that are not numbers")
        return build(header, arrays)


def check_shapes(arrays: dict[str, np.ndarray], **shapes: tuple[int, ...]) -> None:
    """Require the named arrays of a file, each with its shape."""
    for name, shape in shapes.items():
        if arrays[name].shape != shape:
            raise ValueError(
                f"its {name} has the shape {arrays[name].shape}, not {shape}"
            )


def _read_part(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(f"{name}.npy") as stream:
        return np.lib.format.read_array(stream, allow_pickle=False)


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Turn the many ways in which the readers fail on another file into one error."""
    try:
        yield
    except Exception as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        cause = "it lacks a header" if "header.npy" in cause else cause
        raise ValueError(
            f"{path.name} is not a whole spatial filter ({cause}). Give a file that "
            "SpatialFilter.save or the command wrote."
        ) from error
