"""The commands' output files."""

import json
import re
import warnings
from pathlib import Path
from typing import Any

import mne

from .destinations import write_whole


def write_html(path: Path, report: "mne.Report") -> None:
    """Write a report as one HTML file."""
    write_whole(
        path, lambda draft: report.save(draft, open_browser=False, verbose=False)
    )


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Write plain data as strict JSON."""
    write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


def write_text(path: Path, text: str) -> None:
    """Write text as UTF-8."""
    write_whole(path, lambda draft: draft.write_text(text, encoding="utf-8"))


def write_projectors(path: Path, projs: "list[mne.Projection]") -> None:
    """Write projectors as FIF."""
    write_whole(path, lambda draft: mne.write_proj(draft, projs))


def name_cleaning_outputs(path: Path, has_room: bool) -> dict[str, Path]:
    """Name the files that go beside a clean recording."""
    match = re.fullmatch(r"(.+?)(?:[_-](?:raw|meg))?(\.fif(?:\.gz)?)", path.name)
    if match is None:
        raise ValueError(f"{path} must end in .fif, as clean_raw.fif does.")
    stem, ending = match.groups()
    names = {"empty_room": f"{stem}_empty-room_raw{ending}"} if has_room else {}
    names |= {"filter": f"{stem}-filter.npz", "report": f"{stem}.html"}
    return {"raw": path} | {key: path.with_name(name) for key, name in names.items()}


def save_recording(
    raw: "mne.io.BaseRaw", path: Path, split_naming: str = "neuromag"
) -> None:
    """Write a recording as FIF, in double precision if it came so."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*naming conventions")
        raw.save(
            path,
            fmt="double" if raw.orig_format == "double" else "single",
            buffer_size_sec=1.0,  # the input's can be so small that reading crawls
            split_naming=split_naming,
            verbose="error",
        )
