"""Files that once gave a plausible but wrong array."""

import json

import mne
import numpy as np
import pytest
from helpers import axes, join_rows, positions, table_rows
from numpy.testing import assert_allclose
from scipy.io import savemat

import mne_optarray as opt
from mne_optarray.cli import main

HELMET = opt.make_hemisphere_array(20, 0.1, n_axes=2)


def read_grad(tmp_path, info=HELMET, **fields):
    grad = {"label": np.array(info.ch_names, object), "unit": "m"}
    grad |= {"coilpos": positions(info), "coilori": axes(info)}
    savemat(tmp_path / "a.mat", {"grad": grad | fields})
    return opt.read_array(tmp_path / "a.mat")


def assert_same(found, expected, atol=1e-8):
    assert found.ch_names == expected.ch_names
    assert_allclose(positions(found), positions(expected), atol=atol)
    assert_allclose(axes(found), axes(expected), atol=10 * atol)


def test_cercas_matlab_file_equals_its_table(data):
    names = ("M1p5_adult_S.mat", "M1p5_adult_S_info.tsv")
    assert_same(*(opt.read_array(data / "helmets" / name) for name in names), atol=1e-5)


def test_a_grad_in_a_cfg_is_never_taken(tmp_path):
    grad = {
        "label": np.array(["A"], object),
        "coilpos": [[1, 2, 3]],
        "coilori": [[0, 0, 1]],
    }
    savemat(tmp_path / "a.mat", {"lay": {"cfg": {"grad": grad}}})
    with pytest.raises(ValueError, match="but has none"):
        opt.read_array(tmp_path / "a.mat")


@pytest.mark.parametrize("n_dropped", [0, 3])
@pytest.mark.parametrize("has_chanpos", [True, False])
def test_balanced_channels_find_their_own_coils(tmp_path, n_dropped, has_chanpos):
    order = np.random.default_rng(0).permutation(40)[n_dropped:]
    tra = np.eye(40) - axes(HELMET) @ np.linalg.pinv(axes(HELMET))
    expected = mne.pick_info(HELMET, order)
    fields = {"label": np.array(expected.ch_names, object), "tra": tra[order]}
    fields |= {"chanpos": positions(expected)} if has_chanpos else {}
    with pytest.warns(RuntimeWarning, match="balancing"):
        assert_same(read_grad(tmp_path, **fields), expected)


def test_gradiometers_of_no_stated_type_are_refused(tmp_path):
    coils = {"coilpos": np.vstack([positions(HELMET), 1.4 * positions(HELMET)])}
    coils["coilori"] = np.vstack([axes(HELMET), -axes(HELMET)])
    with pytest.raises(ValueError, match="gradiometers"):
        read_grad(tmp_path, tra=np.hstack([np.eye(40)] * 2), **coils)


def test_squids_stay_squids(tmp_path):
    assert read_grad(tmp_path, type="bti148")["chs"][0]["coil_type"] == 4001
    with pytest.warns(RuntimeWarning, match="SQUID system"):
        assert read_grad(tmp_path, type="itab153")["chs"][0]["coil_type"] == 4001
    assert_same(read_grad(tmp_path, chantype="MEG"), HELMET)


@pytest.mark.parametrize(
    ("system", "rows"),
    [
        ("eeglab-hj", [[0, 1, 0], [-1, 0, 0]]),
        *((n, [[-1, 0, 0], [0, -1, 0]]) for n in ("dicom", "scanlps")),
    ],
)
def test_fieldtrips_frames_are_turned(tmp_path, system, rows):
    turn = np.array([*rows, [0, 0, 1]]).T
    fields = {"coilpos": positions(HELMET) @ turn, "coilori": axes(HELMET) @ turn}
    assert_same(read_grad(tmp_path, coordsys=system, **fields), HELMET)


