"""One recipe for a whole study, which is chosen once and then kept."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
from mne.utils import logger

from ..cleaning.choosing import choose_common_recipe
from ..cleaning.recipe import read_recipe
from ..cleaning.session import Session
from ..cleaning.settings import AUTO
from ..io import outputs
from ..io.sidecars import read_json
from . import records
from .jobs import Job
from .runs import Run
from .sessions import open_room

STUDY = "study"
FORMAT_VERSION = 1
_MOST_SAMPLED = 5


def find_recipe_file(out: Path) -> Path:
    """Give the path of the file that keeps a study's recipe."""
    return out / "records" / "recipe" / "chosen.json"


def settle_recipe(runs: Sequence[Run], job: Job) -> Job:
    """Give the job with the study's own recipe, which is chosen if there is none."""
    out = runs[0].out
    path, options = find_recipe_file(out), _describe_options(job)
    if not path.is_file():
        sample = _pick_sample(runs)
        recipe = _choose(sample, job, all(run.rooms for run in runs))
        content = {
            "format_version": FORMAT_VERSION,
            "recipe": recipe,
            "options": options,
        }
        path.parent.mkdir(parents=True, exist_ok=True)
        with records.lock_shared(out):
            if not path.is_file():  # or a call beside this one was quicker
                outputs.write_json(path, content | {"sample": [r.name for r in sample]})
    stored, cure = read_json(path), f"To choose anew for everybody, delete {path}."
    if stored.get("format_version") != FORMAT_VERSION or "recipe" not in stored:
        raise ValueError(
            f"The study's recipe is damaged, or of a later release. {cure}"
        )
    if changed := [
        key for key in options if stored["options"].get(key) != options[key]
    ]:
        raise ValueError(
            f"The study's recipe, {stored['recipe']}, was chosen with another value of "
            f"{', '.join(changed)}. Give the same options. {cure}"
        )
    read_recipe(stored["recipe"])
    logger.info(f"The study's recipe is {stored['recipe']}")
    return job._replace(settings=replace(job.settings, recipe=stored["recipe"]))


def _describe_options(job: Job) -> dict[str, object]:
    settings = job.settings
    names = ("goal", "by_band", "n_averages")
    return {"stages": str(settings.plan)} | {n: getattr(settings, n) for n in names}


def _pick_sample(runs: Sequence[Run]) -> list[Run]:
    """Take the first run of a few sessions, spread over the study."""
    firsts = list({(r.participant, r.session): r for r in reversed(runs)}.values())[
        ::-1
    ]
    chosen = np.linspace(0, len(firsts) - 1, _MOST_SAMPLED).round().astype(int)
    return [firsts[index] for index in np.unique(chosen)]


def _choose(sample: Sequence[Run], job: Job, all_have_rooms: bool) -> str:
    sessions = []
    with mne.use_log_level("error"):
        for run in sample:
            try:
                raw = run.read(run.path, job.placing)
                room = open_room(run, raw, job, [])[1]
                (session := Session({run.name: raw}, room)).check_limits(
                    is_loaded=False
                )
            except Exception as error:  # it fails again when its turn comes
                logger.warning(f"{run.name} takes no part in the choice: {error}")
                continue
            sessions.append(session)
    if not sessions:
        raise ValueError(
            "None of the sampled runs could be read, so no recipe could be chosen. "
            "Clean the study with the recipe 'auto' to see why."
        )
    settings = replace(job.settings, recipe=AUTO)
    return str(choose_common_recipe(sessions, settings, all_have_rooms))
