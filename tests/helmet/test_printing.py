import re
import warnings

import mne
import numpy as np
import pytest
import trimesh
from helpers import positions
from housings import assert_buildable, make_head, read_poses
from manifold3d import Manifold
from mne.transforms import apply_trans
from scipy.spatial import KDTree
from solids import (
    assert_retains,
    assert_takes_and_stops,
    cut_out,
    find_letters,
    measure_walls,
    measure_way_on,
    read_solid,
)

import mne_optarray as opt
from mne_optarray.arrays.housings import name_sensors
from mne_optarray.cli import main
from mne_optarray.helmet.solid import measure_underside

pytestmark = pytest.mark.usefixtures("coarse_cortex")


def assert_holds(solid, info, n_axes, n_rays):
    poses = read_poses(info, n_axes)
    for pose in poses:
        assert_takes_and_stops(holder := cut_out(solid, pose))
        assert_retains(holder)
    walls, points = measure_walls(solid, n_rays)
    assert walls[~find_letters(points, poses)].min() > 0.98


def make_large_head(median):
    """The 95th percentile, with its crown where the median head has it."""
    large = median.scaled(1 + 0.03 * 1.645)
    low, high = (1000 * head.scalp["rr"][:, 2].max() for head in (median, large))
    return make_head(large).translate((0, 0, low - high))


@pytest.fixture(scope="module")
def designed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("helmet")
    command = "design --sensors 32 --axes 3 --region motor --housing quspin --age 5 "
    command += "--stl helmet.stl --holder holder.stl"
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr("mne_optarray.design.descent._SHARPNESS", (1, 8, 64))
        patch.setattr("mne_optarray.design.descent._ITERATIONS", 30)
        assert main(command.split()) == 0
    info = opt.read_array(folder / "design-info.fif")
    return folder, info, read_solid(folder / "helmet.stl")


def test_each_housing_slides_in_and_stops_and_no_wall_is_thin(designed, anatomy):
    _, info, solid = designed
    assert_buildable(info, 3, anatomy.at_age(5))
    assert_holds(solid, info, 3, 12000)


def test_the_rays_find_a_thin_patch_in_a_wall():
    plate = Manifold.cube((50, 50, 3))
    pocket = Manifold.cube((10, 10, 3)).translate((20, 20, 0.9))
    assert measure_walls(plate, 500)[0].min() == 1.5  # which is as far as they reach
    assert measure_walls(plate - pocket, 500)[0].min() == pytest.approx(0.9)


def test_a_large_child_with_hair_and_ears_can_put_it_on(designed, anatomy):
    solid, median = designed[2], anatomy.at_age(5)
    assert 2 <= measure_way_on(solid, make_large_head(median)) < 2.5
    assert measure_way_on(solid, make_head(median)) >= 2
    eyes = Manifold.cube((90, 100, 40)).translate((-45, 85, -25))
    # An ear is 60 by 35 mm, and has its canal's front edge at the origin.
    ears = Manifold.cylinder(400, 1, -1, 32, True).rotate((0, 90, 0))
    ears = ears.scale((1, 17.5, 30)).translate((0, -17.5, 3))
    for step in (0, 20, 40):
        assert (solid.translate((0, 0, step)) ^ (eyes + ears)).volume() == 0


def test_the_report_gives_the_mass_and_size_of_the_file(designed):
    folder, _, solid = designed
    page = (folder / "design.html").read_text(encoding="utf-8")
    mass, *size = re.search(r"weighs (\d+) g.*?(\d+) by (\d+) by (\d+)", page).groups()
    assert int(mass) == pytest.approx(1.24e-3 * solid.volume(), abs=0.6)
    box = np.reshape(solid.bounding_box(), (2, 3))
    np.testing.assert_allclose(np.array(size, int), box[1] - box[0], atol=0.51)
    assert "Nobody has printed" in page
    assert page.count("S032-Z, S032-Y, S032-X") == 1


def test_the_markers_are_the_bottoms_of_pits(designed):
    folder, info, solid = designed
    table = np.genfromtxt(folder / "helmet_markers.tsv", names=True, delimiter="\t")
    markers = np.c_[table["x"], table["y"], table["z"]]
    assert len(markers) == 10
    for point in 1000 * apply_trans(info["dev_head_t"], markers):
        ball = Manifold.sphere(1, 32).translate(point)
        # A cone of 90 degrees is 14.6% of a ball about its point.
        assert (ball - solid).volume() / ball.volume() == pytest.approx(0.146, abs=0.02)


def test_the_slot_table_places_a_recording(designed):
    folder, info, _ = designed
    text = (folder / "design_slots.tsv").read_text(encoding="utf-8")
    (folder / "mine.tsv").write_text(re.sub(r"(?m)^S0", "K", text), encoding="utf-8")
    names = [name.replace("S0", "K") for name in info["ch_names"]][::-1]
    raw = mne.io.RawArray(np.zeros((96, 10)), mne.create_info(names, 1000, "mag"))
    raw.save(folder / "a_raw.fif")
    for helmet in ("design-info.fif", "design_positions.tsv"):
        placed = opt.read_recording(
            folder / "a_raw.fif", helmet=folder / helmet, slots=folder / "mine.tsv"
        )
        for got, wanted in zip(placed.info["chs"][::-1], info["chs"], strict=True):
            np.testing.assert_allclose(got["loc"][:3], wanted["loc"][:3], atol=1e-6)
            np.testing.assert_allclose(got["loc"][9:], wanted["loc"][9:], atol=1e-5)


