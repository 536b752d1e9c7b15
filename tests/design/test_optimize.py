import itertools
import os
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from helpers import (
    axes,
    diagonal_cov,
    nearest_neighbor,
    positions,
    scalp_distance,
    scramble,
)
from numpy.testing import assert_allclose, assert_array_equal

import mne_optarray as opt
from mne_optarray.arrays.idealized import sample_helmet, sample_helmet_rim
from mne_optarray.cli import main
from mne_optarray.design.charges import ChargeFit
from mne_optarray.design.constraints import Constraints
from mne_optarray.design.descent import Descent
from mne_optarray.design.goals import AmplificationGoal, Expansion
from mne_optarray.design.rig import Rig
from mne_optarray.design.signals import Aim
from mne_optarray.design.source_goals import CapacityGoal
from mne_optarray.design.start import prepare_start
from mne_optarray.head.shape import HeadShape

pytestmark = pytest.mark.usefixtures("coarse_cortex")
SMALL = {"int_order": 3, "ext_order": 1}
TINY = {"int_order": 1, "ext_order": 1}


@pytest.fixture(scope="module")
def helmet():
    return opt.make_helmet_volume()


@pytest.fixture(scope="module")
def scalp(anatomy):
    return opt.make_scalp_volume(anatomy, inner_offset=0.0065, outer_offset=0.0065)


@pytest.fixture(scope="module")
def thick(anatomy):
    return opt.make_scalp_volume(anatomy)


@pytest.fixture(scope="module")
def capacity_goal(thick, anatomy):
    fit = ChargeFit(thick._region, np.empty((0, 3)), anatomy, np.zeros(3))
    return CapacityGoal(fit, Aim(None, None, 1e-13))


def amplify(info, volume):
    return opt.compute_noise_amplification(info, volume, **SMALL)


def measure_capacity(info, label=None):
    forward = opt.make_forward(info)
    std = 1e-7 / forward["nsource"] ** 0.5
    if label is not None:
        forward = mne.forward.restrict_forward_to_label(forward, label)
    noise = diagonal_cov(info, 1e-13)
    return opt.compute_information_capacity(forward, noise, source_std=std)


@pytest.mark.parametrize(
    "n_axes, is_normal", [(1, False), (1, True), (2, False), (2, True), (3, False)]
)
@pytest.mark.parametrize("name", ["largest", "mean", "capacity"])
def test_the_gradient_equals_finite_differences(
    helmet, thick, capacity_goal, name, n_axes, is_normal
):
    region = (helmet if name == "largest" else thick)._region
    goal = capacity_goal
    if name != "capacity":
        expansion = Expansion(region.center, region.radius, 3, 2)
        goal = AmplificationGoal(region, expansion, name == "mean", float)
    start = prepare_start(region, 30, n_axes, None, []).layout
    rig = Rig(region, start, np.arange(30) < 3, is_normal)
    # Each constraint is broken somewhere, so that its penalty is tested too.
    constraints = Constraints(rig, 0.1, np.array([[*start.positions[5] + 0.01, 0.04]]))
    descent = Descent(goal, constraints, start, lambda *_: None)
    rng = np.random.default_rng(0)
    point = rig.shake(rig.encode(start), rng) + rng.uniform(0.02, 0.1, 270)
    for limits in (constraints, Constraints(rig, 0.0, np.empty((0, 4)))):
        descent._constraints = limits
        gradient = descent.differentiate(point, 8)[1]
        for step in 1e-6 * rng.normal(size=(3, len(point))):
            ahead, behind = (
                descent.differentiate(point + s, 8)[0] for s in (step, -step)
            )
            assert (ahead - behind) / 2 == pytest.approx(gradient @ step, rel=1e-4)


@pytest.mark.accuracy
@pytest.mark.parametrize("outer, radius", [(0.25, 0.25), (0.15, 0.15)])
def test_the_problem_of_the_paper(outer, radius):
    volume = opt.make_helmet_volume(0.15, outer)
    start = opt.make_helmet_array(240, radius)
    info = opt.optimize_array(volume, 240, start=start, time_budget=None, rng=0)
    dense = np.vstack([sample_helmet(30_011, 0.15)[0], sample_helmet_rim(701, 0.15)])
    worst = opt.compute_noise_amplification(info, dense).max
    assert np.sqrt(120 / 240) < worst <= 0.85
    assert opt.compute_noise_amplification(info, volume).max > 0.995 * worst
    x, y, z = positions(info).T
    radii = np.linalg.norm([x, y, np.maximum(z, 0)], axis=0)
    assert radii.min() >= 0.15 - 1e-9
    assert radii.max() <= outer + 1e-9
    assert z.min() >= -0.15 - 1e-6
    assert not np.any((z < -1e-6) & (y > np.abs(x) + 2e-6))


