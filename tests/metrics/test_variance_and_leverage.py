"""Variance explained, sufficient order and rank, and leverage (Tierney 2022)."""

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from helpers import ORIGIN, diagonal_cov, mne_basis, positions, scramble
from numpy.testing import assert_allclose

import mne_optarray as opt
from mne_optarray.physics.points import spiral_directions


def hat_matrix(basis):
    basis = basis / np.linalg.norm(basis, axis=0)
    return basis @ np.linalg.pinv(basis)


@pytest.mark.parametrize("demean", [False, True])
def test_variance_explained_follows_the_equations(triaxial, triaxial_forward, demean):
    gain = triaxial_forward["sol"]["data"].astype(float)
    power = (lambda x: x.var(axis=0)) if demean else (lambda x: np.sum(x**2, axis=0))
    eigenvectors = np.linalg.svd(gain, full_matrices=False)[0][:, :30]
    for options, basis in (
        ({"int_order": 6, "origin": ORIGIN}, mne_basis(triaxial, ORIGIN, 6, 0)),
        ({"n_components": 30}, eigenvectors),
    ):
        stc = opt.compute_variance_explained(triaxial_forward, demean=demean, **options)
        assert isinstance(stc, mne.SourceEstimate)
        expected = power(hat_matrix(basis) @ gain) / power(gain)
        assert_allclose(stc.data[:, 0], expected, atol=1e-8)


def test_free_volume_sources_sum_their_axes(radial, anatomy):
    grid = mne.setup_volume_source_space(pos=20.0, sphere=(0, -0.02, 0.02, 0.06))
    forward = opt.make_forward(radial, anatomy, src=grid)
    gain = forward["sol"]["data"].reshape(60, -1, 3)
    kept = np.tensordot(hat_matrix(mne_basis(radial, ORIGIN, 3, 0)), gain, 1)
    stc = opt.compute_variance_explained(forward, int_order=3, origin=ORIGIN)
    assert isinstance(stc, mne.VolSourceEstimate)
    assert_allclose(stc.data[:, 0], (kept**2).sum((0, 2)) / (gain**2).sum((0, 2)))
    assert 3 < opt.compute_sufficient_rank(forward) < 40


@pytest.mark.parametrize("variance, sources", [(0.99, 0.95), (0.9, 0.5), (0.8, 1.0)])
def test_sufficient_sizes_are_the_first_to_pass(triaxial_forward, variance, sources):
    criterion = {"variance": variance, "source_fraction": sources}
    for name, size in (
        ("int_order", opt.compute_sufficient_order(triaxial_forward, **criterion)),
        ("n_components", opt.compute_sufficient_rank(triaxial_forward, **criterion)),
    ):
        below, at = (
            opt.compute_variance_explained(triaxial_forward, **{name: count}).data
            for count in (size - 1, size)
        )
        assert np.mean(below >= variance) < sources <= np.mean(at >= variance)


@pytest.mark.accuracy
def test_the_orders_and_rank_of_the_paper(anatomy):
    def make(**options):
        info = opt.make_scalp_array(anatomy, n_sensors=400, **options)
        return opt.make_forward(info, anatomy)

    assert opt.compute_sufficient_order(make()) in (10, 11, 12)
    assert opt.compute_sufficient_order(make(offset=0.024)) in (7, 8)
    assert opt.compute_sufficient_rank(make(n_axes=3)) == pytest.approx(95, abs=5)


def test_an_order_that_only_fills_the_channels_is_flagged(radial_forward):
    with pytest.warns(RuntimeWarning, match="63 moments fit anything on 60"):
        assert opt.compute_sufficient_order(radial_forward) == 7
    everything = opt.compute_variance_explained(radial_forward, int_order=20)
    assert_allclose(everything.data, 1)


@pytest.mark.parametrize(
    "function, options, message",
    [
        (opt.compute_variance_explained, {}, "exactly one"),
        (
            opt.compute_variance_explained,
            {"int_order": 2, "n_components": 2},
            "exactly",
        ),
        (opt.compute_variance_explained, {"n_components": 61}, "from 1 to 60"),
        (opt.compute_sufficient_rank, {"variance": 99}, "pass 0.99"),
        (opt.compute_sufficient_order, {"source_fraction": 0}, "positive"),
    ],
)
def test_nonsense_is_refused(radial_forward, function, options, message):
    with pytest.raises(ValueError, match=message):
        function(radial_forward, **options)


def test_leverage_is_the_diagonal_of_the_hat_matrix(neuromag):
    std = np.where(np.array(neuromag.get_channel_types()) == "grad", 4e-13, 2e-14)
    basis = opt.compute_multipole_basis(neuromag, ORIGIN, 8, 0) / std[:, None]
    options = {
        "int_order": 8,
        "origin": ORIGIN,
        "noise_cov": diagonal_cov(neuromag, std),
    }
    plain = opt.compute_leverage(scramble(neuromag, 0), **options)
    plain.reorder_channels(neuromag.ch_names)
    assert_allclose(plain.data[:, 0], np.diag(hat_matrix(basis)), atol=1e-9)


def test_leverage_is_even_on_a_sphere_and_favours_near_sensors(radial):
    directions = spiral_directions(400, lowest=-1.0)
    sphere = opt.make_array_info(0.1 * directions, directions)
    even = opt.compute_leverage(sphere, int_order=6, origin=(0, 0, 0))
    assert_allclose(even.data, 48 / 400, rtol=0.05)
    leverage = opt.compute_leverage(radial, int_order=1, origin=ORIGIN).data[:, 0]
    distances = np.linalg.norm(positions(radial) - ORIGIN, axis=1)
    assert np.corrcoef(leverage, distances)[0, 1] < -0.8
    with pytest.raises(ValueError, match="int_order=6 or less"):
        opt.compute_leverage(radial, int_order=7)


def test_leverage_ignores_bad_channels_and_projectors(triaxial):
    raw = mne.io.RawArray(np.zeros((180, 2)), triaxial)
    raw.info["bads"] = ["S001-Z"]
    raw.add_proj(mne.preprocessing.compute_proj_hfc(raw.info)).apply_proj()
    leverage = opt.compute_leverage(raw.info, int_order=4)
    assert len(leverage.ch_names) == 179
    assert leverage.apply_proj().data.sum() == pytest.approx(24)
    assert len(raw.info["projs"]) == 3


def test_the_plots_show_the_computed_values(radial_forward, triaxial_forward):
    forwards = {"radial": radial_forward, "$tri": triaxial_forward}
    median = opt.plot_attenuation(forwards, max_order=8).axes[0].lines
    assert [len(line.get_xdata()) for line in median] == [6, 8]
    loss = opt.compute_attenuation(radial_forward, ext_order=2)
    assert median[0].get_ydata()[1] == pytest.approx(np.median(loss.data))
    rank = opt.compute_sufficient_rank(triaxial_forward)
    left = opt.plot_variance_explained(triaxial_forward).axes[1].lines[0].get_ydata()
    assert left[rank - 1] <= 0.01 < left[rank - 2]
    plt.close("all")
