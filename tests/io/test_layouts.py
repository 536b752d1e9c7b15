"""The layouts of vendors and labs, and their frames."""

import json
import zipfile

import numpy as np
import openpyxl
import pytest
from helpers import axes, join_rows, positions, table_rows
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.io import savemat
from scipy.spatial.transform import Rotation

import mne_optarray as opt

TO_ALS = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]])
LANDMARKS = {"NAS": [0, 0.1, 0], "LPA": [-0.08, 0, 0], "RPA": [0.07, 0, 0]}


def assert_same(found, expected, coil=8002):
    assert_allclose(positions(found), positions(expected), atol=1e-8)
    assert_allclose(axes(found), axes(expected), atol=1e-7)
    assert {channel["coil_type"] for channel in found["chs"]} == {coil}


def turned(info, turn):
    return opt.make_array_info(
        positions(info) @ turn.T, axes(info) @ turn.T, ch_names=info.ch_names
    )


def make_grad(info, **fields):
    grad = {"label": np.array(info.ch_names, object), "unit": "cm"}
    return grad | {"coilpos": 100 * positions(info), "coilori": axes(info)} | fields


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_fieldline_slots(radial, tmp_path, ending):
    header = [f"sensor_{x}" for x in "xyz"] + [
        f"e{a}_{i}" for a in "xyz" for i in "ijk"
    ]
    rows = [["Alpha helmet"], header, *(ch["loc"].tolist() for ch in radial["chs"])]
    path = tmp_path / f"slots.{ending}"
    if ending == "csv":
        path.write_text(join_rows([list(map(str, row)) for row in rows], ","))
    else:
        book = openpyxl.Workbook()
        book.active.append(["Notes come first"])
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
        book.save(path)
    found = opt.read_array(path)
    assert_same(found, radial, 8101)
    assert found.ch_names[::59] == ["FL1", "FL60"]


def test_cerca_names_its_channels_by_sensor(triaxial, tmp_path):
    header, *rows = table_rows(triaxial)
    names = [f"K{i // 3} [{'ZYX'[i % 3]}]" for i in range(177)] + ["none"] * 3
    rows = [[*header, "Sensor"], *([*r, n] for r, n in zip(rows, names, strict=True))]
    (tmp_path / "a_HelmConfig.tsv").write_text(join_rows([*rows, ["Helmet: Adult L"]]))
    found = opt.read_array(tmp_path / "a_HelmConfig.tsv")
    assert found.ch_names == names[:177]
    assert_allclose(positions(found), positions(triaxial)[:177], atol=1e-8)


@pytest.mark.parametrize(
    "header",
    [
        "Label,X (mm),Y (mm),Z (mm),nx,ny,nz",
        "channel,pos x,pos y,pos z,ori.x,ori.y,ori.z",
    ],
)
def test_plain_tables(radial, tmp_path, header):
    (tmp_path / "a.csv").write_text(
        f"{header}\n{join_rows(table_rows(radial, 1000)[1:], ',')}"
    )
    found = opt.read_array(tmp_path / "a.csv")
    assert_same(found, radial)
    assert found.ch_names == radial.ch_names


def test_fieldtrip_coils_go_to_their_channels(radial, tmp_path):
    order, signs = np.random.default_rng(0).permutation(60), np.resize([1.0, -1.0], 60)
    grad = {
        "label": np.array(radial.ch_names, object),
        "pnt": positions(radial)[order],
        "ori": (signs[:, None] * axes(radial))[order],
        "tra": sparse.csc_array(np.diag(signs)[:, order]),
    }
    savemat(tmp_path / "old.mat", {"data": {"grad": grad, "hdr": {"grad": grad}}})
    assert_same(opt.read_array(tmp_path / "old.mat"), radial)
    savemat(tmp_path / "hfc.mat", {"grad": make_grad(radial, tra=np.eye(60) - 0.01)})
    with pytest.warns(RuntimeWarning, match="balancing"):
        assert_same(opt.read_array(tmp_path / "hfc.mat"), radial)


def test_the_real_fieldline_helmet(data):
    import h5py

    path = data / "helmets" / "fieldlinealpha1.mat"
    info = opt.read_array(path)
    with h5py.File(path) as file:
        assert_allclose(
            positions(info), file["fieldlinealpha1/coilpos"][()].T, atol=1e-12
        )
    assert (info["nchan"], info.ch_names[0], info["chs"][0]["coil_type"]) == (
        107,
        "FL1",
        8101,
    )
    assert opt.fit_array(info, opt.read_anatomy().scaled(0.9))["dev_head_t"] is not None


