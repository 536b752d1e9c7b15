"""Wens's theory, and its parameters from data."""

from dataclasses import replace

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from helpers import diagonal_cov, kernel_series, make_wens_array
from numpy.testing import assert_allclose

import mne_optarray as opt
from mne_optarray.metrics.multipoles.even_arrays import make_theory
from mne_optarray.metrics.multipoles.parameters import compute_field_covariance
from mne_optarray.physics.points import spiral_directions
from mne_optarray.physics.resolution import SENSOR_TYPES
from mne_optarray.physics.subspaces import count_eigenvalues_above
from mne_optarray.sensors.geometry import read_geometry
from trials.reference import simulate

RATIOS = [2.28, 1.79, 1.39, 1.10]
MIXTURES = [
    *SENSOR_TYPES,
    ["radial_mag", "planar_grad"],
    {"radial_mag": 1, "planar_mag": 0.5},
]


@pytest.mark.parametrize(
    "count, kind, published, regimes",
    [
        (102, "radial_mag", [4.9, 8.6, 12.8, 12.8], "hhll"),
        (102, "planar_grad", [7.2, 12.6, 18.8, 18.8], "hhll"),
        (275, "axial_grad", [7.8, 13.9, 22.0, 22.0], "hhll"),
        (50, "triaxial_mag", [4.8, 8.5, 15.8, 15.8], "hhll"),
        (102, "triaxial_mag", [5.4, 9.2, 20.2, 23.3], "hhhl"),
    ],
)
def test_table_2(count, kind, published, regimes):
    misses = np.abs(opt.compute_resolution_index(count, RATIOS, 12.5, kind) - published)
    # The one entry that does not follow from the paper's equations.
    assert (misses > 0.15).tolist() == [kind == "planar_grad", False, False, False]
    assert misses.max() < 0.65
    found = opt.compute_resolution(count, RATIOS, 12.5, kind).regime
    assert "".join(regime[0] for regime in found) == regimes


@pytest.mark.parametrize("kind", SENSOR_TYPES)
def test_the_spectrum_is_that_of_a_real_sphere_of_sensors(kind):
    # The brain is large, so that real gradiometers are as good as ideal ones.
    brain, count = 0.9, 300
    info = make_wens_array(2 * brain * spiral_directions(count, -1), kind)
    parameters = opt.MultipoleParameters((0, 0, 0), 0.9, brain, 1.0)
    columns = kernel_series(info, parameters, 4)
    if kind == "axial_grad":  # it reads the difference over 50 mm, about its middle
        columns *= brain / 0.05
    ratio = 2 + 0.025 / brain * (kind == "axial_grad")
    # A sphere has half the density of the theory's hemisphere.
    theory = make_theory(ratio, 1.0, kind)
    expected = count / 2 * np.exp(theory.log_sensitivity(np.arange(5)))
    if kind == "planar_grad":
        # A flat coil also sees the tangential field tilt, which Table B.1 leaves out.
        expected *= (np.arange(2, 7) / np.arange(1, 6)) ** 2
    found = np.add.reduceat(np.sum(columns**2, 0), np.arange(5) ** 2) / np.arange(
        1, 10, 2
    )
    assert_allclose(found, expected, rtol=0.01, atol=1e-9)


@pytest.mark.parametrize("kind", MIXTURES, ids=str)
def test_the_quantities_agree_with_each_other(kind):
    rng = np.random.default_rng(0)
    count = rng.integers(5, 3000, 200)
    model = (rng.uniform(1.05, 2.5, 200), rng.uniform(8, 50, 200), kind)
    result = opt.compute_resolution(count, *model)
    dense = result.regime == "high"
    assert 20 < dense.sum() < 195
    assert (dense == (count > result.transition_count)).all()
    theory = make_theory(*model)
    spectrum = count * np.exp(theory.log_sensitivity(result.index))
    assert_allclose((spectrum * model[1] ** 2)[dense], 1)
    oversampling = theory.n_axes * count / result.dimension
    assert_allclose(oversampling[~dense], 1)
    assert (oversampling[dense] > 1).all()
    assert_allclose(theory.count_needed(result.index), count)
    more = opt.compute_resolution_index(count + result.step_cost, *model)
    assert_allclose(more, result.index + 1)


