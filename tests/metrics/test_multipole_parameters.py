from dataclasses import replace

import mne
import numpy as np
import pytest
from helpers import ORIGIN, axes, diagonal_cov, kernel_series, positions, scramble
from numpy.testing import assert_allclose

import mne_optarray as opt
from mne_optarray.physics.points import spiral_directions

FUNCTIONAL = opt.MultipoleParameters(ORIGIN, 0.1, 0.054, 12.5)


@pytest.mark.parametrize("snr", [1.0, 12.5, 300.0])
@pytest.mark.parametrize("name", ["triaxial", "neuromag"])
def test_dimension_agrees_with_the_series(request, name, snr):
    info, parameters = (
        request.getfixturevalue(name),
        replace(FUNCTIONAL, multipole_snr=snr),
    )
    expected = np.sum(
        np.linalg.svd(kernel_series(info, parameters), compute_uv=False) > 1 / snr
    )
    assert opt.compute_signal_space_dimension(info, parameters) == expected
    assert opt.compute_signal_space_dimension(scramble(info, 0), parameters) == expected


@pytest.mark.parametrize("index", [3, 6])
def test_a_whole_sphere_counts_whole_degrees(index):
    unit = spiral_directions(600, lowest=-1)
    info = opt.make_array_info(0.1 * unit, unit)
    # The eigenvalue of degree l is N / (4 pi) (l + 1)^2 / r^(2l + 4), here for r = 2.
    between = index + 0.5
    snr = (600 / (4 * np.pi) * (between + 1) ** 2 / 2 ** (2 * between + 4)) ** -0.5
    parameters = opt.MultipoleParameters((0, 0, 0), 0.1, 0.05, snr)
    assert opt.compute_signal_space_dimension(info, parameters) == (index + 1) ** 2


def test_anatomical_parameters_of_the_template(anatomy, radial):
    found = opt.compute_anatomical_parameters(radial)
    skull = np.linalg.norm(anatomy.inner_skull["rr"] - found.origin, axis=1)
    spokes = positions(radial) - found.origin
    assert found.brain_radius == skull.max()
    assert found.array_radius == pytest.approx(np.sqrt(3 * np.mean(spokes**2)))
    assert found.radius_ratio == pytest.approx(1.10, abs=0.04)  # Table 1, two SD
    assert "12.5 (assumed)" in repr(found)
    with pytest.raises(ValueError, match=r"diverges: S0.*largest valid radius is 0\.0"):
        opt.compute_signal_space_dimension(radial, found)


def test_anatomical_parameters_of_the_sample_subject(sample, sample_info):
    found = opt.compute_anatomical_parameters(sample_info, sample)
    assert found.array_radius == pytest.approx(0.122, abs=0.004)  # Table 1, two SD
    assert found.brain_radius == pytest.approx(0.088, abs=0.006)


@pytest.mark.parametrize("projected", [False, True])
def test_multipole_snr_is_recovered_from_the_model(projected):
    info = opt.make_helmet_array(40, 0.2, n_axes=2)
    model = kernel_series(info, opt.compute_anatomical_parameters(info))
    # The data's noise includes the tenth that regularisation adds to the empty room.
    matrix = 1.1e-26 * (7.0**2 * model @ model.T + np.eye(80))
    projs = mne.preprocessing.compute_proj_hfc(info, order=2) if projected else []
    for proj in projs:
        proj["active"] = True
    data_cov = mne.Covariance(matrix, info.ch_names, ["S002-Y"], projs, 1000)
    found = opt.compute_anatomical_parameters(
        scramble(info, 0), data_cov=data_cov, noise_cov=diagonal_cov(info, 1e-13)
    )
    assert_allclose(found.multipole_snr, 7.0, rtol=1e-6)


def test_data_quieter_than_the_empty_room(data, sample, sample_info):
    covs = {
        "data_cov": mne.read_cov(data / "sample" / "baseline-cov.fif"),
        "noise_cov": mne.read_cov(data / "sample" / "empty_room-cov.fif"),
    }
    for picks in ("mag", "grad"):
        with pytest.raises(ValueError, match=r"SNR is 0\.[345].*filter band"):
            opt.compute_anatomical_parameters(sample_info, sample, picks=picks, **covs)


def test_bad_requests(radial):
    with pytest.raises(ValueError, match="both"):
        opt.compute_anatomical_parameters(radial, data_cov=diagonal_cov(radial, 1.0))
    with pytest.raises(ValueError, match="inside the head"):
        opt.compute_anatomical_parameters(
            opt.make_array_info(0.7 * positions(radial), axes(radial))
        )
    with pytest.raises(ValueError, match="brain_radius is in metres"):
        replace(FUNCTIONAL, brain_radius=5.4)