def test_files_that_cannot_serve_are_refused(radial, tmp_path):
    grad = make_grad(radial)
    for content, message in (
        ({"a": 1}, "must hold one FieldTrip grad"),
        ({"a": grad, "b": grad}, "but has a, b"),
        (
            {"a": grad | {"chantype": np.array(["meggrad"] * 60, object)}},
            "gradiometers",
        ),
        ({"a": grad | {"coilori": np.eye(3)}}, "do not agree in size"),
    ):
        savemat(tmp_path / "a.mat", content)
        with pytest.raises(ValueError, match=message):
            opt.read_array(tmp_path / "a.mat")
    (tmp_path / "cut.mat").write_bytes((tmp_path / "a.mat").read_bytes()[:300])
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet", bytes(21_000_000))
    for name, message in (
        ("cut.mat", "as a MATLAB file"),
        ("big.xlsx", "unpacks to more"),
    ):
        with pytest.raises(ValueError, match=message):
            opt.read_array(tmp_path / name)


@pytest.mark.parametrize(
    "source", ["rows", "json", "json system", "fid", "coordsys", "option"]
)
def test_another_frame_is_turned(radial, tmp_path, source):
    by_landmarks = source in ("rows", "json", "fid")
    turn = Rotation.random(random_state=0).as_matrix() if by_landmarks else TO_ALS
    helmet = turned(radial, turn)
    landmarks = {name: (turn @ point).tolist() for name, point in LANDMARKS.items()}
    rows, path = table_rows(helmet), tmp_path / "a_positions.tsv"
    if source == "rows":
        rows += [
            [name, *map(str, point), "", "", ""] for name, point in landmarks.items()
        ]
    path.write_text(join_rows(rows))
    if source.startswith("json"):
        content = (
            {"HeadCoilCoordinates": landmarks}
            if by_landmarks
            else {"MEGCoordinateSystem": "CTF"}
        )
        (tmp_path / "a_coordsystem.json").write_text(json.dumps(content))
    if source in ("fid", "coordsys"):
        fid = {
            "label": np.array(list(landmarks), object),
            "pos": list(landmarks.values()),
        }
        path = tmp_path / "a.mat"
        savemat(
            path,
            {"grad": make_grad(helmet, **{source: fid if by_landmarks else "ctf"})},
        )
    found = opt.read_array(path, orientation="als" if source == "option" else None)
    assert_same(found, radial)


def test_fit_array_takes_the_orientation(radial, anatomy):
    head = anatomy.scaled(0.97)
    expected = positions(opt.fit_array(radial, head))
    found = opt.fit_array(turned(radial, TO_ALS), head, orientation="ALS")
    assert_allclose(positions(found), expected, atol=1e-5)
    with pytest.warns(RuntimeWarning, match="lower at the face.*pass its orientation"):
        opt.fit_array(turned(radial, np.diag([-1, -1, 1])), anatomy.scaled(0.8))
    with pytest.raises(ValueError, match="right-handed"):
        opt.fit_array(radial, orientation="LAS")


def test_oversized_problems_are_refused_at_once():
    with pytest.raises(ValueError, match="at most 15,000 channels"):
        opt.make_array_info(np.ones((15_001, 3)), np.ones((15_001, 3)))
    large = opt.make_helmet_array(3400, n_axes=3)
    for call in (
        lambda: opt.make_forward(large, src="dense_cortex"),
        lambda: opt.tune_maxwell_filter(large),
        lambda: opt.compute_isr(large),
        lambda: opt.select_slots(large, 9, criterion="capacity"),
    ):
        with pytest.raises(ValueError, match="takes at most"):
            call()


def test_slots_numbered_by_a_spreadsheet(tmp_path):
    header = "slot;sensor_x (m);sensor_y;sensor_z;ez_i;ez_j;ez_k\n"
    (tmp_path / "a.csv").write_text(header + "7,0;0;0;0,1;0;0;1\n12;0;0,1;0;0;1;0")
    assert opt.read_array(tmp_path / "a.csv").ch_names == ["FL7", "FL12"]
    (tmp_path / "a.csv").write_text(header + "7;0;?;0,1;0;0;1")
    with pytest.raises(ValueError, match=r"line 2.*in column 'sensor_y'"):
        opt.read_array(tmp_path / "a.csv")


def test_a_broken_coordinate_file_does_not_stop_the_positions(radial, tmp_path):
    (tmp_path / "a_positions.tsv").write_text(join_rows(table_rows(radial)))
    (tmp_path / "a_coordsystem.json").write_text('{"HeadCoilCoordinates": "n/a"}')
    with pytest.warns(RuntimeWarning, match="not turned by it"):
        assert_same(opt.read_array(tmp_path / "a_positions.tsv"), radial)


def test_a_list_of_channels_is_found_in_any_capitals(radial, tmp_path):
    opt.write_array(tmp_path / "a_positions.tsv", radial)
    first, *others = radial["ch_names"]
    rows = [f"{first}\tMEGMAG\tbad", *(f"{name}\tMEGMAG\tgood" for name in others)]
    (tmp_path / "a_Channels.TSV").write_text("\n".join(["name\ttype\tstatus", *rows]))
    assert opt.read_array(tmp_path / "a_positions.tsv")["bads"] == [first]