@pytest.mark.parametrize("play", [0.1, 0.3, 0.6])
def test_one_holder_is_printed_with_the_play_asked_for(tmp_path, monkeypatch, play):
    monkeypatch.chdir(tmp_path)
    assert (
        main(f"design --holder a.stl --housing quspin --tolerance {play}mm".split())
        == 0
    )
    assert [path.name for path in tmp_path.iterdir()] == ["a.stl"]
    solid = read_solid("a.stl")
    assert solid.bounding_box()[2] == pytest.approx(0, abs=1e-5)
    holder = solid.translate((0, 0, -7.5))
    assert_takes_and_stops(holder, play)
    assert measure_walls(holder, 500)[0].min() > min(0.99, 0.96 * (1.95 - 2 * play))
    # Air passes from side to side, and through the ledge.
    for size in ((60, 4, 4), (4, 60, 4), (8, 12, 60)):
        assert (holder ^ Manifold.cube(size, True).translate((0, 0, 6))).volume() == 0


@pytest.mark.accuracy
def test_a_subject_needs_room_for_hair_alone(sample, tmp_path):
    wearers = opt.make_wearers(sample, hair=0.004)
    info = opt.make_scalp_array(wearers, n_sensors=12, housing="quspin")
    helmet = opt.write_helmet(tmp_path / "a.stl", info, wearers, housing="quspin")
    solid = read_solid(tmp_path / "a.stl")
    assert_holds(solid, info, 1, 5000)
    assert 4 <= measure_way_on(solid, make_head(sample)) < 4.6
    opt.write_helmet(tmp_path / "b.stl", info, wearers, housing="quspin", vent_size=0)
    closed = read_solid(tmp_path / "b.stl")
    assert solid.genus() > closed.genus() + 100
    assert helmet.mass < 0.8 * 1.24e-6 * closed.volume()


@pytest.mark.usefixtures("short_search")
@pytest.mark.accuracy
def test_a_symmetric_design_has_room_for_every_ledge(tmp_path):
    wearers = opt.make_wearers()
    volume = opt.make_scalp_volume(wearers, inner_offset=0.0065, outer_offset=0.0065)
    options = {"int_order": 4, "ext_order": 1, "housing": "quspin", "rng": 0}
    info = opt.optimize_array(volume, 30, n_axes=2, symmetric=True, **options)
    opt.write_helmet(tmp_path / "a.stl", info, wearers, housing="quspin")
    assert_holds(read_solid(tmp_path / "a.stl"), info, 2, 1000)
    places = read_poses(info, 2)[..., 3]
    assert KDTree(places).query(places * [-1, 1, 1])[0].max() < 0.1


@pytest.mark.accuracy
@pytest.mark.parametrize(
    ("age", "n_sensors", "n_axes", "rim"),
    [(1, 40, 3, "high"), (5, 130, 2, "low"), (10, 64, 1, "low"), (30, 150, 3, "high")],
)
def test_full_helmets_of_each_age(anatomy, tmp_path, age, n_sensors, n_axes, rim):
    wearers = opt.make_wearers(age=age)
    options = {"n_axes": n_axes, "rim": rim, "housing": "quspin"}
    info = opt.make_scalp_array(wearers, n_sensors=n_sensors, **options)
    helmet = opt.write_helmet(tmp_path / "a.stl", info, wearers, housing="quspin")
    solid = read_solid(tmp_path / "a.stl")
    assert_holds(solid, info, n_axes, 40_000)
    assert measure_way_on(solid, make_large_head(anatomy.at_age(age))) >= 2
    assert len(helmet.markers) >= 8


def test_any_array_gets_a_helmet(anatomy, tmp_path):
    info = opt.make_scalp_array(n_sensors=30, rim="low", offset=0.025)
    opt.write_helmet(tmp_path / "a.stl", info, housing="quspin")
    solid = read_solid(tmp_path / "a.stl")
    assert_holds(solid, info, 1, 2000)
    assert measure_way_on(solid, make_head(anatomy)) > 0.8


@pytest.mark.parametrize(
    ("name", "housing"),
    [
        ("helmets/M1p5_adult_S_info.tsv", "quspin"),
        pytest.param(
            "helmets/fieldlinealpha1.mat", "fieldline", marks=pytest.mark.accuracy
        ),
        pytest.param(
            "fil/sub-noise_positions.tsv", "quspin", marks=pytest.mark.accuracy
        ),
    ],
)
def test_real_helmets_are_written_in_their_own_frame(data, tmp_path, name, housing):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        info = opt.read_array(data / name)
        opt.write_helmet(tmp_path / "a.stl", info, housing=housing)
    solid = read_solid(tmp_path / "a.stl")
    for place in 1000 * positions(info)[::9]:
        inner, outer = (Manifold.sphere(r, 12).translate(place) for r in (3, 14))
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
    sunk = opt.make_scalp_array(n_sensors=8, offset=0.003, rim="high")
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
        ([["FL2(X)", "FL2(Y)"], ["FL3(X)", "FL3(Y)"]], ["FL2", "FL3"]),
        ([["CH001", "CH002"], ["CH003", "CH004"]], ["CH001", "CH003"]),
        ([["CH009", "CH010"], ["CH011", "CH012"]], ["CH009", "CH011"]),
    ],
)
def test_sensors_are_named_without_their_axes(channels, names):
    assert name_sensors(channels) == names


def test_the_overhang_of_a_ball_on_a_box():
    ball, box = (
        trimesh.creation.icosphere(5, 0.1),
        trimesh.creation.box((0.02, 0.03, 0.3)),
    )
    both = trimesh.util.concatenate([ball, box])
    overhang, bed = measure_underside(both.vertices, both.faces)
    assert overhang == pytest.approx(2 * np.pi * 0.01 * (1 - 0.5**0.5), rel=0.02)
    assert bed == pytest.approx(0.02 * 0.03)
