"""A comparison in any band, with all that the user states."""

import json
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from scipy.signal import welch

import mne_optarray as opt
from mne_optarray.cli import main
from mne_optarray.metrics.bands import scale_background, scale_room
from mne_optarray.metrics.rejection.room import read_room
from mne_optarray.sensors.models import recall_model
from trials.scans import scan_in_room

pytestmark = pytest.mark.usefixtures("coarse_cortex")
ERROR = "error_after_rejection"


@pytest.mark.parametrize("name", ["kit", "4d", "neuromag"])
def test_the_background_has_the_spectrum_of_real_brains(data, name):
    raw = mne.io.read_raw(data / "brains" / f"{name}_raw.fif")
    raw.pick("grad" if name == "neuromag" else "mag", exclude="bads")
    sfreq = raw.info["sfreq"]
    frequencies, power = welch(raw.get_data(), sfreq, nperseg=int(sfreq))

    def measure(low, high):
        inside = (frequencies >= low) & (frequencies <= high)
        return np.median(np.median(power, axis=0)[inside])

    floor = measure(130, 170) if sfreq > 500 else 0.0  # the sensors' own
    bands = np.array([(4, 8), (8, 13), (13, 30), (30, 45), (65, 95)])
    bands = [band for band in bands if measure(*band) > 1.2 * floor]
    real = [np.sqrt((measure(*band) - floor) * np.ptp(band)) for band in bands]
    assert len(bands) >= 4
    ratios = np.divide(real, [scale_background(band) for band in bands])
    assert np.abs(np.log2(ratios / np.median(ratios))).max() < 1


def test_the_room_has_the_spectrum_of_a_real_one_above_13_hertz(data):
    raw = mne.io.read_raw(data / "cerca" / "empty-room_raw.fif")
    whole = read_room(raw, 0, 0).level
    for band in ((13, 30), (30, 45), (45, 55), (65, 95)):
        share = read_room(raw, 0, 0, band).level / whole
        assert abs(np.log2(share / scale_room(band))) < 1


@pytest.mark.accuracy
def test_squids_win_in_the_gamma_band(anatomy):
    cap = partial(opt.make_scalp_array, n_sensors=64, sensor_model="quspin-triaxial")
    arrays = {"OPM": cap, "SQUID": partial(opt.make_squid_array, "neuromag")}
    found = opt.compare_arrays(arrays, anatomy, region="visual", band=(65, 95))
    opm, squid = (s.regions["visual"].values[ERROR] for s in found.scores.values())
    assert squid < opm < 0.003
    assert scale_room((2, 102)) == scale_background((2, 102)) == 1


@pytest.mark.parametrize("error", [pytest.param(1, marks=pytest.mark.accuracy), 5])
def test_fits_miss_by_the_median_and_stray_by_the_share(error):
    info = opt.make_scalp_array(n_sensors=40, n_axes=2, sensor="point")
    scores = opt.evaluate_array(
        info, region="motor", gain_error=error / 100, angle_error=error
    )
    told, misses = scores.regions["motor"].values, scan_in_room(scores, "motor", 300, 2)
    assert np.median(misses) == pytest.approx(told[ERROR], rel=0.25)
    assert np.mean(misses > 0.02) == pytest.approx(told["stray_fits"], abs=0.1)


