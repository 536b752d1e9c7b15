"""The runs of a BIDS data set, and their derivatives. It needs mne-bids."""

import json
import shutil
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne

from .. import __version__
from ..cleaning.result import Cleaning
from ..io import outputs
from ..io.damage import check_whole_fif
from ..io.destinations import write_whole
from ..io.recordings import is_fif, put_in_helmet, read_recording
from .runs import Run

try:
    import mne_bids
except ImportError as error:
    raise RuntimeError(
        "A BIDS data set needs mne-bids. Install it with: pip install "
        "'mne-optarray[bids]'"
    ) from error

PROCESSING = "optarray"
_OWN_FORMATS = (".cmeg", ".lvm")
_RECORDINGS = (".fif", ".ds", ".con", ".sqd", ".bin", *_OWN_FORMATS)


@dataclass(frozen=True)
class BidsRun(Run):
    """A run whose results go into a derivative data set."""

    @property
    def report(self) -> Path:
        """Its report."""
        return self.out / "reports" / f"{self.name}.html"

    def read(self, path: Path, placing: dict[str, Any]) -> mne.io.BaseRaw:
        """Open it or its empty room, with the sidecars' bad channels and events."""
        if path.suffix.lower() in _OWN_FORMATS:
            return read_recording(path, **placing)
        if is_fif(path):
            check_whole_fif(path)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of sidecars that it can do without
            extra = {"allow_maxshield": "yes"} if is_fif(path) else None
            raw = mne_bids.read_raw_bids(_parse(path), extra, verbose="error")
        return put_in_helmet(raw, **placing)

    def draft(self, cleaning: Cleaning, scratch: Path) -> None:
        """Write the run, and its cleaned empty room as the participant's task-noise."""
        target = _parse(self.path).update(
            root=scratch, processing=PROCESSING, split=None, extension=".fif"
        )
        filters = {
            "mne_optarray": {"Version": __version__, "Filter": cleaning.filter.label}
        }
        facts: dict[str, Any] = {}
        if cleaning.empty_room is not None and self.room:
            # Each run has its own, as runs can be cleaned apart. mne-bids-pipeline
            # takes no empty room with a run, so the label says which it is for.
            label = f"{target.task}{target.acquisition or ''}"
            label += f"run{target.run}" if target.run else ""
            noise = target.copy().update(task="noise", acquisition=label, run=None)
            _write(cleaning.empty_room, noise, self.room, filters, {})
            facts["AssociatedEmptyRoom"] = noise.fpath.relative_to(scratch).as_posix()
        _write(cleaning.raw, target, self.path, filters, facts)
        # mne-bids also starts the files that all runs share, which are written once.
        for path in [
            *scratch.glob("*.*"),
            *scratch.glob("README"),
            *scratch.rglob("*_scans.tsv"),
        ]:
            path.unlink()
        (scratch / "filters").mkdir()
        cleaning.filter.save(scratch / "filters" / f"{self.name}-filter.npz")


def list_bids_runs(
    root: Path, out: Path, picks: Mapping[str, Sequence[str] | None]
) -> list[Run]:
    """List the runs that ``picks`` names, with their empty rooms."""
    if not (root / "dataset_description.json").is_file():
        raise ValueError(
            f"{root} is no BIDS data set: it has no dataset_description.json."
        )
    files = [
        f
        for pattern in ("sub-*/meg/*_meg.*", "sub-*/ses-*/meg/*_meg.*")
        for f in root.glob(pattern)
    ]
    found = [(f, _parse(f)) for f in sorted(files) if f.suffix.lower() in _RECORDINGS]
    found = [
        (file, path)
        for file, path in found
        if path.subject != "emptyroom"
        and path.task not in (None, "noise")
        and int(path.split or 1) == 1
    ]
    for entity, prefix in (("subject", "sub-"), ("session", "ses-"), ("task", "task-")):
        if wanted := {str(name).removeprefix(prefix) for name in picks[entity] or ()}:
            present = {getattr(path, entity) for _, path in found}
            if missing := wanted - present:
                raise ValueError(
                    f"{root} has no {entity} {', '.join(sorted(missing))}. It has "
                    f"{', '.join(sorted(filter(None, present))) or 'none'}."
                )
            found = [
                (file, path) for file, path in found if getattr(path, entity) in wanted
            ]
    if not found:
        raise ValueError(f"{root} holds no MEG recording of a participant.")
    return [
        BidsRun(
            file.name.split("_meg.")[0].replace("_split-01", ""),
            path.subject,
            path.session or "",
            file,
            _find_room(file, path),
            out,
        )
        for file, path in found
    ]


