"""A study in one command, followed into MNE."""

import json
import shutil
from pathlib import Path

import joblib
import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest

import mne_optarray as opt
from mne_optarray.cli import main
from mne_optarray.study import runs
from mne_optarray.study.overview import make_table
from trials.study import write_study

pytestmark = pytest.mark.usefixtures("coarse_cortex")
DAMAGED = "sub-02/meg/sub-02_task-tones_run-02_meg.fif"


def make_study(root, n_subjects):
    with mne.use_log_level("error"):
        write_study(root, n_subjects, 2)
    (root / DAMAGED).write_bytes((root / DAMAGED).read_bytes()[:200_000])
    return root


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    root = make_study(tmp_path_factory.mktemp("study"), 2)
    assert main(["clean", str(root), "--quiet"]) == 1
    return root


def read_runs(root, subject):
    out = root / "derivatives" / "mne-optarray"
    paths = mne_bids.find_matching_paths(out, subject, tasks="tones", extensions=".fif")
    return paths, [mne_bids.read_raw_bids(path, verbose="error") for path in paths]


def list_times(root):
    files = (root / "derivatives").rglob("sub-*_*")
    files = [path for path in files if Path(DAMAGED).stem[:-4] not in path.name]
    return {path: path.stat().st_mtime_ns for path in files}


def check_derivatives(root, subject):
    paths, parts = read_runs(root, subject)
    raw = mne.concatenate_raws(parts)
    assert raw.info["bads"] == ["S004-Z"]
    events, names = mne.events_from_annotations(raw)
    epochs = mne.Epochs(raw, events, names, preload=True)
    assert len(epochs) == len(events) - 1 == 19  # the railed trial
    room = mne_bids.read_raw_bids(paths[0].find_empty_room(), verbose="error")
    cov = mne.compute_raw_covariance(room, rank="info")
    forward = opt.make_forward(raw.info)
    inverse = mne.minimum_norm.make_inverse_operator(
        raw.info, forward, cov, loose=0, depth=None, fixed=True, rank="info"
    )
    response = epochs.average().crop(0.1, 0.1)
    estimate = mne.minimum_norm.apply_inverse(response, inverse, method="sLORETA")
    peak = forward["source_rr"][np.abs(estimate.data).argmax()]
    assert np.linalg.norm(peak - [-0.05, 0.01, 0.06]) < 0.02


def test_the_derivatives_join_and_localise(study):
    check_derivatives(study, "01")
    out = study / "derivatives" / "mne-optarray"
    description = json.loads((out / "dataset_description.json").read_text())
    assert description["DatasetType"] == "derivative"
    (events,) = out.glob("sub-01/meg/*tones_run-01*events.tsv")
    assert set(pd.read_csv(events, sep="\t").value) == {7}


def test_the_page_leads_with_the_damaged_run(study):
    out = study / "derivatives" / "mne-optarray"
    table = pd.read_csv(out / "study.tsv", sep="\t")
    assert table.status.tolist()[0] == "failed"
    assert "cut short" in table.notes[0]
    assert table.recurring[1:].tolist() == ["S003"] * 3
    assert (table.shielding[1:] > 20).all()
    page = (out / "study.html").read_text(encoding="utf-8")
    assert "S003 is faulty in 2 of 2 sessions" in page
    assert all(f'href="{x}"' in page and (out / x).is_file() for x in table.report[1:])


def test_a_second_call_does_only_what_is_missing_or_changed(study, tmp_path):
    root = Path(shutil.copytree(study, tmp_path / "copy"))
    before = list_times(root)
    with pytest.warns(RuntimeWarning, match="cut short"):
        assert set(opt.clean_study(root).status) == {"failed", "unchanged"}
    assert list_times(root) == before
    next(root.glob("derivatives/*/filters/sub-01*run-02*")).unlink()
    table = opt.clean_study(root, subjects=["sub-01"]).sort_values("run")
    assert table.status.tolist() == ["unchanged", "cleaned"]
    mne.concatenate_raws(read_runs(root, "01")[1])
    assert len(pd.read_csv(table.attrs["out"] / "study.tsv", sep="\t")) == 4
    (channels,) = root.glob("sub-02/meg/*run-01_channels.tsv")
    channels.write_bytes(channels.read_bytes().replace(b"good", b"bad", 1))
    with pytest.warns(RuntimeWarning, match="cut short"):
        assert "cleaned" in set(opt.clean_study(root, subjects="02").status)
    with pytest.raises(ValueError, match=r"no subject 09\. It has 01, 02"):
        opt.clean_study(root, subjects=["09"])


