"""Triggers, lost samples and sidecars, as labs have them."""

import json
from datetime import UTC, datetime

import mne
import numpy as np
import openpyxl
import pytest
from helpers import axes, join_rows, positions, table_rows
from makers import NAMES, RATE, write_cmeg, write_lvm, write_session, write_table
from numpy.testing import assert_allclose, assert_array_equal

import mne_optarray as opt
from mne_optarray import checks
from mne_optarray.sensors.events import merge_events, read_events

COUNT = 2400
pytestmark = pytest.mark.filterwarnings("ignore:.*HelmConfig.tsv is missing")


@pytest.fixture(scope="module")
def helmet():
    return opt.make_scalp_array(n_sensors=12, n_axes=2)


@pytest.fixture
def volts():
    rng = np.random.default_rng(0)
    volts = rng.normal(0, 0.01, (7, COUNT))
    volts[3:] += rng.normal(0, 0.1, COUNT)
    return volts


@pytest.mark.parametrize("level", [3.3, 5.0, 5.02])
def test_noisy_trigger_lines_give_their_events_and_their_code(tmp_path, volts, level):
    volts[2] += level  # a line that rests high
    for row, start in ((0, 100), (1, 500), (0, 1199), (1, 1200), (2, 2000)):
        volts[row, start : start + 60] += level * (-1 if row == 2 else 1)
    write_table(tmp_path)
    write_cmeg(tmp_path / "run_meg_001.cMEG", volts[:, :1200])
    raw = opt.read_recording(write_cmeg(tmp_path / "run_meg_002.cMEG", volts[:, 1200:]))
    assert raw.info["sfreq"] == RATE  # though the second part's times start again
    assert not len(raw.annotations)
    expected = [[100, 0, 1], [500, 0, 2], [1199, 0, 3], [2000, 0, 4]]
    assert mne.find_events(raw).tolist() == expected
    assert merge_events(read_events(raw)).tolist() == [100, 500, 1199, 2000]
    singly = [raw.get_data("stim", at, at + 1) for at in range(1195, 1205)]
    assert_array_equal(np.hstack(singly), raw.get_data("stim")[:, 1195:1205])