def test_the_command_gives_what_python_does(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    command = "evaluate --scalp 20x2 --scalp 20x2@gain_error=5%,angle_error=5deg"
    assert main([*command.split(), "--room=0pT", "--json=a.json"]) == 0
    assert "56.4 cm" in capsys.readouterr().out
    stored = json.loads(Path("a.json").read_text())["arrays"]
    cap = partial(opt.make_scalp_array, n_sensors=20, n_axes=2, sensor="point")
    errors = {"gain_error": {"B": 0.05}, "angle_error": {"B": 5}}
    found = opt.compare_arrays({"A": cap, "B": cap}, room=0, **errors)
    assert [a["scores"] for a in stored] == [
        a["scores"] for a in found.to_dict()["arrays"]
    ]
    good, poor = (scores.values for scores in found.scores.values())
    assert poor[ERROR] > 1.01 * good[ERROR]
    assert poor["isr"] < good["isr"] - 0.03
    with pytest.raises(ValueError, match="no array"):
        opt.compare_arrays({"A": cap}, **errors)


def test_a_virtual_array_is_compared_on_the_head_that_it_was_made_for(anatomy):
    info = opt.make_scalp_array(anatomy.scaled(0.9), n_sensors=8)
    scores = opt.compare_arrays({"A": info}).scores["A"]
    assert scores.values["gap_median"] == pytest.approx(0.0065, abs=1e-5)


@pytest.mark.parametrize("name", ["a-info.fif", "a.tsv"])
@pytest.mark.parametrize(
    "options",
    [
        {"name": "quspin", "n_axes": 3},
        {"name": "mag4health"},
        {"name": "fieldline", "noise": 9e-15, "slide": 0.01},
        {"noise": (8e-15, 2e-14), "housing": (0.01, 0.01, 0.02), "offset": 0.004},
    ],
)
def test_a_saved_array_keeps_its_sensor_model(tmp_path, name, options):
    model = opt.make_sensor_model(**options)
    info = opt.make_scalp_array(n_sensors=8, sensor_model=model)
    opt.write_array(tmp_path / name, info)
    assert recall_model(opt.read_array(tmp_path / name)) == model


def test_the_model_of_an_array_counts_unless_a_noise_is_stated():
    info = opt.make_scalp_array(n_sensors=12, sensor_model="quspin")
    own, same, quiet = (
        opt.compute_localization_error(info, opm_noise=noise, source_moment=0).data
        for noise in (None, 13e-15, 10e-15)
    )
    np.testing.assert_allclose([own, own], [same, 1.3 * quiet])


def test_a_short_covariance_does_not_flatter_an_array():
    info = opt.make_scalp_array(n_sensors=40, n_axes=3, sensor="point")
    forward, rng = opt.make_forward(info), np.random.default_rng(0)
    gain = forward["sol"]["data"].astype(float)
    matrix = 1e-26 * np.eye(120) + 1e-14 / gain.shape[1] * gain @ gain.T
    root = np.linalg.cholesky(matrix)

    def score(matrix, nfree):
        cov = mne.Covariance(matrix, info.ch_names, [], [], nfree)
        error = opt.compute_localization_error(info, noise_cov=cov)
        return np.median([error.data, opt.compute_trials_needed(forward, cov).data], 1)

    short = [score(np.cov(root @ rng.normal(size=(120, 150))), 149) for _ in range(3)]
    np.testing.assert_allclose(np.mean(short, axis=0), score(matrix, 1), rtol=0.15)
    with pytest.raises(ValueError, match="too few"):
        score(np.cov(root @ rng.normal(size=(120, 100))), 99)


def test_isr_and_discrimination_take_a_covariance(radial):
    forward = opt.make_forward(radial)
    cov = mne.Covariance(np.full(60, 4e-26), radial.ch_names, [], [], 1)
    few = {"n_configurations": 2, "forward": forward, "rng": 0}
    white = opt.compute_isr(
        radial, opm_noise=2e-14, bandwidth=100, brain_noise=0, **few
    )
    assert opt.compute_isr(radial, noise_cov=cov, **few).isr == pytest.approx(white.isr)
    few = {"n_sources": 4, "n_repetitions": 8, "amplitude": 5e-8, "rng": 0}
    given, stated = (
        opt.compute_discrimination(forward, **noise, **few)
        for noise in ({"noise_cov": cov}, {"noise_std": 2e-13})
    )
    assert given.snr == pytest.approx(stated.snr)
    assert given.radius == pytest.approx(stated.radius, rel=0.15)


@pytest.mark.parametrize("options", [{"n_axes": 3}, {"sensor_model": "mag4health"}])
def test_mne_draws_a_topomap_of_several_axes(options):
    info = opt.make_scalp_array(n_sensors=20, **options)
    figure = mne.EvokedArray(np.ones((60, 1)), info).plot_topomap(0, show=False)
    plt.close(figure)
    assert figure.axes[0].images


def test_a_stated_coil_stands_beside_a_model():
    info = opt.make_scalp_array(n_sensors=4, sensor_model="quspin", sensor="point")
    assert {channel["coil_type"] for channel in info["chs"]} == {2000}
