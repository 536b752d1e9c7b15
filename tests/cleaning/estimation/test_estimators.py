"""Each estimator against a truth that is known in closed form."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from mne_optarray.cleaning.estimation import scan, survey
from mne_optarray.cleaning.estimation.columns import fit_variances
from mne_optarray.cleaning.estimation.cross_spectra import (
    MOST_LEVERAGE,
    _bound_leverage,
    find_lines,
)
from mne_optarray.cleaning.estimation.locked import Piece, subtract_locked
from mne_optarray.cleaning.estimation.roughness import Roughness
from mne_optarray.cleaning.quality.sensor_noise import estimate_sensor_noise
from mne_optarray.physics.interference import find_noise_limit
from mne_optarray.physics.subspaces import solve_generalized, unit_columns
from mne_optarray.physics.variance_components import fit_floor
from mne_optarray.sensors.stretches import transform_segment


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize(
    ("n_channels", "n_samples"), [(20, 100), (100, 150), (60, 5000)]
)
def test_white_noise_stays_just_below_the_limit(rng, n_channels, n_samples):
    noise = rng.normal(size=(20, n_channels, n_samples))
    largest = np.linalg.eigvalsh(noise @ noise.mT / n_samples)[:, -1]
    assert_allclose(largest / find_noise_limit(n_channels, n_samples), 0.65, atol=0.13)


def test_sensor_noise_is_found_under_loud_patterns(rng):
    stds, patterns = np.exp(rng.uniform(-0.5, 0.5, 80)), 100 * rng.normal(size=(80, 3))
    samples = stds[:, None] * rng.normal(size=(80, 20_000))
    covariance = np.cov(samples + patterns @ rng.normal(size=(3, 20_000)))
    assert np.median(estimate_sensor_noise(covariance) / stds) == pytest.approx(
        1, abs=0.03
    )
    fit = fit_floor(covariance, np.eye(80), 20_000)
    assert_allclose(np.sqrt(fit.own), stds, rtol=0.04)
    assert fit.patterns.shape[1] == 3


def test_a_known_shape_is_told_from_noise_and_from_a_loud_pattern(rng):
    mixing, loud = (
        rng.normal(size=(40, 200)) * 0.9 ** np.arange(200),
        rng.normal(size=40),
    )
    shape = mixing @ mixing.T
    covariance = np.eye(40) + 2.5 * shape + 1e4 * np.outer(loud, loud)
    fit = fit_floor(covariance, np.eye(40), 1e6, shape)
    assert fit.scale == pytest.approx(2.5, rel=0.1)
    assert abs(np.corrcoef(fit.patterns[:, 0], loud)[0, 1]) > 0.999


def test_overlapping_responses_of_two_kinds_are_subtracted(rng):
    onsets = np.cumsum(rng.integers(60, 140, 200))
    events = {"a": onsets[::2], "b": onsets[1::2]}
    locked = np.zeros((2, onsets[-1] + 300))
    for at in events.values():
        response = np.outer(rng.normal(size=2), np.hanning(120))
        for onset in at:
            locked[:, onset : onset + 120] += response
    noise = 0.01 * rng.normal(size=locked.shape)
    piece = Piece(locked + noise, 0, events)
    assert 0 < subtract_locked([piece], 100.0) < 0.05
    assert np.std(np.diff(piece.samples - noise)) < 0.15 * np.std(np.diff(locked))


def test_a_faint_line_is_found_but_not_the_mains(rng):
    times, (faint, loud) = np.arange(250) / 250, rng.normal(size=(2, 20, 1))
    lines = faint * np.sin(2 * np.pi * 37 * times) + 30 * loud * np.sin(
        100 * np.pi * times
    )
    spectra = [transform_segment(rng.normal(size=(20, 250)) + lines) for _ in range(40)]
    found = np.flatnonzero(find_lines(spectra, np.arange(126.0), [50.0]))
    assert 37 in found
    assert set(found) <= set(range(34, 41))  # the taper's lobe, and two bins of skirt


def test_a_slow_band_is_weighted_until_a_fit_takes_little_of_it(rng):
    """The leverage is the share of another signal that the regression takes."""
    counts = np.array([40.0, 4000.0])
    parts = [
        scale * rng.normal(size=(10, int(n)))
        for scale, n in zip((30, 1), counts, strict=True)
    ]
    weights = _bound_leverage(np.array([part @ part.T for part in parts]), counts)

    def measure_taken(weights):
        design = np.hstack(
            [np.sqrt(w) * p for w, p in zip(weights, parts, strict=True)]
        )
        signals = np.pad(rng.normal(size=(500, 40)), ((0, 0), (0, 4000)))
        return np.sum(signals @ np.linalg.pinv(design) @ design * signals) / np.sum(
            signals**2
        )

    assert measure_taken([1, 1]) > 0.2
    assert measure_taken(weights) == pytest.approx(MOST_LEVERAGE, rel=0.15)


def test_no_source_is_rough_and_a_pattern_beyond_them_all_is(rng):
    basis = np.linalg.qr(rng.normal(size=(60, 60)))[0]
    sources = unit_columns(basis[:, :20] @ rng.normal(size=(20, 500)))
    roughness = Roughness(sources, np.eye(60), 2.5, 0.25)
    assert roughness.measure(sources).max() == pytest.approx(1)
    rough, smooth = roughness.split(np.c_[30 * sources[:, 0], 10 * basis[:, 40]])
    assert abs(unit_columns(rough).T @ basis[:, 40]) == pytest.approx([1], abs=0.02)
    assert smooth.shape[1] == 1


def test_the_generalised_eigenproblem_is_scipys(rng):
    matrix, metric = (x @ x.T for x in rng.normal(size=(2, 30, 40)))
    values, axes, log_volume = solve_generalized(matrix, metric)
    expected, theirs = linalg.eigh(matrix, metric)
    assert_allclose(values, expected)
    assert_allclose(np.abs(axes.T @ metric @ theirs), np.eye(30), atol=1e-8)
    assert log_volume == pytest.approx(np.linalg.slogdet(metric)[1])


def test_the_variances_of_groups_of_fields_are_found(rng):
    columns, groups = rng.normal(size=(60, 1300)), np.arange(1300) // 500
    columns[20:, groups == 0], columns[:40, groups == 1] = 0, 0
    true = np.array([4, 0.5, 0.1])[groups]
    covariance = np.eye(60) + columns * true @ columns.T
    ceilings = np.full(3, np.inf)
    found = fit_variances(covariance, np.eye(60), columns, groups, ceilings, 60)
    assert_allclose(found, true, rtol=1e-3)


def test_the_scan_finds_the_same_faults_in_any_order(radial, rng, monkeypatch):
    data = 1e-13 * rng.normal(size=(60, 9000))
    data[3, 950:1100], data[7, 2900:3100], data[:, 5000:5400] = np.nan, 0, np.nan
    data[9, 7000:] += 1e-10
    raw = mne.io.RawArray(data, radial)
    monkeypatch.setattr(scan, "RUN", 1)
    spans = survey.survey_recording(raw, radial).spans
    assert [(span.kind, span.start // 1000) for span in spans] == [
        ("non-finite", 0),
        ("flat", 2),
        ("gap", 5),
        ("stepping", 6),
    ]

    def go_backward(function, items):
        return list(map(function, list(items)[::-1]))[::-1]

    monkeypatch.setattr(scan, "map_threads", go_backward)
    assert survey.survey_recording(raw, radial).spans == spans