def test_bids_units_and_gradiometers(tmp_path):
    patch, path = (
        opt.make_patch_array(shape=(3, 3), radius=0.1),
        tmp_path / "a_positions.tsv",
    )
    path.write_text(join_rows(table_rows(patch, 1000)))
    (tmp_path / "a_coordsystem.json").write_text(
        json.dumps({"MEGCoordinateUnits": "mm"})
    )
    assert_same(opt.read_array(path), patch)
    rows = [["name", "type"], *([name, "MEGGRADAXIAL"] for name in patch.ch_names)]
    (tmp_path / "a_channels.tsv").write_text(join_rows(rows))
    with pytest.raises(ValueError, match="lists gradiometers"):
        opt.read_array(path)


@pytest.mark.parametrize(
    ("own", "listed"), [("K{} {}", "K{} [{}]"), ("K{}[{}]", "K{} {}")]
)
def test_cercas_spellings_and_bad_channels(tmp_path, own, listed):
    header, *rows = table_rows(HELMET)
    names, others = (
        [s.format(i // 2, "ZY"[i % 2]) for i in range(40)] for s in (own, listed)
    )
    rows = [[*header, "Sensor"], *([*r, n] for r, n in zip(rows, names, strict=True))]
    (tmp_path / "a_HelmConfig.tsv").write_text(join_rows(rows))
    rows = [[n, "MEGMAG", "V", "Bad" if n == others[3] else "Good"] for n in others]
    (tmp_path / "a_channels.tsv").write_text(
        join_rows([["name", "type", "units", "status"], *rows])
    )
    info = opt.read_array(tmp_path / "a_HelmConfig.tsv")
    assert (info.ch_names, info["bads"], info["description"]) == (
        names,
        names[3:4],
        None,
    )


@pytest.mark.parametrize(("sensor", "coil"), [("point", 2000), ("fieldline", 8101)])
def test_a_written_table_keeps_every_name_and_its_coils(tmp_path, sensor, coil):
    names = ["Sum", "Mean", "A1:", "# 1", "% 2", "total", "NAS", "name"]
    info = opt.make_array_info(
        positions(HELMET)[:8], axes(HELMET)[:8], ch_names=names, sensor=sensor
    )
    opt.write_array(tmp_path / "a.tsv", info)
    assert_same(found := opt.read_array(tmp_path / "a.tsv"), info)
    assert {channel["coil_type"] for channel in found["chs"]} == {coil}


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Датчик", "cp1251"), ("表センサ", "shift_jis"), ("传感器", "gbk")],
)
def test_code_pages(tmp_path, name, encoding):
    text, path = (
        join_rows(table_rows(HELMET)).replace("S001-Z", name),
        tmp_path / "a.tsv",
    )
    for saved in (encoding, "utf-8"):
        path.write_bytes(text.encode(saved))
        assert opt.read_array(path, encoding=encoding).ch_names[0] == name
    path.write_bytes(text.encode(encoding))
    with pytest.raises(ValueError, match="in the encoding 'ascii'"):
        opt.read_array(path, encoding="ascii")


def test_a_fif_file_in_millimetres(tmp_path):
    info = HELMET.copy()
    for channel in info["chs"]:
        channel["loc"][:3] *= 1000
    mne.io.write_info(tmp_path / "a.fif", info)
    with pytest.raises(ValueError, match="not in metres"):
        opt.read_array(tmp_path / "a.fif")
    assert_same(opt.read_array(tmp_path / "a.fif", units="mm"), HELMET, atol=1e-7)


@pytest.mark.parametrize(
    "arguments",
    [
        "evaluate --offset 5mm --offset 9mm",
        "tune a --empty-room b --empty-room c",
        "design --sensors 3 --sensors 4",
    ],
)
def test_a_flag_given_twice_is_refused(arguments, capsys):
    with pytest.raises(SystemExit):
        main(arguments.split())
    assert "is given twice" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["辑勾罢监", "Датчик", "Zoë", "µ"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_one_foreign_name_in_unicode_is_kept(tmp_path, name, encoding):
    text = join_rows(table_rows(HELMET)).replace("S001-Z", name)
    (tmp_path / "a.tsv").write_bytes(text.encode(encoding))
    assert opt.read_array(tmp_path / "a.tsv").ch_names[0] == name
