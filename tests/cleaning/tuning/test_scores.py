"""The tuner's scores, against MNE's own filters on simulated recordings."""

import mne
import numpy as np
import pytest
from helpers import ORIGIN, scramble
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat

import mne_optarray as opt
from mne_optarray.physics.interference import distant_moment_std
from mne_optarray.physics.separation import Separation
from trials.reference import (
    covariances,
    draw_room,
    measure_snr,
    run_in_mne,
    simulate,
)

pytestmark = pytest.mark.usefixtures("coarse_cortex")
QUICK = {
    "goal": "sensor",
    "int_orders": range(3, 9),
    "ext_orders": range(4),
    "origins": [ORIGIN],
}


def read_matrix(info, candidate):
    """The linear map that MNE applies."""
    return run_in_mne(
        mne.io.RawArray(np.eye(info["nchan"]), info), candidate
    ).get_data()


@pytest.mark.parametrize("name", ["radial", "triaxial", "neuromag"])
def test_regularisation_keeps_the_moments_that_mne_keeps(request, name):
    info = request.getfixturevalue(name)
    scale = np.where(np.array(info.get_channel_types()) == "mag", 100, 1)[:, None]
    rng = np.random.default_rng(0)
    for int_order, ext_order in [(2, 1), (5, 3), (6, 2), (10, 3)]:
        n_internal = int_order * (int_order + 2)
        if n_internal + 15 > len(scale):
            continue
        origin = ORIGIN + rng.normal(0, 0.008, 3)
        arguments = (info, origin, int_order, ext_order)
        kept = mne.preprocessing.compute_maxwell_basis(
            *arguments, bad_condition="ignore"
        )
        basis = scale * opt.compute_multipole_basis(*arguments)
        ours = Separation(*np.hsplit(basis, [n_internal])).select_moments(int_order)
        assert_array_equal(ours, kept[2][: kept[3]])


def test_a_singular_basis_is_never_advised(dipoles):
    info = opt.make_hemisphere_array(100, 0.15)
    forward = opt.make_forward(info, src=dipoles)
    result = opt.tune_maxwell_filter(info, forward, origins=[(0, 0, 0)])
    separating = [c for c in result.candidates if c.method == "sss" and c.ext_order]
    assert all("cannot be told apart" in c.problem for c in separating)
    assert result.best is not result.best_sss
    run_in_mne(mne.io.RawArray(np.eye(100), info), result.best_sss)


def test_the_default_room_equals_many_distant_dipoles(triaxial):
    patterns = draw_room(triaxial, np.random.default_rng(0), 20_000)
    # A dipole of moment m r^3, with unit normal components, has a mean square of 2.
    simulated = np.linalg.eigvalsh(patterns @ patterns.T / 20_000 / 2)[::-1]
    fields = opt.compute_multipole_basis(
        triaxial, (0, 0, 0), 0, 7
    ) * distant_moment_std(7)
    assert_allclose(
        np.linalg.eigvalsh(fields @ fields.T)[::-1][:24], simulated[:24], 0.1
    )


