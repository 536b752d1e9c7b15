"""The tables of events and channels in BIDS. Each row and cell of the user's stays."""

import shutil
from pathlib import Path

import mne
import numpy as np

from .outputs import write_text
from .tables import Table, format_table, is_missing, require_table

# The columns whose names BIDS fixes, and that can name an event, in that order.
_NAMING = ("trial_type", "stim_type", "value")
_FIXED = ("onset", "duration", *_NAMING, "name", "type", "units", "status")
# The type and the unit of each kind of channel.
_KINDS = {
    "mag": ("MEGMAG", "T"),
    "grad": ("MEGGRADPLANAR", "T/m"),
    "ref_meg": ("MEGREFMAG", "T"),
    "stim": ("TRIG", "n/a"),
    **{kind: (kind.upper(), "V") for kind in ("eeg", "eog", "ecg", "emg")},
}


def add_listed_events(path: Path, raw: mne.io.BaseRaw) -> None:
    """Annotate the rows of an ``events.tsv`` that a recording has no annotation for."""
    rows, notes = _list_events(require_table(path, "onset")), raw.annotations.copy()
    own = notes.onset - raw.first_time
    for onset, duration, text in rows:
        there = notes.description[np.abs(own - onset) < 1 / raw.info["sfreq"]]
        is_new = _is_fault(text) not in map(_is_fault, there)
        if is_new and 0 <= onset < raw.duration:
            duration = min(duration, raw.duration - onset)
            raw.annotations.append(raw.first_time + onset, duration, text)


def write_events(source: Path, raw: mne.io.BaseRaw, target: Path) -> None:
    """Copy an ``events.tsv``, and append a recording's bad spans that it lacks.

    mne-bids takes the table in place of the annotations, so it must have them too.
    """
    table, step = require_table(source, "onset"), 1 / raw.info["sfreq"]
    listed, header = _list_events(table), _tidy_header(table)
    added = []
    for note in raw.annotations:
        onset, text = note["onset"] - raw.first_time, note["description"]
        is_listed = any(t == text and abs(at - onset) < step for at, _, t in listed)
        if _is_fault(text) and not is_listed and not note.get("ch_names"):
            times = {"onset": f"{onset:.6f}", "duration": f"{note['duration']:.6f}"}
            added.append(times | {_find_naming(table): text})
    first = source.read_bytes().splitlines()[0]
    if not added and first == "\t".join(header).encode():
        shutil.copyfile(source, target)
    else:
        _write(target, [*_list_rows(table), *added], header)


def write_channels(source: Path | None, info: mne.Info, target: Path) -> None:
    """Copy a ``channels.tsv``, with the channels that are now bad, and any it lacks."""
    given = _list_rows(require_table(source, "name")) if source else []
    listed = {row["name"]: row for row in given}
    rows = []
    for name, kind in zip(info["ch_names"], info.get_channel_types(), strict=True):
        word, unit = _KINDS.get(kind, ("MISC", "n/a"))
        row = {"name": name, "type": word, "units": unit} | listed.get(name, {})
        if unit == "T" and "/" not in row["units"].replace("n/a", ""):
            row["units"] = unit  # as a FIF file holds them
        row["status"] = "bad" if name in info["bads"] else row.get("status", "good")
        rows.append(row)
    _write(target, rows, ["name", "type", "units"])


def set_listed_types(path: Path, raw: mne.io.BaseRaw) -> None:
    """Give references and electrodes the types that a ``channels.tsv`` has for them."""
    kinds = {"megrefmag": "ref_meg", "veog": "eog", "heog": "eog"}
    kinds |= {kind: kind for kind in ("eog", "ecg", "emg")}
    table = require_table(path, "name")
    present = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    changed = {
        name: kinds[word]
        for name, word in zip(table.text("name"), table.words("type"), strict=True)
        if word in kinds and present.get(name, kinds[word]) != kinds[word]
    }
    raw.set_channel_types(changed, on_unit_change="ignore")


def _find_naming(table: Table) -> str:
    named = (h for h in _NAMING if not all(map(is_missing, table.text(h))))
    return next(named, _NAMING[0])


def _list_events(table: Table) -> list[tuple[float, float, str]]:
    """Give each row's onset, its duration, and its type or else its value."""
    texts = [
        next((cell for cell in cells if not is_missing(cell)), "event")
        for cells in zip(*map(table.text, _NAMING), strict=True)
    ]
    onsets, durations = table.numbers("onset"), np.nan_to_num(table.numbers("duration"))
    return list(zip(onsets.tolist(), durations.tolist(), texts, strict=True))


def _is_fault(text: str) -> bool:
    return text.upper().startswith(("BAD", "EDGE"))


def _tidy_header(table: Table) -> list[str]:
    pairs = zip(table.headings, table.header, strict=True)
    return [plain if plain in _FIXED else written for plain, written in pairs]


def _list_rows(table: Table) -> list[dict[str, str]]:
    header = _tidy_header(table)
    rows = [dict(zip(header, row, strict=True)) for row in table.rows]
    for row in rows:
        for time in {"onset", "duration"} & row.keys():
            row[time] = row[time].replace(",", ".")
    return rows


def _write(path: Path, rows: list[dict[str, str]], first: list[str]) -> None:
    header = [*filter(None, dict.fromkeys([*first, *(h for row in rows for h in row)]))]
    cells = [[row.get(heading) or "n/a" for heading in header] for row in rows]
    write_text(path, format_table([header, *cells]))
