import mne
import numpy as np
import pytest
from helpers import axes, diagonal_cov, positions, scramble
from numpy.testing import assert_allclose

import mne_optarray as opt


def log_determinant_bits(gain, cov):
    whitened = np.linalg.solve(np.linalg.cholesky(cov), gain)
    return np.linalg.slogdet(np.eye(len(cov)) + whitened @ whitened.T)[1] / np.log(4)


@pytest.mark.parametrize("fixed", [True, False])
def test_capacity_is_the_mutual_information(anatomy, neuromag, dipoles, fixed):
    rng = np.random.default_rng(0)
    forward = opt.make_forward(neuromag, anatomy, src=dipoles, fixed=fixed)
    scale = np.where(np.array(neuromag.get_channel_types()) == "grad", 3e-12, 3e-14)
    matrix = np.cov(scale[:, None] * rng.normal(size=(306, 900)))
    order = rng.permutation(306)
    names = [neuromag.ch_names[index] for index in order]
    cov = mne.Covariance(matrix[np.ix_(order, order)], names, [], [], 1)
    std = rng.uniform(0, 1e-8, 20)
    gain = forward["sol"]["data"] * np.repeat(std, 1 if fixed else 3)
    bits = opt.compute_information_capacity(forward, cov, source_std=std)
    assert bits == pytest.approx(log_determinant_bits(gain, matrix), rel=1e-8)


def test_capacity_with_projectors_and_bads_follows_mne(radial, radial_forward):
    data = 1e-13 * np.random.default_rng(0).normal(size=(60, 5000))
    raw = mne.io.RawArray(data, radial.copy())
    raw.info["bads"] = ["S007-Z"]
    raw.add_proj(mne.preprocessing.compute_proj_hfc(raw.info, order=2)).apply_proj()
    cov = mne.compute_raw_covariance(raw)
    whitener, names = mne.cov.compute_whitener(cov, raw.info, pca=True)
    assert whitener.shape == (51, 59)
    forward = mne.pick_channels_forward(radial_forward, names)
    expected = log_determinant_bits(
        1e-9 * whitener @ forward["sol"]["data"], np.eye(51)
    )
    cov["bads"], cov["nfree"] = ["S007-Z"], 1  # to count as exact, as it does in MNE
    bits = opt.compute_information_capacity(radial_forward, cov, source_std=1e-9)
    assert bits == pytest.approx(expected, rel=1e-4)


def test_capacity_of_real_covariance_follows_mne(data, sample, sample_info, dipoles):
    cov = mne.read_cov(data / "sample" / "baseline-cov.fif")
    forward = opt.make_forward(sample_info, sample, src=dipoles)
    info = mne.pick_info(sample_info, mne.pick_types(sample_info, meg=True))
    whitener, names = mne.cov.compute_whitener(cov, info, pca=True)
    gain = mne.pick_channels_forward(forward, names)["sol"]["data"]
    expected = log_determinant_bits(1e-8 * whitener @ gain, np.eye(len(whitener)))
    cov["nfree"] = 1
    bits = opt.compute_information_capacity(forward, cov, source_std=1e-8)
    assert bits == pytest.approx(expected, rel=1e-3)


def test_capacity_refuses_bad_input(radial, radial_forward, triaxial_forward):
    cov = diagonal_cov(radial, 1e-13)
    for forward, noise, std, message in [
        (triaxial_forward, cov, 1e-9, "lacks 120.*S001-Y"),
        (radial_forward, diagonal_cov(radial, np.arange(60.0)), 1e-9, "for S001-Z\\."),
        (radial_forward, cov, -1e-9, "source_std"),
        (radial_forward, cov, 10, "1e-9"),
        (radial_forward, cov, [1e-9] * 3, "8196"),
    ]:
        with pytest.raises(ValueError, match=message):
            opt.compute_information_capacity(forward, noise, source_std=std)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_attenuation_is_the_loss_under_mne_hfc(radial, radial_forward, order):
    gain = radial_forward["sol"]["data"].astype(float)
    evoked = mne.EvokedArray(gain.copy(), radial)
    evoked.add_proj(
        mne.preprocessing.compute_proj_hfc(radial, order=order)
    ).apply_proj()
    stc = opt.compute_attenuation(radial_forward, ext_order=order)
    power = np.sum(evoked.data**2, axis=0) / np.sum(gain**2, axis=0)
    assert_allclose(stc.data[:, 0], 10 * np.log10(power), atol=1e-6)
    assert isinstance(stc, mne.SourceEstimate)
    assert stc.subject == "fsaverage"
    printed = opt.compute_attenuation(radial_forward, ext_order=order, demean=True)
    variance = evoked.data.var(axis=0) / gain.var(axis=0)
    assert_allclose(printed.data[:, 0], 10 * np.log10(variance), atol=1e-6)


