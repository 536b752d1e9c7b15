"""Cleaning a whole study."""

import os
import shutil
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mne.utils import logger, verbose, warn

from ..cleaning.settings import Settings
from ..io.recordings import Helmet
from ..io.slots import Slots
from ..progress import open_bar
from .runs import Run, list_file_runs
from .sessions import SCRATCH, Job, Row, clean_session, read_row

if TYPE_CHECKING:
    from pandas import DataFrame


@verbose
def clean_study(
    source: str | os.PathLike | Sequence[str | os.PathLike],
    out: str | os.PathLike | None = None,
    *,
    subjects: Sequence[str] | None = None,
    sessions: Sequence[str] | None = None,
    tasks: Sequence[str] | None = None,
    empty_room: str | os.PathLike | None = None,
    helmet: Helmet | None = None,
    slots: Slots | None = None,
    n_jobs: int | None = None,
    overwrite: bool = False,
    verbose: bool | str | int | None = None,
    **options: Any,
) -> "DataFrame":
    """Clean every run of a study, and write the results with one page for all.

    The runs of one session share their bad channels and projectors, so that MNE can
    join them. A run that fails stops no other. A second call does only what is missing
    or has changed.

    Parameters
    ----------
    source : path-like | sequence of path-like
        The root of a BIDS data set, which needs mne-bids, or the files of one session.
    out : path-like | None
        The folder for the results. None is ``derivatives/mne-optarray`` in the data
        set, or ``cleaned`` for files.
    subjects, sessions, tasks : sequence of str | None
        The BIDS labels to clean. None takes all.
    empty_room : path-like | None
        The empty room of the files. Those of a BIDS data set are found in it.
    helmet, slots : path-like | None
        Where the sensors were, as in :func:`read_recording`.
    n_jobs : int | None
        The participants to clean side by side. Within
        ``joblib.parallel_config("dask")`` they go to a Dask cluster, whose workers must
        see the same files.
    overwrite : bool
        Whether to clean again the runs that are up to date.
    verbose : bool | str | int | None
        The logging level, as in MNE.
    **options : dict
        The options of :func:`clean_recording`, such as ``goal``.

    Returns
    -------
    table : pandas.DataFrame
        The rows of ``study.tsv`` for these runs. Its column ``status`` says whether
        each run was ``"cleaned"``, was ``"unchanged"`` or has ``"failed"``.
    """
    from joblib import Parallel, delayed

    from .overview import find_recurring, make_table, write_overview

    job = Job(Settings(**options), {"helmet": helmet, "slots": slots}, overwrite)
    given = [source] if isinstance(source, str | os.PathLike) else source
    paths = [Path(path).expanduser().absolute() for path in given]
    picks = {"subject": subjects, "session": sessions, "task": tasks}
    picks = {
        key: [names] if isinstance(names, str) else names
        for key, names in picks.items()
    }
    is_bids = is_data_set(paths)
    usual = paths[0] / "derivatives" / "mne-optarray" if is_bids else Path("cleaned")
    folder = Path(out or usual).expanduser().absolute()
    runs = _list_runs(paths, folder, picks, empty_room)
    (folder / "records").mkdir(parents=True, exist_ok=True)
    for scratch in [*folder.glob(f"{SCRATCH}*"), *folder.glob(f"records/{SCRATCH}*")]:
        shutil.rmtree(scratch, ignore_errors=True)  # of a call that was killed
    work = [
        delayed(_clean_participant)(list(own), job)
        for _, own in groupby(runs, lambda run: run.participant)
    ]
    finished = Parallel(n_jobs, return_as="generator_unordered")(work)
    rows = [row for some in open_bar("Cleaning", len(work), finished) for row in some]
    rows.sort(key=lambda row: row["run"])
    if is_bids:
        from .bids import describe_derivatives

        describe_derivatives(paths[0], folder)
    whole = _add_earlier(rows, folder)
    recurring = list(find_recurring(whole).values())
    write_overview(folder, table := make_table(whole), recurring)
    for row in (row for row in rows if row["status"] == "failed"):
        warn(f"{row['run']} failed: {row['notes']}")
    logger.info("\n".join([*recurring, f"Wrote {folder / 'study.html'}"]))
    table.attrs = {"out": folder, "recurring": recurring}
    return table[table["run"].isin([row["run"] for row in rows])].reset_index(drop=True)


def is_data_set(paths: Sequence[Path]) -> bool:
    """Tell a data set's folder from a recording's, as CTF writes them."""
    return len(paths) == 1 and paths[0].is_dir() and paths[0].suffix != ".ds"


def _list_runs(
    paths: list[Path], out: Path, picks: dict[str, Any], room: str | os.PathLike | None
) -> list[Run]:
    if not is_data_set(paths):
        if not paths or any(picks.values()):
            raise ValueError(
                "Give the root of a BIDS data set, or else files and no subjects, "
                "sessions or tasks."
            )
        return list_file_runs(
            paths, Path(room).expanduser().absolute() if room else None, out
        )
    from .bids import list_bids_runs

    if room or out.resolve() == paths[0].resolve():
        raise ValueError(
            "A BIDS data set has its own empty rooms, and its results need a folder "
            "of their own. Give no empty room, and another folder or none."
        )
    return list_bids_runs(paths[0], out, picks)


def _clean_participant(runs: list[Run], job: Job) -> list[Row]:
    sessions = groupby(
        sorted(runs, key=lambda run: run.session), lambda run: run.session
    )
    return [row for _, own in sessions for row in clean_session(list(own), job)]


def _add_earlier(rows: list[Row], folder: Path) -> list[Row]:
    """Add the runs that earlier calls cleaned, so that the page lists them all."""
    known = {row["run"] for row in rows}
    records = (
        path for path in sorted(folder.glob("records/*.json")) if path.stem not in known
    )
    return rows + [row for row in map(read_row, records) if row]
