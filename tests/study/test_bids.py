"""Each run of a BIDS data set gets its own empty room, and a valid derivative."""

import json
import shutil
import struct
from datetime import timedelta
from pathlib import Path

import mne_bids
import numpy as np
import pandas as pd
import pytest
from stand_ins import DAY, add_run, edit_json, read_results, stand_in_for_cleaning

import mne_optarray as opt

ROOT = Path("study")
OUT = ROOT / "derivatives" / "mne-optarray"
RELEASED = Path(__file__).parents[1] / "released" / "study"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    stand_in_for_cleaning(monkeypatch)
    monkeypatch.chdir(tmp_path)


def clean(**options):
    return opt.clean_study(ROOT, **options).set_index("run")


def name_rooms(run, *rooms):
    names = [str(room.relative_to(ROOT)) for room in rooms]
    edit_json(
        run.with_suffix(".json"),
        AssociatedEmptyRoom=names[0] if len(names) == 1 else names,
    )


def read_cleaned(task, **labels):
    path = mne_bids.BIDSPath(
        "01", None, task, processing="optarray", root=OUT, **labels
    )
    return path.update(datatype="meg", suffix="meg", extension=".fif")


@pytest.mark.parametrize("task", ["emptyroom", "Noise", "NoiseBefore", "noise220622"])
def test_a_room_is_no_participant(task):
    add_run(ROOT, "01", "a"), add_run(ROOT, "01", "noisewords")
    room = add_run(ROOT, "01", task)
    assert clean().empty_room.to_dict() == dict.fromkeys(
        ["sub-01_task-a", "sub-01_task-noisewords"], room.name
    )
    assert "<th>Empty room</th>" in (page := (OUT / "study.html").read_text("utf-8"))
    assert room.name in page


def test_each_run_gets_the_room_that_it_names():
    runs = [add_run(ROOT, "01", "a", run=number) for number in (1, 2, 3)]
    rooms = [add_run(ROOT, "01", "nobody", seed, run=seed) for seed in (1, 2)]
    gone = rooms[0].with_name("gone_meg.fif")
    name_rooms(runs[0], gone, rooms[1], rooms[0])
    name_rooms(runs[1], rooms[0])
    uri = f"bids::{rooms[1].relative_to(ROOT).as_posix()}"
    edit_json(runs[2].with_suffix(".json"), AssociatedEmptyRoom=uri)
    table = clean().sort_index()
    assert table.empty_room.tolist() == [rooms[n].name for n in (1, 0, 1)]
    assert "gone_meg.fif, which is not there" in table.notes.iloc[0]
    assert "The empty room changed" in table.notes.iloc[1]
    for number, source in zip((1, 2, 3), (rooms[1], rooms[0], rooms[1]), strict=True):
        found = read_cleaned("a", run=number).find_empty_room(use_sidecar_only=True)
        ours, true = (
            opt.read_recording(path).get_data() for path in (found.fpath, source)
        )
        assert np.ptp(ours - true) < 1e-18  # the stand-in subtracts one level


def test_a_run_with_no_room_is_told_why():
    name_rooms(add_run(ROOT, "01", "a"), ROOT / "gone_meg.fif")
    add_run(ROOT, "02", "a"), add_run(ROOT, "02", "noise", n_sensors=9)
    table = clean().sort_index()
    assert table.empty_room.tolist() == ["None was found", "None could be used"]
    assert "which is not there" in table.notes.iloc[0]
    assert "task-noise_meg.fif was not used" in table.notes.iloc[1]


@pytest.mark.parametrize("subject", ["01", "emptyroom"])
def test_two_systems_each_get_their_own_room(subject):
    rooms = []
    for days, (system, count) in enumerate((("opm", 6), ("squid", 9))):
        setup = {"acquisition": system, "n_sensors": count}
        add_run(ROOT, "01", "a", **setup)
        if subject == "emptyroom":
            setup |= {"day": (day := DAY + timedelta(days)), "session": f"{day:%Y%m%d}"}
        rooms.append(add_run(ROOT, subject, "noise", **setup).name)
    assert clean().sort_index().empty_room.tolist() == rooms


def test_the_room_of_the_nearest_day_is_taken():
    add_run(ROOT, "01", "a")
    for days in (-9, 2, 30):
        day = DAY + timedelta(days)
        add_run(ROOT, "emptyroom", "noise", day=day, session=f"{day:%Y%m%d}")
    assert "ses-20240107" in clean().empty_room.item()


def test_the_derivative_has_valid_names_and_inherited_metadata():
    runs = [add_run(ROOT, "01", "a", run=number) for number in (1, 2)]
    add_run(ROOT, "01", "noise")
    for sidecar in (run.with_suffix(".json") for run in runs):
        edit_json(sidecar, Manufacturer=None)
    edit_json(ROOT / "task-a_meg.json", Manufacturer="QuSpin", Instructions="Listen")
    clean()
    endings = ("meg.fif", "meg.json", "channels.tsv")
    assert {path.name for path in (OUT / "sub-01/meg").iterdir()} == {
        "sub-01_coordsystem.json",
        *(f"sub-01_task-noise_proc-optarray_{end}" for end in endings),
        *(f"sub-01_task-a_run-{n}_proc-optarray_{e}" for n in (1, 2) for e in endings),
        *(f"sub-01_task-a_run-{n}_events.{e}" for n in (1, 2) for e in ("tsv", "json")),
    }
    path = read_cleaned("a", run=1)
    metadata = json.loads(path.fpath.with_suffix(".json").read_text())
    assert (metadata["Manufacturer"], metadata["Instructions"]) == ("QuSpin", "Listen")
    raw = mne_bids.read_raw_bids(path, verbose="error")
    assert raw.annotations.description.tolist() == ["tone"]