@pytest.mark.accuracy
def test_the_history_ends_at_the_metrics_of_the_result(scalp):
    info, history = opt.optimize_array(scalp, 24, return_history=True, rng=0, **SMALL)
    for index, array in ((0, history.start), (-1, info)):
        expected = amplify(array, scalp)
        assert history.max[index] == pytest.approx(expected.max, 1e-6)
        assert history.mean[index] == pytest.approx(expected.mean, 1e-6)
        assert history.capacity[index] == pytest.approx(measure_capacity(array), 0.01)
    assert history.max[-1] < 0.5 * history.max[0]
    assert_array_equal(history.plot().axes[0].lines[0].get_ydata(), history.max)
    plt.close("all")


def test_every_constraint_is_met_exactly(scalp, anatomy):
    start = scramble(
        opt.make_scalp_array(anatomy, n_sensors=12, n_axes=2, sensor="quspin"), 0
    )
    ball = ((-0.06, 0.0, 0.12), 0.05)
    options = {"start": start, "pinned": ["S001-Y", "S002-Z"], "keep_free": [ball]}
    info = opt.optimize_array(
        scalp,
        20,
        n_axes=2,
        min_spacing=0.055,
        normal=True,
        rng=0,
        **options,
        **SMALL,
    )
    assert set(start.ch_names) < set(info.ch_names)
    places, pairs = positions(info)[::2], axes(info).reshape(20, 2, 3)
    assert_array_equal(places, positions(info)[1::2])
    assert nearest_neighbor(places).min() >= 0.055
    assert_allclose(
        pairs @ pairs.swapaxes(1, 2), np.tile(np.eye(2), (20, 1, 1)), atol=1e-9
    )
    assert_allclose(scalp_distance(places, anatomy), 0.0065, atol=1e-4)
    head = HeadShape(anatomy, "low")
    assert head.is_over_cap(places).all()
    slant = np.abs(np.sum(pairs * head.mesh.nearest(places).normal[:, None], axis=2))
    assert_allclose(np.sort(slant), np.tile([0, 1], (20, 1)), atol=1e-6)
    is_free = np.ones(40, bool)
    for name in ("S001-Z", "S001-Y", "S002-Z", "S002-Y"):
        old, new = start.ch_names.index(name), info.ch_names.index(name)
        is_free[new] = False
        assert_allclose(positions(info)[new], positions(start)[old], atol=1e-12)
        turned = start["dev_head_t"]["trans"][:3, :3] @ axes(start)[old]
        assert_allclose(axes(info)[new], turned, atol=1e-12)
        assert info["chs"][new]["coil_type"] == start["chs"][old]["coil_type"]
    assert np.linalg.norm(positions(info)[is_free] - ball[0], axis=1).min() >= ball[1]


@pytest.mark.accuracy
def test_each_criterion_wins_on_its_own_measure(thick, anatomy):
    options = {"n_axes": 3, "min_spacing": 0.03, "rng": 0, **SMALL}
    largest, mean, capacity = (
        opt.optimize_array(thick, 12, criterion=criterion, **options)
        for criterion in ("noise_amplification", "mean_amplification", "capacity")
    )
    assert amplify(largest, thick).max < amplify(mean, thick).max
    assert amplify(mean, thick).mean < amplify(largest, thick).mean
    even = opt.make_scalp_array(anatomy, n_sensors=12, n_axes=3, offset=0.007)
    assert measure_capacity(capacity) > 1.05 * max(
        map(measure_capacity, (largest, even))
    )
    assert scalp_distance(positions(mean), anatomy).min() >= 0.007 - 1e-6


def test_a_label_draws_the_sensors_to_it(scalp, anatomy, label):
    options = {"criterion": "capacity", "region": label, "min_spacing": 0.02, "rng": 0}
    info = opt.optimize_array(scalp, 10, **options)
    even = opt.make_scalp_array(anatomy, n_sensors=10)
    assert measure_capacity(info, label) > 2 * measure_capacity(even, label)
    assert positions(info)[:, 0].mean() < -0.03


@pytest.mark.filterwarnings("ignore:The search was cut short")
def test_a_seed_repeats_and_a_good_start_is_never_lost(helmet):
    first, again, other = (
        opt.optimize_array(helmet, 12, rng=s, **TINY) for s in (1, 1, 2)
    )
    assert_array_equal(positions(first), positions(again))
    assert not np.allclose(positions(first), positions(other), atol=1e-8)
    for budget in (1e-3, None):
        info = opt.optimize_array(
            helmet, 12, start=first, time_budget=budget, rng=3, **TINY
        )
        now, before = (
            opt.compute_noise_amplification(a, helmet, **TINY) for a in (info, first)
        )
        assert now.max <= before.max + 1e-12


