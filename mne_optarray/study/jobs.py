"""How a study's runs are cleaned, and all that each run's results depend on."""

import json
import os
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import mne

from .. import __version__
from ..cleaning.recipe import Recipe
from ..digests import digest
from ..head.anatomy import Anatomy, resolve_anatomy
from ..io.recording_files import list_beside
from .fingerprints import fingerprint, name_from
from .records import Record
from .runs import Run


class Job(NamedTuple):
    """How every run is read and cleaned."""

    recipe: Recipe
    anatomy: Anatomy | None
    placing: dict[str, Any]  # the helmet and the slots
    overwrite: bool

    def list_inputs(self) -> list[Path]:
        """List the files of the helmet and the slots."""
        given = [v for v in self.placing.values() if isinstance(v, str | os.PathLike)]
        paths = [Path(path).expanduser().absolute() for path in given]
        return list(dict.fromkeys(f for p in paths for f in (p, *list_beside(p))))

    def describe(self, out: Path) -> dict[str, Any]:
        """Give the options as JSON holds them."""
        head, (helmet, slots) = resolve_anatomy(self.anatomy), self._objects
        shape = head.inner_skull["rr"].round(5).tobytes()
        options = {
            "recipe": str(self.recipe),
            "anatomy": f"{head.subject} at {head.scale:g}, SHA-256 {digest(shape)}",
            "helmet": helmet and f"An Info, SHA-256 {digest(repr(helmet).encode())}",
            "slots": slots,
            "files": {name_from(out, p): fingerprint(p) for p in self.list_inputs()},
        }
        return dict(json.loads(json.dumps(options, default=lambda x: x.tolist())))

    def write_command(self, run: Run) -> str:
        """Give the command that cleans a study in this way, with no path of its own."""
        recipe = self.recipe
        words = ["BIDS_ROOT"] if run.participant else ["RUN", "..."]
        if run.rooms and not run.participant:
            words += ["--empty-room", "ROOM"]
        if not recipe.is_default:
            words += ["--recipe", str(recipe)]
        else:
            if recipe.band:
                words += ["--band", *(f"{edge:g}Hz" for edge in recipe.band)]
            if recipe.regressors:
                words += ["--regressors", *recipe.regressors]
            flags = {
                "--no-temporal": not recipe.temporal,
                "--no-bursts": not recipe.bursts,
                "--no-repair": not recipe.repair,
                "--no-calibration": not recipe.calibrate,
            }
            words += [flag for flag, is_set in flags.items() if is_set]
        for name, value in self.placing.items():
            is_file = isinstance(value, str | os.PathLike)
            if value is not None:
                words += [
                    f"--{name.replace('_', '-')}",
                    Path(value).name if is_file else name.upper(),
                ]
        subject = resolve_anatomy(self.anatomy).subject
        if subject != "fsaverage":
            words += ["--subject", subject]
        return shlex.join(["mne-optarray", "clean", *words])

    @property
    def _objects(self) -> tuple[list[Any] | None, dict[str, str] | None]:
        helmet, slots = self.placing["helmet"], self.placing["slots"]
        channels = helmet["chs"] if isinstance(helmet, mne.Info) else []
        places = [
            (c["ch_name"], int(c["coil_type"]), c["loc"].tolist()) for c in channels
        ]
        if places and helmet["dev_head_t"]:
            places.append(("dev_head_t", 0, helmet["dev_head_t"]["trans"].tolist()))
        return places or None, slots if isinstance(slots, dict) else None


def describe_session(runs: Sequence[Run], job: Job) -> dict[Run, dict[str, Any]]:
    """Give what each run of a session is made from. They share one filter."""
    inputs = {run: run.describe_inputs() for run in runs}
    options = job.describe(runs[0].out)
    digests = {
        run.name: f"SHA-256 {digest(json.dumps(inputs[run]).encode())}" for run in runs
    }
    return {
        run: {
            "version": __version__,
            "options": options,
            "inputs": inputs[run],
            "empty_rooms": [name_from(run.out, room) for room in run.rooms],
            "notes": list(run.notes),
            "cleaned_with": {n: text for n, text in digests.items() if n != run.name},
        }
        for run in runs
    }


def is_of_earlier_release(record: Record) -> bool:
    """Tell whether another version wrote a record, or a call did not finish it."""
    return record.made_from.get("version") != __version__