def describe_derivatives(root: Path, out: Path) -> None:
    """Write the files that make a folder a derivative data set."""
    source = _read_json(root / "dataset_description.json")
    description = {
        "Name": f"{source.get('Name', root.name)}, cleaned by mne_optarray",
        "BIDSVersion": source.get("BIDSVersion", "1.9.0"),
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "mne_optarray", "Version": __version__}],
    }
    outputs.write_json(out / "dataset_description.json", description)
    texts = {
        ".bidsignore": "filters\nrecords\nreports\nstudy.html\nstudy.tsv\n",
        "README": "MEG recordings that were cleaned by mne_optarray.\n"
        "study.html lists the runs, and links to a report on each.\n",
    }
    for name, text in texts.items():
        outputs.write_text(out / name, text)
    if (root / "participants.json").is_file():
        write_whole(
            out / "participants.json",
            lambda draft: shutil.copy(root / "participants.json", draft),
        )
    if (root / "participants.tsv").is_file():
        head, *rows = (root / "participants.tsv").read_text("utf-8-sig").splitlines()
        rows = [row for row in rows if row and (out / row.split("\t")[0]).is_dir()]
        outputs.write_text(out / "participants.tsv", "\n".join([head, *rows, ""]))


def _parse(path: Path) -> Any:
    return mne_bids.get_bids_path_from_fname(path, check=False)


def _find_room(file: Path, path: Any) -> Path | None:
    """Take the one in the sidecar, the session's own, or the nearest in date."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            if room := path.find_empty_room(use_sidecar_only=True, verbose="error"):
                return Path(room.fpath)
            own = sorted(file.parent.glob("*_task-noise*_meg.*"))
            if own := [other for other in own if other.suffix.lower() in _RECORDINGS]:
                return own[0]
            if is_fif(file):
                check_whole_fif(file)  # as its date is read next
            room = path.find_empty_room(verbose="error")
        except Exception:  # a run with no date, or a damaged one, which fails later
            return None
    return room and Path(room.fpath)


def _write(
    raw: mne.io.BaseRaw,
    target: Any,
    source: Path,
    filters: dict[str, Any],
    facts: dict[str, Any],
) -> None:
    """Write a recording with its sidecars, and carry over what the source's say."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        mne_bids.write_raw_bids(
            raw,
            target,
            event_id=_number_events(raw, source),
            format="FIF",
            allow_preload=True,
            overwrite=True,
            verbose="error",
        )
    sidecar = target.copy().update(extension=".json").fpath
    old = _read_json(
        source.with_name(
            f"{source.name.split('_meg.')[0]}_meg.json".replace("_split-01", "")
        )
    )
    old.pop("AssociatedEmptyRoom", None)
    earlier = old.get("SoftwareFilters")
    filters = (earlier if isinstance(earlier, dict) else {}) | filters
    content = _read_json(sidecar) | old | facts | {"SoftwareFilters": filters}
    outputs.write_json(
        sidecar,
        content
        | {"TaskName": content["TaskName"] if target.task != "noise" else "noise"},
    )


def _number_events(raw: mne.io.BaseRaw, source: Path) -> dict[str, int] | None:
    """Keep the numbers that the source's events have, and give new ones to the rest."""
    table = source.with_name(
        f"{source.name.split('_meg.')[0]}_events.tsv".replace("_split-01", "")
    )
    numbers: dict[str, int] = {}
    if table.is_file():
        numbers = (
            mne_bids.events_file_to_annotation_kwargs(table, verbose="error")[
                "event_id"
            ]
            or {}
        )
    numbers = {str(name): int(number) for name, number in numbers.items()}
    for name in sorted(set(raw.annotations.description) - set(numbers)):
        numbers[str(name)] = max(numbers.values(), default=0) + 1
    return numbers if len(raw.annotations) else None


def _read_json(path: Path) -> dict[str, Any]:
    return json.loads(path.read_text("utf-8-sig")) if path.is_file() else {}
