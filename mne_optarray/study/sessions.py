"""Cleaning the runs of one session with one plan, where that is still to do."""

import hashlib
import json
import tempfile
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np

from .. import __version__
from ..checks import list_names
from ..cleaning.planning import ROOM, Plan, check_limits, follow_plan, plan_cleaning
from ..cleaning.result import Cleaning
from ..cleaning.settings import Settings
from ..head.anatomy import resolve_anatomy
from ..io import outputs
from ..quality.check import check_recording
from ..report.cleaning import add_cleaning
from ..report.pages import open_report
from ..sensors.picks import list_meg_names
from ..text import collect_warnings, describe_problem
from .runs import Run

Row = dict[str, Any]

SCRATCH = ".writing-"


class Job(NamedTuple):
    """How every run is read and cleaned."""

    settings: Settings
    placing: dict[str, Any]  # the helmet and the slots
    overwrite: bool


def clean_session(runs: Sequence[Run], job: Job) -> list[Row]:
    """Give a row of the study's table for each run. One that fails stops no other."""
    rows, opened = {}, {}
    notes: dict[Run, list[str]] = {run: [] for run in runs}
    with mne.use_log_level("error"):
        for run in runs:
            try:
                with collect_warnings(notes[run]), mne.use_log_level("warning"):
                    opened[run] = run.read(run.path, job.placing)
                check_limits({"raw": opened[run]}, is_copied=False)
            except Exception as error:
                opened.pop(run, None)
                rows[run] = _fail(run, error)
        state = _describe_state(list(opened), job)
        done = {run: None if job.overwrite else _recall(run, state) for run in opened}
        rows |= {run: row for run, row in done.items() if row}
        if not all(done.values()):
            for group in _group_runs(opened, notes, rows):
                if due := [run for run in group if not done[run]]:
                    rows |= _clean_group(
                        {run: opened[run] for run in group}, due, job, state, notes
                    )
    return [rows[run] for run in runs]


def _describe_state(runs: Sequence[Run], job: Job) -> str:
    """Give a digest of all that the results depend on."""
    given = [Path(p) for p in job.placing.values() if isinstance(p, str | Path)]
    files = sorted({*given, *(path for run in runs for path in run.list_inputs())})
    stamps = [
        (path.name, path.stat().st_size, path.stat().st_mtime_ns) for path in files
    ]
    helmet, slots = job.placing["helmet"], job.placing["slots"]
    places = (
        [ch["loc"].tolist() for ch in helmet["chs"]]
        if isinstance(helmet, mne.Info)
        else None
    )
    head = resolve_anatomy(job.settings.anatomy)
    head_state = (repr(head), head.trans["trans"].round(6).tolist())
    options = asdict(replace(job.settings, anatomy=None))
    state = (
        __version__,
        options,
        head_state,
        stamps,
        places,
        slots if isinstance(slots, dict) else None,
    )
    return hashlib.sha256(repr(state).encode()).hexdigest()


def _recall(run: Run, state: str) -> Row | None:
    """Give the row of a run whose results are all there, and up to date."""
    try:
        record = json.loads(run.record.read_text("utf-8"))
        is_whole = all((run.out / name).is_file() for name in record["files"])
        return read_row(run.record) if is_whole and record["state"] == state else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def read_row(record: Path) -> Row | None:
    """Give the row of a run that an earlier call cleaned."""
    try:
        return json.loads(record.read_text("utf-8"))["row"] | {"status": "unchanged"}
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _group_runs(
    opened: dict[Run, mne.io.BaseRaw], notes: dict[Run, list[str]], rows: dict[Run, Row]
) -> list[list[Run]]:
    """Group the runs whose sensors were in the same slots, and note any change."""
    groups: list[tuple[dict[str, Any], list[Run]]] = []
    for run, raw in opened.items():
        try:
            setup = _describe_setup(raw, is_checked=len(opened) > 1)
        except Exception as error:
            rows[run] = _fail(run, error)
            continue
        if same := [members for other, members in groups if other == setup]:
            same[0].append(run)
            continue
        if groups:
            first, members = groups[0]
            changed = [key for key in first | setup if first.get(key) != setup.get(key)]
            what = f"{list_names(changed)} changed slots"
            if "setup" in changed:
                what = "The sampling rate, the filters or the projectors changed"
            notes[run].append(
                f"{what} since {members[0].name}, so this run was cleaned apart from "
                "it, and the two cannot be joined."
            )
        groups.append((setup, [run]))
    return [members for _, members in groups]


