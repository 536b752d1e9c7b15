"""Refusing, before any work is done, an output that would cost a file."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from ..io.destinations import check_writable, locate
from .fingerprints import name_from
from .jobs import Job
from .records import SHARED, Record, find_record, is_as_written, list_claims
from .runs import Run

_CURE = "Choose another folder, or pass overwrite=True."


def check_distinct(runs: Sequence[Run], shared: Sequence[str], job: Job) -> None:
    """Refuse an output that is an input, or that of another run."""
    out = runs[0].out
    given = [*job.list_inputs(), *(path for run in runs for path in run.list_inputs())]
    # Some file systems take two names that differ only in case for one.
    inputs = {str(p).casefold() for x in given for p in (locate(x), x.resolve())}
    writers = dict.fromkeys(map(str.casefold, shared), "the study")
    files = list(shared)
    for run in runs:
        own = [*run.plan_outputs(), find_record(Path(), run.name).as_posix()]
        files += [*own, *run.plan_shared()]
        for file in own:
            if (other := writers.setdefault(file.casefold(), str(run.path))) != str(
                run.path
            ):
                raise ValueError(
                    f"{other} and {run.path} would both be written to {file}. Rename "
                    "one of them."
                )
    for file in files:
        if str(locate(out / file)).casefold() in inputs:
            raise ValueError(
                f"{out / file} is an input, and a result would replace it. Choose "
                "another folder for the results."
            )


def list_own_records(run: Run, records: Mapping[str, Record]) -> list[Record]:
    """List the records whose files a run may replace: those of its very input.

    In BIDS, the runs of a session also share an empty room and a coordinate system.
    """
    recording = name_from(run.out, run.path)

    def is_own(name: str, record: Record) -> bool:
        if not run.participant:
            return name == run.name and record.recording == recording
        if record.state:
            facts = (record.row.get(key) for key in ("participant", "session"))
            return tuple(facts) == (run.participant, run.session)
        return Path(record.recording or "").parent == Path(recording).parent

    return [record for name, record in records.items() if is_own(name, record)]


def check_run(run: Run, records: Mapping[str, Record], job: Job) -> None:
    """Refuse a run whose outputs could not be written, or are not ours to replace."""
    own = list_own_records(run, records)
    other = records.get(run.name)
    if other and other.files and other not in own and not job.overwrite:
        source = f", {other.recording}" if other.recording else ", or an early release"
        raise FileExistsError(
            f"{run.out} has results named {run.name} from another recording{source}. "
            f"{_CURE}"
        )
    files = [*run.plan_outputs(), *run.plan_shared()]
    check_replaceable(run.out, files, own, job.overwrite)


def check_replaceable(
    out: Path, files: Iterable[str], own: Sequence[Record], overwrite: bool
) -> None:
    """Refuse a file that could not be written, or that is not as some records claim."""
    for file in files:
        check_writable(out / file)
        if overwrite or not os.path.lexists(out / file):
            continue
        if not (claims := list_claims(own, file)):
            raise FileExistsError(
                f"{out / file} exists, and was not written from this input. {_CURE}"
            )
        if not any(is_as_written(out, file, claim) for claim in claims):
            raise FileExistsError(
                f"{out / file} was edited since it was written, and is out of date. "
                "Move it away, or pass overwrite=True."
            )


def claim_shared(
    out: Path, records: Mapping[str, Record], files: Sequence[str]
) -> Record:
    """Give the record of the shared files, which studies of version 1 lack."""
    if SHARED in records:
        return records[SHARED]
    description = out / "dataset_description.json"
    is_derivative = (
        description.is_file() and b'"mne_optarray"' in description.read_bytes()
    )
    has_overview = (out / "records").is_dir() and (out / "study.tsv").is_file()
    own = [f for f in files if (has_overview if "study" in f else is_derivative)]
    return Record(files=dict.fromkeys(own))
