import re

import mne
import numpy as np
import pytest
from helpers import nearest_neighbor, positions, scalp_distance, scramble
from housings import assert_buildable, list_meeting, list_sunk, make_solids, read_poses
from numpy.testing import assert_allclose
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import mne_optarray as opt
from mne_optarray.arrays.volumes import read_space
from mne_optarray.design.charges import ChargeFit
from mne_optarray.design.constraints import Constraints
from mne_optarray.design.descent import Descent
from mne_optarray.design.rig import Rig
from mne_optarray.design.signals import Aim
from mne_optarray.design.source_goals import LocalizationGoal
from mne_optarray.design.start import prepare_start

QUICK = {"int_order": 3, "ext_order": 1, "time_budget": None, "rng": 0}
pytestmark = [
    pytest.mark.usefixtures("coarse_cortex"),
    pytest.mark.usefixtures("short_search"),
]


@pytest.fixture(scope="module")
def volume():
    return opt.make_scalp_volume(inner_offset=0.0065, outer_offset=0.0065, rim="low")


@pytest.mark.parametrize("seed", [0, 1])
def test_collisions_equal_those_of_solids(anatomy, seed):
    crowded = opt.make_scalp_array(n_sensors=150, n_axes=2, offset=0.009)
    info = opt.perturb_array(crowded, position=0.004, angle=15, rng=seed)
    found = opt.find_collisions(info, anatomy, housing="quspin")
    solids, number = make_solids(info, 2), lambda name: int(name[1:4]) - 1
    assert len(found.pairs) > 3
    assert sorted(tuple(map(number, p)) for p in found.pairs) == list_meeting(solids)
    sunk, theirs = set(map(number, found.in_scalp)), set(list_sunk(solids, anatomy))
    deep = np.array(found.in_scalp)[found.scalp_depths > 1e-4]
    assert set(map(number, deep)) <= theirs <= sunk
    other = opt.find_collisions(scramble(info, 1), anatomy, housing="quspin")
    assert_allclose(other.pair_depths, found.pair_depths, atol=1e-9)


def test_depths_of_two_known_boxes():
    places = np.array([[0, 0, 0.16], [0.01, 0, 0.16]]).repeat(2, axis=0)
    info = opt.make_array_info(places, np.eye(3)[[2, 1, 2, 1]])
    found = opt.find_collisions(info, housing="quspin", wall=0.001)
    assert_allclose(found.pair_depths, [0.0124 + 0.001 - 0.01])
    assert not opt.find_collisions(info, housing=(0.009, 0.03, 0.02))
    with pytest.raises(ValueError, match="not known"):
        opt.find_collisions(info, housing="mag4health")


@pytest.mark.parametrize(("count", "n_axes"), [(48, 2), (190, 1)])
def test_scalp_arrays_can_be_built(anatomy, count, n_axes):
    info = opt.make_scalp_array(n_sensors=count, n_axes=n_axes, housing="quspin")
    assert info["nchan"] == count * n_axes
    assert_buildable(info, n_axes, anatomy)
    assert np.median(scalp_distance(positions(info), anatomy)) < 0.008


def test_too_many_are_refused_with_a_number_that_fits(anatomy):
    head, size = anatomy.at_age(1), np.array([13.0, 15, 35])
    with pytest.raises(ValueError, match="do not fit") as refusal:
        opt.make_scalp_array(head, n_sensors=400, housing="fieldline")
    most = int(re.search(r"n_sensors=(\d+)", str(refusal.value))[1])
    info = opt.make_scalp_array(head, n_sensors=most, housing="fieldline")
    assert_buildable(info, 1, head, size=size, offset=5, cell=(0, 0))
    assert most > 90


@pytest.mark.filterwarnings("ignore:The search was cut short")
@pytest.mark.parametrize("symmetric", [False, True])
def test_a_full_design_meets_its_own_advice(volume, anatomy, symmetric):
    size = np.array([30.0, 40, 25])
    options = {
        "housing": size / 1000,
        "symmetric": symmetric,
        **QUICK,
        "time_budget": 1e-3,
    }
    with pytest.raises(ValueError, match="do not fit") as refusal:
        opt.optimize_array(volume, 300, **options)
    most = int(re.search(r"n_sensors=(\d+)", str(refusal.value))[1])
    info = opt.optimize_array(volume, most, **options)
    assert_buildable(info, 1, anatomy, size=size, cell=(0, 0))


@pytest.mark.accuracy
def test_a_region_is_packed_tighter_than_spheres_allow(volume, anatomy):
    options = {"criterion": "capacity", "region": "left transversetemporal", **QUICK}
    info = opt.optimize_array(volume, 12, housing="quspin", **options)
    assert_buildable(info, 1, anatomy)
    assert nearest_neighbor(positions(info)).min() < np.hypot(0.0124, 0.0166)
    assert positions(info)[:, 0].max() < 0


@pytest.mark.parametrize(("count", "housing"), [(21, "quspin"), (20, None)])
def test_symmetric_designs(volume, anatomy, count, housing):
    info = opt.optimize_array(
        volume, count, n_axes=2, symmetric=True, housing=housing, **QUICK
    )
    locs = np.array([channel["loc"][[0, 1, 2, 9, 10, 11]] for channel in info["chs"]])
    assert KDTree(locs).query(locs * [-1, 1, 1, -1, 1, 1])[0].max() < 1e-5
    start = opt.make_scalp_array(n_sensors=count, n_axes=2, rim="low")
    orders = {"int_order": 3, "ext_order": 1}
    before, after = (
        opt.compute_noise_amplification(x, volume, **orders).max for x in (start, info)
    )
    assert after < before
    if housing:
        assert_buildable(info, 2, anatomy)


