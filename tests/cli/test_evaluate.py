import json
import os
import subprocess
import sys
from pathlib import Path

import mne
import pytest
from helpers import join_rows, scramble, table_rows
from numpy.testing import assert_allclose

import mne_optarray as opt
from mne_optarray.cli import main

pytestmark = pytest.mark.usefixtures("coarse_cortex")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def evaluate(*arguments):
    assert main(["evaluate", *map(str, arguments), "--json", "scores.json"]) == 0
    return json.loads(Path("scores.json").read_text())["arrays"]


@pytest.mark.parametrize(
    ("flags", "heading"),
    [
        (["--scalp", "12x1", "--scalp", "12x2"], "12 radial  12 dual-axis"),
        pytest.param(
            [], "64 radial  64 triaxial  Neuromag", marks=pytest.mark.accuracy
        ),
    ],
)
def test_a_comparison_runs_with_no_display(flags, heading):
    environment = {**os.environ, "MPLBACKEND": "tkagg", "DISPLAY": ""}
    command = [Path(sys.executable).with_name("mne-optarray"), "evaluate", *flags]
    run = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert (run.returncode, run.stderr) == (0, "")
    assert run.stdout.index("after HFC") < run.stdout.index("Assumed noise")
    assert heading in run.stdout
    assert os.listdir() == ["report.html"]


def test_a_small_helmet_scales_the_head_for_all(anatomy, capsys):
    helmet = opt.make_scalp_array(anatomy.scaled(0.8), n_sensors=20, offset=0.004)
    Path("child.tsv").write_text(join_rows(table_rows(helmet, 1000)))
    child, virtual = evaluate("child.tsv", "--scalp", "30x2", "--offset", "1cm")
    scale = child["assumptions"]["head_scale"]
    assert scale == pytest.approx(0.8, abs=0.015)
    size = f"{100 * child['assumptions']['circumference']:.1f} cm"
    assert size in capsys.readouterr().out
    assert size in child["notes"][0]
    for key in ("head_scale", "int_order", "ext_order"):
        assert child["assumptions"][key] == virtual["assumptions"][key]
    assert virtual["scores"]["gap_min"]["value"] == pytest.approx(0.01, abs=1e-6)
    assert sorted(os.listdir()) == ["child.tsv", "scores.json"]


def test_a_recording_keeps_its_position_unless_refitted(radial):
    moved = scramble(radial, 0)
    mne.io.write_info("moved.fif", moved)
    (kept,) = evaluate("moved.fif")
    assert_allclose(kept["dev_head_t"], moved["dev_head_t"]["trans"], atol=1e-6)
    assert kept["assumptions"]["fit_clearance"] is None
    mne.io.write_info("plain.fif", radial)
    (fitted,) = evaluate("plain.fif", "--refit", "--clearance", "5mm", "--overwrite")
    assert fitted["assumptions"]["fit_clearance"] == 0.005


def test_a_placeholder_transform_is_not_a_position(radial):
    info = radial.copy().set_montage(None)
    for channel, original in zip(info["chs"], radial["chs"], strict=True):
        channel["loc"] = original["loc"].copy()
        channel["loc"][2] -= 0.05
    mne.io.write_info("uncoregistered.fif", info)
    (scores,) = evaluate("uncoregistered.fif", "--head-scale=1")
    assert scores["dev_head_t"][2][3] == pytest.approx(0.05, abs=0.003)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("missing.tsv", "no file"),
        ("eeg.fif", "no MEG channels"),
        ("nowhere.fif", "no positions"),
        ("inside.fif", "inside the head"),
        ("small.tsv --head-scale 1", "Scale the head by 0."),
        ("--scalp 20 --int-order 8", "more moments"),
        ("--scalp 64x4", "64x3"),
        ("--scalp 20@quspin,nose=3fT", "noise="),
        ("--scalp 20x3@fieldline", "has 2 axis"),
        ("--scalp 20 --region moter", "Did you mean 'motor'"),
        ("--room loud", "quiet, typical, moving"),
        ("--gain-error 2", "with a unit"),
        ("--gain-error 200%", "--gain-error"),
        ("--age five", "in years"),
        ("--age 5 --head-scale 0.8", "Give one"),
        ("--offset 6.5", "with a unit"),
        ("--subject nobody --subjects-dir .", "no subject folder"),
        ("--trans small.tsv", "trans"),
        ("--out small.tsv", "--overwrite"),
        ("small.tsv --out small.tsv --overwrite", "named twice"),
        ("--out same --json same", "named twice"),
        ("--out nowhere/report.html", "no folder"),
        ("int_order.tsv", "int_order.tsv"),
    ],
)
def test_bad_input_is_one_line(arguments, cause, capsys):
    mne.io.write_info("eeg.fif", mne.create_info(3, 100, "eeg"))
    mne.io.write_info("nowhere.fif", mne.create_info(3, 100, "mag"))
    small = opt.make_hemisphere_array(30, 0.08)
    mne.io.write_info("inside.fif", small)
    Path("small.tsv").write_text(join_rows(table_rows(small)))
    before = {path: path.read_bytes() for path in Path().iterdir()}
    with pytest.raises(SystemExit) as stop:
        sys.exit(main(["evaluate", *arguments.split()]))
    assert stop.value.code != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_real_helmets(data):
    nottingham, ucl = evaluate(
        data / "helmets/M1p5_adult_S_info.tsv",
        data / "fil/sub-noise_positions.tsv",
        "--out=report.html",
    )
    for array, n_sensors in ((nottingham, 64), (ucl, 34)):
        assert array["scores"]["n_sensors"]["value"] == n_sensors
        assert not any(score["error"] for score in array["scores"].values())
    assert "G2-MW-Y" in " ".join(ucl["notes"])
    size = f"{100 * ucl['assumptions']['circumference']:.1f} cm"
    assert size in Path("report.html").read_text(encoding="utf-8")
