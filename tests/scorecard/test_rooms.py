"""The error after rejection, and the seating that it is scored at."""

import json
from pathlib import Path

import mne
import numpy as np
import pytest
from helpers import axes, positions
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import mne_optarray as opt
from mne_optarray.cli import main
from mne_optarray.metrics.rejection.room import read_room
from mne_optarray.physics.rejection import find_fit_variances
from trials.rooms import fit_in_room

pytestmark = pytest.mark.usefixtures("coarse_cortex")


def test_the_variance_is_that_of_many_linear_fits():
    rng = np.random.default_rng(0)
    jacobian, basis = rng.normal(size=(40, 6)), rng.normal(size=(40, 35))
    root, spreads = (
        np.eye(40) + 0.1 * rng.normal(size=(40, 40)),
        rng.uniform(0, 0.5, 35),
    )
    whitener = np.linalg.inv(root)
    found = find_fit_variances(jacobian[:, None], whitener, basis, spreads)[:, 0]
    noise = root @ rng.normal(size=(40, 20000))
    noise += basis * spreads @ rng.normal(size=(35, 20000))
    for variance, count in zip(found, (0, 3, 8, 15, 24), strict=True):
        model = whitener @ np.c_[jacobian, basis[:, :count]]
        misses = np.linalg.lstsq(model, whitener @ noise)[0][3:6]
        assert variance == pytest.approx(misses.var(axis=1).sum(), rel=0.03)


def test_it_is_the_bound_after_mnes_hfc_where_nothing_else_is_left(radial):
    scores = opt.evaluate_array(radial, room=3e-12, gain_error=0, angle_error=0)
    order = int(scores.values["rejection_order"])
    gain = scores.forward["sol"]["data"].astype(float)
    noise = 100e-15**2 * np.eye(len(gain)) + 1e-14 / gain.shape[1] * gain @ gain.T
    projs = mne.preprocessing.compute_proj_hfc(radial, order)
    projs = [mne.Projection(**proj | {"active": True}) for proj in projs]
    cov = mne.Covariance(noise, radial["ch_names"], [], projs, nfree=10**6)
    bound = opt.compute_localization_error(radial, noise_cov=cov).data
    ratios = scores.error_after_rejection.data / bound
    assert order == 2
    assert ratios.min() > 0.999
    assert np.median(ratios) < 1.02


def test_with_no_room_it_is_the_bound():
    info = opt.make_scalp_array(n_sensors=12, n_axes=2)
    scores = opt.evaluate_array(
        info, room=0, gain_error=0, angle_error=0, region="hippocampus"
    )
    for values in (scores.values, scores.regions["hippocampus"].values):
        assert values["rejection_order"] == 0
        bound = values["localization_error"]
        assert values["error_after_rejection"] == pytest.approx(bound, rel=1e-4)


@pytest.mark.accuracy
def test_dipole_fits_miss_by_about_as_much(radial):
    found = fit_in_room(radial, 3e-12, 30, 1)
    assert found["blind"] == pytest.approx(found["foretold"], rel=0.3)
    assert found["blind strays"] <= 3


def test_a_recorded_room_gives_its_level(triaxial):
    empty = opt.simulate_recording(
        triaxial, duration=20, brain_noise=0, interference=5e-12, gain_error=0.02, rng=0
    )[1]
    room = read_room(empty, 0.01, 1.0)
    # The simulated room is white up to 500 Hz, and a band of 100 Hz counts.
    assert room.level == pytest.approx(5e-12 / 5**0.5, rel=0.05)
    assert room.gradient == pytest.approx(1, rel=0.1)
    empty.add_proj(mne.preprocessing.compute_proj_hfc(triaxial)).apply_proj()
    with pytest.raises(ValueError, match="no projectors applied"):
        read_room(empty, 0.01, 1.0)


@pytest.mark.parametrize("system", ["ctf275", "ctf151", "neuromag"])
@pytest.mark.parametrize("scale", [1, 0.85])
def test_a_dewar_is_neither_rolled_nor_turned(system, scale, anatomy):
    seated = opt.make_squid_array(system, anatomy.scaled(scale))
    before, after = map(
        positions, (mne.channels.read_meg_canonical_info(system), seated)
    )
    turn = Rotation.align_vectors(after - after.mean(0), before - before.mean(0))[0]
    assert np.abs(turn.as_euler("xyz", degrees=True)[1:]).max() < 0.5


def test_the_command_counts_the_room_and_seats_fairly(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    opt.write_array(
        "a.tsv", opt.make_scalp_array(n_sensors=100, rim="low", offset=0.007)
    )
    command = (
        "evaluate a.tsv@quspin --scalp 50x2@quspin --region hippocampus --head-scale 1 "
    )
    assert (
        main([*command.split(), "--room=4pT", "--gain-error=2%", "--json=a.json"]) == 0
    )
    text = " ".join(capsys.readouterr().out.split())
    assert "hippocampus: 50 dual-axis quspin is best" in text
    assert "% worse" not in text.split("hippocampus:")[1]
    radial, dual = json.loads(Path("a.json").read_text())["arrays"]
    assert radial["scores"]["gap_min"]["value"] > 0.0064
    assert radial["assumptions"]["room"]["level"] == 4e-12
    assert radial["assumptions"]["room"]["gain_error"] == 0.02
    radial, dual = (array["regions"]["hippocampus"] for array in (radial, dual))
    assert radial["localization_error"]["value"] < dual["localization_error"]["value"]


def test_a_table_keeps_turns_and_if_asked_the_head_position(radial, tmp_path):
    info = opt.perturb_array(radial, angle=20, coreg_shift=0.01, coreg_angle=9, rng=0)
    opt.write_array(tmp_path / "a.tsv", info)
    assert opt.read_array(tmp_path / "a.tsv")["dev_head_t"] is None
    opt.write_array(tmp_path / "b.tsv", info, head_position=True)
    read = opt.read_array(tmp_path / "b.tsv")
    assert_allclose(*([c["loc"] for c in i["chs"]] for i in (read, info)), atol=1e-5)
    assert_allclose(read["dev_head_t"]["trans"], info["dev_head_t"]["trans"], atol=1e-6)
    turned = opt.read_array(tmp_path / "b.tsv", orientation="ALS")
    on_head = mne.transforms.apply_trans(turned["dev_head_t"], axes(turned), move=False)
    expected = mne.transforms.apply_trans(info["dev_head_t"], axes(info), move=False)
    assert_allclose(on_head, expected, atol=1e-5)