def test_attenuation_of_tierney_2022(radial_forward, triaxial_forward):
    radial = opt.compute_attenuation(radial_forward, ext_order=3)
    triaxial = opt.compute_attenuation(triaxial_forward, ext_order=6)
    assert np.quantile(radial.data, 0.025) < -15
    assert np.quantile(triaxial.data, 0.025) == pytest.approx(-2, abs=1)


@pytest.mark.parametrize("seed", range(3))
def test_attenuation_invariants(anatomy, triaxial, dipoles, seed):
    def losses(info):
        forward = opt.make_forward(info, anatomy, src=dipoles, fixed=False)
        stcs = [opt.compute_attenuation(forward, ext_order=order) for order in range(5)]
        assert isinstance(stcs[0], mne.VolSourceEstimate)
        return np.hstack([stc.data for stc in stcs])

    signs = np.random.default_rng(seed).choice([-1, 1], (180, 1))
    flipped = opt.make_array_info(positions(triaxial), signs * axes(triaxial))
    reference = losses(triaxial)
    assert reference.shape == (20, 5)
    assert (reference[:, 0] == 0).all()
    assert (np.diff(reference, axis=1) < 0).all()
    assert_allclose(losses(scramble(flipped, seed)), reference, atol=1e-6)  # float32


def test_gradiometers_lose_nothing_to_uniform_fields(anatomy, dipoles):
    forward = opt.make_forward(opt.make_squid_array("ctf151"), anatomy, src=dipoles)
    assert (opt.compute_attenuation(forward, ext_order=1).data == 0).all()
    assert (opt.compute_attenuation(forward, ext_order=2).data < 0).all()


def test_attenuation_refuses_too_many_moments(radial_forward):
    with pytest.raises(ValueError, match=r"63 moments.*ext_order=6 or less"):
        opt.compute_attenuation(radial_forward, ext_order=7)


@pytest.mark.parametrize(
    "measure",
    [
        lambda f, n: opt.compute_attenuation(f, ext_order=1, noise_cov=n).data,
        lambda f, n: opt.compute_variance_explained(f, int_order=3, noise_cov=n).data,
        lambda f, n: opt.compute_information_capacity(f, n, source_std=1e-9),
        lambda f, n: opt.compute_leverage(f["info"], int_order=3, noise_cov=n).data,
        lambda f, n: (
            opt.compute_noise_amplification(f["info"], int_order=3, noise_cov=n).values
        ),
    ],
)
def test_an_empty_room_serves_as_its_covariance(radial, radial_forward, measure):
    rng = np.random.default_rng(0)
    data = rng.uniform(1e-13, 4e-13, (60, 1)) * rng.normal(size=(60, 2000))
    cov = mne.Covariance(np.cov(data), radial.ch_names, [], [], nfree=1999)
    np.testing.assert_allclose(
        measure(radial_forward, mne.io.RawArray(data, radial)),
        measure(radial_forward, cov),
        rtol=1e-6,
    )


@pytest.mark.parametrize(
    "measure",
    [
        lambda info, _: (
            opt.compute_leverage(info, int_order=2, origin=(0, 0, 0.04)).data
        ),
        lambda info, _: opt.evaluate_array(info).values["information_capacity"],
        lambda info, _: opt.fit_array(info)["dev_head_t"]["trans"],
        lambda info, _: opt.simulate_recording(info, duration=0.1, rng=0)[0].get_data(),
        lambda info, _: (
            opt.tune_maxwell_filter(info, int_orders=[2], origins=(0, 0, 0.04)).best.snr
        ),
        lambda info, path: (
            opt.write_array(path, info, overwrite=True)
            or opt.read_array(path)["chs"][7]["loc"]
        ),
    ],
)
def test_the_info_of_a_forward_is_an_array(radial, radial_forward, measure, tmp_path):
    path = tmp_path / "array-info.fif"
    np.testing.assert_allclose(
        measure(radial_forward["info"], path), measure(radial, path), rtol=1e-6
    )
