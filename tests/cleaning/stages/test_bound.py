"""The bound, against a general solver and against sources that it does not know."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import mne_optarray as opt
from mne_optarray.cleaning.stages.bound import Sources, hold_to_bound
from trials.harm import make_participant
from trials.in_step import measure_in_step
from trials.reference import magnetic_dipole_fields


@pytest.mark.parametrize("seed", range(4))
def test_the_readers_are_the_best_that_meet_the_bound(seed):
    rng = np.random.default_rng(seed)
    patterns = np.linalg.qr(rng.normal(size=(12, 2)))[0]
    fields = rng.normal(size=(9, 12)) + 2 * rng.normal(size=(9, 2)) @ patterns.T
    fields /= np.linalg.norm(fields, axis=1, keepdims=True)
    total = patterns @ patterns.T + np.diag(rng.uniform(0.05, 0.2, 12))
    precision = np.linalg.inv(total)
    first = patterns.T @ precision

    def lose(readers):
        return np.sum((fields @ patterns) * (fields @ readers.reshape(2, 12).T), axis=1)

    def cost(readers):
        change = readers.reshape(2, 12) - first
        return np.trace(change @ total @ change.T)

    judge = Sources(fields, fields[None]).judge(patterns)
    ours, losses, is_whole = hold_to_bound(
        first, precision.__rmatmul__, judge, np.full(9, 0.1)
    )
    assert is_whole
    assert lose(first).max() > 0.3
    assert_allclose(losses, np.abs(lose(ours)), atol=1e-6)
    assert losses.max() < 0.1
    # It aims at nine tenths of what is allowed.
    limits = optimize.NonlinearConstraint(lose, -0.09, 0.09)
    best = optimize.minimize(cost, 0 * first.ravel(), constraints=limits)
    assert cost(ours) == pytest.approx(best.fun, rel=0.05)


@pytest.fixture(scope="module", params=[(32, 3), (32, 2), (60, 1)], ids=str)
def scene(request):
    """A room, and metal 3 cm from the helmet, on a head that is not the template."""
    n_sensors, n_axes = request.param
    info = opt.make_scalp_array(n_sensors=n_sensors, n_axes=n_axes)
    who, rng = make_participant(info, 1.0, 0), np.random.default_rng(0)
    raw, room = opt.simulate_recording(info, duration=12, interference=1e-11, rng=0)
    metal = magnetic_dipole_fields(
        info, np.array([[-0.125, -0.04, 0.07]]), np.eye(3)[:1]
    )
    metal *= 3e-12 / metal.std()
    raw[:] = raw.get_data() + metal * rng.normal(size=raw.n_times)
    return who, raw, room, metal


def measure_kept(cleaning, fields, quietest=0.25):
    """Give what an inverse that knows the projectors finds of the well-seen sources."""
    unit = mne.EvokedArray(np.eye(len(fields)), cleaning.raw.info.copy())
    projs = [mne.Projection(**p | {"active": False}) for p in unit.info["projs"]]
    unit.info["projs"].clear()
    sizes = np.linalg.norm(fields, axis=0)
    fields = fields[:, sizes >= np.quantile(sizes, quietest)]
    expected = unit.add_proj(projs).apply_proj().data @ fields
    passed = cleaning.filter.matrix @ fields
    return np.sum(expected * passed, axis=0) / np.sum(expected**2, axis=0)


def test_the_stated_figure_holds_for_true_sources_and_the_metal_goes(scene):
    who, raw, room, metal = scene
    cleaning = opt.clean_recording(raw, room)
    assert cleaning.least_kept > 0.9
    for fields in (who.cortex, who.deep, who.hindbrain):
        kept = measure_kept(cleaning, fields)
        assert kept.min() > cleaning.least_kept - 0.05
        assert np.quantile(kept, 0.001) > 0.9
    assert np.mean(measure_kept(cleaning, who.cortex, quietest=0) < 0.9) < 0.002
    assert cleaning.signal_kept.data.min() >= cleaning.least_kept
    assert np.linalg.norm(cleaning.filter.matrix @ metal) < 0.2 * np.linalg.norm(metal)


@pytest.mark.parametrize(
    "shift", [(0.03, 0, 0), pytest.param((0, -0.02, 0.025), marks=pytest.mark.accuracy)]
)
def test_a_head_position_that_is_3_cm_off_does_no_harm(scene, shift):
    who, raw, room, _ = scene
    raw = raw.copy()
    raw.info["dev_head_t"]["trans"][:3, 3] += shift
    kept = measure_kept(opt.clean_recording(raw, room), who.cortex)
    assert np.quantile(kept, 0.001) > 0.9
    assert kept.min() > 0.85


@pytest.mark.parametrize(
    ("n_sensors", "n_axes", "seed"),
    [(46, 2, 1), pytest.param(32, 3, 15, marks=pytest.mark.accuracy)],
)
def test_the_frontal_lobe_is_kept_if_the_head_has_slid(n_sensors, n_axes, seed):
    info = opt.make_scalp_array(n_sensors=n_sensors, n_axes=n_axes)
    who = make_participant(info, 1.0, seed)
    slide = info["dev_head_t"]["trans"] - who.true["dev_head_t"]["trans"]
    assert np.linalg.norm(slide[:3, 3]) > 0.005
    kept, sizes = measure_in_step(who, seed)
    assert kept[sizes > np.median(sizes)].min() > 0.9
    assert np.mean(kept < 0.9) < 0.001


def test_a_room_with_no_sensor_noise_gets_no_more_projectors(radial):
    counts = []
    for noise in (0, 1e-15):
        raw, room = opt.simulate_recording(radial, duration=5, opm_noise=noise, rng=0)
        counts.append(len(opt.clean_recording(raw, room).raw.info["projs"]))
    assert counts[0] <= counts[1] < 20


def test_the_rank_is_true_and_the_room_whitens_after_saving(scene, tmp_path):
    from mne_optarray.io.outputs import save_recording

    cleaning = opt.clean_recording(*scene[1:3])
    save_recording(cleaning.empty_room, tmp_path / "room_raw.fif")
    room = mne.io.read_raw(tmp_path / "room_raw.fif", preload=True)
    rank = np.linalg.matrix_rank(cleaning.filter.matrix, 1e-5)
    assert rank < room.info["nchan"]
    for how in ("info", None):
        assert mne.compute_rank(room, how) == {"mag": rank}
    cov = mne.compute_raw_covariance(room.copy().crop(0, 8))
    whitener = mne.cov.compute_whitener(cov, room.info, pca=True)[0]
    variances = np.linalg.eigvalsh(np.cov(whitener @ room.get_data(tmin=8)))
    assert len(variances) == rank
    assert 0.3 < variances[0] < variances[-1] < 3


@pytest.mark.parametrize("scene", [(32, 3), (32, 2)], indirect=True, ids=str)
def test_the_radial_channels_keep_a_response_in_saved_epochs(scene, tmp_path):
    who, _, room, _ = scene
    raw = opt.simulate_recording(who.info, duration=12, interference=1e-11, rng=0)[0]
    radial = [name for name in raw.ch_names if name.endswith("Z")]
    fields = 1e-8 * who.cortex[:, ::10]
    own = np.linalg.norm(fields[np.isin(raw.ch_names, radial)], axis=0)
    fields = fields[:, own > np.median(own)]
    epochs = mne.EpochsArray(fields[None], raw.info)
    opt.clean_recording(raw, room, calibrate=False, bursts=False).filter.apply(
        epochs
    ).save(tmp_path / "a-epo.fif")
    found = mne.read_epochs(tmp_path / "a-epo.fif").pick(radial)
    found.save(tmp_path / "b-epo.fif")
    ours = mne.read_epochs(tmp_path / "b-epo.fif").average().data
    true = epochs.get_data(radial)[0]
    kept = np.sum(ours * true, axis=0) / np.sum(true**2, axis=0)
    assert np.quantile(kept, 0.005) > 0.9
    assert kept.min() > 0.85
