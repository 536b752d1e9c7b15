"""The files in ``released`` were written by releases. Never write them again.

Commit be540f0 wrote the filters for ``moving_raw.fif``, and every twentieth sample of
what they make of it, and the helmet's tables. Commit 6836788 did the same for the
filter of version 3. Commit e3f298f wrote the filters "version4", "wiener" and "tsss",
the study "chosen" (told to choose the Wiener filter), and what each filter's matrices
alone make of that recording. Commit 76422c2 wrote the other filters and recordings, and
commit 9909e51 the rest.
"""

import json
import shutil
from functools import partial
from pathlib import Path

import mne
import numpy as np
import pytest
from helpers import axes, positions
from numpy.testing import assert_allclose

import mne_optarray as opt
from mne_optarray.sweeps.cache import read_entry

FOLDER = Path(__file__).with_name("released")


@pytest.mark.parametrize("name", ["array_positions.tsv", "array-info.fif"])
def test_arrays_open_whole(name):
    expected = opt.make_scalp_array(n_sensors=4, n_axes=2, rim="high")
    info = opt.read_array(FOLDER / name)
    assert (info.ch_names, info["bads"]) == (expected.ch_names, ["S002-Y"])
    assert_allclose(positions(info), positions(expected), atol=1e-6)
    assert_allclose(axes(info), axes(expected), atol=1e-5)
    # A table held no coil type, and was read as QuSpin's.
    assert info["chs"][0]["coil_type"] == (8002 if name.endswith("tsv") else 8101)


def test_every_key_of_the_scores_keeps_its_value():
    def compare(now, then):
        if isinstance(then, dict):
            for key in then.keys() - {"versions", "notes"}:
                compare(now[key], then[key])
        elif isinstance(then, list):
            for pair in zip(now, then, strict=True):
                compare(*pair)
        else:
            assert now == (pytest.approx(then, 1e-4) if type(then) is float else then)

    (stored,) = json.loads((FOLDER / "scores.json").read_text())["arrays"]
    info = opt.make_scalp_array(n_sensors=12, n_axes=2, sensor="point", rim="high")
    perfect = {"gain_error": 0, "angle_error": 0}
    compare(opt.evaluate_array(info, name="12 dual-axis", **perfect).to_dict(), stored)


@pytest.mark.parametrize("name", ["sweep", "sweep_isr"])
def test_a_sweeps_cells_open_and_are_computed_anew(tmp_path, name):
    cache = shutil.copytree(FOLDER / name, tmp_path / "sweep")
    stored = {path: path.read_bytes() for path in cache.iterdir()}
    for path, content in stored.items():
        values = json.loads(content)["values"]
        assert read_entry(path).values == {k: float(v) for k, v in values.items()}
    cap = partial(opt.make_scalp_array, rim="high")
    table = opt.sweep(cap, {"n_sensors": [20]}, ["attenuation"], cache=cache)
    assert table.value[0] == pytest.approx(-10.36737, 1e-5)
    assert len([*cache.iterdir()]) == len(stored) + 1
    assert all(path.read_bytes() == content for path, content in stored.items())


@pytest.mark.parametrize("goal", ["source", "sensor"])
def test_a_saved_filter_applies_as_it_did(goal):
    run, then = (mne.io.read_raw(FOLDER / f"{n}_raw.fif") for n in ("run", goal))
    now = opt.read_filter(FOLDER / f"{goal}-filter.npz").apply(run)
    assert_allclose(now.get_data(), then.get_data(), atol=1e-17)
    assert_allclose(axes(now.info), axes(then.info), atol=1e-6)
    assert len(now.info["projs"]) == len(then.info["projs"])