def test_closed_forms():
    index = opt.compute_resolution_index(
        500, 2.0, 10.0, "radial_mag", method="asymptotic"
    )
    leading = np.log(500) / np.log(4)
    assert isinstance(index, float)
    assert index == pytest.approx(
        np.log(500 / (64 * np.pi) * 100 * (leading + 1) ** 2) / np.log(4)
    )
    result = opt.compute_resolution(500, 2.0, 10.0, "triaxial_mag")
    assert result.dimension == pytest.approx(
        (result.index + 1) * (result.index + 2) / 2
    )
    both = opt.compute_resolution_index(500, 2.0, 10.0, ["radial_mag", "planar_mag"])
    assert both == pytest.approx(result.index)
    deaf = opt.compute_resolution(5, 3.0, 0.01, "planar_grad")
    assert (deaf.index, deaf.dimension) == (0, 0)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ((0, 2, 12, "radial_mag"), "at least 1"),
        ((9, [2, 1], 12, "radial_mag"), "inside the brain sphere"),
        ((9, 2, np.nan, "radial_mag"), "finite"),
        ((9, 2, 12, "mag"), "must be one of"),
        ((9, 2, 12, []), "empty"),
    ],
)
def test_nonsense_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        opt.compute_resolution_index(*arguments)


@pytest.mark.parametrize("kind", ["triaxial_mag", "axial_grad", "planar_grad"])
def test_the_kernel_equals_the_series_close_to_the_brain(kind):
    info = make_wens_array(0.11 * spiral_directions(8, 0.0), kind)
    parameters = opt.MultipoleParameters((0, 0, 0), 0.11, 0.1, 12.5)
    columns = kernel_series(info, parameters, 190)
    ours = compute_field_covariance(read_geometry(info), parameters)
    assert_allclose(ours, columns @ columns.T, rtol=0, atol=1e-8 * ours.max())


def test_inertia_counts_as_the_eigenvalues_do():
    rng = np.random.default_rng(0)
    for size in (1, 2, 7, 150):
        matrix = rng.normal(size=(size, size))
        matrix += matrix.T
        expected = np.sum(np.linalg.eigvalsh(matrix) > 0.3)
        assert count_eigenvalues_above(matrix, 0.3) == expected


@pytest.mark.parametrize("kind", ["radial_mag", "triaxial_mag", "planar_grad"])
def test_the_trends_of_figure_4(kind):
    def resolve(count, ratio):
        info = make_wens_array(0.054 * ratio * spiral_directions(count, 0.0), kind)
        return opt.compute_array_resolution(
            info, opt.MultipoleParameters((0, 0, 0), 0.1, 0.054, 12.5)
        )

    sparse = resolve(12, 1.39)
    assert (sparse.regime, sparse.array_dimension) == (
        "low",
        12 * SENSOR_TYPES[kind][0],
    )
    dense = [resolve(count, 1.79) for count in (100, 200, 400)]
    assert dense[0].index == pytest.approx(
        opt.compute_resolution_index(100, 1.79, 12.5, kind)
    )
    assert dense[0].coverage_factor == pytest.approx(1, abs=0.03)
    found = [result.array_dimension for result in dense]
    assert_allclose(found, [result.dimension for result in dense], rtol=0.2)
    assert 1 < found[2] / found[1] < 1.25


@pytest.mark.parametrize("lowest", [0.5, -0.3, -1.0])
def test_the_coverage_factor_is_the_solid_angle_of_a_cap(lowest):
    info = make_wens_array(0.1 * spiral_directions(102, lowest), "radial_mag")
    result = opt.compute_array_resolution(
        info, opt.MultipoleParameters((0, 0, 0), 0.1, 0.05, 12.5)
    )
    assert result.coverage_factor == pytest.approx(1 - lowest, rel=0.03)


def test_a_hemisphere_sees_less_than_neuromag_as_in_figure_3(neuromag):
    parameters = replace(
        opt.compute_anatomical_parameters(neuromag), brain_radius=0.054
    )
    for kind in ("mag", "grad"):
        info = mne.pick_info(neuromag, mne.pick_types(neuromag, meg=kind))
        spokes = parameters.array_radius * spiral_directions(102, 0.0)
        ideal = make_wens_array(
            spokes, "radial_mag" if kind == "mag" else "planar_grad"
        )
        centred = replace(parameters, origin=np.zeros(3))
        ratio = opt.compute_signal_space_dimension(ideal, centred)
        assert 0.7 < ratio / opt.compute_signal_space_dimension(info, parameters) < 1


