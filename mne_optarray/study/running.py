"""Cleaning a whole study."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mne.utils import logger, verbose, warn

from ..checks import check_type
from ..cleaning.recipe import make_recipe
from ..head.anatomy import Anatomy
from ..io.destinations import check_writable
from ..io.recording_files import is_data_set
from ..io.recordings import Helmet
from ..io.sidecars import read_entities
from ..io.slots import Slots
from ..progress import open_bar
from . import records
from .bids import list_bids_runs
from .destinations import check_distinct, check_run
from .jobs import Job, describe_session, is_of_earlier_release
from .records import Record, Row
from .runs import Run, list_file_runs
from .sessions import SessionWork, clean_session

if TYPE_CHECKING:
    from pandas import DataFrame

# The labels that were asked for, by their keys in BIDS.
Picks = dict[str, set[str]]
_KEYS = {"sub": "subject", "ses": "session", "task": "task"}


@verbose
def clean_study(
    source: str | os.PathLike | Sequence[str | os.PathLike],
    out: str | os.PathLike | None = None,
    *,
    recipe: str = "auto",
    subjects: Sequence[str] | None = None,
    sessions: Sequence[str] | None = None,
    tasks: Sequence[str] | None = None,
    empty_room: str | os.PathLike | None = None,
    helmet: Helmet | None = None,
    slots: Slots | None = None,
    head_transform: str | os.PathLike | None = None,
    digitization: str | os.PathLike | None = None,
    n_jobs: int | None = None,
    overwrite: bool = False,
    verbose: bool | str | int | None = None,
    **options: Any,
) -> "DataFrame":
    """Clean every run of a study, and write the results with one page for all.

    The runs of one session share their bad channels and projectors, so that MNE can
    join them. A run that fails stops no other. A second call does only what is missing
    or has changed, and calls for different participants can run side by side.

    Every output is planned before any work is done. None may be an input, and a file
    that was not written from the same input is replaced only with ``overwrite``. The
    results of a run that has gone or has failed stay, and are listed as stale.

    Parameters
    ----------
    source : path-like | sequence of path-like
        The root of a BIDS data set, or the files of one session.
    out : path-like | None
        The folder for the results. None is ``derivatives/mne-optarray`` in the data
        set, or ``cleaned`` for files.
    recipe : str
        The stages, as in :func:`clean_recording`. They are the same for everybody.
    subjects, sessions, tasks : sequence of str | None
        The BIDS labels to clean. None takes all.
    empty_room : path-like | None
        The empty room of the files. Those of a BIDS data set are found in it.
    helmet, slots, head_transform, digitization : path-like | None
        Where the sensors and the head were in every run, as in :func:`read_recording`.
    n_jobs : int | None
        The participants to clean side by side. Within
        ``joblib.parallel_config("dask")`` they go to a Dask cluster, whose workers must
        see the same files.
    overwrite : bool
        Whether to clean again the runs that are up to date, and to replace files that
        were edited or are not ours.
    verbose : bool | str | int | None
        The logging level, as in MNE.
    **options : dict
        The options of :func:`clean_recording`, such as ``bursts``. It takes no
        ``events``: each run has its own.

    Returns
    -------
    table : pandas.DataFrame
        The rows of ``study.tsv`` for these runs. Its column ``status`` says whether
        each run was ``"cleaned"``, was ``"unchanged"`` or has ``"failed"``.
        ``table.attrs["methods"]`` is a paragraph on the whole study, for a paper.
    """
    from joblib import Parallel, delayed

    from .shared import check_shared, list_shared, write_shared

    if options.pop("events", None) is not None:
        raise ValueError(
            "events is for one recording. Those of a study are taken from each run's "
            "annotations, triggers or events.tsv."
        )
    if (anatomy := options.pop("anatomy", None)) is not None:
        check_type(anatomy, Anatomy, "anatomy")
    head = {"head_transform": head_transform, "digitization": digitization}
    placing = {"helmet": helmet, "slots": slots, **head}
    job = Job(make_recipe(recipe, **options), anatomy, placing, overwrite)
    given = [source] if isinstance(source, str | os.PathLike) else source
    paths = [_make_absolute(path) for path in given]
    root = paths[0] if is_data_set(paths) else None
    usual = root / "derivatives" / "mne-optarray" if root else "cleaned"
    folder = _make_absolute(out or usual)
    picks = _read_picks(subjects, sessions, tasks)
    runs = _list_runs(paths, folder, picks, empty_room)
    check_writable(records.find_record(folder, records.SHARED))
    check_distinct(runs, list_shared(root), job)
    check_shared(folder, root, overwrite)
    found = records.read_records(folder)
    planned, rows = _plan_sessions(runs, picks, found, job)

    (folder / "records").mkdir(parents=True, exist_ok=True)
    work = [delayed(clean_session)(session, job) for session in planned]
    finished = Parallel(n_jobs, return_as="generator_unordered")(work)
    rows += [row for some in open_bar("Cleaning", len(work), finished) for row in some]
    table = write_shared(folder, root, runs, rows, overwrite)
    for row in sorted(rows, key=lambda row: row["run"]):
        if row["status"] == "failed":
            warn(f"{row['run']} failed: {row['notes']}")
    table.attrs["notes"] += _describe_renewed(planned, found)
    logger.info("\n".join([*table.attrs["notes"], f"Wrote {folder / 'study.html'}"]))
    return table[table["run"].isin([row["run"] for row in rows])].reset_index(drop=True)


def _describe_renewed(
    planned: Sequence[SessionWork], found: Mapping[str, Record]
) -> list[str]:
    """Say that the results of an earlier release were replaced, and their recipes."""
    due = [found.get(run.name) for session in planned for run in session.due]
    if not (old := [r for r in due if r and r.files and is_of_earlier_release(r)]):
        return []
    recipes = ", ".join(sorted({r.row.get("recipe") or "its own" for r in old}))
    return [
        f"An earlier release had cleaned {len(old)} run(s), with the recipe {recipes}. "
        "They were cleaned anew."
    ]


def _make_absolute(path: str | os.PathLike) -> Path:
    return Path(path).expanduser().absolute()


def _read_picks(*given: Sequence[str] | None) -> Picks:
    return {
        key: {
            str(name).removeprefix(f"{key}-")
            for name in ([names] if isinstance(names, str) else names)
        }
        for key, names in zip(_KEYS, given, strict=True)
        if names
    }


def _is_picked(name: str, picks: Picks) -> bool:
    labels = read_entities(Path(name))
    return all(labels.get(key) in wanted for key, wanted in picks.items())


def _list_runs(
    paths: list[Path], out: Path, picks: Picks, room: str | os.PathLike | None
) -> list[Run]:
    """List every run, picked or not."""
    if not is_data_set(paths):
        if not paths or picks:
            raise ValueError(
                "Give the root of a BIDS data set, or else files and no subjects, "
                "sessions or tasks."
            )
        return list_file_runs(paths, _make_absolute(room) if room else None, out)
    if room or out.resolve() == (root := paths[0]).resolve():
        raise ValueError(
            "A BIDS data set has its own empty rooms, and its results need a folder "
            "of their own. Give no empty room, and another folder or none."
        )
    runs = left = list_bids_runs(root, out)
    for key, wanted in picks.items():
        present = {read_entities(run.path).get(key) for run in left}
        if missing := wanted - present:
            raise ValueError(
                f"{root} has no {_KEYS[key]} {', '.join(sorted(missing))}. It has "
                f"{', '.join(sorted(filter(None, present))) or 'none'}."
            )
        left = [run for run in left if _is_picked(run.name, {key: wanted})]
    if not runs:
        raise ValueError(f"{root} holds no MEG recording of a participant.")
    return runs


def _plan_sessions(
    runs: Sequence[Run], picks: Picks, found: Mapping[str, Record], job: Job
) -> tuple[list[SessionWork], list[Row]]:
    """Give the sessions that have runs to clean, and the rows of those up to date."""
    sessions: dict[tuple[str, str], list[Run]] = {}
    for run in runs:
        sessions.setdefault((run.participant, run.session), []).append(run)
    planned, rows = [], []
    for members in sessions.values():
        if not (picked := [run for run in members if _is_picked(run.name, picks)]):
            continue
        made_from, due = describe_session(members, job), []
        for run in picked:
            record = found.get(run.name, Record())
            if job.overwrite or not _is_up_to_date(record, made_from[run], run.out):
                check_run(run, found, job)
                due.append(run)
            else:
                rows.append(record.row | {"status": "unchanged"})
        planned += [SessionWork(made_from, due)] if due else []
    return planned, rows


def _is_up_to_date(record: Record, made_from: dict[str, Any], out: Path) -> bool:
    return (
        record.made_from == made_from
        and record.row["status"] != "failed"
        and all(os.path.lexists(out / file) for file in record.files)
    )