def write_lvm(stem, names, data):
    head = "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t.\n"
    head += "***End_of_Header***\n\nY_Unit_Label" + "\tpT" * len(names)
    head += "\t\n***End_of_Header***\nX_Value\t" + "\t".join(names) + "\tComment"
    rows = np.c_[np.arange(data.shape[1]) / 1000, data.T]
    np.savetxt(f"{stem}_meg.lvm", rows, "%.6f", "\t", header=head, comments="")


def write_cmeg(stem, names, data):
    rows = np.vstack([np.arange(data.shape[1]) / 1000, data])
    for number, block in enumerate(np.hsplit(rows, 2), start=1):
        content = struct.pack(">II", *block.shape) + block.astype(">f8").tobytes()
        Path(f"{stem}_meg_{number:03d}.cMEG").write_bytes(content)


@pytest.mark.parametrize("write", [write_lvm, write_cmeg])
def test_a_makers_file_keeps_its_events_bad_channels_and_date(write):
    (ROOT / "sub-01/meg").mkdir(parents=True)
    edit_json(ROOT / "dataset_description.json", Name="OPM")
    names = [f"Z{n}" if write is write_lvm else f"{n} [Z]" for n in range(1, 7)]
    stem = ROOT / "sub-01/meg/sub-01_task-a"
    write(stem, names, np.random.default_rng(0).normal(size=(6, 400)))
    status = ["good", "bad", *["good"] * 4]
    channels = {"name": names, "type": "MEGMAG", "V0x2FnT": 2.7, "status": status}
    events = {"onset": [0.1, 0.3], "duration": 0, "trial_type": "tone", "value": 7}
    first = min(ROOT.glob("sub-01/meg/*_meg*")).name
    scans = {"filename": [f"meg/{first}"], "acq_time": "1924-03-04T10:00:00"}
    for path, table in (
        (f"{stem}_channels.tsv", channels),
        (ROOT / "task-a_events.tsv", events),
        (ROOT / "sub-01/sub-01_scans.tsv", scans),
    ):
        pd.DataFrame(table).to_csv(path, sep="\t", index=False)
    slots = {str(n): f"S00{n}" for n in range(1, 7)}
    table = clean(helmet=opt.make_scalp_array(n_sensors=6), slots=slots)
    assert table.status.to_dict() == {"sub-01_task-a": "cleaned"}
    raw, numbers = mne_bids.read_raw_bids(
        read_cleaned("a"), return_event_dict=True, verbose="error"
    )
    assert (raw.n_times, raw.info["bads"], numbers) == (400, [names[1]], {"tone": 7})
    assert raw.annotations.onset == pytest.approx([0.1, 0.3])
    assert raw.info["meas_date"].year == 1924
    path.write_text(path.read_text().replace("1924-03-04T", "03/04/1924 "))
    with pytest.warns(RuntimeWarning, match="Write it as 2024-01-31T10:00:00"):
        clean(helmet=opt.make_scalp_array(n_sensors=6), slots=slots)


def test_a_study_of_the_last_release_is_resumed():
    """Commit be540f0 wrote these folders, whose reports are left out."""
    shutil.copytree(RELEASED, ".", dirs_exist_ok=True)
    out = Path("bids/derivatives/mne-optarray")
    old = mne_bids.BIDSPath(
        "01", None, "a", processing="optarray", root=out, datatype="meg"
    )
    assert len(mne_bids.read_raw_bids(old, verbose="error").annotations) == 1
    assert opt.clean_study("bids").status.tolist() == ["cleaned"]
    opt.clean_study("bids", "bids/derivatives/fresh")
    assert read_results(out) == read_results(Path("bids/derivatives/fresh"))
    # The record of a file names no recording, so its results may be another's.
    with pytest.raises(FileExistsError, match="from another recording"):
        opt.clean_study("files/a_raw.fif")
    assert opt.clean_study("files/a_raw.fif", overwrite=True).status.item() == "cleaned"
    assert opt.clean_study("files/a_raw.fif").status.item() == "unchanged"


def test_a_record_that_is_damaged_or_of_a_later_release_costs_no_file():
    add_run(ROOT, "01", "a")
    clean()
    record = OUT / "records/sub-01_task-a.json"
    edit_json(record, format_version=3)
    with pytest.raises(ValueError, match="Upgrade"):
        clean()
    edit_json(record, format_version=2, files={"../../README": None})
    with pytest.warns(RuntimeWarning, match="outside the study's folder"):
        with pytest.raises(FileExistsError, match="not written from this input"):
            clean()
        assert clean(overwrite=True).status.item() == "cleaned"
    assert (ROOT / "README").is_file()
