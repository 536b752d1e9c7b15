"""Metal in the mouth, muscles and the heart go by fields that hold no fit."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_optarray as opt
from trials.harm import apply_hfc, read_projector
from trials.reference import magnetic_dipole_fields

# A molar on each side, and a retainer, in the head frame, in m.
TEETH = np.array([[-0.027, 0.045, -0.05], [0.025, 0.05, -0.06], [0.0, 0.075, -0.06]])


@pytest.fixture(scope="module")
def quiet():
    """A recording of radial sensors, which no empty room calibrates."""
    info = opt.make_scalp_array(n_sensors=48)
    return opt.simulate_recording(info, duration=6, gain_error=0.02, rng=0)[0]


def add_metal(raw, places, seed):
    """Give the recording with some pieces, and their own part of it."""
    rng = np.random.default_rng(seed)
    fields = magnetic_dipole_fields(raw.info, places, rng.normal(size=places.shape))
    part = (
        fields / fields.std(axis=0) @ rng.normal(0, 5e-12, (len(places), raw.n_times))
    )
    return (mne.io.RawArray(x, raw.info) for x in (raw.get_data() + part, part))


def measure_left(cleaning, metal):
    left = cleaning.filter.matrix @ metal.get_data()
    return np.linalg.norm(left) / np.linalg.norm(apply_hfc(metal).get_data())


def test_any_pieces_get_the_same_projectors(quiet):
    projectors = []
    for seed, places in enumerate([TEETH[:1], TEETH[2:], TEETH]):
        raw, metal = add_metal(quiet, places, seed)
        cleaning = opt.clean_recording(raw, bursts=False)
        assert measure_left(cleaning, metal) < 0.1
        projectors.append(read_projector(cleaning.raw))
    assert np.trace(projectors[0]) > 48 - 8 - 9
    assert_allclose(projectors[1:], 2 * projectors[:1], atol=1e-6)


def test_metal_goes_if_the_head_position_is_2_cm_off(quiet):
    raw, metal = add_metal(quiet, TEETH[1:2], 0)
    raw.info["dev_head_t"]["trans"][1, 3] += 0.02
    assert measure_left(opt.clean_recording(raw, bursts=False), metal) < 0.15


@pytest.mark.parametrize("artefacts", [{"muscle": 3e-12}, {"heart": 1e-11}], ids=str)
def test_the_neck_and_the_heart_go(quiet, artefacts):
    setup = {"duration": 6, "gain_error": 0.02, "rng": 0}
    raw = opt.simulate_recording(quiet.info, artefacts=artefacts, **setup)[0]
    part = mne.io.RawArray(raw.get_data() - quiet.get_data(), raw.info)
    cleaning = opt.clean_recording(raw, bursts=False)
    assert measure_left(cleaning, part) < 0.15
    assert len(cleaning.raw.info["projs"]) <= 16


@pytest.mark.parametrize(
    "place", [(0.02, 0.055, 0.015), (-0.035, 0.04, -0.005), (0.025, -0.05, 0.0)]
)
def test_a_seizure_above_the_mouth_or_the_neck_gets_no_projectors(quiet, place):
    source = (place, (1, 0, 0), 1e-6 * np.sin(2 * np.pi * 8 * quiet.times))
    raw = opt.simulate_recording(quiet.info, duration=6, sources=[source], rng=0)[0]
    assert len(opt.clean_recording(raw, bursts=False).raw.info["projs"]) == 8
