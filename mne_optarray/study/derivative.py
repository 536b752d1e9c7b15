"""Writing a BIDS derivative. It needs mne-bids."""

import re
import shutil
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

import mne

from .. import __version__
from ..cleaning.result import Cleaning
from ..io import outputs
from ..io.sidecars import find_table, read_entities, read_json, read_metadata

try:
    import mne_bids
except ImportError as error:
    raise RuntimeError(
        "A BIDS data set needs mne-bids. Install it with: pip install "
        "'mne-optarray[bids]'"
    ) from error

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


def name_target(source: Path, root: Path, acquisition: str | None) -> Any:
    """Give the ``BIDSPath`` of a cleaned run."""
    labels = read_entities(source)
    return mne_bids.BIDSPath(
        labels["sub"],
        labels.get("ses"),
        labels["task"],
        acquisition,
        labels.get("run"),
        PROCESSING,
        labels.get("recording"),
        root=root,
        suffix="meg",
        extension=".fif",
        datatype="meg",
        check=False,
    )


def list_run_files(target: Any) -> list[str]:
    """Name the files of one cleaned run, with any parts that it has been split into."""
    stem = target.basename.removesuffix("_meg.fif")
    names = [f"{stem}_{end}" for end in ("meg.fif", "meg.json", "channels.tsv")]
    names += [_drop_processing(f"{stem}_events.{end}") for end in ("tsv", "json")]
    paths = [target.directory / name for name in names]
    paths += sorted(target.directory.glob(f"{stem}_split-*_meg.fif"))
    return [path.relative_to(target.root).as_posix() for path in paths]


def list_session_files(target: Any) -> list[str]:
    """Name the cleaned empty rooms and the coordinate systems beside a run."""
    patterns = (f"*_task-noise*_proc-{PROCESSING}_*", "*_coordsystem.json")
    paths = sorted(p for pattern in patterns for p in target.directory.glob(pattern))
    return [path.relative_to(target.root).as_posix() for path in paths]


def write_run(
    cleaning: Cleaning,
    target: Any,
    root: Path,
    sources: tuple[Path, Path | None],
    room_label: str,
) -> None:
    """Write a run and its empty room into an empty folder, given their sources."""
    facts: dict[str, Any] = {}
    if cleaning.empty_room is not None and (room := sources[1]):
        noise = target.copy().update(
            task="noise", acquisition=room_label or None, run=None
        )
        _write(
            cleaning.empty_room,
            noise,
            room,
            root,
            cleaning.filter.label,
            {"TaskName": "noise"},
            cleaning.recipe,
        )
        for path in noise.directory.glob("*_coordsystem.json"):  # it has no head
            path.unlink()
        first = min(noise.directory.glob("*_meg.fif"))
        facts["AssociatedEmptyRoom"] = first.relative_to(target.root).as_posix()
    _write(
        cleaning.raw,
        target,
        sources[0],
        root,
        cleaning.filter.label,
        facts,
        cleaning.recipe,
    )
    # mne-bids also starts the files that all runs share, which are written once.
    for path in [*target.root.glob("*"), *target.root.rglob("*_scans.tsv")]:
        if path.is_file():
            path.unlink()
    for path in sorted(target.directory.glob("*_events.*")):
        path.rename(path.with_name(_drop_processing(path.name)))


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
    head, *rows = table.read_text("utf-8-sig", "replace").splitlines() or [""]
    wanted = {f"sub-{label}" for label in labels}
    rows = [row for row in rows if wanted & set(re.findall(r"sub-\w+", row))]
    return "\n".join([head, *rows, ""])


def _drop_processing(name: str) -> str:
    """Give the name of an events file, for which BIDS has no label of processing."""
    return name.replace(f"_proc-{PROCESSING}", "")


def _write(
    raw: mne.io.BaseRaw,
    target: Any,
    source: Path,
    root: Path,
    label: str,
    facts: dict[str, Any],
    recipe: str,
) -> None:
    """Write a recording with its sidecars, and carry over what the source's say."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        mne_bids.write_raw_bids(
            raw,
            target,
            event_id=_number_events(raw, find_table(source, root, "events")),
            format="FIF",
            allow_preload=True,  # it then saves the stream, and reopens no source
            overwrite=True,
            verbose="error",
        )
    old = read_metadata(source, root)
    old = {key: value for key, value in old.items() if not _MEASURED.fullmatch(key)}
    earlier = old.get("SoftwareFilters")
    filters = earlier if isinstance(earlier, dict) else {}
    filters |= {
        "mne_optarray": {"Version": __version__, "Filter": label, "Recipe": recipe}
    }
    stem = target.basename.removesuffix("_meg.fif")
    sidecar = target.directory / f"{stem}_meg.json"
    # mne-bids takes the maker of any FIF file for Elekta.
    content = read_json(sidecar) | {"Manufacturer": "n/a"}
    outputs.write_json(sidecar, content | old | facts | {"SoftwareFilters": filters})
    if (columns := target.directory / f"{stem}_events.json").is_file():
        described = read_json(columns) | read_metadata(source, root, "events")
        outputs.write_json(columns, described)


def _number_events(raw: mne.io.BaseRaw, table: Path | None) -> dict[str, int] | None:
    """Keep the numbers that the source's events have, and give new ones to the rest."""
    found = table and mne_bids.events_file_to_annotation_kwargs(table, verbose="error")
    given = (found and found["event_id"]) or {}
    numbers = {str(name): int(number) for name, number in given.items()}
    for name in sorted(set(raw.annotations.description) - set(numbers)):
        numbers[str(name)] = max(numbers.values(), default=0) + 1
    return numbers if len(raw.annotations) else None
