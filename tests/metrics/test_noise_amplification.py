import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from helpers import ORIGIN, axes, diagonal_cov, mne_basis, positions, scramble
from numpy.testing import assert_allclose

import mne_optarray as opt
from mne_optarray.arrays import volumes

PROBES = positions(opt.make_helmet_array(15, 0.16))
OPTIONS = {"origin": ORIGIN, "int_order": 4, "ext_order": 2}


def interpolator(info, std):
    """From channels to the internal field at the probes, with MNE's basis."""
    basis = mne_basis(info, ORIGIN, 4, 2) / std[:, None]
    norms = np.linalg.norm(basis, axis=0)
    moments = np.linalg.pinv(basis / norms) / norms[:, None] / std
    probes = opt.make_array_info(np.repeat(PROBES, 3, 0), np.tile(np.eye(3), (15, 1)))
    return (mne_basis(probes, ORIGIN, 4, 0) @ moments[:24]).reshape(15, 3, -1)


def test_agrees_with_simulated_noise(radial):
    rng = np.random.default_rng(0)
    std = rng.uniform(1e-14, 5e-14, 60)
    fields = interpolator(radial, std) @ (std[:, None] * rng.normal(size=(60, 40_000)))
    worst = np.sqrt([np.linalg.eigvalsh(np.cov(field))[-1] for field in fields])
    result = opt.compute_noise_amplification(
        radial, PROBES, noise_cov=diagonal_cov(radial, std), **OPTIONS
    )
    assert_allclose(result.values, worst / np.sqrt(np.mean(std**2)), rtol=0.02)
    assert (result.max, result.mean) == (result.values.max(), result.values.mean())


@pytest.mark.parametrize("meg", [True, "mag", "grad"])
def test_neuromag_channel_types(neuromag, meg):
    info = mne.pick_info(neuromag, mne.pick_types(neuromag, meg=meg))
    std = np.where(np.array(info.get_channel_types()) == "grad", 100.0, 1.0)
    expected = np.linalg.norm(interpolator(info, std) * std, 2, axis=(1, 2))
    for cov in (None, diagonal_cov(info, 3e-15 * std)):
        result = opt.compute_noise_amplification(info, PROBES, noise_cov=cov, **OPTIONS)
        assert_allclose(result.values, expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("radius", "published"), [(0.15, 126), (0.2, 434), (0.25, 1906)]
)
def test_even_helmets_of_zhdanov_2023(radius, published):
    helmet = opt.make_helmet_array(240, radius)
    result = opt.compute_noise_amplification(helmet, opt.make_helmet_volume())
    # Their spiral differs, and their grid has no edges and only three directions.
    assert result.max == pytest.approx(published, rel=0.4)


@pytest.mark.parametrize("seed", range(3))
def test_invariants(triaxial, seed):
    reference = opt.compute_noise_amplification(triaxial, PROBES)
    changed = opt.compute_noise_amplification(scramble(triaxial, seed), PROBES)
    assert_allclose(changed.values, reference.values, rtol=1e-7)
    fewer = triaxial.copy()
    fewer["bads"] = triaxial.ch_names[seed::17]
    assert (
        opt.compute_noise_amplification(fewer, PROBES).values > reference.values
    ).all()
    assert opt.compute_noise_amplification(triaxial).max >= np.sqrt(120 / 180)


def test_doubling_every_channel_halves_the_variance(radial):
    twice = opt.make_array_info(
        *(np.tile(f(radial), (2, 1)) for f in (positions, axes))
    )
    one, two = (
        opt.compute_noise_amplification(info, PROBES, **OPTIONS)
        for info in (radial, twice)
    )
    assert_allclose(two.values, one.values / np.sqrt(2))


@pytest.mark.parametrize(
    "make_volume",
    [
        opt.make_helmet_volume,
        pytest.param(opt.make_scalp_volume, marks=pytest.mark.accuracy),
    ],
)
def test_the_maximum_does_not_depend_on_the_grid(triaxial, make_volume, monkeypatch):
    usual = opt.compute_noise_amplification(triaxial, make_volume(), int_order=8)
    monkeypatch.setattr(volumes, "_POINTS_PER_SHELL", 9000)
    monkeypatch.setattr(volumes, "_POINTS_PER_RIM", 600)
    dense = opt.compute_noise_amplification(triaxial, make_volume(), int_order=8)
    assert usual.max == pytest.approx(dense.max, rel=0.03)


def test_radial_sensors_on_a_sphere_are_never_a_good_score(tmp_path):
    info = opt.make_hemisphere_array(200, 0.12)
    mne.io.write_info(tmp_path / "rounded.fif", info)
    for array in (info, opt.read_array(tmp_path / "rounded.fif")):
        with pytest.raises(ValueError, match="rank-deficient"):
            opt.compute_noise_amplification(array, int_order=4, ext_order=1)


def test_bad_requests(radial):
    with pytest.raises(
        ValueError, match=r"moments \(135\).*channels \(60\).*=5 or less"
    ):
        opt.compute_noise_amplification(radial)
    with pytest.raises(ValueError, match="reaches the origin"):
        opt.compute_noise_amplification(radial, [ORIGIN], **OPTIONS)
    with pytest.raises(ValueError, match="int_order must be from 1"):
        opt.compute_noise_amplification(radial, int_order=0)


def test_the_plot_shows_the_maximum(radial):
    result = opt.compute_noise_amplification(radial, PROBES, **OPTIONS)
    figure = result.plot()
    assert figure.axes[0].collections[0].get_array().max() == result.max
    plt.close(figure)


def test_maps_can_share_a_colour_scale(triaxial):
    result = opt.compute_noise_amplification(triaxial, int_order=4)
    assert result.plot(vlim=(0.1, 10)).axes[0].collections[0].get_clim() == (0.1, 10)
    plt.close("all")
    with pytest.raises(ValueError, match="above zero"):
        result.plot(vlim=(0, 10))
