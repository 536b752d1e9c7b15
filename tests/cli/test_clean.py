import os
from pathlib import Path

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_optarray as opt
from mne_optarray.cli import main
from mne_optarray.io import outputs

SETUP = {"duration": 8, "gain_error": 0.03, "angle_error": 2, "rng": 0}
FAULTS = [("reversed", "<b>"), ("swapped", "S005-Z", "S020-Z"), ("flat", "S006-Z")]


@pytest.fixture(scope="module")
def recordings():
    info = opt.make_scalp_array(n_sensors=24, n_axes=3)
    info.rename_channels({"S001-Y": "<b>"})
    faults = [*FAULTS, ("railed", "S007-Z", 2, 2.2)]
    artefacts = {"movement": 3e-10, "dental": 2e-12}
    return opt.simulate_recording(
        info, interference=1e-11, faults=faults, artefacts=artefacts, **SETUP
    )


@pytest.fixture(autouse=True)
def files(recordings, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    recordings[0].save("run_raw.fif")
    recordings[1].save("room_raw.fif")
    return {path: path.read_bytes() for path in Path().iterdir()}


@pytest.mark.usefixtures("pictures")
def test_clean(recordings, files, capsys):
    assert main(["clean", "run_raw.fif", "--empty-room", "room_raw.fif"]) == 0
    printed = capsys.readouterr()
    assert "S006-Z marked bad" in printed.out
    assert "Calibrating" in printed.err
    assert {path: path.read_bytes() for path in files} == files
    assert len(os.listdir()) == 6
    raw, room = map(mne.io.read_raw, ("clean_raw.fif", "clean_empty-room_raw.fif"))
    assert raw.info["bads"] == room.info["bads"] == ["S006-Z"]
    assert raw.annotations.description.tolist() == ["BAD_railed"]
    assert room.get_data("data").std() < 1.25 * 10e-15 * 500**0.5
    # What is left is the brain, as MNE's own projector would leave it, and own noise.
    brain = opt.simulate_recording(
        recordings[0].info, interference=0, opm_noise=0, **SETUP
    )[0]
    brain.info["bads"] = raw.info["bads"]
    whole = brain.get_data("data", 3000).std()
    brain = brain.add_proj(raw.info["projs"]).apply_proj().get_data("data", 3000)
    assert brain.std() > 0.7 * whole
    # The run is too short to fit a filter to the slow movement, so a trace of it stays.
    left = raw.get_data("data", 3000) - brain
    assert left.std() < 0.005 * 3e-10
    assert np.diff(left).std() < 1.4 * 2**0.5 * 10e-15 * 500**0.5
    # The saved filter takes another untouched run all the way.
    run = mne.io.read_raw("run_raw.fif")
    with pytest.warns(RuntimeWarning, match=r"S007-Z \(railed\)"):
        again = opt.read_filter("clean-filter.npz").apply(run)
    assert_allclose(
        again.get_data("data", 3000), raw.get_data("data", 3000), atol=1e-17
    )
    assert_allclose(
        *([ch["loc"] for ch in x.info["chs"]] for x in (again, raw)), atol=1e-6
    )
    page = Path("clean.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;: reversed" in page
    assert "<b>: reversed" not in page
    assert page.count("data:image/png") >= 4


def test_a_result_with_no_room_does_not_keep_the_last_ones():
    Path("clean_empty-room_raw.fif").write_text("old")
    assert main(["clean", "run_raw.fif", "--recipe=none", "--quiet"]) == 1
    assert (
        main(["clean", "run_raw.fif", "--recipe=none", "--quiet", "--overwrite"]) == 0
    )
    assert not Path("clean_empty-room_raw.fif").exists()


@pytest.mark.parametrize("command", ["clean", "evaluate"])
@pytest.mark.filterwarnings("ignore:Subject 'bare'")
def test_a_subject_with_no_head_frame_is_refused(subjects_dir, capsys, command):
    options = ["--subject=bare", f"--subjects-dir={subjects_dir}", "--quiet"]
    assert main([command, "run_raw.fif", *options]) == 1
    assert "no trans and no fiducials, so its head could" in capsys.readouterr().err


def test_check(capsys):
    assert main(["check", "run_raw.fif", "--out", "faults.html"]) == 0
    assert "Found 4 fault(s)" in capsys.readouterr().out
    assert "S007-Z: railed" in Path("faults.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run_raw.fif --out run_raw.fif --overwrite", "named twice"),
        ("run_raw.fif --out room_raw.fif", "--overwrite"),
        ("run_raw.fif --out clean.txt", "must end in .fif"),
        ("run_raw.fif --recipe wiener", "has no stage"),
        ("none_raw.fif", "no file"),
    ],
)
def test_bad_input_is_one_line(files, capsys, arguments, cause):
    assert main(["clean", *arguments.split()]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert {path: path.read_bytes() for path in Path().iterdir()} == files


def test_a_failed_write_leaves_nothing(files):
    from mne_optarray.io.destinations import write_together

    def fail(path):
        raise OSError("The disk is full")

    raw = mne.io.RawArray(np.zeros((1, 5)), mne.create_info(1, 100))
    writers = {
        Path("a_raw.fif"): lambda path: outputs.save_recording(raw, path),
        Path("a.html"): fail,
    }
    with pytest.raises(OSError, match="disk is full"):
        write_together(writers, {}, False)
    assert set(Path().iterdir()) == set(files)