@pytest.fixture
def files(study, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, path in zip("ab", sorted(study.glob("sub-01/meg/*meg.fif")), strict=True):
        mne.io.read_raw(path).save(f"{name}_raw.fif")
    return ["a_raw.fif", "b_raw.fif"]


def test_a_sensor_that_changes_slots_is_named(files, capsys):
    raw = mne.io.read_raw(files[1], preload=True)
    raw[[0, 1, 20, 21]] = raw.get_data([20, 21, 0, 1])
    raw.save(files[1], overwrite=True)
    assert main(["clean", *files, "--quiet", "--recipe", "none"]) == 0
    said = " ".join(capsys.readouterr().out.split())
    assert "S001-Z, S001-Y, S011-Z, S011-Y changed slots since a" in said
    assert Path("cleaned/b_clean_raw.fif").is_file()


def test_an_interrupted_run_leaves_no_file(files, monkeypatch):
    def draft(self, cleaning, scratch, *room):
        (scratch / "half_raw.fif").write_bytes(b"half")
        raise KeyboardInterrupt

    monkeypatch.setattr(runs.Run, "draft", draft)
    assert main(["clean", *files, "--quiet", "--recipe", "none"]) == 130
    assert not [path for path in Path("cleaned").rglob("*.*") if path.is_file()]


def test_outliers_come_first():
    usual = {"status": "cleaned", "n_faults": 1, "signal_kept": 0.8, "notes": ""}
    rows = [
        usual
        | {"run": str(n), "participant": str(n), "session": "", "shielding": level}
        for n, level in enumerate([30, 31, 12, 29, 30])
    ]
    table = make_table(rows)
    assert (table.run[0], table.attention[0]) == ("2", "little shielding")
    assert not any(table.attention[1:])


@pytest.mark.parametrize("fmt", ["short", "single"])
def test_a_run_is_streamed_and_never_rounded_to_integers(tmp_path, monkeypatch, fmt):
    raw = opt.simulate_recording(opt.make_scalp_array(n_sensors=30), duration=5, rng=0)[
        0
    ]
    for channel in raw.info["chs"]:
        channel["cal"] = 1e-14
    mne.io.RawArray(raw.get_data(), raw.info).save(tmp_path / "a_raw.fif", fmt=fmt)
    raw = mne.io.read_raw(tmp_path / "a_raw.fif")
    source = mne_bids.BIDSPath("01", task="tones", root=(root := tmp_path / "study"))
    mne_bids.write_raw_bids(raw, source, verbose="error")
    with monkeypatch.context() as patch:
        patch.setattr(mne.io.BaseRaw, "load_data", None)
        assert opt.clean_study(root, recipe="hfc:1").status.tolist() == ["cleaned"]
    expected = opt.clean_recording(raw, recipe="hfc:1").raw.get_data()
    (found,) = read_runs(root, "01")[1]
    assert np.abs(found.get_data() - expected).max() < 1e-6 * np.abs(expected).max()


@pytest.mark.accuracy
def test_participants_go_to_a_dask_cluster(study, tmp_path):
    distributed = pytest.importorskip("distributed")
    root = Path(shutil.copytree(study, tmp_path / "copy"))
    next(root.glob("derivatives/*/filters/sub-02*")).unlink()
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config("dask"),
        pytest.warns(RuntimeWarning, match="cut short"),
    ):
        table = opt.clean_study(root)
        counts = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(counts.values()) > 0
    assert sorted(table.status) == ["cleaned", "failed", "unchanged", "unchanged"]


@pytest.mark.accuracy
def test_six_participants_in_one_command(tmp_path):
    root = make_study(tmp_path, 6)
    assert main(["clean", str(root), "--jobs", "2", "--quiet"]) == 1
    for subject in ("01", "03", "04", "05", "06"):
        check_derivatives(root, subject)
