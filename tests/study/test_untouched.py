"""A study changes the MEG samples, and copies or adds to all else."""

import shutil
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest
from helpers import join_rows, table_rows
from numpy.testing import assert_allclose, assert_array_equal
from stand_ins import DAY, add_run, edit_json, stand_in_for_cleaning

import mne_optarray as opt

ROOT = Path("study")
MEG = ROOT / "derivatives/mne-optarray/sub-01/meg"
STEM = ROOT / "sub-01/meg/sub-01_task-a"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    STEM.parent.mkdir(parents=True)
    edit_json(ROOT / "dataset_description.json", Name="A study", BIDSVersion="1.9.0")


def read(path):
    return pd.read_csv(path, sep="\t", dtype=str, keep_default_na=False)


def draw_events(rng):
    onsets = np.sort(rng.choice(np.arange(-5, 38), 12, replace=False)) / 10
    table = {"onset": onsets, "duration": rng.choice(["0", "0.05", "n/a"], 12)}
    table["trial_type"] = rng.choice(["left", "right", "n/a", "go/stop"], 12)
    if rng.random() < 0.7:
        table["value"] = rng.choice([["1", "1"], ["S1", "S2"]][rng.integers(2)], 12)
    return pd.DataFrame(table | {"RT": rng.choice(["0.30", "n/a", "é"], 12)})


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_all_but_the_meg_samples_comes_through(seed):
    rng, has_fault = np.random.default_rng(seed), seed % 2
    info = opt.make_scalp_array(n_sensors=20, sensor="quspin")
    faults = [("railed", "S007-Z", 2.02, 2.1), ("flat", "S009-Z")] * has_fault
    raw = opt.simulate_recording(info, duration=4, faults=faults, rng=seed)[0]
    raw.add_proj(mne.compute_proj_raw(raw, n_mag=1, n_grad=0))
    others = mne.create_info(["STI 014", "EOG", "AUX"], 1000.0, ["stim", "eog", "misc"])
    values = rng.normal(size=(3, 4000)).astype(np.float32).astype(float)
    values[0] = rng.integers(1, 200, 4000) * (np.arange(4000) % 300 == 100)
    raw.add_channels([mne.io.RawArray(values, others)], force_update_info=True)
    raw.set_meas_date(DAY).annotations.append(0.53, 0.1, "loose", [["S003-Z"]])
    if has_fault:
        raw.annotations.append([1.01, 3.01], [0.2, 0], ["BAD_cough", "EDGE boundary"])
    raw.save(f"{STEM}_meg.fif")
    draw_events(rng).to_csv(f"{STEM}_events.tsv", sep="\t", index=False)
    types = [*["MEGMAG"] * 20, "TRIG", "VEOG", "MISC"]
    channels = pd.DataFrame({"name": raw.ch_names, "type": types, "units": "T"})
    channels = channels.assign(status="good", status_description="checked, twice")
    channels.to_csv(f"{STEM}_channels.tsv", sep="\t", index=False)

    assert opt.clean_study(ROOT).status.tolist() == ["cleaned"]
    (events,), given = MEG.glob("*events.tsv"), read(f"{STEM}_events.tsv")
    pd.testing.assert_frame_equal(read(events)[:12], given)
    added = {"BAD_cough", "BAD_railed", "EDGE boundary"} if has_fault else set()
    assert set(read(events).trial_type[12:]) == added
    if not has_fault:  # as BIDS has it for a file with the name of a raw one
        assert events.read_bytes() == (STEM.parent / events.name).read_bytes()
    channels.loc[8, "status"] = "bad" if has_fault else "good"
    pd.testing.assert_frame_equal(read(next(MEG.glob("*channels.tsv"))), channels)
    found = mne.io.read_raw(path := next(MEG.glob("*.fif")))
    assert_array_equal(found.get_data(others.ch_names), values)
    assert not found.info["projs"][-1]["active"]
    for note in raw.annotations:
        (own,) = found.annotations[found.annotations.description == note["description"]]
        assert own.get("ch_names", ()) == note.get("ch_names", ())
        assert_allclose(own["onset"], note["onset"], atol=1e-6)
    theirs = mne_bids.read_raw_bids(
        mne_bids.get_bids_path_from_fname(path), verbose="error"
    )
    assert added <= set(theirs.annotations.description)


