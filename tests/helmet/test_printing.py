import warnings
from pathlib import Path

import numpy as np
import pytest
import trimesh
from helpers import positions
from housings import (
    QUSPIN,
    as_solid,
    assert_buildable,
    make_head,
    make_solids,
    read_poses,
)
from manifold3d import Manifold, OpType

import mne_optarray as opt
from mne_optarray.arrays.housings import name_sensors
from mne_optarray.cli import main


def read_solid(path):
    mesh = trimesh.load(path)
    assert mesh.is_watertight
    assert mesh.is_winding_consistent
    assert mesh.body_count == 1
    return as_solid(mesh.vertices, mesh.faces)


def measure_holder(solid, pose):
    """Find a holder's walls and lip with rays; give the shift in mm and the turn."""
    local = solid.transform(np.c_[pose[:, :3].T, -pose[:, :3].T @ pose[:, 3]])
    mesh = (local ^ Manifold.cube((30, 30, 60), True)).to_mesh()
    corners = mesh.vert_properties[mesh.tri_verts].astype(float)

    def cast(start, direction):
        system = np.stack(
            [
                *(corners[:, 1:] - corners[:, :1]).swapaxes(0, 1),
                np.broadcast_to(-direction, (len(corners), 3)),
            ],
            2,
        )
        usable = np.abs(np.linalg.det(system)) > 1e-9
        u, v, t = np.linalg.solve(
            system[usable], (start - corners[usable, 0])[..., None]
        )[..., 0].T
        return t[(u >= 0) & (v >= 0) & (u + v <= 1) & (t > 0)].min()

    def find_middle(start, axis):
        ahead, behind = (
            cast(np.array(start), sign * np.eye(3)[axis]) for sign in (1, -1)
        )
        assert ahead + behind == pytest.approx(QUSPIN[axis] + 0.2, abs=0.03)
        return (ahead - behind) / 2

    x = np.array([[find_middle([0, y, z], 0) for y in (-5, 5)] for z in (8.0, 16)])
    y = np.array([find_middle([0, 0, z], 1) for z in (8.0, 16)])
    depth = cast(np.array([0, 6, 0.0]), np.eye(3)[2]) - (24.4 - 6.5)
    slopes = np.diff(x.mean(1))[0] / 8, np.diff(y)[0] / 8, np.diff(x.mean(0))[0] / 10
    shift = x[0].mean() - 8 * slopes[0], y[0] - 8 * slopes[1], depth
    return np.linalg.norm(shift), np.degrees(np.linalg.norm(slopes))


def assert_holds(solid, info, n_axes, head):
    for pose in read_poses(info, n_axes):
        shift, turn = measure_holder(solid, pose)
        assert shift < 0.2
        assert turn < 0.5
    assert (
        solid ^ Manifold.batch_boolean(make_solids(info, n_axes), OpType.Add)
    ).volume() < 0.01
    scalp = make_head(head)
    for height in (0, 5, 15, 30, 60, 100):
        assert (solid.translate((0, 0, height)) ^ scalp).volume() < 0.01


@pytest.mark.usefixtures("short_search")
def test_the_command_makes_a_helmet_for_a_child(anatomy, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    command = "design --sensors 32 --axes 3 --criterion capacity --region precentral "
    command += "--housing quspin --age 5 --stl helmet.stl"
    assert main(command.split()) == 0
    assert "A noise amplification of" in capsys.readouterr().out
    info, head = opt.read_array("design-info.fif"), anatomy.at_age(5)
    assert_buildable(info, 3, head)
    solid = read_solid("helmet.stl")
    assert_holds(solid, info, 3, head)
    assert "Nobody has printed" in Path("design.html").read_text(encoding="utf-8")
    # Nothing stands in front of the eyes or over the ears.
    eyes = Manifold.cube((90, 100, 40)).translate((-45, 85, -25))
    ears = Manifold.cube((400, 24, 40), True).translate((0, -10, 0))
    assert (solid ^ (eyes + ears)).volume() == 0


def test_any_array_gets_a_helmet(anatomy, tmp_path):
    info = opt.make_scalp_array(n_sensors=30, rim="low", offset=0.02)
    opt.write_helmet(tmp_path / "a.stl", info, housing="quspin")
    assert_holds(read_solid(tmp_path / "a.stl"), info, 1, anatomy)


@pytest.mark.parametrize(
    ("name", "housing"),
    [
        ("helmets/M1p5_adult_S_info.tsv", "quspin"),
        ("helmets/fieldlinealpha1.mat", "fieldline"),
        ("fil/sub-noise_positions.tsv", "quspin"),
    ],
)
def test_real_helmets_are_written_in_their_own_frame(data, tmp_path, name, housing):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        info = opt.read_array(data / name)
        opt.write_helmet(tmp_path / "a.stl", info, housing=housing)
    solid = read_solid(tmp_path / "a.stl")
    for place in 1000 * positions(info)[::9]:
        inner, outer = (Manifold.sphere(r, 12).translate(place) for r in (4, 14))
        assert (solid ^ inner).volume() == 0
        assert (solid ^ outer).volume() > 50


def test_what_cannot_be_built_is_refused_and_nothing_is_written(
    anatomy, radial, tmp_path
):
    crowded, path = opt.make_scalp_array(n_sensors=400), tmp_path / "a.stl"
    for call, message in (
        (lambda: opt.write_helmet(path, crowded, housing="quspin"), "overlap"),
        (
            lambda: opt.write_helmet(tmp_path / "a.obj", radial, housing="quspin"),
            "end in",
        ),
        (
            lambda: opt.write_helmet(path, radial, housing="quspin", tolerance=0.2),
            "0.6 mm",
        ),
    ):
        with pytest.raises(ValueError, match=message):
            call()
    assert not list(tmp_path.iterdir())
    sunk = opt.make_scalp_array(n_sensors=8, offset=0.003)
    with pytest.warns(RuntimeWarning, match="enter the scalp"):
        opt.write_helmet(path, sunk, housing="quspin")
    with pytest.raises(FileExistsError):
        opt.write_helmet(path, sunk, housing="quspin")


@pytest.mark.parametrize(
    ("channels", "names"),
    [
        ([["S001-Z", "S001-Y"], ["S002-Z"]], ["S001", "S002"]),
        ([["LE [X]", "LE [Y]"], ["LF [Z]"]], ["LE", "LF"]),
        ([["L101_bz", "L101_by"], ["FL30"]], ["L101", "FL30"]),
        ([["CH001", "CH002"], ["CH003", "CH004"]], ["CH001", "CH003"]),
        ([["CH009", "CH010"], ["CH011", "CH012"]], ["CH009", "CH011"]),
    ],
)
def test_sensors_are_named_without_their_axes(channels, names):
    assert name_sensors(channels) == names
