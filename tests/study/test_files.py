"""A study never loses, replaces or mixes up a file."""

import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from stand_ins import (
    add_run,
    edit_json,
    hash_files,
    make_raw,
    read_results,
    remove_run,
    save_raw,
    stand_in_for_cleaning,
)

import mne_optarray as opt
from mne_optarray.cli import main
from mne_optarray.study import records, sessions

pytestmark = pytest.mark.filterwarnings("ignore:.* failed:RuntimeWarning")
OUT = Path("study/derivatives/mne-optarray")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    stand_in_for_cleaning(monkeypatch)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def root():
    for subject in ("01", "02"):
        add_run(Path("study"), subject, "a", int(subject))
        add_run(Path("study"), subject, "noise", 10 + int(subject))
    return Path("study")


def read_overview(out=OUT):
    return pd.read_csv(out / "study.tsv", sep="\t").set_index("run")


def refuse(folder, error, cause, *arguments, **options):
    before = hash_files(folder, "")
    with pytest.raises(error, match=cause):
        opt.clean_study(*arguments, **options)
    assert hash_files(folder, "") == before


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize(
    "name",
    [
        "a_clean_raw.fif",
        "a_clean_empty-room_raw.fif",
        "a_clean_raw-1.fif",
        "link_raw.fif",
    ],
)
def test_no_output_is_an_input(folder, name, overwrite):
    save_raw(Path("a_raw.fif")), save_raw(Path("room_raw.fif"))
    if name == "link_raw.fif":
        Path(name).symlink_to(save_raw(Path("a_clean_raw.fif")))
    else:
        save_raw(Path(name))
    options = {"overwrite": overwrite, "empty_room": "room_raw.fif"}
    refuse(folder, ValueError, "is an input", [name, "a_raw.fif"], ".", **options)


def test_the_command_refuses_that_too(capsys):
    names = [save_raw(Path(name)).name for name in ("a_clean_raw.fif", "a_raw.fif")]
    assert main(["clean", *names, "--out", "."]) == 1
    assert "a_clean_raw.fif is an input" in capsys.readouterr().err


def test_another_participant_does_not_replace_the_first(folder):
    first, second = (
        [save_raw(Path(f"p0{p}/run{n}_raw.fif"), p + n) for n in (1, 2)] for p in (1, 2)
    )
    opt.clean_study(first)
    refuse(folder, FileExistsError, "another recording, ../p01/run1_raw.fif", second)
    assert set(opt.clean_study(second, overwrite=True).status) == {"cleaned"}
    refuse(folder, FileExistsError, "another recording", first)


def test_runs_whose_names_would_meet_get_a_file_each(folder):
    names = ("run (1)_raw.fif", "run-1_raw.fif", "empty_room_raw.fif")
    table = opt.clean_study([save_raw(Path(name)) for name in names])
    assert set(table.status) == {"cleaned"}
    assert len(list(Path("cleaned").glob("*_raw.fif"))) == 3
    assert "that of an empty room" in table.set_index("run").notes["empty_room"]
    twins = [save_raw(Path(name)) for name in ("x/b_raw.fif", "y/B_raw.fif")]
    refuse(folder, ValueError, "would both be written", twins)


def test_a_processed_twin_gets_a_file_of_its_own(root):
    opt.clean_study(root)
    twin = root / "sub-01/meg/sub-01_task-a_proc-notch_meg.fif"
    save_raw(twin, 7)
    assert set(opt.clean_study(root, subjects="01").status) == {"cleaned"}
    assert {path.name for path in OUT.glob("sub-01/meg/*task-a*.fif")} == {
        "sub-01_task-a_proc-optarray_meg.fif",
        "sub-01_task-a_acq-notch_proc-optarray_meg.fif",
    }


@pytest.mark.parametrize("name", ["README", "participants.tsv", "study.html"])
def test_a_folder_keeps_its_own_files(folder, root, name):
    Path("mine").mkdir()
    Path("mine", name).write_text("mine")
    refuse(folder, FileExistsError, f"{name} exists", root, "mine")


def test_an_edited_result_is_not_lost(folder, root):
    opt.clean_study(root)
    (table,) = OUT.glob("sub-01/meg/*task-a*channels.tsv")
    for path in (table, OUT / "README"):
        path.write_text("mine")
    assert set(opt.clean_study(root).status) == {"unchanged"}
    assert (OUT / "README").read_text() == "mine"
    refuse(folder, FileExistsError, "was edited", root, bursts=False)
    shutil.rmtree(root / "sub-01")
    before = hash_files(OUT / "sub-01", "")
    opt.clean_study(root)
    assert hash_files(OUT / "sub-01", "") == before
    assert read_overview().status["sub-01_task-a"] == "outdated"


