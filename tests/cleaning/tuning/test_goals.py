"""The goals, on truths that the tuner does not know, and followed to their use."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_optarray as opt
from trials.dipoles import make_dipole_trial
from trials.filters import add_brain, make_trial, make_true_gain
from trials.harm import apply_hfc
from trials.reference import simulate

FEW = {"int_orders": [4, 6], "ext_orders": [1, 2], "origins": [(0, 0.01, 0.04)]}


@pytest.fixture(scope="module")
def truth(radial, anatomy):
    return make_true_gain(radial, anatomy)


def tune(trial, forward, has_room=True, **options):
    room = trial.empty_room if has_room else None
    return opt.tune_maxwell_filter(trial.raw, forward, room, trial.raw, **FEW | options)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("has_room", [True, False])
def test_in_real_noise_the_advice_is_no_worse_than_hfc(data, anatomy, has_room):
    noise = mne.io.read_raw(data / "cerca/empty-room_raw.fif", preload=True)
    noise, head = opt.check_recording(noise).repair(noise), anatomy.scaled(0.96)
    noise.drop_channels(noise.info["bads"])
    info = opt.fit_array(noise.info, head)
    info["proc_history"].clear()
    noise = mne.io.RawArray(noise.get_data(), info)
    trial = add_brain(noise, make_true_gain(info, anatomy)[1], 3, 1e-12)
    result = tune(trial, opt.make_forward(info, head), has_room, goal="sensor")
    usual = apply_hfc(mne.EvokedArray(np.eye(info["nchan"]), info)).data
    assert trial.measure(result.filter.matrix) > trial.measure(usual) - 0.5


@pytest.mark.accuracy
@pytest.mark.parametrize("name", ["radial", "triaxial"])
def test_dipole_fits_stay_where_hfc_puts_them(request, anatomy, name):
    info = request.getfixturevalue(name)
    trial = make_dipole_trial(info, anatomy, 1, n_dipoles=12)
    projs = mne.preprocessing.compute_proj_hfc(info, 2)
    usual = trial.measure(lambda evoked: evoked.copy().add_proj(projs).apply_proj())
    result = opt.tune_maxwell_filter(info, None, trial.empty_room, trial.raw)
    assert trial.measure(result.apply) < usual + 0.0005


def test_a_stated_displacement_is_that_of_mnes_fits(radial, radial_forward, anatomy):
    trial = make_dipole_trial(radial, anatomy, 0, n_dipoles=7, n_averages=10**6)
    result = tune(trial, radial_forward, goal="source")
    assert result.best.is_projector
    assert result.best_sss.displaces_sources
    fitted = trial.measure(
        lambda evoked: result.apply(evoked, candidate=result.best_sss)
    )
    assert 1 / 3 < fitted / result.best_sss.displacement < 3


def test_inverses_stay_unbiased_after_saving(radial, radial_forward, truth, tmp_path):
    trial = make_trial(radial, *truth, seed=1, metal=True, n_times=4000)
    result = tune(trial, radial_forward, goal="source")
    assert result.best.is_projector
    result.apply(trial.raw).save(tmp_path / "clean_raw.fif")
    raw = mne.io.read_raw(tmp_path / "clean_raw.fif")
    source = np.argmax(np.linalg.norm(radial_forward["sol"]["data"], axis=0))
    field = 1e-8 * radial_forward["sol"]["data"][:, [source]]
    evoked = mne.EvokedArray(result.filter.matrix @ field, raw.info)
    noise = mne.make_ad_hoc_cov(raw.info, {"mag": 1e-13})
    inverse = mne.minimum_norm.make_inverse_operator(
        raw.info, radial_forward, noise, loose=0, depth=None, fixed=True
    )
    estimate = mne.minimum_norm.apply_inverse(evoked, inverse, method="sLORETA")
    assert np.abs(estimate.data).argmax() == source
    cov = mne.compute_raw_covariance(raw, verbose="error")
    beam = mne.beamformer.make_lcmv(
        raw.info, radial_forward, cov, noise_cov=noise, weight_norm=None
    )
    assert mne.beamformer.apply_lcmv(evoked, beam).data[source, 0] == pytest.approx(
        1e-8, 1e-3
    )


def test_averaging_calls_for_a_milder_filter(triaxial, triaxial_forward):
    once, often = (
        opt.tune_maxwell_filter(
            triaxial,
            triaxial_forward,
            goal="sensor",
            n_averages=k,
            origins=FEW["origins"],
        )
        for k in (1, 100)
    )
    assert often.best.signal_loss < once.best.signal_loss / 3


def test_projectors_of_neuromag_keep_to_one_unit(neuromag, dipoles):
    forward = opt.make_forward(neuromag, src=dipoles)
    room = simulate(neuromag, forward, n_times=2000).empty_room
    result = opt.tune_maxwell_filter(neuromag, forward, room, goal="source", **FEW)
    ssp = next(c for c in result.candidates if c.method == "ssp")
    assert not result.best.method.startswith(("hfc", "amm"))
    is_mag = np.array(neuromag.get_channel_types()) == "mag"
    for proj in result.apply(room, candidate=ssp).info["projs"]:
        assert_allclose(
            np.prod(
                [np.abs(proj["data"]["data"][0, m]).max() for m in (is_mag, ~is_mag)]
            ),
            0,
            atol=1e-12,
        )
