"""Writing reports and scores: whole or not at all, and never over a file unasked."""

import json
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

import mne

from .scores import FORMAT_VERSION, ArrayScores


def check_destination(path: Path, overwrite: bool) -> None:
    """Refuse, before any work is done, a file that could not or should not be made."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give a file name.")
    if path.exists() and not overwrite:
        raise FileExistsError(
            f"{path} exists. Choose another name, or add --overwrite."
        )
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {path.parent}. Create it first.")


def write_html(path: Path, report: mne.Report) -> None:
    """Write a report as one HTML file."""
    _write_whole(
        path, lambda draft: report.save(draft, open_browser=False, verbose=False)
    )


def write_json(path: Path, arrays: Sequence[ArrayScores]) -> None:
    """Write scores as strict JSON."""
    content = {
        "format_version": FORMAT_VERSION,
        "arrays": [a.to_dict() for a in arrays],
    }
    text = json.dumps(content, indent=2, allow_nan=False) + "\n"
    _write_whole(path, lambda draft: draft.write_text(text, encoding="utf-8"))


def _write_whole(path: Path, write: Callable[[Path], object]) -> None:
    path = path.resolve()
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=path.parent) as scratch:
        draft = Path(scratch) / "draft"
        write(draft)
        draft.replace(path)
