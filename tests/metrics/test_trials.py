import mne
import numpy as np
import pytest
from scipy.stats import norm

import mne_optarray as opt
from mne_optarray.physics.rejection import find_matched_snr


def draw_noise_cov(forward, rng):
    mixing = rng.standard_normal((forward["nchan"], 2 * forward["nchan"])) * 1e-13
    return mne.Covariance(mixing @ mixing.T, forward["info"]["ch_names"], [], [], 1)


@pytest.mark.parametrize(("alpha", "power"), [(0.05, 0.8), (0.001, 0.95), (0.2, 0.4)])
def test_simulated_experiments_have_the_stated_power(radial_forward, alpha, power):
    rng = np.random.default_rng(0)
    cov = draw_noise_cov(radial_forward, rng)
    trials = opt.compute_trials_needed(radial_forward, cov, alpha=alpha, power=power)
    needed, root = trials.data[:, 0], np.linalg.cholesky(cov.data)
    for source in rng.choice(np.flatnonzero((needed > 20) & (needed < 200)), 3):
        field = 10e-9 * radial_forward["sol"]["data"][:, source].astype(float)
        weights = np.linalg.solve(cov.data, field)
        shape = (1000, round(needed[source]), len(field))
        averages = (field + rng.standard_normal(shape).mean(axis=1) @ root.T) @ weights
        z = averages / np.sqrt(weights @ cov.data @ weights / shape[1])
        assert np.mean(np.abs(z) > norm.isf(alpha / 2)) == pytest.approx(
            power, abs=0.05
        )


def test_trials_take_free_forwards_bad_channels_and_projectors(radial, radial_forward):
    cov = draw_noise_cov(radial_forward, np.random.default_rng(1))
    cov["bads"] = cov.ch_names[:2]
    fixed = opt.compute_trials_needed(radial_forward, cov, amplitude=20e-9)
    gain = 20e-9 * radial_forward["sol"]["data"][2:].astype(float)
    snr = np.sum(gain * np.linalg.solve(cov.data[2:, 2:], gain), axis=0)
    np.testing.assert_allclose(fixed.data[:, 0], (1.96 + 0.8416) ** 2 / snr, 1e-3)
    free = mne.convert_forward_solution(radial_forward, force_fixed=False)
    again = opt.compute_trials_needed(free, cov, amplitude=20e-9)
    np.testing.assert_allclose(again.data, fixed.data, 1e-3)
    cov["projs"] = mne.preprocessing.compute_proj_hfc(radial, 2)
    for proj in cov["projs"]:
        proj["active"] = True
    projected = opt.compute_trials_needed(radial_forward, cov, amplitude=20e-9)
    assert (projected.data > fixed.data).all()
    with pytest.raises(ValueError, match="between alpha and 1"):
        opt.compute_trials_needed(radial_forward, cov, power=0.01)


def test_the_snr_after_rejection_is_that_of_simulated_trials():
    rng = np.random.default_rng(2)
    basis, spreads = rng.standard_normal((30, 15)), np.geomspace(5, 0.2, 15)
    field = rng.standard_normal(30)
    snr = find_matched_snr(field[:, None, None], np.eye(30), basis, spreads)[:, 0]
    noise = rng.standard_normal((30, 40_000))
    noise += basis * spreads @ rng.standard_normal((15, 40_000))
    for order, count in enumerate([0, 3, 8, 15]):
        weights = field - basis[:, :count] @ np.linalg.pinv(basis[:, :count]) @ field
        found = (weights @ field) ** 2 / np.var(weights @ noise)
        assert snr[order] == pytest.approx(found, rel=0.03)
