"""Progress bars, which show only where someone is watching."""

import logging
import sys
from collections.abc import Iterable
from typing import Any


def open_bar(title: str, total: int, items: Iterable | None = None) -> Any:
    """Start a bar on a terminal or in a notebook, unless the log is quiet."""
    from mne.utils import logger
    from tqdm.auto import tqdm

    is_watched = "ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty())
    return tqdm(
        items,
        total=total,
        desc=title,
        leave=False,
        disable=not (is_watched and logger.isEnabledFor(logging.INFO)),
        bar_format="{desc} {percentage:3.0f}% |{bar}| {elapsed}",
    )
