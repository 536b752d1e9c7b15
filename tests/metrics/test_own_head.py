"""Metrics on a user's own Forward, or source space, BEM and transform."""

import mne
import numpy as np
import pytest

import mne_optarray as opt


@pytest.fixture(scope="module")
def grid(radial, anatomy, coarse_bem):
    src = mne.setup_volume_source_space(pos=15, bem=coarse_bem, add_interpolator=False)
    return mne.make_forward_solution(radial, anatomy.trans, src, coarse_bem, eeg=False)


def test_a_forward_gives_the_sphere_around_its_sources(radial, radial_forward, grid):
    whole = opt.compute_anatomical_parameters(radial)
    bare = mne.Info({**radial, "dig": None})
    for info, slack in ((radial, 0.005), (bare, 0.012)):
        for forward in (radial_forward, grid):
            found = opt.compute_anatomical_parameters(info, forward)
            radii = np.linalg.norm(forward["source_rr"] - found.origin, axis=1)
            assert found.brain_radius == pytest.approx(radii.max())
            assert np.linalg.norm(found.origin - whole.origin) < slack
            assert 0.85 < found.brain_radius / whole.brain_radius < 1.02


def test_functional_parameters_need_no_anatomy(radial, anatomy, grid):
    rest, room = opt.simulate_recording(radial, duration=5, interference=0, rng=0)
    covs = [mne.compute_raw_covariance(raw) for raw in (rest, room)]
    own = opt.fit_functional_parameters(radial, grid, *covs)
    usual = opt.fit_functional_parameters(radial, anatomy, *covs, forward=grid)
    assert own.forward_dimension == usual.forward_dimension
    assert own.brain_radius == pytest.approx(usual.brain_radius, abs=0.002)


def test_the_localisation_error_on_own_sources(
    radial, anatomy, label, coarse_bem, grid
):
    usual = opt.compute_localization_error(radial, region=label)
    own = opt.compute_localization_error(
        radial, src=anatomy.src, bem=anatomy.bem, trans=anatomy.trans, region=label
    )
    np.testing.assert_allclose(own.data, usual.data, 1e-4)
    given = {"src": grid["src"], "bem": coarse_bem, "trans": anatomy.trans}
    errors = opt.compute_localization_error(radial, grid, bem=coarse_bem)
    assert isinstance(errors, mne.VolSourceEstimate)
    np.testing.assert_array_equal(errors.vertices[0], grid["src"][0]["vertno"])
    again = opt.compute_localization_error(radial, **given)
    np.testing.assert_allclose(errors.data, again.data, 1e-4)
    with pytest.raises(ValueError, match="Forward and its bem"):
        opt.compute_localization_error(radial, grid)
    with pytest.raises(ValueError, match="region must be an mne"):
        opt.compute_localization_error(radial, region="motor", **given)


def test_each_metric_of_a_lead_field_takes_a_grid(radial, grid):
    cov = mne.make_ad_hoc_cov(radial, std={"mag": 1e-13})
    for estimate in (
        opt.compute_trials_needed(grid, cov),
        opt.compute_attenuation(grid, ext_order=2),
        opt.compute_variance_explained(grid, int_order=5),
    ):
        assert estimate.data.shape == (grid["nsource"], 1)
        assert np.isfinite(estimate.data).all()
    assert opt.compute_information_capacity(grid, cov, source_std=1e-9) > 1
    assert 10 < opt.compute_sufficient_rank(grid) <= radial["nchan"]
    assert 1 < opt.compute_sufficient_order(grid, variance=0.7) < 7
