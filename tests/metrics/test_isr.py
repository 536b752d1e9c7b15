"""Sensor errors, source resolution (Nugent 2022) and simulated recordings."""

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from helpers import axes, positions, scramble
from numpy.testing import assert_allclose, assert_array_equal

import mne_optarray as opt
from mne_optarray.metrics.separation.source_beds import draw_configuration, make_bed
from mne_optarray.sensors.geometry import read_geometry
from mne_optarray.simulation.errors import ErrorDraw, SensorErrors
from trials.reference import simulate_isr

FEW = {"n_configurations": 4, "rng": 0}
SILENT = {"brain_noise": 0, "opm_noise": 0, "interference": 0}


@pytest.fixture(scope="module")
def patch():
    return opt.make_patch_array(radius=0.102)


def test_each_sensor_moves_as_one_by_the_asked_amount(triaxial):
    moved = opt.perturb_array(triaxial, position=0.002, angle=3, rng=0)
    shifts = (positions(moved) - positions(triaxial)).reshape(60, 3, 3)
    assert_allclose(np.linalg.norm(shifts, axis=2), 0.002)
    assert_allclose(shifts, shifts[:, [0, 0, 0]], atol=1e-15)
    before, after = (axes(info).reshape(60, 3, 3) for info in (triaxial, moved))
    assert_allclose(
        after @ after.swapaxes(1, 2), before @ before.swapaxes(1, 2), atol=1e-12
    )
    assert_allclose(np.degrees(np.arccos(np.sum(before * after, axis=2)[:, 0])), 3)
    other = opt.perturb_array(scramble(triaxial, 1), position=0.002, angle=3, rng=0)
    rows = [other.ch_names.index(name) for name in moved.ch_names]
    assert_allclose(positions(other)[rows], positions(moved), atol=1e-12)


def test_gap_gain_and_crosstalk(patch):
    lifted = opt.perturb_array(patch, gap=0.012)
    assert_allclose(np.linalg.norm(positions(lifted), axis=1), 0.114)
    line = opt.make_array_info([[x, 0, 0.1] for x in (0, 0.01, 0.03)], [[0, 0, 1]] * 3)
    draw = ErrorDraw(read_geometry(line), np.zeros(3), np.random.default_rng(0))
    leaks = draw.mix(np.eye(3), SensorErrors(crosstalk=0.1))
    assert_allclose(
        leaks, [[1, 0.1, 0.1 / 27], [0.1, 1, 0.1 / 8], [0.1 / 27, 0.1 / 8, 1]]
    )
    many = read_geometry(opt.make_helmet_array(3000))
    gains = ErrorDraw(many, np.zeros(3), np.random.default_rng(0)).mix(
        np.ones((3000, 1)), SensorErrors(0.05)
    )
    assert (gains.mean(), gains.std()) == pytest.approx((1, 0.05), abs=0.002)


@pytest.mark.parametrize("count, published", [(16, 0.91), (32, 0.75), (64, 0.53)])
def test_the_patch_of_the_paper(patch, count, published):
    result = opt.compute_isr(patch, n_sources=count, rng=0)
    assert result.isr == pytest.approx(published, abs=0.1)
    assert result.correlation.shape == (count, count)
    assert 0 < result.isr_std < 0.06


@pytest.mark.accuracy
@pytest.mark.parametrize(
    "errors", [{}, {"gain_error": 0.02, "angle_error": 1.0}], ids=str
)
def test_the_closed_form_equals_300_simulated_seconds(patch, errors):
    result = opt.compute_isr(patch, n_configurations=1, rng=5, **errors)
    rng = np.random.default_rng(5)
    geometry, bed = make_bed(patch, "auto", None, None, (0.06, 0.08), 0.0, 0.0, rng)
    drawn = draw_configuration(
        bed, geometry, 16, SensorErrors(**errors), rng.spawn(1)[0]
    )
    patterns = (drawn[0].lead, *drawn[1:])
    assert_allclose(result.correlation, simulate_isr(*patterns, rng)[0], atol=0.04)
    # On a sample covariance a beamformer cancels part of a strong source, so the SNR
    # takes longer to converge.
    assert_allclose(result.snrs[0], simulate_isr(*patterns, rng, 1800)[1], rtol=0.05)


@pytest.mark.parametrize(
    "parameter, values",
    [
        ("gain_error", [0, 0.01, 0.04]),
        ("angle_error", [0, 1, 3]),
        ("position_error", [0, 2e-4, 1e-3]),
        ("crosstalk", [0, 0.03, 0.1]),
        ("gap", [0, 0.006, 0.012]),
        ("depth", [0, 0.01, 0.02]),
        ("n_sources", [2, 16, 64]),
        ("amplitude", [30e-9, 10e-9, 5e-9]),
    ],
)
def test_each_sweep_falls_as_in_the_paper(patch, parameter, values):
    assert (np.diff(opt.sweep_isr(patch, parameter, values, **FEW).isr) < -0.01).all()


def test_wider_spacing_resolves_less():
    def make(spacing):
        return opt.make_patch_array(radius=0.102, spacing=(spacing, spacing - 0.002))

    close, wide = (
        opt.compute_isr(make(spacing), n_sources=32, **FEW) for spacing in (0.013, 0.02)
    )
    assert close.isr > wide.isr + 0.05
    result = opt.sweep_isr(make(0.02), "gap", [0.001, 0.004], **FEW)
    assert result.plot().axes[0].lines[0].get_xdata() == pytest.approx([1, 4])
    plt.close("all")


