"""Spatial discrimination and aliasing (Tierney 2020)."""

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from helpers import positions
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.spatial.distance import cdist

import mne_optarray as opt
from mne_optarray.physics import evidence

pytestmark = pytest.mark.usefixtures("coarse_cortex")
SOME = {"n_sources": 12, "n_repetitions": 2, "rng": 0}


@pytest.fixture(scope="module")
def forwards(anatomy):
    def make(count, offset=0.0065):
        info = opt.make_scalp_array(anatomy, n_sensors=count, offset=offset)
        return opt.make_forward(info, anatomy, model="single_shell", src="dense_cortex")

    return {"few": make(30), "many": make(120), "far": make(120, 0.02)}


@pytest.fixture(scope="module")
def dense(anatomy):
    info = opt.make_scalp_array(anatomy, n_sensors=250)
    return opt.make_forward(info, anatomy, model="sphere")


def test_the_free_energy_is_the_integral_of_the_likelihood():
    rng = np.random.default_rng(0)
    gain = rng.normal(size=(7, 4))
    data = gain[:, :2] @ rng.normal(size=(2, 40)) + 0.7 * rng.normal(size=(7, 40))
    data /= np.sqrt(np.mean(data**2))
    basis = np.linalg.qr(gain)[0]
    models = [gain[:, part] @ gain[:, part].T for part in (slice(4), slice(1, 4))]
    ours = evidence.compute_free_energy(
        data @ data.T / 40, 40, basis, basis.T @ models @ basis
    )
    steps = np.arange(-20, 2, 0.1)
    prior = stats.norm(-4, 4).logpdf(steps)
    for model, energy in zip(models, ours, strict=True):
        model = 7 * model / np.trace(model)
        noise, source = np.exp(np.meshgrid(steps, steps, indexing="ij"))
        noise += np.exp(-2)
        covs = noise.reshape(-1, 1, 1) * np.eye(7) + source.reshape(-1, 1, 1) * model
        misfits = np.trace(np.linalg.solve(covs, data @ data.T), axis1=1, axis2=2)
        joint = -0.5 * (40 * np.linalg.slogdet(2 * np.pi * covs)[1] + misfits)
        direct = special.logsumexp(
            joint + np.add.outer(prior, prior).ravel()
        ) + 2 * np.log(0.1)
        assert energy == pytest.approx(direct, abs=0.25)  # Laplace's approximation


@pytest.mark.accuracy
def test_the_trends_of_the_paper(forwards):
    def discriminate(name, amplitude, **options):
        return opt.compute_discrimination(
            forwards[name], amplitude=amplitude, **SOME, **options
        )

    assert forwards["many"]["nsource"] == 20_484
    usual = discriminate("many", 20e-9)
    assert usual.free_energy.shape == (12, 18)
    assert 0.003 < usual.radius < 0.02
    assert usual.radius_by_group["superficial"] < usual.radius_by_group["deep"]
    assert discriminate("few", 20e-9).radius > usual.radius
    assert discriminate("far", 20e-9).radius > usual.radius
    assert discriminate("many", 40e-9).radius < usual.radius
    assert "not reached" in repr(discriminate("many", 1e-9))
    weak, strong = (
        discriminate("many", size, gain_error=0.1).free_energy.mean()
        / discriminate("many", size).free_energy.mean()
        for size in (10e-9, 100e-9)
    )
    assert strong < 0.85 < weak
    assert len(usual.plot().axes[0].lines) == 3
    plt.close("all")


def test_the_sources_of_a_label(forwards, label):
    forward = forwards["few"]
    inside = opt.compute_discrimination(forward, region=label, n_sources=3, rng=0)
    assert np.isin(inside.sources, label.vertices).sum() == 3
    for options, message in (
        ({"amplitude": -1e-9}, "positive"),
        ({"radii": [3, 4]}, "in metres"),
    ):
        with pytest.raises(ValueError, match=message):
            opt.compute_discrimination(forward, **options)


