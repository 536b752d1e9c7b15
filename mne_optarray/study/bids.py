"""The runs of a BIDS data set. It needs mne-bids."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne

from ..cleaning.result import Cleaning
from ..io.channel_lists import read_listed_bads
from ..io.damage import check_whole_fif
from ..io.recording_files import find_first_part
from ..io.recordings import check_samples, is_fif, put_in_helmet, read_recording
from ..io.sidecars import (
    RECORDINGS,
    find_table,
    list_inherited,
    read_entities,
    read_metadata,
    read_scan_time,
)
from . import derivative
from .derivative import mne_bids
from .fingerprints import digest, name_from
from .rooms import Rooms
from .runs import Run

_OWN_FORMATS = (".cmeg", ".lvm")


@dataclass(frozen=True, kw_only=True)
class BidsRun(Run):
    """A run whose results go into a derivative data set."""

    root: Path
    acquisition: str | None  # the label that its results have

    @property
    def report(self) -> str:
        """Its report, in the study's folder."""
        return f"reports/{self.name}.html"

    def read(self, path: Path, placing: dict[str, Any]) -> mne.io.BaseRaw:
        """Open it or a room, with its sidecars' bad channels, events and date."""
        if is_own := path.suffix.lower() in _OWN_FORMATS:
            raw = read_recording(path, **placing)
        else:
            check_samples(raw := _read_with_mne_bids(path), path)
            raw = put_in_helmet(raw, **placing)
        metadata = read_metadata(path, self.root)
        if isinstance(mains := metadata.get("PowerLineFrequency"), int | float):
            raw.info["line_freq"] = float(mains)
        if channels := find_table(path, self.root, "channels"):
            bads = read_listed_bads(channels, raw.ch_names)
            raw.info["bads"] = list(dict.fromkeys([*raw.info["bads"], *bads]))
        if is_own and (time := read_scan_time(path, self.root)):
            raw.set_meas_date(time)
        if is_own and (events := find_table(path, self.root, "events")):
            found = mne_bids.events_file_to_annotation_kwargs(events, verbose="error")
            onsets = raw.first_time + found["onset"]
            raw.annotations.append(onsets, found["duration"], found["description"])
        return raw

    def list_sidecars(self, path: Path) -> list[Path]:
        """List the files that say something about it, or about an empty room."""
        return list_inherited(path, self.root)

    def describe_inputs(self) -> dict[str, str]:
        """Give the fingerprint of each, and of its own row among the participants."""
        table = self.root / "participants.tsv"
        rows = derivative.pick_participants(table, [self.participant])
        key = f"{name_from(self.out, table)}, the row of sub-{self.participant}"
        return super().describe_inputs() | {key: f"SHA-256 {digest(rows.encode())}"}

    def plan_outputs(self) -> list[str]:
        """Name the files that it alone will write, and later parts that are there."""
        own = derivative.list_run_files(self._name_target(self.out))
        return [*own, self.report, f"filters/{self.name}-filter.npz"]

    def plan_shared(self) -> list[str]:
        """Name the files that are there, and that it may share with its session."""
        return derivative.list_session_files(self._name_target(self.out))

    def draft(
        self, cleaning: Cleaning, scratch: Path, room: Path | None, room_label: str
    ) -> None:
        """Write the run, and its cleaned empty room as the participant's task-noise."""
        target = self._name_target(scratch)
        derivative.write_run(cleaning, target, self.root, (self.path, room), room_label)
        (scratch / "filters").mkdir()
        cleaning.filter.save(scratch / "filters" / f"{self.name}-filter.npz")

    def label_room(self, taken: Sequence[str]) -> str:
        """Give the run's own label of acquisition, if no other room has it yet.

        mne-bids-pipeline takes no empty room with another label, or with a run.
        """
        labels = read_entities(self.path)
        if (own := self.acquisition or "") not in taken:
            return own
        return labels["task"] + own + f"run{labels.get('run')}" * ("run" in labels)

    def _name_target(self, root: Path) -> Any:
        return derivative.name_target(self.path, root, self.acquisition)


def list_bids_runs(root: Path, out: Path) -> list[Run]:
    """List all runs of participants, with their empty rooms."""
    if not (root / "dataset_description.json").is_file():
        raise ValueError(
            f"{root} is no BIDS data set: it has no dataset_description.json."
        )
    files = [
        file
        for pattern in ("sub-*/meg/sub-*", "sub-*/ses-*/meg/sub-*")
        for file in root.glob(pattern)
        if re.search(r"_meg(_\d{3})?\.", file.name)
        and Path(file.name.removesuffix(".gz")).suffix.lower() in RECORDINGS
    ]
    recordings = sorted({*map(find_first_part, files)})
    rooms = Rooms(recordings, root)
    found = {p: read_entities(p) for p in recordings if p not in rooms.all}
    found = {path: labels for path, labels in found.items() if "task" in labels}
    twins = Counter(map(_drop_processing, found))
    runs: list[Run] = []
    for path, labels in found.items():
        acquisition = labels.get("acq", "")
        # Our own label of processing takes the place of the one that told them apart.
        if twins[_drop_processing(path)] > 1:
            acquisition += labels.get("proc", "")
        name = re.split(r"_meg(_\d{3})?\.", path.name)[0].replace("_split-01", "")
        own_rooms, notes = rooms.find(path)
        facts = (
            name,
            labels["sub"],
            labels.get("ses", ""),
            path,
            own_rooms,
            out,
            notes,
        )
        runs.append(BidsRun(*facts, root=root, acquisition=acquisition or None))
    return runs


def _drop_processing(path: Path) -> frozenset[tuple[str, str]]:
    labels = read_entities(path).items()
    return frozenset(pair for pair in labels if pair[0] not in ("proc", "split"))


def _read_with_mne_bids(path: Path) -> mne.io.BaseRaw:
    if not path.exists():
        raise FileNotFoundError(
            f"{path.name} is a link to nothing. Fetch its content, as with datalad get."
        )
    if is_fif(path):
        check_whole_fif(path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of sidecars that it can do without
        extra = {"allow_maxshield": "yes"} if is_fif(path) else None
        parsed = mne_bids.get_bids_path_from_fname(path, check=False)
        return mne_bids.read_raw_bids(parsed, extra, verbose="error")