def test_the_marks_of_a_cleaned_recording_still_hold():
    source, sensor = (
        (opt.read_filter(FOLDER / f"{n}-filter.npz"), FOLDER / f"{n}_raw.fif")
        for n in ("source", "sensor")
    )
    cleaned = mne.io.read_raw(source[1])
    again = source[0].apply(cleaned)  # a projection, which must not mend a second time
    assert_allclose(again.get_data(), cleaned.get_data(), atol=1e-17)
    with pytest.raises(ValueError, match="cannot be done twice"):
        sensor[0].apply(mne.io.read_raw(sensor[1]))


@pytest.mark.parametrize(
    "name", ["bursts", "temporal", "bands", "version3", "version4"]
)
def test_a_filter_with_further_steps_has_its_matrices_and_its_search(name, tmp_path):
    run = mne.io.read_raw(FOLDER / "moving_raw.fif")
    if name == "version4":
        run.set_channel_types({"S016-X": "misc"}, on_unit_change="ignore")
    stored = opt.read_filter(FOLDER / f"{name}-filter.npz")
    stored.save(tmp_path / "again-filter.npz")
    now = stored.apply(run).get_data()
    again = opt.read_filter(tmp_path / "again-filter.npz").apply(run).get_data()
    assert_allclose(again, now, atol=1e-19)
    if name == "bands":
        assert_allclose(now[:, ::20], np.load(FOLDER / "bands-output.npy"), atol=1e-17)
        return
    # An average cannot be searched, so it shows the matrices alone.
    average = mne.EvokedArray(run.get_data(), run.info)
    with pytest.warns(RuntimeWarning, match="Only the matrices"):
        plain = stored.apply(average).data
    assert_allclose(
        plain[:, ::20], np.load(FOLDER / f"{name}-matrices.npy"), atol=1e-17
    )
    rows = mne.pick_types(run.info, meg=True)
    assert np.diff(now[rows]).std() < 1.01 * np.diff(plain[rows]).std()


def test_a_study_of_a_removed_recipe_opens_and_is_cleaned_anew(tmp_path):
    root = shutil.copytree(FOLDER / "chosen", tmp_path / "bids")
    stored = root / "derivatives/mne-optarray/records/recipe/chosen.json"
    before = stored.read_bytes()
    table = opt.clean_study(root)
    assert table.status.tolist() == ["cleaned"]
    assert "with the recipe wiener" in table.attrs["notes"][-1]
    assert stored.read_bytes() == before
    assert opt.clean_study(root).status.tolist() == ["unchanged"]


@pytest.mark.parametrize("name", ["wiener", "tsss"])
def test_a_filter_of_version_4_applies_as_it_did(name):
    run = mne.io.read_raw(FOLDER / "moving_raw.fif")
    run.set_channel_types({"S016-X": "misc"}, on_unit_change="ignore")
    now = opt.read_filter(FOLDER / f"{name}-filter.npz").apply(run).get_data()
    assert_allclose(now[:, ::20], np.load(FOLDER / f"{name}-output.npy"), atol=1e-17)


def test_a_helmets_markers_and_slots_still_place_a_recording(tmp_path):
    helmet = opt.make_scalp_array(n_sensors=4, n_axes=2, sensor="quspin")
    markers = FOLDER / "helmet_markers.tsv"
    points = np.loadtxt(markers, skiprows=1, usecols=(1, 2, 3))
    placed = opt.coregister_array(
        helmet, markers, np.add(points[::-1], [0, 0.01, 0.02])
    )
    assert len(points) == 10
    assert_allclose(placed["dev_head_t"]["trans"][:3, 3], [0, 0.01, 0.02], atol=1e-6)
    info = mne.create_info(helmet.ch_names, 100.0, "mag")
    mne.io.RawArray(np.full((8, 9), 1e-12), info).save(tmp_path / "a_raw.fif")
    slots = FOLDER / "helmet_slots.tsv"
    raw = opt.read_recording(tmp_path / "a_raw.fif", helmet=helmet, slots=slots)
    assert_allclose(positions(raw.info), positions(helmet), atol=1e-6)
