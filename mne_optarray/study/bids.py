"""The runs of a BIDS data set."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne

from ..cleaning.result import Cleaning
from ..digests import digest
from ..io.bids_tables import add_listed_events, set_listed_types
from ..io.recording_files import find_first_part
from ..io.recordings import put_in_helmet, read_recording
from ..io.sidecars import (
    find_table,
    list_inherited,
    read_entities,
    read_mains,
    read_scan_time,
)
from . import derivative
from .fingerprints import name_from
from .rooms import Rooms
from .runs import Run

# What lies in a folder ``meg`` under a recording's name, and is none.
_NO_RECORDING = re.compile(
    r".*(\.(json|tsv|txt)|_acq-(calibration|crosstalk)_meg\.\w+)"
)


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
        if not path.exists():
            raise FileNotFoundError(
                f"{path.name} is a link to nothing. Fetch its content, as with datalad "
                "get."
            )
        is_cerca = path.suffix.lower() == ".cmeg"  # whose reader needs the helmet
        raw = read_recording(path, **placing if is_cerca else {})
        if channels := find_table(path, self.root, "channels"):
            set_listed_types(channels, raw)
        if not is_cerca:
            put_in_helmet(raw, **placing)
        if mains := read_mains(path, self.root):
            raw.info["line_freq"] = mains
        if time := read_scan_time(path, self.root):
            raw.set_meas_date(time)
        if events := find_table(path, self.root, "events"):
            add_listed_events(events, raw)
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
        derivative.write_run(cleaning, target, self.root, self.path, room, room_label)
        (scratch / "filters").mkdir()
        cleaning.filter.save(scratch / "filters" / f"{self.name}-filter.npz")

    def label_room(self, taken: Sequence[str]) -> str:
        """Give the run's own label of acquisition, if no other room has it yet.

        mne-bids-pipeline takes no empty room with another label, or with a run.
        """
        labels = read_entities(self.path)
        if (own := self.acquisition or "") not in taken:
            return own
        return (
            labels.get("task", "")
            + own
            + (f"run{labels['run']}" if "run" in labels else "")
        )

    def _name_target(self, root: Path) -> derivative.Target:
        labels = {**read_entities(self.path), "acq": self.acquisition}
        return derivative.Target(root, labels)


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
        if re.search(r"_meg(_\d{3})?(\.|$)", file.name)
        and not _NO_RECORDING.fullmatch(file.name)
    ]
    recordings = sorted({*map(find_first_part, files)})
    rooms = Rooms(recordings, root)
    found = {p: read_entities(p) for p in recordings if p not in rooms.all}
    twins = Counter(map(_drop_processing, found))
    runs: list[Run] = []
    for path, labels in found.items():
        acquisition = labels.get("acq", "")
        # Our own label of processing takes the place of the one that told them apart.
        if twins[_drop_processing(path)] > 1:
            acquisition += labels.get("proc", "")
        name = re.split(r"_meg(_\d{3})?(\.|$)", path.name)[0].replace("_split-01", "")
        own_rooms, notes = rooms.find(path)
        runs.append(
            BidsRun(
                name=name,
                participant=labels["sub"],
                session=labels.get("ses", ""),
                path=path,
                rooms=own_rooms,
                out=out,
                notes=notes,
                root=root,
                acquisition=acquisition or None,
            )
        )
    return runs


def _drop_processing(path: Path) -> frozenset[tuple[str, str]]:
    labels = read_entities(path).items()
    return frozenset(pair for pair in labels if pair[0] not in ("proc", "split"))