def _describe_setup(raw: mne.io.BaseRaw, is_checked: bool) -> dict[str, Any]:
    """Give each channel's place as stated and as the room shows it, and all else."""
    info, names = raw.info, set(list_meg_names(raw.info))
    setup: dict[str, Any] = {
        ch["ch_name"]: np.nan_to_num(ch["loc"][[0, 1, 2, 9, 10, 11]]).round(3).tolist()
        for ch in info["chs"]
        if ch["ch_name"] in names
    }
    for fault in check_recording(raw).faults if is_checked else ():
        if fault.kind == "swapped":
            setup |= dict.fromkeys(fault.ch_names, "swapped")
    projs = [proj["desc"] for proj in info["projs"] if proj["active"]]
    return setup | {"setup": (info["sfreq"], info["highpass"], info["lowpass"], projs)}


def _clean_group(
    group: dict[Run, mne.io.BaseRaw],
    due: Sequence[Run],
    job: Job,
    state: str,
    notes: dict[Run, list[str]],
) -> dict[Run, Row]:
    rows, first = {}, next(iter(group))
    try:
        room, shared = _open_room(first, group[first], job)
        given = {run.name: raw for run, raw in group.items()} | (
            {} if room is None else {ROOM: room}
        )
        check_limits(given, is_copied=False)
        plan = plan_cleaning(given, job.settings)
    except Exception as error:
        return {run: _fail(run, error) for run in due}
    for run in due:
        try:
            own = plan._replace(notes=[*notes[run], *shared, *plan.notes])
            rows[run] = _write(run, own, group[run], room, state)
        except Exception as error:
            rows[run] = _fail(run, error)
    return rows


def _open_room(
    run: Run, raw: mne.io.BaseRaw, job: Job
) -> tuple[mne.io.BaseRaw | None, list[str]]:
    """Open the empty room, or say why the runs must do without it."""
    if run.room is None:
        return None, []
    try:
        room = run.read(run.room, job.placing)
        check_limits({"raw": raw, ROOM: room}, is_copied=False)
    except Exception as error:
        return None, [
            f"The empty room {run.room.name} was not used: {describe_problem(error)}"
        ]
    return room, []


def _write(
    run: Run, plan: Plan, raw: mne.io.BaseRaw, room: mne.io.BaseRaw | None, state: str
) -> Row:
    """Clean a copy, loaded only now, and put its files in place when all are whole."""
    cleaning = follow_plan(
        plan, run.name, raw.copy(), None if room is None else room.copy()
    )
    with tempfile.TemporaryDirectory(prefix=SCRATCH, dir=run.out) as folder:
        scratch = Path(folder)
        run.draft(cleaning, scratch)
        report = scratch / run.report.relative_to(run.out)
        report.parent.mkdir(exist_ok=True)
        outputs.write_html(
            report, add_cleaning(open_report(f"Cleaning of {run.name}"), cleaning)
        )
        files = sorted(
            path.relative_to(scratch) for path in scratch.rglob("*") if path.is_file()
        )
        run.record.unlink(missing_ok=True)
        for file in files:
            (run.out / file).parent.mkdir(parents=True, exist_ok=True)
            (scratch / file).replace(run.out / file)
    row = _summarize(run, cleaning)
    record = {
        "format_version": 1,
        "state": state,
        "files": [f.as_posix() for f in files],
        "row": row,
    }
    outputs.write_json(run.record, record)
    return row


def _summarize(run: Run, cleaning: Cleaning) -> Row:
    faults, kept = cleaning.check.faults, cleaning.signal_kept.data
    return _start_row(run, "cleaned") | {
        "n_faults": len(faults),
        "faults": "; ".join(fault.title for fault in faults),
        "faulty_channels": list(dict.fromkeys(n for f in faults for n in f.ch_names)),
        "shielding": None
        if np.isnan(cleaning.shielding)
        else round(cleaning.shielding, 1),
        "signal_kept": round(float(np.median(kept)), 3),
        "signal_kept_worst": round(float(kept.min()), 3),
        "filter": cleaning.filter.label,
        "notes": " ".join(cleaning.notes),
        "report": run.report.relative_to(run.out).as_posix(),
    }


def _fail(run: Run, error: Exception) -> Row:
    return _start_row(run, "failed") | {"notes": describe_problem(error)}


def _start_row(run: Run, status: str) -> Row:
    return {
        "run": run.name,
        "participant": run.participant,
        "session": run.session,
        "status": status,
    }