def test_a_result_that_was_edited_in_its_middle_is_not_lost(folder):
    opt.clean_study([path := save_raw(Path("a_raw.fif"), n_times=400_000)])
    with Path("cleaned/a_clean_raw.fif").open("r+b") as stream:
        stream.seek(5_000_000)
        stream.write(b"mine")
    refuse(folder, FileExistsError, "was edited", [path], bursts=False)


def test_an_input_that_is_replaced_during_the_work_fails_its_run(monkeypatch):
    path = save_raw(Path("a_raw.fif"))
    monkeypatch.setattr(sessions, "_draft_report", lambda *_: save_raw(path, 1))
    assert "has changed during the work" in opt.clean_study([path]).notes.item()
    assert not list(Path("cleaned").glob("*.fif"))


def test_calls_for_one_run_take_turns_and_a_killed_ones_draft_goes():
    Path("count").write_text("0")

    def count(_):
        with records.open_scratch(Path(), "a") as scratch:
            assert not list(scratch.iterdir())
            (scratch / "draft").write_text(Path("count").read_text())
            Path("count").write_text(str(int((scratch / "draft").read_text()) + 1))
        return scratch

    (count(None) / "half").mkdir(parents=True)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(count, range(12)))
    assert Path("count").read_text() == "13"


def test_a_destination_that_cannot_be_written_is_refused_at_once(
    folder, root, monkeypatch
):
    Path("file").touch()
    refuse(folder, NotADirectoryError, "not a folder", root, "file/out")
    (OUT / "reports/sub-02_task-a.html").mkdir(parents=True)
    refuse(folder, IsADirectoryError, "is a folder", root, overwrite=True)
    monkeypatch.setattr(os, "access", lambda *_: False)  # root may write anywhere
    refuse(folder, PermissionError, "cannot be written", root, "other")


def test_links_of_git_annex_are_replaced_and_not_written_through(folder, root):
    opt.clean_study(root)
    (store := Path(".git/annex/objects")).mkdir(parents=True)
    for number, path in enumerate([p for p in root.rglob("*") if p.is_file()]):
        path.symlink_to(path.rename(store / f"key{number}{path.suffix}").absolute())
    before = hash_files(store)
    assert set(opt.clean_study(root, bursts=False).status) == {"cleaned"}
    assert hash_files(store) == before
    next(root.glob("sub-02/meg/*task-a*.fif")).resolve().unlink()  # datalad drop
    assert set(opt.clean_study(root, bursts=False).status) == {"unchanged"}


@pytest.mark.parametrize("naming", ["neuromag", "bids"])
def test_the_parts_of_a_fif_file_are_one_run(naming):
    raw = make_raw(0, n_times=90_000)
    raw.save("long_meg.fif", split_size="2MB", split_naming=naming, buffer_size_sec=1)
    assert len(list(Path().glob("*.fif"))) > 1
    for name in ("run.fif", "run-1.fif", "room_raw.fif"):  # which are no parts
        save_raw(Path(name))
    table = opt.clean_study(sorted(Path().glob("*.fif")), empty_room="room_raw.fif")
    assert sorted(table.run) == ["long", "run", "run-1"]
    assert mne.io.read_raw("cleaned/long_clean_raw.fif").n_times == raw.n_times


def test_a_mistyped_empty_room_is_refused(folder):
    runs = [save_raw(Path(f"{name}_raw.fif")) for name in "ab"]
    refuse(folder, FileNotFoundError, "no empty room", runs, empty_room="rom.fif")


def test_one_job_for_each_participant(root, monkeypatch):
    """A job starts and ends while the drafts of another lie in the folder."""
    draft_report = sessions._draft_report

    def start_other(cleaning, run, scratch):
        if run.participant == "01":
            opt.clean_study(root, subjects="02")
        draft_report(cleaning, run, scratch)

    monkeypatch.setattr(sessions, "_draft_report", start_other)
    assert opt.clean_study(root, subjects="01").status.tolist() == ["cleaned"]
    assert len(read_overview()) == 2
    assert len(pd.read_csv(OUT / "participants.tsv", sep="\t")) == 2


