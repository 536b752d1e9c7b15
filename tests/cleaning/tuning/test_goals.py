"""The goals, on truths that the tuner does not know, and followed to their use."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_optarray as opt
from trials.dipoles import make_dipole_trial
from trials.filters import add_brain, make_trial, make_true_gain
from trials.reference import simulate

FEW = {"int_orders": [4, 6], "ext_orders": [1, 2], "origins": [(0, 0.01, 0.04)]}


@pytest.fixture(scope="module")
def truth(radial, anatomy):
    return make_true_gain(radial, anatomy)


def tune(trial, forward, has_room=True, **options):
    room = trial.empty_room if has_room else None
    return opt.tune_maxwell_filter(trial.raw, forward, room, trial.raw, **FEW | options)


@pytest.mark.parametrize(
    ("metal", "n_averages", "has_room", "bound"),
    [
        (False, 1, True, 2.5),
        (False, 100, True, 3),
        (True, 1, True, 4.5),
        (True, 1, False, 4.5),
    ],
)
def test_the_sensor_goal_comes_near_the_optimum(
    radial, radial_forward, truth, metal, n_averages, has_room, bound
):
    trial = make_trial(radial, *truth, seed=5, metal=metal, n_times=10_000)
    result = tune(trial, radial_forward, has_room, goal="sensor", n_averages=n_averages)
    snr = trial.measure(result.filter.matrix, n_averages)
    assert snr > trial.find_optimum(n_averages) - bound
    assert result.best.snr == pytest.approx(snr, abs=3)
    scene = result._context.scene
    for part in (scene.brain, scene.noise, scene.interference):
        variances = np.linalg.eigvalsh(part)
        assert variances[0] > -1e-9 * variances[-1]


@pytest.mark.accuracy
@pytest.mark.filterwarnings("ignore:The scores hold from 2 Hz up")
def test_a_moving_head_does_not_hide_the_brain(triaxial, triaxial_forward):
    setup = {"duration": 5, "gain_error": 0.02, "rng": 0}
    artefacts = {"movement": 1e-9, "heart": 2e-12, "dental": 2e-12}
    raw = opt.simulate_recording(triaxial, artefacts=artefacts, **setup)[0]
    brain = opt.simulate_recording(triaxial, interference=0, opm_noise=0, **setup)[0]
    result = opt.tune_maxwell_filter(
        raw, triaxial_forward, None, raw, goal="sensor", **FEW
    )
    error = mne.io.RawArray(result.apply(raw).get_data() - brain.get_data(), raw.info)
    # Five seconds are too few to fit what the gains' errors make of the movement.
    assert error.get_data().std() < 0.01 * raw.get_data().std()
    error.filter(5, None, method="iir")
    assert error.get_data(tmin=1, tmax=4).std() < 0.25 * brain.get_data().std()


@pytest.mark.accuracy
@pytest.mark.filterwarnings("ignore:.*faulty channel", "ignore:.*too few independent")
def test_real_noise_is_no_brain_and_hides_none(data, anatomy):
    noise, head = (
        mne.io.read_raw(data / "cerca/empty-room_raw.fif"),
        anatomy.scaled(0.96),
    )
    info = opt.fit_array(noise.info, head)
    noise, forward = (
        mne.io.RawArray(noise.get_data(), info),
        opt.make_forward(info, head),
    )
    # With no empty room, what no test explains counts as brain. That must be little.
    alone = opt.tune_maxwell_filter(noise, forward, None, noise, **FEW)
    scene = alone._context.scene
    assert np.trace(scene.brain) < 0.01 * np.trace(scene.noise)
    with pytest.warns(RuntimeWarning, match="no brain signal|faulty"):
        empty = opt.tune_maxwell_filter(noise, forward, noise, noise, **FEW)
    assert "no brain signal" in empty.verdict
    assert empty.assumptions["Brain signal"].startswith("Assumed")
    trial = add_brain(noise, make_true_gain(info, anatomy)[1], 3, 1e-12)
    for has_room in (True, False):
        result = tune(trial, forward, has_room, goal="sensor")
        kept = np.ix_(*[~np.isin(info.ch_names, result.bads)] * 2)
        own = trial._replace(brain=trial.brain[kept], noise=trial.noise[kept])
        if has_room or result.best.is_fitted:
            assert own.measure(result.filter.matrix) > own.find_optimum() - 4.5
        else:
            # A quarter of a second with no room can be too little to prove a filter.
            assert "on data that it was not fitted to" in result.verdict
        assert result.best.snr == pytest.approx(
            own.measure(result.filter.matrix), abs=3
        )


@pytest.mark.accuracy
@pytest.mark.parametrize("name", ["radial", "triaxial"])
def test_dipole_fits_stay_where_hfc_puts_them(request, anatomy, name):
    info = request.getfixturevalue(name)
    trial = make_dipole_trial(info, anatomy, 1, n_dipoles=12)
    projs = mne.preprocessing.compute_proj_hfc(info, 2)
    usual = trial.measure(lambda evoked: evoked.copy().add_proj(projs).apply_proj())
    for goal in ("source", None):
        result = opt.tune_maxwell_filter(
            info, None, trial.empty_room, trial.raw, goal=goal
        )
        assert trial.measure(result.apply) < usual + 0.0005
    assert result.sss_suits == (name == "triaxial")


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
    assert "ssp" in result.best.method
    # The metal has 800 times the power of the sensors' noise. Some of the heart stays.
    left = np.trace(result.filter.matrix @ trial.noise @ result.filter.matrix.T)
    assert left < 5 * 60e-26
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
            triaxial, triaxial_forward, goal="sensor", n_averages=k, **FEW
        )
        for k in (1, 100)
    )
    assert often.best.signal_loss < once.best.signal_loss / 10
    assert "average of 100 trials" in often.verdict
    plain = opt.tune_maxwell_filter(triaxial, triaxial_forward, **FEW)
    assert {c.method for c in plain.candidates} == {"sss", "hfc", "none"}
    assert f"channels {once.best.snr - plain.best.snr:.1f} dB more" in plain.verdict


def test_projectors_of_neuromag_keep_to_one_unit(neuromag, dipoles):
    forward = opt.make_forward(neuromag, src=dipoles)
    room = simulate(neuromag, forward, n_times=2000).empty_room
    result = opt.tune_maxwell_filter(neuromag, forward, room, goal="source", **FEW)
    ssp = next(c for c in result.candidates if c.method == "ssp")
    assert not {"hfc", "amm"} & {c.method for c in result.candidates}
    is_mag = np.array(neuromag.get_channel_types()) == "mag"
    for proj in result.apply(room, candidate=ssp).info["projs"]:
        assert_allclose(
            np.prod(
                [np.abs(proj["data"]["data"][0, m]).max() for m in (is_mag, ~is_mag)]
            ),
            0,
        )