def test_a_budget_changes_no_design_without_a_warning(helmet, monkeypatch):
    ticks = itertools.count()
    monkeypatch.setattr("mne_optarray.design.descent.read_clock", ticks.__next__)
    monkeypatch.setattr("mne_optarray.design.optimize.read_clock", ticks.__next__)
    free = opt.optimize_array(helmet, 12, time_budget=None, rng=1, **TINY)
    needed = next(ticks)
    enough = opt.optimize_array(helmet, 12, time_budget=1.34 * needed, rng=1, **TINY)
    assert_array_equal(positions(enough), positions(free))
    with pytest.warns(RuntimeWarning, match="cut short by the time budget"):
        opt.optimize_array(helmet, 12, time_budget=needed / 4, rng=1, **TINY)


def test_an_interrupt_returns_the_best_so_far(helmet, monkeypatch, capsys):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    calls, differentiate = [], AmplificationGoal.differentiate

    def interrupt(*arguments):
        calls.append(None)
        if len(calls) == 40:
            raise KeyboardInterrupt
        return differentiate(*arguments)

    monkeypatch.setattr(AmplificationGoal, "differentiate", interrupt)
    with pytest.warns(RuntimeWarning, match="cut short by an interrupt"):
        info = opt.optimize_array(
            helmet, 24, min_spacing=0.03, rng=0, verbose=True, **SMALL
        )
    assert len(calls) == 40
    assert (
        amplify(info, helmet).max < 0.5 * amplify(opt.make_helmet_array(24), helmet).max
    )
    assert nearest_neighbor(positions(info)).min() >= 0.03
    assert "Optimising" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore:The search was cut short")
@pytest.mark.parametrize("name", ["scalp", "helmet"])
def test_the_advised_spacing_can_be_met(request, name):
    volume, options = request.getfixturevalue(name), {"time_budget": 1e-3, **SMALL}
    with pytest.raises(ValueError, match="do not fit 200 mm apart") as caught:
        opt.optimize_array(volume, 40, min_spacing=0.2, **options)
    advised = float(str(caught.value).split("found is ")[1].split()[0]) / 1000
    info = opt.optimize_array(volume, 40, min_spacing=advised, **options)
    assert nearest_neighbor(positions(info)).min() >= advised
    even = opt.optimize_array(volume, 40, **options)
    assert advised > nearest_neighbor(positions(even)).min()


def test_impossible_requests_name_the_cure(helmet, radial, triaxial, neuromag, label):
    for count, options, message in (
        (40, {"n_axes": 3}, "int_order=9 or less.*n_sensors=45 or more"),
        (240, {"min_spacing": 20}, "pass 0.02"),
        (240, {"region": label}, "criterion='capacity'"),
        (240, {"pinned": ["S001-Z"]}, "must name good channels of start"),
        (240, {"start": triaxial}, "have 3 good channel.s., but n_axes is 1"),
        (240, {"start": neuromag}, "only magnetometers"),
        (30, {"start": radial, **SMALL}, "more than n_sensors=30"),
        (
            60,
            {"start": radial, "pinned": radial.ch_names, **SMALL},
            "Every sensor is pinned",
        ),
        (30, {"keep_free": [((0, 0, 0), 0.5)], **SMALL}, "leave no room"),
        (30, {"keep_free": [(0, 0, 0.1, 0.02)], **SMALL}, "pairs"),
        (30, {"origin": (0, 0, 0.2), **SMALL}, "origin must be"),
    ):
        with pytest.raises(ValueError, match=message):
            opt.optimize_array(helmet, count, **options)
    with pytest.raises(ValueError, match="cuts into fsaverage"):
        opt.optimize_array(opt.make_helmet_volume(0.1, 0.1), 9, criterion="capacity")
    with pytest.raises(TypeError, match="make_helmet_volume or"):
        opt.optimize_array(helmet.points, 240)


@pytest.mark.usefixtures("pictures")
def test_the_command_places_sensors(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    command = "design --sensors 16 --axes 2 --keep-free=-5cm,0cm,11cm,4cm --quiet"
    assert main([*command.split(), "--min-spacing", "20cm"]) == 1
    assert "--min-spacing" in capsys.readouterr().err
    assert os.listdir() == []
    assert main([*command.split(), "--min-spacing", "30mm"]) == 0
    assert "Before  After" in capsys.readouterr().out
    for name in ("design-info.fif", "design_positions.tsv"):
        places = positions(opt.read_array(name))[::2]
        assert nearest_neighbor(places).min() >= 0.03
        assert np.linalg.norm(places - [-0.05, 0, 0.11], axis=1).min() >= 0.04
    assert Path("design.html").read_text(encoding="utf-8").count("data:image/png") >= 3