def test_inherited_sidecars_and_dates_count(root):
    opt.clean_study(root)
    (own,) = root.glob("sub-01/meg/*task-a*channels.tsv")
    (inherited := root / "task-a_channels.tsv").write_bytes(own.read_bytes())
    own.unlink()
    opt.clean_study(root)
    inherited.write_bytes(inherited.read_bytes().replace(b"good", b"bad", 1))
    opt.clean_study(root, subjects="02")
    assert read_overview().status["sub-01_task-a"] == "outdated"
    scans = root / "sub-01/sub-01_scans.tsv"
    scans.write_bytes(scans.read_bytes().replace(b"2024-", b"1924-"))
    assert sorted(opt.clean_study(root).status) == ["cleaned", "unchanged"]
    raw = mne.io.read_raw(next(OUT.glob("sub-01/meg/*task-a*.fif")))
    assert (raw.info["bads"], raw.info["meas_date"].year) == (["S001-Z"], 1924)
    made_from = json.loads((OUT / "records/sub-01_task-a.json").read_text())[
        "made_from"
    ]
    assert "../../task-a_channels.tsv" in made_from["inputs"]
    assert made_from["empty_rooms"] == ["../../sub-01/meg/sub-01_task-noise_meg.fif"]
    assert (made_from["version"], made_from["options"]["recipe"]) == (
        opt.__version__,
        "references+bursts+temporal+room",
    )


def test_results_stay_when_their_files_are_archived():
    runs = [save_raw(Path(f"raw/{name}_raw.fif")) for name in "abc"]
    opt.clean_study(runs)
    runs[0].unlink()
    opt.clean_study(runs)
    assert Path("cleaned/a_clean_raw.fif").is_file()


def edit(root, rng):
    """Change one thing in a data set."""
    subject, task = rng.choice(["01", "02", "03"]), rng.choice(["a", "b", "noise"])
    files = sorted(root.glob("sub-*/meg/*.fif"))
    file, kind = files[rng.integers(len(files))], rng.integers(7)
    sidecar, seed = file.with_suffix(".json"), int(rng.integers(1000))
    if kind == 0:
        add_run(root, subject, task, seed)
    elif kind == 1 and sum("noise" not in f.name for f in files) > 1:
        remove_run(file)
    elif kind == 2:
        file.write_bytes(file.read_bytes()[:500])
    elif kind == 3:
        table = file.with_name(file.name.replace("meg.fif", "channels.tsv"))
        table.write_bytes(table.read_bytes().replace(b"good", b"bad", 1))
    elif kind == 4:
        (scans,) = file.parents[1].glob("*scans.tsv")
        scans.write_bytes(scans.read_bytes().replace(b"2024-", b"1924-"))
    elif kind == 5:
        edit_json(root / "meg.json", InstitutionName=f"Lab {seed}")
    elif "noise" not in file.name:
        room = f"sub-{subject}/meg/sub-{subject}_task-noise_meg.fif"
        edit_json(sidecar, AssociatedEmptyRoom=room)


def interrupt(monkeypatch, countdown):
    """End a call just before it moves or removes a file for the so-manieth time."""

    def guard(function):
        def guarded(*arguments, **options):
            nonlocal countdown
            if (countdown := countdown - 1) == 0:
                raise KeyboardInterrupt
            return function(*arguments, **options)

        return guarded

    for name in ("replace", "unlink"):
        monkeypatch.setattr(Path, name, guard(getattr(Path, name)))


@pytest.mark.parametrize(
    "seed",
    [*range(3), *(pytest.param(n, marks=pytest.mark.accuracy) for n in range(3, 60))],
)
def test_any_history_ends_as_one_fresh_call(root, seed):
    rng = np.random.default_rng(seed)
    add_run(root, "01", "b", 3)
    for _ in range(6):
        for _ in range(rng.integers(3)):
            edit(root, rng)
        if results := sorted(OUT.glob("*/*/*/*")) * (rng.random() < 0.3):
            results[rng.integers(len(results))].unlink()
        before = hash_files(root)
        name = rng.choice([f.name for f in sorted(root.glob("*/*/*task-[ab]_meg.fif"))])
        picks = [{}, {"subjects": name[4:6]}, {"tasks": name[12]}][rng.integers(3)]
        options = {"bursts": bool(rng.choice([1, 1, 0])), **picks}
        with pytest.MonkeyPatch.context() as patch, suppress(KeyboardInterrupt):
            interrupt(patch, rng.integers(1, 120) * (rng.random() < 0.6))
            opt.clean_study(root, overwrite=bool(rng.random() < 0.15), **options)
        assert hash_files(root) == before
    opt.clean_study(root)
    opt.clean_study(root, fresh := root / "derivatives" / "fresh")
    assert hash_files(root) == before
    # The results of runs that have gone or have failed stay, beside those.
    ours, expected = read_results(OUT), read_results(fresh)
    for name in (name for name in expected if name.startswith(("sub-", "filters"))):
        assert ours[name] == expected[name]


def test_a_helmet_may_be_named_from_the_home_folder(folder, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(folder))
    raw = make_raw(0)
    opt.write_array("h.fif", raw.info)
    raw.save("a_raw.fif")
    table = opt.clean_study(["a_raw.fif"], "out", helmet="~/h.fif")
    assert table.status.tolist() == ["cleaned"]