@pytest.mark.parametrize(
    "text",
    [
        "Onset\tDuration\tTrial_Type\n0.1\t0\tgo\n",
        '"onset";"duration";"trial_type"\r\n\r\n"0,1";"0";"go"\r\n',
        "onset,duration,trial_type,\n0.1,0,go,\n",
    ],
)
def test_a_table_that_was_typed_gives_a_clean_one(monkeypatch, text):
    stand_in_for_cleaning(monkeypatch)
    add_run(ROOT, "01", "a")
    Path(f"{STEM}_events.tsv").write_text(text, newline="")
    opt.clean_study(ROOT)
    (events,) = MEG.glob("*events.tsv")
    assert events.read_text() == "onset\tduration\ttrial_type\n0.1\t0\tgo\n"


def test_a_damaged_sidecar_is_named_and_costs_no_result(monkeypatch):
    stand_in_for_cleaning(monkeypatch)
    add_run(ROOT, "01", "a")
    opt.clean_study(ROOT)
    before = {path: path.read_bytes() for path in MEG.iterdir()}
    Path(f"{STEM}_meg.json").write_text('{"TaskName": "a",}')
    with pytest.warns(RuntimeWarning, match="task-a_meg.json is not a JSON sidecar"):
        table = opt.clean_study(ROOT)
    assert (
        "Stale results were left in place for sub-01_task-a" in table.attrs["notes"][-1]
    )
    assert {path: path.read_bytes() for path in MEG.iterdir()} == before


def test_every_recording_gets_a_row_and_positions_are_inherited(monkeypatch):
    stand_in_for_cleaning(monkeypatch)
    helmet = opt.make_scalp_array(n_sensors=12, n_axes=2)
    rows = [[name, "MEGMAG", "fT", "good"] for name in helmet.ch_names]
    Path(f"{STEM}_channels.tsv").write_text(
        join_rows([["name", "type", "units", "status"], *rows])
    )
    positions = STEM.with_name("sub-01_positions.tsv")
    positions.write_text(join_rows(table_rows(helmet, 1000)))
    edit_json(ROOT / "task-a_meg.json", SamplingFrequency=500, PowerLineFrequency=50)
    values = np.random.default_rng(0).normal(0, 1e3, (2000, 24))
    values.astype(">f4").tofile(f"{STEM}_meg.bin")
    (folder := STEM.with_name("sub-01_task-b_meg")).mkdir()
    (folder / "config").touch()
    with pytest.warns(RuntimeWarning, match="sub-01_task-b failed"):
        table = opt.clean_study(ROOT).sort_values("run")
    assert table.status.tolist() == ["cleaned", "failed"]
    found = mne.io.read_raw(next(MEG.glob("*.fif")))
    assert_allclose(np.diff(found.get_data()), 1e-15 * np.diff(values.T), atol=1e-17)
    ours, true = ([ch["loc"][:3] for ch in i["chs"]] for i in (found.info, helmet))
    assert_allclose(ours, true, atol=1e-6)
    assert set(read(next(MEG.glob("*channels.tsv"))).units) == {"T"}
    shutil.rmtree(folder)


@pytest.mark.parametrize(
    ("ending", "text"),
    [
        ("channels.tsv", ""),
        ("channels.tsv", "label\ttype\nS001\tMEGREFMAG\n"),
        ("meg.json", '{"PowerLineFrequency": "European"}'),
    ],
)
def test_a_sidecar_that_cannot_be_used_is_not_passed_over(monkeypatch, ending, text):
    stand_in_for_cleaning(monkeypatch)
    add_run(ROOT, "01", "a")
    Path(f"{STEM}_{ending}").write_text(text)
    with pytest.warns(RuntimeWarning, match="sub-01_task-a"):
        assert opt.clean_study(ROOT).status.tolist() == ["failed"]


@pytest.mark.parametrize("written", [60, "60", "60 Hz"])
def test_the_mains_frequency_may_be_text(monkeypatch, written):
    stand_in_for_cleaning(monkeypatch)
    add_run(ROOT, "01", "a")
    edit_json(Path(f"{STEM}_meg.json"), PowerLineFrequency=written)
    opt.clean_study(ROOT)
    assert mne.io.read_info(next(MEG.glob("*_meg.fif")))["line_freq"] == 60