def test_the_image_peaks_at_a_lone_source(patch):
    result = opt.compute_isr(patch, n_sources=1, rng=np.random.RandomState(0))
    peak = result.image_points[result.image.argmax()]
    assert np.linalg.norm(peak - result.positions[0, 0]) < 0.0015
    assert result.isr > 0.97
    assert len(result.plot().axes) == 5
    plt.close("all")


def test_mixed_gradiometers_in_any_order_and_frame(neuromag):
    options = {"n_configurations": 1, "rng": 0, "gain_error": 0.01, "angle_error": 0.5}
    first, second = (
        opt.compute_isr(i, **options) for i in (neuromag, scramble(neuromag, 0))
    )
    assert_allclose(first.correlations, second.correlations, atol=1e-5)
    assert 0.3 < first.isr < 0.9


def test_on_the_cortex_the_sphere_stands_in_for_moved_sensors(
    triaxial, triaxial_forward
):
    place = triaxial_forward["source_rr"][1000]
    result = opt.compute_isr(triaxial, forward=triaxial_forward, location=place, **FEW)
    assert np.linalg.norm(result.positions - place, axis=2).max() < 0.0283
    rng = np.random.default_rng(0)
    geometry, bed = make_bed(
        triaxial, "auto", triaxial_forward, None, (0, 0), 0.0, 0.0, rng
    )
    errors, changes = SensorErrors(0, 2, 0.001), []
    draw = ErrorDraw(geometry, bed.origin, rng)
    exact = opt.make_forward(draw.displace_info(triaxial, errors))["sol"]["data"]
    sources = (triaxial_forward["source_rr"], triaxial_forward["source_nn"][:, None])
    changes = [
        bed.in_sphere(g, *sources)[..., 0] for g in (draw.displace(errors), geometry)
    ]
    exact = exact - triaxial_forward["sol"]["data"]
    assert np.linalg.norm(changes[0] - changes[1] - exact) < 0.3 * np.linalg.norm(exact)


@pytest.mark.accuracy
def test_the_budget_is_the_largest_error_that_keeps_the_isr(patch):
    budget = opt.compute_error_budget(patch, 0.7, **FEW)
    limits = {name: getattr(budget, name) for name in budget.sweeps}
    together = {name: budget.joint_factor * size for name, size in limits.items()}
    for errors in (*({name: size} for name, size in limits.items()), together):
        assert opt.compute_isr(patch, **errors, **FEW).isr >= 0.7
        more = {name: 1.03 * size for name, size in errors.items()}
        assert opt.compute_isr(patch, **more, **FEW).isr < 0.7
    assert len(budget.plot().axes) == 3
    plt.close("all")
    with pytest.raises(ValueError, match="Even without errors"):
        opt.compute_error_budget(patch, 0.99, **FEW)


def test_nonsense_is_refused(patch, radial, radial_forward):
    for options, message in (
        ({"amplitude": -1e-9}, "positive"),
        ({"amplitude": 25}, "SI units"),
        ({"gain_error": 5}, "pass 0.05"),
        ({"position_error": 0.5}, "pass 0.0005"),
        ({"shell": (0.06, 0.11)}, "within the shell"),
        ({"depth": 0.06}, "depth must be at most"),
    ):
        with pytest.raises(ValueError, match=message):
            opt.compute_isr(patch, **options)
    with pytest.raises(ValueError, match="n_sources must be at most"):
        opt.compute_isr(radial, forward=radial_forward, n_sources=900)


def test_a_simulated_source_has_the_field_of_the_true_array(
    radial, radial_forward, anatomy
):
    wave = 1e-8 * np.sin(np.arange(50) / 3)
    stc = mne.SourceEstimate(
        wave[None], [anatomy.src[0]["vertno"][[700]], []], 0, 0.001
    )
    dipole = (radial_forward["source_rr"][700], radial_forward["source_nn"][700], wave)
    expected = np.outer(radial_forward["sol"]["data"][:, 700], np.tile(wave, 2))
    for sources in (stc, [dipole]):
        raw, room = opt.simulate_recording(
            radial, sources=sources, duration=0.1, **SILENT
        )
        assert_allclose(raw.get_data(), expected, atol=1e-4 * expected.max())
        assert not room.get_data().any()
    raw = opt.simulate_recording(radial, sources=stc, gap=0.005, **SILENT)[0]
    assert 0.6 < np.linalg.norm(raw.get_data()) / np.linalg.norm(expected[:, :50]) < 0.9
    assert_array_equal(positions(raw.info), positions(radial))
    with pytest.raises(ValueError, match="outside the inner skull"):
        opt.simulate_recording(radial, sources=[dipole, ((0, 0, 0.3), (1, 0, 0), wave)])


@pytest.mark.accuracy
def test_a_simulated_room_matches_its_recording(triaxial, triaxial_forward):
    options = {"duration": 8.0, "gain_error": 0.02, "rng": 0}
    raw, room = opt.simulate_recording(triaxial, **options)
    assert room.get_data().std() == pytest.approx(3e-12, rel=0.05)
    white = opt.simulate_recording(triaxial, interference=0, **options)[1]
    assert white.get_data().std() == pytest.approx(10e-15 * 500**0.5, rel=0.01)
    brain = opt.simulate_recording(triaxial, interference=0, opm_noise=0, **options)[
        0
    ].get_data()
    result = opt.tune_maxwell_filter(
        raw, triaxial_forward, room, raw, int_orders=[6, 7]
    )
    top = max((c for c in result.candidates if not c.problem), key=lambda c: c.snr)
    error = result.apply(raw, candidate=top).get_data() - brain
    assert top.method == "esss"  # which needs the same errors in both
    assert -1 < top.snr - 10 * np.log10(brain.var() / error.var()) < 0.5