@pytest.mark.parametrize("place", [600, 650, 1200])
@pytest.mark.parametrize("gap", [0.02, 0.05])
def test_a_gap_in_the_times_is_annotated_and_jitter_is_not(tmp_path, volts, place, gap):
    write_table(tmp_path)
    jitter = np.random.default_rng(0).uniform(0, 0.002, COUNT // 120).repeat(120)
    times = 3.8e9 + np.arange(COUNT) / RATE + jitter

    def read(times):
        for number, part in ((1, slice(1200)), (2, slice(1200, None))):
            path = write_cmeg(
                tmp_path / f"run_meg_00{number}.cMEG", volts[:, part], times[part]
            )
        return opt.read_recording(path)

    assert not len(read(times).annotations)
    with pytest.warns(RuntimeWarning, match="so samples are missing"):
        raw = read(times + gap * (np.arange(COUNT) >= place))
    assert raw.info["sfreq"] == pytest.approx(RATE, 0.002)
    assert_allclose(raw.annotations.onset * raw.info["sfreq"], [place], atol=0.01)
    assert raw.n_times == pytest.approx(COUNT + gap * RATE, abs=3)


@pytest.mark.parametrize("seconds", [4, "4.0"])
def test_a_missing_last_part_is_noticed(tmp_path, volts, seconds):
    write_table(tmp_path)
    facts = {"RecordingDuration": seconds, "PowerLineFrequency": "n/a"}
    (tmp_path / "run_meg.json").write_text(json.dumps(facts))
    with pytest.raises(FileNotFoundError, match="part 002 is missing"):
        opt.read_recording(write_cmeg(tmp_path / "run_meg_001.cMEG", volts))
    with pytest.warns(RuntimeWarning, match="says 4 s, but the samples last 2 s"):
        opt.read_recording(write_cmeg(tmp_path / "run_meg.cMEG", volts))
    assert (
        opt.read_recording(write_cmeg(tmp_path / "run_meg_002.cMEG", volts)).duration
        == 4
    )


def test_a_session_info_gives_its_gain_and_date_beside_a_plain_list(tmp_path, volts):
    first = "MEG Data, recording started 03/10/2025 - 14:00:00"
    write_session(tmp_path, "patient_012", "1/3x", first)
    listing = "name\ttype\tstatus\nab [y]\tMEGMAG\tbad\nAB [Q]\tMEGMAG\tbad\n"
    (tmp_path / "patient_012_channels.tsv").write_text(listing)
    with pytest.warns(RuntimeWarning, match=r"marks AB \[Q\] bad, but the recording"):
        raw = opt.read_recording(write_cmeg(tmp_path / "patient_012.cMEG", volts))
    assert_allclose(raw.get_data(NAMES[3:]), volts[3:] * 1e-9 / 0.9)
    assert raw.info["meas_date"] == datetime(2025, 10, 3, 14, tzinfo=UTC)
    assert raw.info["bads"] == ["AB [Y]"]
    write_session(tmp_path, "patient_012", "1 or 3x")
    with pytest.raises(ValueError, match="OPM Gain"):
        opt.read_recording(tmp_path / "patient_012.cMEG")


def test_a_table_that_was_sorted_is_noticed(tmp_path, volts):
    path = write_cmeg(tmp_path / "run_meg.cMEG", volts)
    write_table(tmp_path, sensor="MEG MAG")
    assert opt.read_recording(path).get_channel_types().count("mag") == 4
    write_table(tmp_path, [f"{name}\0" for name in NAMES])
    assert opt.read_recording(path).ch_names[:7] == NAMES
    write_table(tmp_path, [*NAMES[:-1], ""])
    with pytest.raises(ValueError, match="a channel with no name"):
        opt.read_recording(path)
    write_table(tmp_path, sorted(NAMES))
    with pytest.raises(ValueError, match="a trigger has a sensor's samples"):
        opt.read_recording(path)
    write_session(tmp_path)
    with pytest.raises(ValueError, match="has them in another order"):
        opt.read_recording(path)


def test_a_helmet_keeps_the_calibration_and_takes_a_labs_own_files(
    tmp_path, volts, helmet
):
    path = write_cmeg(tmp_path / "run_meg.cMEG", volts)
    write_table(tmp_path)
    head, *slots = table_rows(helmet)[:5]
    slots[0][4:] = [f"{1.08 * float(x)}" for x in slots[0][4:]]
    rows = [
        [*head, "Sensor"],
        *([*r, n] for r, n in zip(slots, NAMES[3:], strict=True)),
    ]
    rows += [[*row, "none"] for row in table_rows(helmet)[5:]]
    (config := tmp_path / "run_HelmConfig.tsv").write_text(join_rows(rows))
    expected = opt.read_recording(path).get_data("mag")
    assert_allclose(expected[0], volts[3] * 1e-9 / 2.7 / 1.08, rtol=1e-5)
    as_info = opt.read_recording(path, helmet=opt.read_array(config))
    files = {
        "head_transform": tmp_path / "ours.tsv",
        "digitization": tmp_path / "ours.xyz",
    }
    np.savetxt(files["head_transform"], mne.transforms.translation(0, 0, 0.01))
    np.savetxt(
        files["digitization"], [[0, 0.1, 0], [-0.08, 0, 0], [0.08, 0, 0]], header="3\n"
    )
    as_file = opt.read_recording(
        path, helmet=config.rename(tmp_path / "a.tsv"), **files
    )
    for raw in (as_info, as_file):
        assert_array_equal(raw.get_data("mag"), expected)
    assert_allclose(as_file.info["dev_head_t"]["trans"][:3, 3], [0, 0, 0.01], atol=1e-9)


@pytest.fixture
def columns():
    pulses = 1.0 * (np.arange(300) // 20 % 5 == 2)
    field = np.random.default_rng(0).normal(size=300)
    counter = (65_000 + 4 * np.arange(300)) % 2**16
    analogue = {"A1": 5 * np.roll(pulses, 40) + field / 100, "A2": 3 * field}
    return {
        "Y1": field,
        "Z1": -field,
        "DI1": pulses,
        **analogue,
        "MUX_Counter1": counter,
    }


def test_an_lvm_has_its_triggers_its_list_and_any_number_of_headers(tmp_path, columns):
    (tmp_path / "a_channels.tsv").write_text("name\tstatus\nZ1\tbad\n")
    times = np.arange(300) % 64 / 375
    raw = opt.read_recording(write_lvm(tmp_path / "a.lvm", columns, times, every=64))
    assert raw.get_channel_types() == [
        "mag",
        "mag",
        "stim",
        "stim",
        "misc",
        "misc",
        "stim",
    ]
    assert (raw.info["bads"], raw.info["sfreq"], len(raw.annotations)) == (
        ["Z1"],
        375,
        0,
    )
    assert_allclose(raw.get_data("Y1")[0], 1e-12 * columns["Y1"], atol=1e-18)
    assert mne.find_events(raw)[:2].tolist() == [[40, 0, 1], [80, 0, 2]]


def test_what_an_lvm_has_lost_is_annotated(tmp_path, columns, monkeypatch):
    columns["MUX_Counter1"][200:] += 40
    columns["Y1"][50:52] = np.nan
    with pytest.warns(RuntimeWarning) as caught:
        raw = opt.read_recording(path := write_lvm(tmp_path / "a.lvm", columns))
    assert len(caught) == 2
    assert np.isfinite(raw.get_data()).all()
    assert_allclose(raw.annotations.onset * 375, [50, 200], atol=0.01)
    assert raw.n_times == 310
    assert raw.annotations[0]["ch_names"] == ("Y1",)
    monkeypatch.setattr(checks, "_find_memory_limit", lambda: 1e4)
    with pytest.raises(ValueError, match=r"Reading a\.lvm needs about"):
        opt.read_recording(path)


def test_a_bin_in_double_precision_is_refused(tmp_path, helmet):
    rows = [[name, "MEGMAG", "fT", "good"] for name in helmet.ch_names]
    (tmp_path / "a_channels.tsv").write_text(
        join_rows([["name", "type", "units", "status"], *rows])
    )
    (tmp_path / "a_positions.tsv").write_text(join_rows(table_rows(helmet, 1000)))
    facts = {"SamplingFrequency": 500, "PowerLineFrequency": 50}
    (tmp_path / "a_meg.json").write_text(json.dumps(facts))
    values = np.random.default_rng(0).normal(0, 1e3, (2000, 24))
    values.astype(">f4").tofile(path := tmp_path / "a_meg.bin")
    with pytest.warns(RuntimeWarning, match="fiducials"):
        assert opt.read_recording(path).n_times == 2000
    values.astype(">f8").tofile(path)
    with (
        pytest.raises(ValueError, match="double precision"),
        pytest.warns(RuntimeWarning),
    ):
        opt.read_recording(path)
    with (
        pytest.raises(ValueError, match="double precision"),
        np.errstate(invalid="ignore"),
    ):
        opt.clean_recording(mne.io.read_raw_fil(path, verbose="error"))


@pytest.fixture
def fif(tmp_path, helmet):
    (folder := tmp_path / "sub-1" / "meg").mkdir(parents=True)
    data = np.random.default_rng(0).normal(0, 1e-12, (24, 100))
    mne.io.RawArray(data, helmet).save(path := folder / "sub-1_task-a_meg.fif")
    return path


def test_an_inherited_list_counts(fif, tmp_path):
    (tmp_path / "task-a_channels.tsv").write_text("name\tstatus\nS002-Y\tbad\n")
    (tmp_path / "task-b_channels.tsv").write_text("name\tstatus\nS003-Y\tbad\n")
    assert opt.read_recording(fif).info["bads"] == ["S002-Y"]


def test_a_coregistered_helmet_brings_its_head_position(fif, helmet, tmp_path):
    markers = positions(helmet)[:12:2] / 4
    shift = np.array([0, 0.01, 0.02])
    table = tmp_path / "measured.tsv"
    np.savetxt(
        table, 100 * (markers + shift), header="x\ty\tz", comments="", delimiter="\t"
    )
    montage = mne.channels.make_dig_montage(
        nasion=[0.1, 0.1, 0],
        lpa=[0.02, 0, 0],
        rpa=[0.18, 0, 0],
        hpi=markers + shift + [0.1, 0, 0],
    )
    for measured, units in (
        (table, "cm"),
        (1000 * (markers + shift), "mm"),
        (montage, "auto"),
    ):
        placed = opt.coregister_array(helmet, markers, measured, units=units)
        found = opt.read_recording(fif, helmet=placed).info["dev_head_t"]["trans"]
        assert_allclose(found[:3, 3], shift, atol=1e-6)


@pytest.mark.parametrize(
    ("heading", "depth"), [("depth", 7), ("Depth (cm)", 0.7), ("depth", 0.007)]
)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_depth_slides_a_sensor_toward_the_head(fif, helmet, heading, depth, sign):
    holders = opt.make_array_info(
        positions(helmet), sign * axes(helmet), ch_names=helmet.ch_names
    )
    rows = [[f"S{k:03d}"] * 2 + [f"{depth}" * (k == 2)] for k in range(1, 13)]
    (table := fif.with_name("slots.tsv")).write_text(
        join_rows([["sensor", "slot", heading], *rows])
    )
    moves = positions(
        opt.read_recording(fif, helmet=holders, slots=table).info
    ) - positions(helmet)
    assert_allclose(moves[2:4], [-0.007 * axes(helmet)[2]] * 2, atol=1e-9)
    assert_allclose(np.delete(moves, [2, 3], axis=0), 0, atol=1e-9)


def test_a_hidden_sheet_gives_way_to_a_visible_one(tmp_path, helmet):
    book, rows = openpyxl.Workbook(), table_rows(helmet)
    for sheet, count in ((book.active, 13), (book.create_sheet(), 25)):
        for row in rows[:count]:
            sheet.append(row)
    book.worksheets[0].sheet_state, book.active = "hidden", 1
    book.save(tmp_path / "a.xlsx")
    assert opt.read_array(tmp_path / "a.xlsx")["nchan"] == 24
