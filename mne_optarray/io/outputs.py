"""The commands' output files."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne

from .destinations import check_destination, write_whole


def check_outputs(
    outputs: Sequence[Path], inputs: Sequence[Path], overwrite: bool
) -> None:
    """Check each destination, and that none is also an input or another output."""
    for index, path in enumerate(outputs):
        check_destination(path, overwrite, "add --overwrite")
        if path.resolve() in [other.resolve() for other in (*inputs, *outputs[:index])]:
            raise ValueError(f"{path} is named twice. Give each output its own name.")


def write_html(path: Path, report: mne.Report) -> None:
    """Write a report as one HTML file."""
    write_whole(
        path, lambda draft: report.save(draft, open_browser=False, verbose=False)
    )


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Write plain data as strict JSON."""
    text = json.dumps(content, indent=2, allow_nan=False) + "\n"
    write_whole(path, lambda draft: draft.write_text(text, encoding="utf-8"))


def write_projectors(path: Path, projs: list[mne.Projection]) -> None:
    """Write projectors as FIF."""
    write_whole(path, lambda draft: mne.write_proj(draft, projs), "draft-proj.fif")
