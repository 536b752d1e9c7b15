"""Cleaning the runs of one session with one plan, where that is still to do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np

from ..checks import list_names
from ..cleaning.methods import name_software
from ..cleaning.planning import Plan, plan_cleaning
from ..cleaning.quality.check import check_recording
from ..cleaning.quality.fault import ROOM
from ..cleaning.recording import follow_plan
from ..cleaning.result import Cleaning
from ..cleaning.session import Session
from ..cleaning.stages.movement import MovementErrors
from ..cleaning.wording import has_stage
from ..io import outputs
from ..report.cleaning import add_cleaning
from ..report.pages import open_report
from ..sensors.events import read_events
from ..sensors.picks import list_meg_names
from ..text import collect_warnings, describe_problem
from . import records
from .destinations import check_replaceable, list_own_records
from .fingerprints import name_from
from .jobs import Job
from .records import Record, Row
from .runs import Run


class SessionWork(NamedTuple):
    """All runs of a session take part in its plan, though only some may be due."""

    made_from: Mapping[Run, dict[str, Any]]
    due: Sequence[Run]


@dataclass
class _Group:
    """Runs with one empty room and one set-up of the sensors, which share a filter."""

    setup: dict[str, Any]
    room_path: Path | None
    room: mne.io.BaseRaw | None
    label: str  # of that room, once it is clean
    raws: dict[Run, mne.io.BaseRaw] = field(default_factory=dict)


def clean_session(session: SessionWork, job: Job) -> list[Row]:
    """Give a row for each run that is due. One that fails stops no other."""
    notes = {run: list(run.notes) for run in session.made_from}
    with mne.use_log_level("error"):
        groups, errors = _group_runs(notes, job)
        rows = {
            run: _fail(run, errors[run], session)
            for run in session.due
            if run in errors
        }
        for group in groups:
            rows |= _clean_group(group, session, job, notes)
    return [rows[run] for run in session.due]


def _group_runs(
    notes: dict[Run, list[str]], job: Job
) -> tuple[list[_Group], dict[Run, Exception]]:
    """Open the runs, group them, and note why one is apart from the first."""
    groups: list[_Group] = []
    errors = {}
    for run, own in notes.items():
        try:
            with collect_warnings(own), mne.use_log_level("warning"):
                raw = run.read(run.path, job.placing)
            Session({"raw": raw}).check_limits(is_loaded=job.recipe.loads_runs)
            setup = _describe_setup(raw, is_checked=len(notes) > 1)
        except Exception as error:
            errors[run] = error
            continue
        path, room = _open_room(run, raw, job, own)
        same = (g for g in groups if (g.setup, g.room_path) == (setup, path))
        if (group := next(same, None)) is None:
            own += [_explain_parting(groups[0], setup)] if groups else []
            label = run.label_room([g.label for g in groups if g.room_path])
            groups.append(group := _Group(setup, path, room, label))
        group.raws[run] = raw
    return groups, errors


def _explain_parting(first: _Group, setup: dict[str, Any]) -> str:
    changed = [k for k in first.setup | setup if first.setup.get(k) != setup.get(k)]
    what = (
        f"{list_names(changed)} changed slots" if changed else "The empty room changed"
    )
    if "setup" in changed:
        what = "The sampling rate, the filters or the projectors changed"
    return (
        f"{what} since {next(iter(first.raws)).name}, so this run was cleaned apart "
        "from it, and the two cannot be joined."
    )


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


def _open_room(
    run: Run, raw: mne.io.BaseRaw, job: Job, notes: list[str]
) -> tuple[Path | None, mne.io.BaseRaw | None]:
    """Open the first empty room that suits a run, or note why none does."""
    problems = []
    for path in run.rooms:
        try:
            room = run.read(path, job.placing)
            Session({"raw": raw}, room).check_limits(is_loaded=job.recipe.loads_runs)
        except Exception as error:
            cause = describe_problem(error)
            problems.append(f"The empty room {path.name} was not used: {cause}")
        else:
            return path, room
    notes += problems
    return None, None


def _clean_group(
    group: _Group, session: SessionWork, job: Job, notes: dict[Run, list[str]]
) -> dict[Run, Row]:
    rows, due = {}, [run for run in session.due if run in group.raws]
    given = Session({_key(run): raw for run, raw in group.raws.items()}, group.room)
    try:
        if due:
            given.check_limits(is_loaded=False)
            plan = plan_cleaning(given, job.recipe, job.anatomy)
    except Exception as error:
        return {run: _fail(run, error, session) for run in due}
    for run in due:
        try:
            own = plan._replace(notes=[*notes[run], *plan.notes])
            rows[run] = _write(run, own, group, session, job)
        except Exception as error:
            rows[run] = _fail(run, error, session)
    return rows


def _key(run: Run) -> str:
    """Name a run in its plan, where one name is taken by the empty room."""
    return f"the run {run.name}" if run.name == ROOM else run.name


def _write(run: Run, plan: Plan, group: _Group, session: SessionWork, job: Job) -> Row:
    """Clean a run, and put its files in place when all are whole."""
    cleaning = follow_plan(plan, _key(run), read_events(group.raws[run], None))
    row = _summarize(run, cleaning) | {"empty_room": _name_room(run, group.room_path)}
    row["command"] = job.write_command(run)
    with records.open_scratch(run.out, run.name) as scratch:
        run.draft(cleaning, scratch, group.room_path, group.label)
        _draft_report(cleaning, run, scratch)
        files = records.list_drafts(scratch)
        found = records.read_records(run.out, run.name)
        for other in group.raws:
            then, now = session.made_from[other]["inputs"], other.describe_inputs()
            if changed := [
                file for file in then | now if then.get(file) != now.get(file)
            ]:
                raise RuntimeError(f"{changed[0]} has changed during the work.")
        # The folder may have changed since the outputs were planned.
        own = list_own_records(run, found)
        check_replaceable(run.out, files, own, job.overwrite)
        record = Record(name_from(run.out, run.path), session.made_from[run], row=row)
        records.publish(run.out, run.name, record, {f: scratch / f for f in files})
    return row


def _draft_report(cleaning: Cleaning, run: Run, scratch: Path) -> None:
    (path := scratch / run.report).parent.mkdir(exist_ok=True)
    report = add_cleaning(open_report(f"Cleaning of {run.name}"), cleaning)
    outputs.write_html(path, report)


def _name_room(run: Run, room: Path | None) -> str:
    if room:
        return room.name
    if run.rooms:
        return "None could be used"
    return "None was found" if run.participant else "None was given"


def _summarize(run: Run, cleaning: Cleaning) -> Row:
    faults = cleaning.check.faults
    return _start_row(run, "cleaned") | {
        "n_faults": len(faults),
        "faults": "; ".join(fault.title for fault in faults),
        "faulty_channels": list(dict.fromkeys(n for f in faults for n in f.ch_names)),
        "shielding": None
        if np.isnan(cleaning.shielding)
        else round(cleaning.shielding, 1),
        "signal_kept": _round(cleaning.least_kept),
        "filter": cleaning.filter.label,
        "recipe": cleaning.recipe,
        "software": name_software(),
        "n_bad": len(
            set(cleaning.raw.info["bads"]) & set(list_meg_names(cleaning.raw.info))
        ),
        "is_calibrated": bool(cleaning.calibration and cleaning.calibration.n_patterns),
        "has_movement": has_stage(cleaning, MovementErrors),
        "n_bursts": len(cleaning.bursts),
        "notes": " ".join(cleaning.notes),
        "report": run.report,
    }


def _round(share: float) -> float | None:
    return None if np.isnan(share) else round(float(share), 3)


def _fail(run: Run, error: Exception, session: SessionWork) -> Row:
    """Record a failure. Any earlier results stay."""
    row = _start_row(run, "failed") | {"notes": describe_problem(error)}
    old = records.read_records(run.out, run.name).get(run.name, Record())
    recording, made_from = name_from(run.out, run.path), session.made_from[run]
    if old.files and old.recording != recording:  # and so not this run's
        return row
    record = Record(recording, made_from, old.files, row)
    records.publish(run.out, run.name, record, {})
    return row


def _start_row(run: Run, status: str) -> Row:
    return {
        "run": run.name,
        "participant": run.participant,
        "session": run.session,
        "status": status,
    }
