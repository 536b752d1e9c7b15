"""Small studies, and a cleaning of them that takes no time."""

import hashlib
import json
import shutil
from datetime import UTC, datetime
from functools import cache
from types import SimpleNamespace

import mne
import mne_bids
import numpy as np

import mne_optarray as opt
from mne_optarray.study import sessions

DAY = datetime(2024, 1, 5, tzinfo=UTC)


class Plan(SimpleNamespace):
    def _replace(self, **changes):
        return Plan(**vars(self) | changes)


def stand_in_for_cleaning(monkeypatch):
    """Subtract a level that depends on all that the real cleaning depends on."""

    def plan_cleaning(session, recipe, anatomy):
        given = [*session.runs.values(), *filter(None, [session.room])]
        level = sum(raw.get_data("mag", 0, 1)[0, 0] for raw in given)
        bads = sorted({name for raw in given for name in raw.info["bads"]})
        level *= 1 if recipe.bursts else 2
        return Plan(session=session, level=level, bads=bads, notes=[])

    def follow_plan(plan, name, events):
        raw, room = plan.session.runs[name].copy(), plan.session.room
        room = room and room.copy()
        for each in filter(None, (raw, room)):
            each.load_data().apply_function(lambda x: x - plan.level, "mag")
            each.info["bads"] = plan.bads
        spatial = SimpleNamespace(
            label="HFC", save=lambda path: path.write_text(repr(plan.level))
        )
        return SimpleNamespace(
            raw=raw,
            empty_room=room,
            filter=spatial,
            check=SimpleNamespace(faults=[]),
            least_kept=1.0,
            shielding=20.0,
            recipe="hfc:2",
            bursts=(),
            calibration=None,
            notes=plan.notes,
        )

    def draft_report(cleaning, run, scratch):
        (scratch / run.report).parent.mkdir(exist_ok=True)
        (scratch / run.report).write_text(" ".join(cleaning.notes))

    monkeypatch.setattr(sessions, "plan_cleaning", plan_cleaning)
    monkeypatch.setattr(sessions, "has_stage", lambda *_: False)
    monkeypatch.setattr(sessions, "follow_plan", follow_plan)
    monkeypatch.setattr(sessions, "_draft_report", draft_report)
    monkeypatch.setattr(sessions, "check_recording", lambda _: Plan(faults=[]))
    monkeypatch.setattr(
        "mne_optarray.io.outputs.write_html",
        lambda path, report: path.write_text("".join(report.html), "utf-8"),
    )


@cache
def _make_info(n_sensors):
    info = opt.make_scalp_array(n_sensors=n_sensors, sensor="quspin")
    info["line_freq"] = 50.0
    return info


def make_raw(seed, n_sensors=6, n_times=200):
    data = np.random.default_rng(seed).normal(0, 1e-12, (n_sensors, n_times))
    return mne.io.RawArray(data, _make_info(n_sensors)).set_meas_date(DAY)


def save_raw(path, seed=0, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    make_raw(seed, **options).save(path, overwrite=True, verbose="error")
    return path


def add_run(root, subject, task, seed=0, *, n_sensors=6, day=DAY, **labels):
    """Write a recording with its sidecars, and give its path."""
    raw = make_raw(seed, n_sensors).set_meas_date(day)
    raw.set_annotations(mne.Annotations([0.05], 0, "tone") if task == "a" else None)
    path = mne_bids.BIDSPath(subject, task=task, root=root, datatype="meg", **labels)
    options = {"format": "FIF", "allow_preload": True, "overwrite": True}
    return mne_bids.write_raw_bids(raw, path, **options, verbose="error").fpath


def remove_run(path):
    for file in path.parent.glob(path.name.replace("_meg.fif", "_*")):
        if file.name.count("_") == path.name.count("_"):
            file.unlink()
    if not any(path.parent.glob("*.fif")):
        shutil.rmtree(path.parents[1])


def edit_json(path, **changes):
    old = json.loads(path.read_text()) if path.is_file() else {}
    content = {k: v for k, v in (old | changes).items() if v is not None}
    path.write_text(json.dumps(content))


def hash_files(folder, skipped="derivatives"):
    files = (p for p in folder.rglob("*") if p.is_file() and skipped not in p.parts)
    return {
        p.relative_to(folder).as_posix(): hashlib.sha256(p.read_bytes()).hexdigest()
        for p in files
    }


def read_results(out):
    """Give what a study's folder holds, without the times at which it was written."""
    found = {}
    for path in (path for path in out.rglob("*") if path.is_file()):
        if path.parent.name == ".locks":
            continue
        if path.suffix == ".fif":
            raw = mne.io.read_raw(path, verbose="error")
            content = (
                raw.get_data().tobytes(),
                raw.info["bads"],
                raw.info["meas_date"],
            )
        elif path.parent.name == "records":
            record = json.loads(path.read_text())
            content = record | {"files": list(record["files"])}
        else:
            content = path.read_text("utf-8").replace("\tunchanged\t", "\tcleaned\t")
        found[path.relative_to(out).as_posix()] = content
    return found
