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


def check_outputs(
    outputs: Sequence[Path], inputs: Sequence[Path], overwrite: bool
) -> None:
    """Check each destination, and that none is also an input or another output."""
    for index, path in enumerate(outputs):
        check_destination(path, overwrite)
        if path.resolve() in [other.resolve() for other in (*inputs, *outputs[:index])]:
            raise ValueError(f"{path} is named twice. Give each output its own name.")


def write_html(path: Path, report: mne.Report) -> None:
    """Write a report as one HTML file."""
    write_whole(
        path, lambda draft: report.save(draft, open_browser=False, verbose=False)
    )


def write_json(path: Path, arrays: Sequence[ArrayScores]) -> None:
    """Write scores as strict JSON."""
    content = {
        "format_version": FORMAT_VERSION,
        "arrays": [a.to_dict() for a in arrays],
    }
    text = json.dumps(content, indent=2, allow_nan=False) + "\n"
    write_whole(path, lambda draft: draft.write_text(text, encoding="utf-8"))


def write_whole(
    path: Path, write: Callable[[Path], object], name: str = "draft"
) -> None:
    """Write a draft beside a file, and then put it in the file's place."""
    path = path.resolve()
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=path.parent) as scratch:
        draft = Path(scratch) / name
        write(draft)
        draft.replace(path)


def write_projectors(path: Path, projs: list[mne.Projection]) -> None:
    """Write projectors as FIF."""
    write_whole(path, lambda draft: mne.write_proj(draft, projs), "draft-proj.fif")
