"""One recipe for a whole study, and its paragraph for a paper."""

import json
import shlex
import shutil

import mne
import pytest

import mne_optarray as opt
from mne_optarray.cli import main
from mne_optarray.study.methods import describe_differences, write_study_methods
from trials.study import write_study

pytestmark = pytest.mark.usefixtures("coarse_cortex")


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root = tmp_path_factory.mktemp("study")
    with mne.use_log_level("error"):
        write_study(root, 3, 1, n_sensors=12, duration=8)
    return root


def test_later_participants_take_the_same_recipe(root, tmp_path, monkeypatch):
    monkeypatch.setattr("mne_optarray.study.sessions._draft_report", lambda *_: None)
    early = shutil.copytree(root, tmp_path / "bids")
    shutil.move(early / "sub-03", tmp_path / "later")
    first = opt.clean_study(early)
    shutil.move(tmp_path / "later", early / "sub-03")
    table = opt.clean_study(early)
    assert sorted(table["status"]) == ["cleaned", "unchanged", "unchanged"]
    (recipe,) = {*first["recipe"], *table["recipe"]}
    assert table["signal_kept"].min() > 0.9
    methods = table.attrs["methods"]
    assert "3 run(s) of 3 participant(s)" in methods
    assert f"All runs took the recipe {recipe}" in methods
    out = early / "derivatives" / "mne-optarray"
    assert "Methods, for a paper" in (out / "study.html").read_text("utf-8")
    # The paragraph's command finds that there is nothing left to do.
    command = shlex.split(methods.rpartition("The command was: ")[2])[1:]
    monkeypatch.setattr("mne_optarray.study.sessions.plan_cleaning", None)
    assert main([str(early) if word == "BIDS_ROOT" else word for word in command]) == 0
    (sidecar,) = (out / "sub-03").rglob("*tones*_meg.json")
    assert (
        json.loads(sidecar.read_text())["SoftwareFilters"]["mne_optarray"]["Recipe"]
        == recipe
    )
    with pytest.raises(ValueError, match="events is for one recording"):
        opt.clean_study(early, events=[[0, 0, 1]])


def test_the_overview_says_when_runs_were_cleaned_in_different_ways():
    def describe(*texts):
        return describe_differences(
            [{"status": "cleaned", "recipe": t, "software": t} for t in texts]
        )

    assert not describe("hfc:2", "hfc:2")
    (text,) = describe("hfc:2", "room:3", "hfc:2", None)
    assert "3 different ways: hfc:2 (2), room:3 (1), by an earlier release (1)" in text


def test_the_methods_give_each_recipe_its_own_stages():
    row = {"status": "cleaned", "participant": "01", "software": "it", "command": ""}
    row |= dict.fromkeys(
        ["is_calibrated", "has_movement", "n_bursts", "signal_kept"], 0
    )
    texts = ("hfc:2+room:1", "hfc:2+room:1", "hfc:2")
    methods = write_study_methods([row | {"recipe": t, "n_bad": 1} for t in texts])
    lead, first, second = methods.split(" took the recipe ")
    assert "left out 1 channel(s) of each run" in lead
    assert lead.endswith("2 run(s)")
    assert "order 2" in first
    assert "empty room" in first
    assert "order 2" in second
    assert "empty room" not in second
