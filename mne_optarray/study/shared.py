"""The files that belong to no one run, which every call makes anew from the records."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from mne.utils import warn

from ..checks import list_names
from . import records
from .derivative import DESCRIPTIONS, describe_derivative
from .destinations import check_replaceable, claim_shared
from .fingerprints import fingerprint
from .jobs import is_of_earlier_release
from .methods import describe_differences, write_study_methods
from .overview import find_recurring, make_table, write_overview
from .records import SHARED, Record, Row
from .runs import Run

if TYPE_CHECKING:
    from pandas import DataFrame


def list_shared(root: Path | None) -> list[str]:
    """Name them, for a BIDS data set or for files."""
    return ["study.html", "study.tsv", *(DESCRIPTIONS if root else ())]


def check_shared(out: Path, root: Path | None, overwrite: bool) -> None:
    """Refuse a folder that has such files of its own."""
    # Another call may be writing them, so the files are looked at before their claims.
    present = [file for file in list_shared(root) if os.path.lexists(out / file)]
    claimed = claim_shared(out, records.read_records(out), present).files
    check_replaceable(out, present, [Record(files=dict.fromkeys(claimed))], overwrite)


def write_shared(
    out: Path,
    root: Path | None,
    runs: Sequence[Run],
    done: Sequence[Row],
    overwrite: bool,
) -> "DataFrame":
    """Write the overview of all runs, of which this call has ``done`` some.

    ``runs`` are all that the call knows of. It gives the overview's table.
    """
    with records.open_scratch(out, SHARED) as scratch:
        found = records.read_records(out)
        old = claim_shared(out, found, list_shared(root))
        known, rows = {run.name: run for run in runs}, {r["run"]: r for r in done}
        for name, record in found.items():
            if name not in (SHARED, *rows) and record.row:
                rows[name] = _recall(record, known.get(name), out)
        whole = [rows[name] for name in sorted(rows)]
        recurring = list(find_recurring(whole).values())
        differences, methods = describe_differences(whole), write_study_methods(whole)
        write_overview(
            scratch, table := make_table(whole), [*differences, *recurring], methods
        )
        if root:
            cleaned = {r.row.get("participant", "") for r in found.values() if r.files}
            describe_derivative(root, scratch, cleaned)
        edited = {
            file: claim
            for file, claim in old.files.items()
            if not (overwrite or records.is_as_written(out, file, claim))
        }
        for file in edited.keys() - {"README", ".bidsignore"}:
            warn(f"{out / file} was edited, and so was not renewed. Move it away.")
        drafts = {
            f: scratch / f for f in records.list_drafts(scratch) if f not in edited
        }
        others = {f: c for f, c in old.files.items() if f not in list_shared(root)}
        records.publish(out, SHARED, Record(files=edited | others), drafts)
    stale = [
        row["run"]
        for row in whole
        if row["status"] in ("failed", "outdated")
        and found.get(row["run"], Record()).files
    ]
    if stale:
        differences.append(f"Stale results were left in place for {list_names(stale)}.")
    table.attrs = {
        "out": out,
        "notes": [*recurring, *differences],
        "methods": methods,
    }
    return table


def _recall(record: Record, run: Run | None, out: Path) -> Row:
    """Give the row of a run that another call cleaned, and say if it is outdated."""
    if record.row["status"] == "failed":
        return record.row
    then = record.made_from.get("inputs")
    now = (
        run.describe_inputs() if run else {f: fingerprint(out / f) for f in then or ()}
    )
    if then is None or is_of_earlier_release(record):
        # Its figures and its recipe may have meant something else.
        notes = "An earlier release cleaned it, or a call was interrupted."
        return record.row | {
            "status": "outdated",
            "signal_kept": None,
            "software": None,
            "notes": f"{notes} Clean it again.",
        }
    if changed := [f for f in then | now if then.get(f) != now.get(f)]:
        reason = f"{Path(changed[0]).name} has changed or gone since it was cleaned."
    elif not all(os.path.lexists(out / file) for file in record.files):
        reason = "Some of its results are missing."
    else:
        return record.row | {"status": "unchanged"}
    return record.row | {"status": "outdated", "notes": f"{reason} Clean it again."}