@pytest.mark.parametrize("radius, snr", [(0.045, 30.0), (0.065, 6.0)])
def test_the_fit_recovers_the_model_that_made_the_data(neuromag, dipoles, radius, snr):
    info = mne.pick_info(neuromag, mne.pick_types(neuromag, meg="mag"))
    truth = replace(opt.compute_anatomical_parameters(info), brain_radius=radius)
    fields = kernel_series(info, truth, 30)
    # A lead field with the model's own spectrum, in place of the head's.
    forward = opt.make_forward(info, src=dipoles)
    forward["sol"]["data"] = fields
    rng = np.random.default_rng(0)
    noise, room = rng.normal(size=(2, 102, 20_000))
    # The data's noise includes the tenth that regularisation adds to the empty room.
    data = np.sqrt(1.1) * (snr * fields @ rng.normal(size=(961, 20_000)) + noise)
    raws = [mne.io.RawArray(1e-13 * samples, info) for samples in (data, room)]
    found = opt.fit_functional_parameters(info, None, *raws, forward=forward)
    low, high = found.brain_radius_range
    assert low - 1e-4 <= radius <= high + 1e-4 < low + 0.006
    assert found.multipole_snr == pytest.approx(snr, rel=0.08)
    assert opt.compute_signal_space_dimension(info, found) == found.forward_dimension


@pytest.mark.accuracy
@pytest.mark.parametrize("picks", ["mag", "grad"])
def test_the_sample_subject_lands_within_table_1(sample, sample_info, picks):
    covs = [diagonal_cov(sample_info, std) for std in (np.sqrt(3.9 * 1.1), 1.0)]
    assert opt.compute_data_snr(sample_info, *covs, picks=picks) == pytest.approx(3.9)
    found = opt.fit_functional_parameters(sample_info, sample, *covs, picks=picks)
    assert found.brain_radius == pytest.approx(0.054, abs=0.006)
    assert found.multipole_snr == pytest.approx(12.5, abs=3.4)
    helmet = opt.make_scalp_array(sample, n_sensors=50, n_axes=3)
    gain = (
        opt.compute_array_resolution(helmet, found).array_dimension
        / found.forward_dimension
    )
    assert gain > 1.2


def test_the_forward_dimension_follows_the_definition(triaxial, triaxial_forward):
    gain = triaxial_forward["sol"]["data"].astype(float)
    powers = np.linalg.svd(gain, compute_uv=False) ** 2
    covs = [diagonal_cov(triaxial, std) for std in (np.sqrt(5 * 1.1), 1.0)]
    expected = np.sum(powers * 180 * (5 - 1) / powers.sum() > 1)
    assert opt.compute_forward_dimension(triaxial_forward, *covs) == expected


def test_maxwell_filtered_data_count_at_their_rank(triaxial, triaxial_forward):
    simulation = simulate(triaxial, triaxial_forward, interference=0.0)
    raws = [
        mne.preprocessing.maxwell_filter(r, regularize=None) for r in simulation[:2]
    ]
    data, noise = (np.cov(raw.get_data()) for raw in raws)
    space = np.linalg.eigh(noise)[1][:, -80:]
    data, noise = space.T @ data @ space, space.T @ noise @ space
    expected = np.trace(
        np.linalg.solve(noise + 0.1 * np.trace(noise) / 80 * np.eye(80), data)
    )
    assert opt.compute_data_snr(triaxial, *raws) == pytest.approx(expected / 80)
    found = opt.fit_functional_parameters(
        triaxial, None, *raws, forward=triaxial_forward
    )
    assert 0.04 < found.brain_radius < 0.08
    assert found.forward_dimension < 80


def test_the_fit_ends_where_no_radius_fits(radial, radial_forward):
    def fit(snr, forward=radial_forward):
        covs = [diagonal_cov(radial, std) for std in (np.sqrt(snr * 1.1), 1.0)]
        return opt.fit_functional_parameters(radial, None, *covs, forward=forward)

    for snr in (1.001, 1e6):
        with pytest.raises(ValueError, match="sets no radius"):
            fit(snr)
    flat = radial_forward.copy()
    flat["sol"]["data"] = np.eye(60, 8196) * (np.arange(60) > 0)[:, None]
    with pytest.warns(RuntimeWarning, match="No brain radius gives.*59"):
        assert fit(2.1, flat).brain_radius < 0.09


def test_the_scorecard_takes_fitted_parameters(radial):
    parameters = opt.MultipoleParameters((0, 0, 0), 0.12, 0.06, 20.0)
    scores = opt.evaluate_array(radial, parameters=parameters)
    ratio = scores.values["array_radius"] / 0.06
    expected = opt.compute_resolution_index(60, ratio, 20.0, "radial_mag")
    assert scores.values["resolution_index"] == pytest.approx(expected, abs=0.05)
    assert "Table 1" not in str(scores)
    mark = scores.resolution.plot().axes[1].lines[1]
    assert mark.get_xydata().tolist() == [[60, scores.values["resolution_index"]]]
    plt.close("all")
