import pickle

import mne
import numpy as np
import pytest
from helpers import axes, positions, scalp_distance
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import mne_optarray as opt
from mne_optarray.head.shape import HeadShape


def moved(info, angles, shift=(0, 0, 0)):
    turn = Rotation.from_euler("xyz", angles, degrees=True)
    return opt.make_array_info(
        turn.apply(positions(info)) + shift, turn.apply(axes(info))
    )


@pytest.mark.parametrize("seed", range(4))
def test_a_cast_of_the_head_finds_its_way_back(radial, seed):
    rng = np.random.default_rng(seed)
    helmet = moved(radial, rng.uniform(-1, 1, 3) * [8, 3, 3], rng.normal(0, 0.1, 3))
    seated = opt.fit_array(helmet, clearance=0.006)
    assert_allclose(positions(seated), positions(radial), atol=0.003)
    rotation = seated["dev_head_t"]["trans"][:3, :3]
    assert_allclose(rotation @ rotation.T, np.eye(3), atol=1e-12)
    assert_allclose(helmet["dev_head_t"]["trans"], np.eye(4))  # the input is unchanged


@pytest.mark.parametrize("clearance", [0.002, 0.004, 0.01])
def test_a_roomy_helmet_comes_down_to_the_clearance(anatomy, clearance):
    helmet = opt.make_hemisphere_array(50, 0.14)
    gaps = scalp_distance(
        positions(opt.fit_array(helmet, clearance=clearance)), anatomy
    )
    assert clearance <= gaps.min()
    assert gaps.max() < 0.06


@pytest.mark.parametrize("size", [0.6, 0.8, 0.95])
def test_a_small_helmet_tells_the_scale_of_its_head(anatomy, size):
    helmet = opt.make_scalp_array(anatomy.scaled(size), n_sensors=50, offset=0.004)
    with pytest.raises(opt.HelmetFitError, match=r"Scale the head by 0\.\d") as caught:
        opt.fit_array(helmet)
    scale = pickle.loads(pickle.dumps(caught.value)).scale
    assert scale == pytest.approx(size, abs=0.015)
    child = anatomy.scaled(scale)
    assert scalp_distance(positions(opt.fit_array(helmet, child)), child).min() >= 0.004


@pytest.mark.parametrize(
    ("angles", "message"),
    [((0, 0, 90), "wider"), ((180, 0, 0), "downward"), ((90, 0, 0), "downward")],
)
def test_a_turned_helmet_is_warned_of(anatomy, radial, angles, message):
    with pytest.warns(RuntimeWarning, match=message):
        opt.fit_array(moved(radial, angles), anatomy.scaled(0.6))


def test_no_scale_is_advised_where_no_head_fits(radial):
    with pytest.raises(ValueError, match="nor on any smaller head"):
        opt.fit_array(radial, clearance=0.09)


def test_a_flat_array_cannot_be_seated():
    flat = np.random.default_rng(0).uniform(0.01, 0.1, (9, 3)) * [1, 1, 0]
    with pytest.raises(ValueError, match="do not curve"):
        opt.fit_array(opt.make_array_info(flat, flat))


@pytest.mark.parametrize(
    ("name", "scales"),
    [
        ("helmets/M1p5_adult_S_info.tsv", (0.97, 0.995)),
        ("helmets/M1p5_4YO_locs.tsv", (0.88, 0.96)),
        ("fil/sub-noise_positions.tsv", (0.97, 1)),
    ],
)
def test_real_helmets(data, anatomy, name, scales):
    helmet = opt.read_array(data / name)
    try:
        opt.fit_array(helmet)
        head = anatomy
    except opt.HelmetFitError as error:
        head = anatomy.scaled(error.scale)
    assert scales[0] <= head.scale <= scales[1]
    seated = opt.fit_array(helmet, head)
    gaps = scalp_distance(positions(seated), head)
    assert gaps.min() == pytest.approx(0.004, abs=1e-4)
    assert np.median(gaps) < 0.01
    assert mne.bem.fit_sphere_to_headshape(seated)[0] == pytest.approx(0.095, abs=0.01)


def test_electrodes_survive_a_fit(sample_info):
    seated = opt.fit_array(sample_info, clearance=0.018)
    eeg = mne.pick_types(sample_info, eeg=True)
    assert_allclose(seated["chs"][eeg[0]]["loc"], sample_info["chs"][eeg[0]]["loc"])
    assert seated["dig"] == sample_info["dig"]


@pytest.mark.parametrize("slide", [0.004, 0.05])
def test_sensors_slide_along_their_axes_to_the_scalp(anatomy, slide):
    helmet = opt.make_scalp_array(anatomy, n_sensors=30, n_axes=2, offset=0.012)
    helmet["bads"], child = helmet.ch_names[:1], anatomy.at_age(3)
    rigid, slid = (opt.fit_array(helmet, child, slide=s) for s in (0, slide))
    before, after = (np.array([c["loc"] for c in i["chs"]]) for i in (rigid, slid))
    np.testing.assert_array_equal(before[:, 3:], after[:, 3:])
    is_radial = np.char.endswith(helmet.ch_names, "Z")
    shifts = after[:, :3] - before[:, :3]
    np.testing.assert_allclose(shifts[is_radial], shifts[~is_radial], atol=1e-9)
    travel = -np.vecdot(shifts, before[:, 9:])[is_radial]
    np.testing.assert_allclose(travel, np.linalg.norm(shifts[is_radial], axis=1), 1e-6)
    places = mne.transforms.apply_trans(slid["dev_head_t"], after[is_radial, :3])
    gaps = HeadShape(child).mesh.nearest(places).distance
    assert gaps.min() > 0.004 - 1e-6 and travel.max() < slide + 1e-9
    assert np.mean((gaps < 0.0041) | (travel > slide - 1e-9)) > 0.9
