"""A disk cache that survives interrupted and concurrent runs.

An entry is written in a private folder and enters the cache by one rename. Its name
holds a hash of what it was built from and a hash of its bytes, so a stale entry is
never found and a damaged one is never read.
"""

import contextlib
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeVar

import mne
import numpy as np
from mne.utils import logger, warn

from .. import __version__
from ..digests import digest

Product = TypeVar("Product")

_ABANDONED_AFTER = 24 * 3600


def cache_folder() -> Path:
    """Locate the cache: ``MNE_OPTARRAY_CACHE_DIR``, or the user's cache folder."""
    from pooch import os_cache

    chosen = os.environ.get("MNE_OPTARRAY_CACHE_DIR")
    return Path(chosen).expanduser() if chosen else os_cache("mne_optarray")


def load_cached(
    suffix: str,
    inputs: Iterable[np.ndarray | bytes],
    write: Callable[[Path], None],
    read: Callable[[Path], Product],
    description: str,
) -> Product:
    """Read the entry for these inputs, first building it with ``write`` if need be.

    ``write`` may put scratch files beside the path that it is given. A new entry is
    read back too, so the first run gives the same digits as later ones.
    """
    key = digest(f"{__version__} {mne.__version__} {suffix}".encode(), *inputs)
    folder = cache_folder()
    for entry in sorted(folder.glob(f"{key}-*-{suffix}")):
        with contextlib.suppress(OSError):
            if entry.name == _entry_name(key, entry, suffix):
                return read(entry)
            entry.unlink()

    logger.info(f"Building {description}; later runs will reuse it")
    with _scratch_folder(folder) as scratch:
        draft = Path(scratch) / f"draft-{suffix}"
        write(draft)
        product = read(draft)
        # The product is good even where the cache cannot take it.
        with contextlib.suppress(OSError):
            draft.replace(folder / _entry_name(key, draft, suffix))
    return product


def _entry_name(key: str, path: Path, suffix: str) -> str:
    return f"{key}-{digest(path.read_bytes())}-{suffix}"


def _scratch_folder(folder: Path) -> tempfile.TemporaryDirectory:
    for leftover in folder.glob("building-*"):
        with contextlib.suppress(OSError):
            if time.time() - leftover.stat().st_mtime > _ABANDONED_AFTER:
                shutil.rmtree(leftover)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        return tempfile.TemporaryDirectory(prefix="building-", dir=folder)
    except OSError as error:
        warn(
            f"Cannot write to the cache ({error}), so each run rebuilds the head "
            "model. Set MNE_OPTARRAY_CACHE_DIR to a folder that can be written."
        )
        return tempfile.TemporaryDirectory()
