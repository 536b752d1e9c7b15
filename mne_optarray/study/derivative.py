"""Writing a BIDS derivative, in which the user's sidecars are copied and added to."""

import re
import shutil
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

import mne

from .. import __version__
from ..cleaning.result import Cleaning
from ..io import outputs
from ..io.bids_tables import write_channels, write_events
from ..io.sidecars import find_table, list_inherited, read_json, read_metadata
from ..io.tables import read_text

PROCESSING = "optarray"
_TEXTS = {
    ".bidsignore": "filters\nrecords\nreports\nstudy.html\nstudy.tsv\n",
    "README": "MEG recordings that were cleaned by mne_optarray.\n"
    "study.html lists the runs, and links to a report on each.\n",
}
DESCRIPTIONS = (
    "dataset_description.json",
    "participants.json",
    "participants.tsv",
    *_TEXTS,
)
# What a sidecar says of these is true of the source, and may not be of what we write.
_MEASURED = re.compile(r".*ChannelCount|AssociatedEmptyRoom|RecordingDuration")


class Target(NamedTuple):
    """A cleaned recording, by its labels."""

    root: Path
    labels: dict[str, str | None]

    @property
    def folder(self) -> Path:
        """Its folder."""
        return self.root.joinpath(*self._spell("sub", "ses"), "meg")

    def name(self, ending: str, *keys: str) -> Path:
        """Give the path of one of its files, with some labels or else with all."""
        keys = keys or ("sub", "ses", "task", "acq", "run", "proc", "recording")
        return self.folder / "_".join([*self._spell(*keys), ending])

    def _spell(self, *keys: str) -> list[str]:
        labels = self.labels | {"proc": PROCESSING}
        return [f"{key}-{labels[key]}" for key in keys if labels.get(key)]


def list_run_files(target: Target) -> list[str]:
    """Name the files of one cleaned run, with any parts that it has been split into."""
    paths = [target.name(ending) for ending in ("meg.fif", "meg.json", "channels.tsv")]
    for is_copy in (True, False):
        events = _name_events(target, is_copy)
        paths += [events, events.with_suffix(".json")]
    paths += sorted(target.folder.glob(target.name("split-*_meg.fif").name))
    return [path.relative_to(target.root).as_posix() for path in paths]


def list_session_files(target: Target) -> list[str]:
    """Name the cleaned empty rooms and the coordinate systems beside a run."""
    patterns = (f"*_task-noise*_proc-{PROCESSING}_*", "*_coordsystem.json")
    paths = sorted(p for pattern in patterns for p in target.folder.glob(pattern))
    return [path.relative_to(target.root).as_posix() for path in paths]


def write_run(
    cleaning: Cleaning,
    target: Target,
    root: Path,
    source: Path,
    room: Path | None,
    room_label: str,
) -> None:
    """Write a run and its empty room into an empty folder, given their sources."""
    target.folder.mkdir(parents=True)
    facts: dict[str, Any] = {}
    if cleaning.empty_room is not None and room:
        labels = target.labels | {"task": "noise", "acq": room_label, "run": None}
        noise = target._replace(labels=labels)
        _write(
            cleaning,
            raw=cleaning.empty_room,
            target=noise,
            source=room,
            root=root,
            facts={"TaskName": "noise"},
        )
        first = min(noise.folder.glob("*_meg.fif"))
        facts["AssociatedEmptyRoom"] = first.relative_to(target.root).as_posix()
    _write(cleaning, cleaning.raw, target, source, root, facts)
    for sidecar in list_inherited(source, root):
        if sidecar.name.endswith("coordsystem.json"):
            copy = target.name("coordsystem.json", "sub", "ses", "acq")
            shutil.copyfile(sidecar, copy)
    if events := find_table(source, root, "events"):
        write_events(events, cleaning.raw, path := _name_events(target, is_copy=False))
        if path.read_bytes() == events.read_bytes():
            path = path.rename(_name_events(target, is_copy=True))
        sidecars = [p for p in list_inherited(source, root) if "events.json" in p.name]
        if len(sidecars) == 1:
            shutil.copyfile(sidecars[0], path.with_suffix(".json"))
        elif sidecars:
            described = read_metadata(source, root, "events")
            outputs.write_json(path.with_suffix(".json"), described)


def describe_derivative(
    root: Path, scratch: Path, participants: Collection[str]
) -> None:
    """Draft the files that make a folder a derivative data set."""
    source = read_json(root / "dataset_description.json")
    description = {
        "Name": f"{source.get('Name', root.name)}, cleaned by mne_optarray",
        "BIDSVersion": source.get("BIDSVersion", "1.9.0"),
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "mne_optarray", "Version": __version__}],
    }
    outputs.write_json(scratch / "dataset_description.json", description)
    for name, text in _TEXTS.items():
        outputs.write_text(scratch / name, text)
    if rows := pick_participants(root / "participants.tsv", participants):
        outputs.write_text(scratch / "participants.tsv", rows)
        if (root / "participants.json").is_file():
            shutil.copyfile(root / "participants.json", scratch / "participants.json")


def pick_participants(table: Path, labels: Collection[str]) -> str:
    """Give the head of a table of participants and some rows, if there is a table."""
    if not table.is_file():
        return ""
    head, *rows = read_text(table).strip().splitlines() or [""]
    wanted = {f"sub-{label}" for label in labels}
    rows = [row for row in rows if wanted & set(re.findall(r"sub-\w+", row))]
    return "\n".join([head, *rows, ""])


def _name_events(target: Target, is_copy: bool) -> Path:
    """Events take no proc label, and only an exact copy may have a raw file's name."""
    ending = "events.tsv" if is_copy else f"desc-{PROCESSING}_events.tsv"
    return target.name(ending, "sub", "ses", "task", "acq", "run", "recording")


def _write(
    cleaning: Cleaning,
    raw: mne.io.BaseRaw,
    target: Target,
    source: Path,
    root: Path,
    facts: dict[str, Any],
) -> None:
    """Write a recording, its channels and its metadata."""
    outputs.save_recording(raw, target.name("meg.fif"), split_naming="bids")
    listing = find_table(source, root, "channels")
    write_channels(listing, raw.info, target.name("channels.tsv"))
    required = {
        "TaskName": target.labels.get("task", "n/a"),
        "SamplingFrequency": raw.info["sfreq"],
        "PowerLineFrequency": raw.info["line_freq"] or "n/a",
        "DewarPosition": "n/a",
        "DigitizedLandmarks": False,
        "DigitizedHeadPoints": False,
    }
    old = read_metadata(source, root)
    old = {key: value for key, value in old.items() if not _MEASURED.fullmatch(key)}
    earlier = old.get("SoftwareFilters")
    filters = earlier if isinstance(earlier, dict) else {}
    filters["mne_optarray"] = {
        "Version": __version__,
        "Filter": cleaning.filter.label,
        "Recipe": cleaning.recipe,
    }
    content = required | old | facts | {"SoftwareFilters": filters}
    outputs.write_json(target.name("meg.json"), content)
