import mne
import numpy as np
import pytest
from helpers import diagonal_cov, positions
from mne.transforms import apply_trans, invert_transform
from numpy.testing import assert_allclose

import mne_optarray as opt

REGION = "left motor"


@pytest.fixture(scope="module")
def errors(triaxial):
    return opt.compute_localization_error(triaxial, region=REGION)


def make_noise(forward, info):
    """100 fT of sensor noise, and 100 nA m spread over the cortex."""
    gain = forward["sol"]["data"].astype(float)
    matrix = 1e-26 * np.eye(len(gain)) + 1e-14 / gain.shape[1] * gain @ gain.T
    return mne.Covariance(matrix, info.ch_names, [], [], nfree=10**6)


def move_source(info, anatomy, place):
    """The free gain at a place in the head frame, and 0.2 mm to each side."""
    steps = 2e-4 * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
    points = {"rr": apply_trans(anatomy.trans, place + steps), "nn": np.eye(3)[[2] * 7]}
    src = mne.setup_volume_source_space(pos=points)
    forward = opt.make_forward(info, anatomy, src=src, fixed=False)
    return forward["sol"]["data"].reshape(-1, 7, 3)


def test_the_bound_equals_its_definition(errors, triaxial, triaxial_forward, anatomy):
    noise = make_noise(triaxial_forward, triaxial).data / 100
    for row in (0, 50, 150):
        index = np.searchsorted(anatomy.src[0]["vertno"], errors.vertices[0][row])
        gain = move_source(triaxial, anatomy, triaxial_forward["source_rr"][index])
        moment = 10e-9 * triaxial_forward["source_nn"][index]
        jacobian = np.c_[
            (gain[:, 1:4] - gain[:, 4:]) @ moment / 4e-4, 1e-6 * gain[:, 0]
        ]
        spread = np.linalg.inv(jacobian.T @ np.linalg.solve(noise, jacobian))
        expected = np.trace(spread[:3, :3]) ** 0.5
        assert errors.data[row, 0] == pytest.approx(expected, rel=0.003)


def test_a_deep_source_averages_its_information_over_directions(radial, anatomy):
    noise = diagonal_cov(radial, 1e-13)
    found = opt.compute_localization_error(
        radial, region="left amygdala", noise_cov=noise
    )
    assert isinstance(found, mne.VolSourceEstimate)
    place = anatomy.volume_src[0]["rr"][found.vertices[0][0]]
    gain = move_source(
        radial, anatomy, apply_trans(invert_transform(anatomy.trans), place)
    )
    span = np.linalg.qr(gain[:, 0])[0]
    slopes = 10e-9 * (gain[:, 1:4] - gain[:, 4:]) / 4e-4 / 1e-14
    slopes -= np.tensordot(span @ span.T, slopes, 1)
    information = np.einsum("ciq,cjq->ij", slopes, slopes) / 3
    expected = np.trace(np.linalg.inv(information)) ** 0.5
    assert found.data[0, 0] == pytest.approx(expected, rel=0.01)


def test_the_options_agree_with_each_other(errors, triaxial, triaxial_forward):
    noise = make_noise(triaxial_forward, triaxial)
    options = {"amplitude": 20e-9, "n_averages": 25, "noise_cov": noise}
    whole = opt.compute_localization_error(triaxial, **options)
    assert whole.data.shape == (8196, 1)
    assert_allclose(
        whole.in_label(opt.make_region(REGION).cortex).data, errors.data, 1e-3
    )


def test_a_projector_never_adds_information(radial):
    noise = diagonal_cov(radial, 1e-13)
    plain = opt.compute_localization_error(radial, region=REGION, noise_cov=noise)
    noise["projs"] = mne.preprocessing.compute_proj_hfc(radial, 2)
    for proj in noise["projs"]:
        proj["active"] = True
    ratios = (
        opt.compute_localization_error(radial, region=REGION, noise_cov=noise).data
        / plain.data
    )
    assert ratios.min() > 1
    assert np.median(ratios) > 1.03


def test_a_rigid_error_moves_sources_as_it_moves_the_array(errors, triaxial, anatomy):
    sizes = {"coreg_shift": 0.002, "coreg_angle": 2}
    found = opt.compute_localization_error(triaxial, region=REGION, **sizes)
    place = apply_trans(
        invert_transform(anatomy.trans), anatomy.src[0]["rr"][errors.vertices[0][0]]
    )
    few = mne.pick_info(triaxial, [0, 30, 60])
    moved = [opt.perturb_array(few, **sizes, rng=seed) for seed in range(150)]
    shifts = [apply_trans(info["dev_head_t"], place) - place for info in moved]
    added = found.data[0, 0] ** 2 - errors.data[0, 0] ** 2
    assert added == pytest.approx(np.mean(np.sum(np.square(shifts), axis=1)), rel=0.15)
    before, after = (
        np.linalg.norm(np.diff(positions(x), axis=0), axis=1) for x in (few, moved[0])
    )
    assert_allclose(after, before)


def test_each_axis_has_its_models_noise(triaxial):
    model = opt.make_sensor_model("mag4health")
    std = 10 * np.array(
        [200e-15 if n.endswith("X") else 45e-15 for n in triaxial.ch_names]
    )
    options = {"region": "left broca", "source_moment": 0}
    assert_allclose(
        opt.compute_localization_error(triaxial, sensor_model=model, **options).data,
        opt.compute_localization_error(
            triaxial, noise_cov=diagonal_cov(triaxial, std), **options
        ).data,
        1e-6,
    )


def test_sensor_models(triaxial, neuromag):
    assert opt.make_sensor_model("quspin", n_axes=3).noise == (15e-15,) * 3
    assert opt.make_sensor_model(noise=[5e-15, 9e-15]).n_axes == 2
    assert opt.make_scalp_array(n_sensors=4, sensor_model="quspin")["nchan"] == 8
    single = opt.make_scalp_array(n_sensors=4, n_axes=1, sensor_model="fieldline")
    assert [channel["coil_type"] for channel in single["chs"]] == [8101] * 4
    for call, message in (
        (lambda: opt.make_sensor_model("quspin", noise=15), "SI units"),
        (lambda: opt.make_sensor_model("fieldline", n_axes=3), "has 2 axis"),
        (lambda: opt.make_sensor_model(housing=(12, 16, 24)), "in metres"),
        (lambda: opt.make_sensor_model("kernel"), "must be one of"),
        (lambda: opt.evaluate_array(triaxial, sensor_model="fieldline"), "has 2 axis"),
        (lambda: opt.evaluate_array(neuromag, sensor_model="quspin"), "squid_noise"),
        (lambda: opt.compute_localization_error(single), "at least 6"),
        (lambda: opt.compute_localization_error(single, coreg_shift=2), "pass 0.002"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