def test_pinned_housings_stay_and_are_kept_clear_of(volume, anatomy):
    start = opt.make_scalp_array(n_sensors=10, n_axes=2, housing="quspin")
    options = {"start": start, "pinned": ["S001-Z"], "housing": "quspin", **QUICK}
    info = opt.optimize_array(volume, 16, n_axes=2, **options)
    for channel, first in zip(info["chs"][:2], start["chs"], strict=False):
        assert_allclose(channel["loc"], first["loc"], atol=1e-12)
    assert_buildable(info, 2, anatomy)


def test_pinned_housings_that_do_not_fit_are_named(volume):
    start = opt.make_scalp_array(n_sensors=10, offset=0.003)
    options = {"start": start, "pinned": ["S001-Z"], "housing": "quspin", **QUICK}
    with pytest.warns(RuntimeWarning, match=r"pinned sensors, 1 housing\(s\) enter"):
        opt.optimize_array(volume, 24, **options)


def test_a_group_is_cleared_by_one_helmet(anatomy):
    heads = [anatomy.at_age(years) for years in (10, 4)]
    walls = opt.make_scalp_volume(heads, inner_offset=0.0065, outer_offset=0.0065)
    info = opt.optimize_array(walls, 30, housing="quspin", **QUICK)
    assert_buildable(info, 1, *heads)
    raised = info.copy()
    raised["dev_head_t"]["trans"][2, 3] = np.diff(
        [h.scalp["rr"][:, 2].max() for h in heads]
    )[0]
    assert_buildable(raised, 1, heads[1])


def test_a_design_with_no_housing_says_when_it_cannot_be_built(volume, capsys):
    opt.optimize_array(volume, 24, **QUICK, verbose=True)
    assert "cannot be built with QuSpin" in capsys.readouterr().out


def test_the_gradient_of_housings_and_localisation(volume, anatomy):
    space, rng = read_space(volume), np.random.default_rng(0)
    fit = ChargeFit(space, np.empty((0, 3)), anatomy, np.zeros(3))
    goal = LocalizationGoal(fit, Aim("left motor+left hippocampus", None, 1e-13))
    start = prepare_start(space, 15, 2, None, (), opt.make_sensor_model("quspin"), True)
    rig = Rig(space, start.layout, start.is_pinned, True, is_symmetric=True)
    model = opt.make_sensor_model(housing=(0.06, 0.08, 0.03))
    limits = Constraints(rig, 0.0, np.empty((0, 4)), model)
    descent = Descent(goal, limits, start.layout, lambda *_: None)
    values = rig.shake(rig.encode(start.layout), rng)
    assert limits.find_offenders(rig.decode(values)[0]).any()
    for sharpness in (1e-3, 1):  # the goal leads, and then the penalty
        step = 1e-6 * rng.normal(size=len(values))
        ahead, behind = (
            descent.differentiate(values + s, sharpness)[0] for s in (step, -step)
        )
        slope = descent.differentiate(values, sharpness)[1]
        assert slope @ step == pytest.approx((ahead - behind) / 2, rel=2e-3)


def test_slots_for_localisation_equal_a_brute_force_search(anatomy):
    from itertools import combinations

    from mne_optarray.design.signals import read_jacobians

    helmet = opt.make_scalp_array(n_sensors=11, n_axes=3)
    chosen = opt.select_slots(
        helmet, 4, criterion="localization_error", region="left motor"
    )
    forward = opt.make_forward(helmet)
    background, jacobians = read_jacobians(
        forward, Aim("left motor", None, 1e-13), anatomy
    )
    noise, costs = background @ background.T + np.eye(33), {}
    for slots in combinations(range(11), 4):
        rows = np.arange(33).reshape(11, 3)[list(slots)].ravel()
        own = jacobians[rows].swapaxes(0, 1)
        spread = np.linalg.inv(
            own.swapaxes(1, 2) @ np.linalg.inv(noise[np.ix_(rows, rows)]) @ own
        )
        costs[tuple(rows)] = np.log(
            np.trace(spread[:, 3:, 3:], axis1=1, axis2=2)
        ).mean()
    assert chosen.ch_names == mne.pick_info(helmet, min(costs, key=costs.get)).ch_names


def test_a_low_rim_reaches_as_far_down_beside_the_head_as_neuromag(neuromag):
    def find_lowest(info):
        places = positions(info)
        return places[np.abs(places[:, 1] - 0.01) < 0.025, 2].min()

    low, high = (
        opt.make_scalp_array(n_sensors=100, rim=rim) for rim in ("low", "high")
    )
    assert -0.01 < find_lowest(low) - find_lowest(neuromag) < 0
    assert find_lowest(high) > find_lowest(neuromag) + 0.015


def test_a_table_keeps_the_turn_of_a_single_axis_sensor(radial, tmp_path):
    info, rng = radial.copy(), np.random.default_rng(0)
    for channel in info["chs"]:
        frame = channel["loc"][3:].reshape(3, 3)
        turn = Rotation.from_rotvec(rng.uniform(-3, 3) * frame[2])
        channel["loc"][3:] = turn.apply(frame).ravel()
    opt.write_array(tmp_path / "a.tsv", info, head_position=True)
    found = opt.read_array(tmp_path / "a.tsv")
    np.testing.assert_allclose(read_poses(found, 1), read_poses(info, 1), atol=1e-4)
