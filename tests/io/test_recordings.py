"""The makers' files, and damaged ones."""

import json
import struct
import zipfile
from datetime import UTC, datetime
from pathlib import Path

import mne
import numpy as np
import openpyxl
import pytest
from helpers import axes, join_rows, positions, table_rows
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import mne_optarray as opt
from mne_optarray.cli import main

RELEASED = Path(__file__).parents[1] / "released"
NAMES = ["Trigger 1", "AB [Z]", "AB [Y]", "NA [Z]", "NA [Y]", "R1 [Z]", "BNC 1"]
START = 3.8e9  # seconds since 1904


@pytest.fixture(scope="module")
def helmet():
    return opt.make_scalp_array(n_sensors=12, n_axes=2)


def write_cmeg(path, volts, first=0):
    times = START + (first + np.arange(volts.shape[1])) / 1200
    with path.open("wb") as stream:
        for block in np.array_split(np.vstack([times, volts]), 4, axis=1):
            stream.write(
                struct.pack(">II", *block.shape) + block.astype(">f8").tobytes()
            )


@pytest.fixture
def later(tmp_path, helmet):
    """A recording in two parts and a joined copy, in Cerca's later layout."""
    volts = np.random.default_rng(0).normal(0, 0.01, (7, 960))
    volts[0] = 5 * (np.arange(960) // 100 == 3)
    write_cmeg(tmp_path / "run_meg_001.cMEG", volts[:, :480])
    write_cmeg(tmp_path / "run_meg_002.cMEG", volts[:, 480:], 480)
    write_cmeg(tmp_path / "run_meg.cMEG", volts)
    kinds = ["TRIG  ", *["MEGMAG"] * 5, "MISC"]
    rows = [["name", "type", "nT0x2FV", "status"]]
    for name, kind in zip(NAMES, kinds, strict=True):
        gain = "2,7" if kind == "MEGMAG" else "volts"
        rows.append([name, kind, gain, "Bad" if name == "NA [Y]" else "Good"])
    (tmp_path / "run_channels.tsv").write_text(join_rows(rows))
    head, *slots = table_rows(helmet)
    slots[0][4:] = [f"{1.25 * float(x)}" for x in slots[0][4:]]
    sensors = ["AB Z", "AB Y", "NA Z", "NA Y"] + ["none"] * 20
    rows = [[*head, "Sensor"], *([*r, s] for r, s in zip(slots, sensors, strict=True))]
    (tmp_path / "run_HelmConfig.tsv").write_text(join_rows(rows) + "Helmet: adult\n")
    facts = {"SamplingFrequency": 1200, "PowerLineFrequency": 0}
    (tmp_path / "run_meg.json").write_text(json.dumps(facts))
    return tmp_path / "run_meg_002.cMEG", volts


def read(path, **options):
    with pytest.warns(RuntimeWarning, match=r"R1 \[Z\] are in no slot"):
        return opt.read_recording(path, **options)


@pytest.mark.parametrize("name", ["run_meg_002.cMEG", "run_meg.cMEG"])
def test_the_later_layout(later, helmet, name):
    raw, volts = read(later[0].with_name(name)), later[1]
    assert not raw.preload
    assert raw.get_channel_types() == ["stim", *["mag"] * 5, "misc", "stim"]
    expected = volts[1:6] * 1e-9 / 2.7 / np.array([[1.25], [1], [1], [1], [1]])
    assert_allclose(raw.get_data()[1:6], expected, rtol=1e-6)
    assert_allclose(raw.get_data([4, 2], 115, 700), expected[[3, 1], 115:700])
    assert mne.find_events(raw, "Trigger 1").tolist() == [[300, 0, 5]]
    assert mne.find_events(raw).tolist() == [[300, 0, 1]]
    assert (raw.info["bads"], raw.info["line_freq"]) == (["R1 [Z]", "NA [Y]"], None)
    assert raw.info["meas_date"] == datetime(2024, 5, 31, 11, 33, 20, tzinfo=UTC)
    assert_allclose(positions(raw.info)[1:5], positions(helmet)[:4], atol=1e-8)
    assert_allclose(axes(raw.info)[1:5], axes(helmet)[:4], atol=1e-8)
    assert not len(raw.annotations)


def test_the_head_is_placed_by_the_digitisation(later, helmet):
    turn, matrix = Rotation.from_euler("zx", [50, 20], degrees=True), np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = turn.as_matrix(), [0.3, 0.1, -0.2]
    points = [[0, 0, 0.1], [0.05, 0, 0.08], [0, 0.1, 0], [-0.08, 0, 0], [0.08, 0, 0]]
    np.savetxt(later[0].with_name("run_SensorTransform.tsv"), matrix, delimiter="\t")
    with pytest.warns(RuntimeWarning) as caught:
        assert opt.read_recording(later[0]).info["dev_head_t"] is None
    assert "run_digitisation.xyz is missing" in str(caught[-1].message)
    moved = turn.apply(points) + matrix[:3, 3]
    np.savetxt(later[0].with_name("run_digitisation.xyz"), moved, header="5\npoints")
    assert_allclose(read(later[0]).info["dev_head_t"]["trans"], np.eye(4), atol=1e-9)


@pytest.mark.parametrize(
    ("name", "size", "cause"),
    [
        ("run_channels.tsv", None, "run_channels.tsv or run_SessionInfo.txt"),
        ("run_meg_001.cMEG", None, "Part 001"),
        ("run_meg_002.cMEG", 20_000, "cut off or damaged after 240 samples"),
        ("run_channels.tsv", 80, "lists . channels"),
        ("run_meg.json", 10, "run_meg.json is damaged"),
    ],
)
def test_what_is_missing_is_named(later, name, size, cause):
    path = later[0].with_name(name)
    path.write_bytes(path.read_bytes()[:size]) if size else path.unlink()
    with pytest.raises((ValueError, FileNotFoundError), match=cause):
        opt.read_recording(later[0])


def test_a_typed_slot_table(later, helmet, tmp_path):
    table = tmp_path / "slots.csv"
    table.write_text("Our slots\n\nSlot ; Sensor\n s005 ;ab\nS002;NA\nS003;\n")
    placed = read(later[0], helmet=helmet, slots=table).info
    assert_allclose(positions(placed)[1:5], positions(helmet)[[8, 9, 2, 3]])
    for slots, cause in (
        ({"AB": "S099"}, "no slot S099"),
        ({"AB": "S001", "NA": "s001"}, "more than once"),
        ({"XY": "S001"}, "none of the slot table's sensors"),
        (None, "Give slots too"),
    ):
        with pytest.raises(ValueError, match=cause):
            opt.read_recording(later[0], helmet=helmet, slots=slots)


def test_the_real_cmeg_equals_its_conversion(data, capsys):
    options = {
        "helmet": data / "helmets/M1p5_adult_S_info.tsv",
        "slots": data / "cerca/slots.tsv",
    }
    path = data / "cerca/20220623_095714.cMEG"
    raw, theirs = (
        opt.read_recording(path, **options),
        mne.io.read_raw(data / "cerca/empty-room_raw.fif"),
    )
    assert (raw.info["sfreq"], f"{raw.info['meas_date']:%F}") == (1200, "2022-06-23")
    assert raw.get_channel_types().count("stim") == 9
    assert not raw.get_data("STI 014").any()  # though one line rests high
    assert raw.pick("mag").ch_names == theirs.ch_names
    assert_allclose(raw.get_data(), theirs.get_data(), rtol=1e-6)
    assert_allclose(positions(raw.info), positions(theirs.info), atol=1e-7)
    assert_allclose(axes(raw.info), axes(theirs.info), atol=1e-5)
    assert main(["check", str(path), *(f"--{k}={v}" for k, v in options.items())]) == 0
    assert "BG [Y]: reversed" in capsys.readouterr().out
    assert main(["check", str(path)]) == 1
    assert "--helmet and --slots" in capsys.readouterr().err


def test_the_real_lvm_equals_a_plain_parse(data):
    path = data / "quspin/quspin_N1_test_data.lvm"
    raw, values = opt.read_recording(path), np.loadtxt(path, skiprows=23).T
    assert (raw.info["sfreq"], raw.n_times) == (375, 39)
    assert_allclose(raw.get_data("mag"), 1e-12 * values[1:193])
    assert_array_equal(raw.get_data("stim")[:-1], values[193:204])
    assert len(raw.info["bads"]) == np.sum(~values[1:193].any(axis=1))
    assert f"{raw.info['meas_date']:%F %T}" == "2024-10-31 13:42:28"


@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_an_lvm_with_commas_is_placed_and_a_cut_one_refused(tmp_path, helmet, newline):
    text = (
        "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t,\n"
        "***End_of_Header***\n\nY_Unit_Label\tpT\tnT\t1|0\t\n***End_of_Header***\n"
        "X_Value\tY1\tZ1\tT1\tComment\n"
        "0,000000\t1,5\t2,5\t0\n0,002667\t-1,5\t3\t1\n0,005333\t0,5\t4\t0\n"
    )
    (path := tmp_path / "a.lvm").write_text(text, newline=newline)
    raw = opt.read_recording(path, helmet=helmet, slots={1: "S002"})
    assert_allclose(raw.get_data()[:, 0], [1.5e-12, 2.5e-9, 0, 0])
    assert_allclose(axes(raw.info)[:2], axes(helmet)[[3, 2]])
    path.write_text(text[:-5])
    with pytest.raises(ValueError, match="cut off after 2 whole"):
        opt.read_recording(path)


@pytest.fixture
def fif(tmp_path, helmet):
    data = np.random.default_rng(0).normal(0, 1e-12, (24, 5000))
    mne.io.RawArray(data, helmet).save(path := tmp_path / "sub-1_task-a_meg.fif")
    return path


@pytest.mark.parametrize("padding", [0, 50_000_000])
@pytest.mark.parametrize("lost", [1000, 96_016 + 56, 250_000, 10**9])
def test_a_damaged_fif_is_refused(fif, lost, padding, capsys):
    fif.write_bytes(fif.read_bytes()[:-lost] + bytes(padding))
    assert main(["clean", str(fif), "--out", str(fif.with_name("a_raw.fif"))]) == 1
    assert "damaged or cut short" in capsys.readouterr().err


def test_bad_channels_come_from_the_list_beside_a_file(fif, helmet):
    listing = "name\ttype\tstatus\ns002-y\t\uff2d\uff25\uff27\uff2d\uff21\uff27\tBad\n"
    fif.with_name("sub-1_task-a_channels.tsv").write_text(listing, encoding="utf-8")
    (table := fif.with_name("sub-1_task-a_positions.tsv")).write_text(
        join_rows(table_rows(helmet))
    )
    assert (
        opt.read_recording(fif).info["bads"]
        == opt.read_array(table)["bads"]
        == ["S002-Y"]
    )
    fif.with_name("sub-1_task-a_channels.tsv").write_text("name\ttype\tstatus\n")
    for reader, path in ((opt.read_recording, fif), (opt.read_array, table)):
        with pytest.warns(RuntimeWarning, match="names none of the channels"):
            reader(path)


def test_a_workbook_is_tidied_and_a_long_table_refused(tmp_path, helmet):
    book, rows = openpyxl.Workbook(), table_rows(helmet)
    rows[1][0] = "e\u0301\u200b"
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert opt.read_array(tmp_path / "a.xlsx").ch_names[0] == "\u00e9"
    (tmp_path / "a.tsv").write_text(join_rows([rows[0], *[list("a123001")] * 400_000]))
    with pytest.raises(ValueError, match=r"more than [\d,]+ rows"):
        opt.read_array(tmp_path / "a.tsv")


def test_a_label_may_end_with_blank_lines(tmp_path, label):
    label.save(path := tmp_path / "patch-lh.label")
    path.write_text(path.read_text() + "\n \n", newline="\r\n")
    assert_array_equal(opt.make_region(path).cortex.vertices, label.vertices)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"matrix": np.full((24, 24), np.nan)}, "not numbers"),
        ({"matrix": np.eye(23)}, r"shape \(23, 23\)"),
        ({"locs": None}, "lacks 'locs'"),
        ({"first_locs": None}, "lacks 'first_locs'"),
    ],
)
def test_a_damaged_filter_is_refused(tmp_path, change, cause):
    with np.load(RELEASED / "sensor-filter.npz") as file:
        parts = {k: v for k, v in (dict(file) | change).items() if v is not None}
    np.savez(tmp_path / "a.npz", **parts)
    with pytest.raises(ValueError, match=cause):
        opt.read_filter(tmp_path / "a.npz")


def test_another_archive_is_not_unpacked(tmp_path, monkeypatch):
    np.savez_compressed(tmp_path / "a.npz", matrix=np.zeros(10))
    monkeypatch.setattr(zipfile.ZipFile, "open", None)
    with pytest.raises(ValueError, match="lacks a header"):
        opt.read_filter(tmp_path / "a.npz")