@pytest.mark.accuracy
def test_the_fewest_sensors_suffice_and_fewer_do_not():
    options = {"amplitude": 30e-9, "n_sources": 6, "rng": 0}
    found = opt.find_fewest_sensors(0.012, **options)
    info = opt.make_scalp_array(n_sensors=found.n_sensors)
    forward = opt.make_forward(info, model="single_shell", src="dense_cortex")
    assert opt.compute_discrimination(forward, **options).radius <= 0.012
    assert (found.radii[found.counts < found.n_sensors] > 0.012).all()
    never = opt.find_fewest_sensors(0.004, amplitude=1e-9, n_sources=2, max_sensors=8)
    assert never.n_sensors is None
    for result in (found, never):
        assert result.plot().axes[0].get_xlabel() == "Sensors"
    plt.close("all")


def test_aliasing_follows_its_definition(dense):
    result = opt.compute_aliasing(dense, 50)
    places, gain = positions(dense["info"]), dense["sol"]["data"].astype(float)
    kept = mne.pick_channels(dense.ch_names, result.ch_names)

    def rebuild(subset):
        return gain[subset[cdist(places, places[subset]).argmin(axis=1)]]

    assert len(kept) == 50
    expected = [
        1 - np.corrcoef(gain[:, s], rebuild(kept)[:, s])[0, 1] ** 2 for s in range(99)
    ]
    assert_allclose(result.by_source.data[:99, 0], expected, atol=1e-9)
    rng = np.random.default_rng(0)
    errors = [
        np.sum((gain - rebuild(rng.permutation(250)[:50])) ** 2) for _ in range(20)
    ]
    assert np.sum((gain - rebuild(kept)) ** 2) < 0.9 * min(errors)
    powers = np.linalg.svd(gain, compute_uv=False) ** 2
    assert_allclose(result.rank_curve, powers.cumsum() / powers.sum(), atol=1e-8)
    assert 10 ** (result.snr_ceiling / 10) == pytest.approx(1 / result.aliased - 1)
    assert opt.compute_aliasing(dense, 100).aliased < 0.7 * result.aliased
    assert opt.compute_aliasing(dense, 250).aliased < 1e-12
    assert len(result.plot().axes) == 3
    plt.close("all")
    with pytest.raises(ValueError, match="from 2 to 250"):
        opt.compute_aliasing(dense, 251)


def test_a_subset_for_each_source_aliases_less(dipoles):
    forward = opt.make_forward(opt.make_scalp_array(n_sensors=250), src=dipoles)
    shared, own = (opt.compute_aliasing(forward, 40, adapt=a) for a in (False, True))
    assert (own.by_source.data < shared.by_source.data).all()
    modes = opt.compute_aliasing(forward, 40, adapt="modes")
    assert modes.aliased == own.aliased < shared.aliased
    np.testing.assert_array_equal(modes.by_source.data, shared.by_source.data)
    with pytest.raises(ValueError, match="adapt must be"):
        opt.compute_aliasing(forward, 40, adapt="mode")


def test_the_slower_scores_are_options_of_the_scorecard(anatomy):
    info = opt.make_scalp_array(anatomy, n_sensors=30, n_axes=2)
    scores = opt.evaluate_array(
        info, opm_noise=3e-15, extras=["discrimination", "aliasing"]
    )
    assert not scores.errors
    assert 0.003 <= scores.to_dict()["scores"]["discrimination"]["value"] < 0.02
    assert 0.15 < scores.values["aliasing"] < 0.5
    assert 0.2 < scores.values["isr"] < 1
    assert "Aliasing (%)" in str(scores)


def test_each_group_has_its_own_crossing():
    radii, curves = np.array([0.004, 0.008]), np.array([[-1, -5], [-4, -9], [0, -2.0]])
    result = opt.Discrimination(radii, curves, np.arange(3), np.array([*"abc"]), None)
    assert result.radius_by_group == pytest.approx(
        {"a": 0.006, "b": 0.004, "c": np.inf}
    )