@pytest.mark.parametrize("name", ["triaxial", "neuromag"])
def test_each_score_is_that_of_the_map_mne_applies(request, anatomy, dipoles, name):
    info = request.getfixturevalue(name)
    forward = opt.make_forward(info, anatomy, src=dipoles)
    weights = np.where(np.array(info.get_channel_types()) == "grad", 0.01, 1.0)[:, None]
    rng = np.random.default_rng(1)
    room = weights * draw_room(info, rng, 3) * rng.normal(1, 0.01, weights.shape)
    room *= 3e-12 / room.std()
    noise = room @ room.T + 1e-26 * np.eye(len(room))
    cov = mne.Covariance(noise / weights / weights.T, info.ch_names, [], [], 1)
    brain = weights * forward["sol"]["data"]
    brain *= 300e-15 * np.sqrt(len(brain)) / np.linalg.norm(brain)
    result = opt.tune_maxwell_filter(info, forward, cov, gain_error=0, **QUICK)
    usable = [candidate for candidate in result.candidates if not candidate.problem]
    assert {candidate.method for candidate in usable} > {"sss", "esss", "hfc", "none"}
    for candidate in [*result.shortlist, *usable[:: len(usable) // 6]]:
        matrix = weights * read_matrix(info, candidate) / weights.T
        lost = np.sum((matrix @ brain - brain) ** 2)
        snr = np.sum(brain**2) / (lost + np.trace(matrix @ noise @ matrix.T))
        assert candidate.snr == pytest.approx(10 * np.log10(snr), abs=1e-3)
        assert candidate.signal_loss == pytest.approx(
            lost / np.sum(brain**2), 1e-3, abs=1e-12
        )
        left = np.sum((matrix @ room) ** 2) / np.sum(room**2)
        assert candidate.interference_left == pytest.approx(left, rel=0.1, abs=1e-6)
        gain = np.linalg.norm(matrix) / np.sqrt(len(matrix))
        assert candidate.noise_gain == pytest.approx(gain, 1e-4)


def test_a_setting_is_refused_exactly_when_mne_refuses_it(radial, radial_forward):
    result = opt.tune_maxwell_filter(radial, radial_forward, int_orders=[5, 6])
    raw = mne.io.RawArray(np.eye(60), radial)
    refused = [c for c in result.candidates if "condition" in (c.problem or "")]
    mildest = min(refused, key=lambda candidate: candidate.condition)
    with pytest.raises(RuntimeError, match=f"conditioned: {mildest.condition:.0f} "):
        run_in_mne(raw, mildest)
    with pytest.raises(ValueError, match="cannot be applied: MNE refuses"):
        result.apply(raw, candidate=mildest)
    run_in_mne(
        raw,
        max(
            set(result.candidates) - {*refused, result.default},
            key=lambda c: c.condition,
        ),
    )
    assert "95 moments on 60 channels" in result.default.problem


@pytest.mark.parametrize(
    "options",
    [
        {"n_active": 5},
        pytest.param({"interference": 1e-10}, marks=pytest.mark.accuracy),
        pytest.param({"louder": 10.0}, marks=pytest.mark.accuracy),
        {"louder": 1.3, "n_room": 30},
        pytest.param({"n_times": 900}, marks=pytest.mark.accuracy),
    ],
    ids=str,
)
def test_the_prediction_survives_what_the_model_lacks(
    triaxial, triaxial_forward, options
):
    simulation = simulate(triaxial, triaxial_forward, seed=2, **options)
    covs = covariances(simulation)
    result = opt.tune_maxwell_filter(triaxial, triaxial_forward, *covs, **QUICK)
    measured = measure_snr(simulation, result.apply(simulation.raw))
    assert -1 < result.best.snr - measured < 0.5
    assert measured > measure_snr(
        simulation, run_in_mne(simulation.raw, result.default)
    )


def test_the_data_alone_show_the_interference(triaxial, triaxial_forward):
    for level in (0.0, 3e-11):
        simulation = simulate(triaxial, triaxial_forward, interference=level)
        raw = simulation.raw
        result = opt.tune_maxwell_filter(raw, triaxial_forward, data_cov=raw, **QUICK)
        measured = measure_snr(simulation, result.apply(raw))
        assert result.best.snr == pytest.approx(measured, abs=0.5)


def test_extended_sss_is_scored_on_samples_it_was_not_fitted_to(triaxial, dipoles):
    forward = opt.make_forward(triaxial, src=dipoles)
    simulation = simulate(triaxial, forward, interference=3e-11, n_times=4000)
    # Each eighth of this empty room has other sources, so no fit carries over.
    rooms = [
        simulate(triaxial, forward, seed, 3e-11, 500, n_room=1) for seed in range(8)
    ]
    changing = mne.io.RawArray(
        np.hstack([r.empty_room.get_data() for r in rooms]), triaxial
    )
    steady, unsteady = (
        opt.tune_maxwell_filter(triaxial, forward, room, **QUICK).to_data_frame()
        for room in (simulation.empty_room, changing)
    )
    gains = [
        np.diff(t.groupby("method").snr.max()[["sss", "esss"]])
        for t in (steady, unsteady)
    ]
    assert gains[0] > 3
    assert gains[1] < 1


def test_a_short_covariance_does_not_flatter_extended_sss(triaxial, triaxial_forward):
    simulation = simulate(triaxial, triaxial_forward, 3, 3e-11, n_room=20)
    short = simulation.empty_room.get_data()[:, :200]
    cov = mne.Covariance(np.cov(short), triaxial.ch_names, [], [], 199)
    result = opt.tune_maxwell_filter(triaxial, triaxial_forward, cov, **QUICK)
    assert result.best.method == "esss"
    measured = measure_snr(simulation, result.apply(simulation.raw))
    assert result.best.snr == pytest.approx(measured, abs=0.5)


def test_a_radial_array_is_told_that_sss_does_not_suit(radial, radial_forward):
    result = opt.tune_maxwell_filter(radial, radial_forward)
    assert result.best.method == "hfc"
    loud = opt.tune_maxwell_filter(radial, radial_forward, interference=2e-11)
    assert loud.best.method == "hfc"
    with pytest.warns(RuntimeWarning, match="Even the best SSS displaces sources"):
        assert loud.maxwell_kwargs


def test_channel_order_and_device_frame_do_not_matter(triaxial, anatomy, dipoles):
    tables = []
    for info in (triaxial, scramble(triaxial, 4)):
        forward = opt.make_forward(info, anatomy, src=dipoles)
        table = opt.tune_maxwell_filter(info, forward, **QUICK).to_data_frame()
        tables.append(table[["snr", "signal_loss", "noise_gain"]].to_numpy())
    assert_allclose(*tables, atol=1e-5)


def test_the_external_basis_agrees_with_fieldtrip(data):
    info = opt.read_array(data / "fil" / "sub-noise_positions.tsv")
    recordings = []
    for order in (1, 2):
        content = loadmat(
            data / "fil" / f"sub-noise_hfc_l{order}.mat", simplify_cells=True
        )
        rows = [list(content["data"]["label"]).index(name) for name in info.ch_names]
        recordings.append(content["data"]["trial"][rows])
    basis = opt.compute_multipole_basis(info, (0, 0, 0), 0, 2)
    basis /= np.linalg.norm(basis, axis=0)
    ours = recordings[0] - basis @ np.linalg.lstsq(basis, recordings[0])[0]
    assert np.linalg.norm(ours - recordings[1]) < 1e-6 * np.linalg.norm(recordings[1])
    assert np.linalg.norm(ours - recordings[0]) > 1e-2 * np.linalg.norm(recordings[1])


def test_noise_std_is_the_sensor_noise(radial, radial_forward):
    def tune(**options):
        return opt.tune_maxwell_filter(
            radial,
            radial_forward,
            int_orders=[2],
            ext_orders=[1],
            interference=0,
            **options,
        )

    unfiltered = next(
        c for c in tune(noise_std=30e-15).candidates if c.method == "none"
    )
    assert unfiltered.snr == pytest.approx(20, abs=0.01)  # 300 fT over 30 fT
