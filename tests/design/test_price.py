"""A design agrees with the scorecard, and keeps the limit on the whole cortex."""

import json
import re
from pathlib import Path

import mne
import numpy as np
import pytest

import mne_optarray as opt
from mne_optarray.arrays.volumes import read_space
from mne_optarray.cli import main
from mne_optarray.design.charges import ChargeFit
from mne_optarray.design.signals import read_aim
from mne_optarray.design.source_goals import make_source_goals
from mne_optarray.metrics.rejection.room import read_room
from mne_optarray.sensors.geometry import read_geometry

pytestmark = pytest.mark.usefixtures("coarse_cortex")


@pytest.fixture(scope="module")
def volume():
    return opt.make_scalp_volume(inner_offset=0.0065, outer_offset=0.0065)


@pytest.mark.accuracy
def test_design_and_evaluate_agree(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shared, model = (
        ["--region=motor", "--age=5", "--room=10pT"],
        "quspin,noise=20fT/60fT",
    )
    command = "design --sensors 12 --axes 2 --criterion error_after_rejection"
    assert (
        main([*command.split(), *shared, "--housing", model, "--time-budget=0.001s"])
        == 0
    )
    text = capsys.readouterr().out
    assert "cut short by the time budget" in Path("design.html").read_text("utf-8")
    files = [f"{name}@{model}" for name in ("design-info.fif", "design_positions.tsv")]
    assert main(["evaluate", *files, *shared, "--json=a.json"]) == 0
    for array in json.loads(Path("a.json").read_text())["arrays"]:
        for label, key in (
            ("Localisation error", "localization_error"),
            ("Error after rejection", "error_after_rejection"),
        ):
            parts = {"": array["regions"]["motor"], ", whole cortex": array["scores"]}
            for where, part in parts.items():
                printed = re.search(rf"{label}{where} \(mm\) +\S+ +(\S+)", text)[1]
                assert 1000 * part[key]["value"] == pytest.approx(
                    float(printed), abs=0.06
                )


def test_the_goal_in_a_room_has_the_true_gradient_and_level(volume, anatomy):
    model = opt.make_sensor_model(noise=[10e-15, 30e-15])
    fit = ChargeFit(read_space(volume), np.empty((0, 3)), anatomy, np.zeros(3))
    aim = read_aim("motor", None, 1e-13, model, read_room("typical", 0.01, 1.0))
    goal = make_source_goals([fit], aim, 2, True, False).error
    info = opt.make_scalp_array(n_sensors=30, n_axes=2)
    geometry, rng = read_geometry(info), np.random.default_rng(0)
    layout = geometry.positions[::2], geometry.axes.reshape(-1, 2, 3)
    steps = [1e-6 * rng.normal(size=part.shape) for part in layout]
    costs = [
        goal.review(
            *(part + sign * step for part, step in zip(layout, steps, strict=True))
        )
        for sign in (1, -1)
    ]
    cost, *slopes = goal.differentiate(*layout, 1)
    change = sum(np.vdot(*pair) for pair in zip(slopes, steps, strict=True))
    assert (costs[0] - costs[1]) / 2 == pytest.approx(change, rel=1e-3)
    scores = opt.evaluate_array(info, region="motor", sensor_model=model)
    true = scores.regions["motor"].values["error_after_rejection"]
    assert 0.01 * np.exp(cost) == pytest.approx(true, rel=0.2)


def measure(info):
    parts = (
        opt.compute_localization_error(info, region=r) for r in ("left-motor", None)
    )
    return [np.median(part.data) for part in parts]


@pytest.mark.accuracy
def test_slots_keep_a_limit_and_still_serve_the_region():
    helmet = opt.make_scalp_array(n_sensors=36, n_axes=3)
    goal = {"criterion": "localization_error", "region": "left-motor"}
    best, price = measure(opt.select_slots(helmet, 12, **goal))
    region, whole = measure(
        opt.select_slots(helmet, 12, **goal, cortex_limit=0.8 * price)
    )
    assert 0.7 * price < whole <= 0.8 * price
    assert best <= region < 1.2 * best
    with pytest.raises(ValueError, match=r"least error .* Raise it"):
        opt.select_slots(helmet, 12, **goal, cortex_limit=0.003)
    with pytest.raises(ValueError, match="for a region"):
        opt.select_slots(helmet, 12, cortex_limit=0.02)


@pytest.mark.accuracy
def test_a_free_design_keeps_a_limit_and_still_serves_the_region(volume):
    goal = {"criterion": "localization_error", "region": "left-motor", "rng": 0}
    even = measure(opt.make_scalp_array(n_sensors=16, n_axes=3))
    limit = 1.2 * even[1]
    info = opt.optimize_array(volume, 16, n_axes=3, **goal, cortex_limit=limit)
    region, whole = measure(info)
    assert 0.9 * limit < whole <= limit
    assert region < 0.8 * even[0]


@pytest.mark.accuracy
def test_no_sensor_of_a_design_for_a_region_is_idle(tmp_path, anatomy):
    command = "design --sensors 32 --axes 3 --region motor --housing quspin --age 5"
    assert main([*command.split(), "--out", str(tmp_path / "a.html")]) == 0
    info, head = opt.read_array(tmp_path / "a-info.fif"), anatomy.at_age(5)

    def measure(without):
        kept = mne.pick_info(info, np.flatnonzero(np.arange(96) // 3 != without))
        return np.log(
            opt.compute_localization_error(kept, head, region="motor").data
        ).mean()

    worths = np.array([measure(sensor) for sensor in range(32)]) - measure(-1)
    assert worths.min() > 0.5 * np.median(worths)
