"""Cleaning keeps the brain, on real people and on truths that it does not know."""

import mne
import numpy as np
import pytest

import mne_optarray as opt
from trials.harm import (
    LEAST,
    apply_hfc,
    list_arrays,
    make_participant,
    make_scene,
    measure_power,
)
from trials.tasks import make_task_scene

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
STILL = {"seconds": 20, "remnant_nT": 0, "bursts": 0, "room": 1, "metal": False}
SLOW = pytest.mark.accuracy


@pytest.fixture(scope="module", params=[(60, 1), (36, 2)], ids=str)
def who(request):
    n_sensors, n_axes = request.param
    info = opt.make_scalp_array(n_sensors=n_sensors, n_axes=n_axes)
    return make_participant(info, 1.0, 0)


@pytest.mark.parametrize(
    ("kind", "facts"),
    [
        ("cable", {"cm": 5, "wire": 0, "pT": 5, "nAm": 4}),
        pytest.param("cable", {"cm": 4, "wire": 1, "pT": 2, "nAm": 20}, marks=SLOW),
        ("returning", {"wire": 1, "pT": 5, "nAm": 10}),
        ("jaw", {"pT": 2, "nAm": 10}),
        ("turning", {"remnant_nT": 10, "error": 1, "nAm": 10}),
        pytest.param("motor", {"varying": 0.15, "events": 0}, marks=SLOW),
        pytest.param("steady", {"hertz": 40, "phase": 0, "pT": 2}, marks=SLOW),
        pytest.param("slow", {"ongoing": 1, "remnant_nT": 3, "bursts": 1}, marks=SLOW),
        pytest.param("cerebellum", {"nAm": 300, "remnant_nT": 3}, marks=SLOW),
    ],
    ids=str,
)
def test_a_source_in_step_with_an_artefact_is_kept(who, kind, facts):
    outcome = make_task_scene(who, 1, kind, **STILL | facts).clean()
    assert outcome.kept > max(LEAST, outcome.stated - 0.05)


@pytest.mark.parametrize(
    ("seed", "kind"), [(3, "seizure"), pytest.param(2, "spikes", marks=SLOW)]
)
def test_a_loud_source_is_kept(who, seed, kind):
    assert make_scene(who, seed, kind=kind, metal=False).clean().kept > LEAST


@pytest.mark.parametrize("name", ["kit", "4d"])
def test_real_alpha_is_kept(data, name):
    raw = mne.io.read_raw(data / "brains" / f"{name}_raw.fif", preload=True)
    cleaning = opt.clean_recording(raw)
    assert not cleaning.check.faults
    ours, usual = (
        x.filter(8, 13, method="iir") for x in (cleaning.raw, apply_hfc(raw))
    )
    assert measure_power(ours) > 0.9 * measure_power(usual)


def test_a_real_n100m_is_kept(data):
    cleaning = opt.clean_recording(mne.io.read_raw(data / "brains/neuromag_raw.fif"))
    evoked = mne.read_evokeds(
        data / "brains/neuromag-ave.fif", 0, (None, 0), proj=False
    )
    # The system's own projectors show that the room is in this average too.
    pair = [
        x.add_proj(evoked.info["projs"]).apply_proj().crop(0.085, 0.105)
        for x in (cleaning.filter.apply(evoked), evoked.copy())
    ]
    for kind in ("grad", "mag"):
        ours, whole = (measure_power(each.copy().pick(kind)) for each in pair)
        assert ours > 0.8 * whole


def test_a_real_opm_response_is_kept(data, anatomy):
    evoked = mne.read_evokeds(data / "brains/opm-ave.fif", 0).pick("mag").resample(500)
    evoked.info["projs"].clear()
    info = opt.fit_array(evoked.info, head := anatomy.scaled(0.9))
    raw, room = opt.simulate_recording(info, head, duration=10, brain_noise=0, rng=0)
    raw[:] = raw.get_data() + np.tile(evoked.data, 21)[:, : raw.n_times]
    evoked = mne.EvokedArray(evoked.data, info, evoked.tmin).crop(0.08, 0.11)
    spatial = opt.clean_recording(raw, room).filter
    assert measure_power(spatial.apply(evoked)) > 0.9 * measure_power(evoked)


@pytest.mark.parametrize(
    ("array", "seed", "kind"),
    [
        pytest.param("patch of 30 x 1", 308004, "returning", id="passes for a brain"),
        pytest.param(
            "patch of 16 x 3", 607029, "returning", id="comes back faintly", marks=SLOW
        ),
        pytest.param(
            "patch of 30 x 1", 608002, "turning", id="little left to lose", marks=SLOW
        ),
        pytest.param(
            "patch of 30 x 3", 709007, "jaw", id="a brain draws the dipole", marks=SLOW
        ),
        pytest.param("patch of 30 x 3", 709025, "jaw", id="faint metal", marks=SLOW),
        pytest.param("patch of 30 x 3", 809041, "cable", id="no dipole", marks=SLOW),
        pytest.param("43 x 2", 704012, "jaw", id="two at one place", marks=SLOW),
        pytest.param("patch of 30 x 3", 1109030, "jaw", id="a false one", marks=SLOW),
        pytest.param("patch of 30 x 3", 1109031, "returning", id="covered", marks=SLOW),
        pytest.param(
            "64 x 1", 1001040, "returning", id="no louder than a brain", marks=SLOW
        ),
        pytest.param("32 x 2", 2703012, "returning", id="mostly brain", marks=SLOW),
        pytest.param("patch of 30 x 1", 2508018, "returning", id="under two others"),
        pytest.param("40 x 1", 2900022, "returning", id="one is covered", marks=SLOW),
        pytest.param("40 x 1", 1500008, "jaw", id="a false minimum", marks=SLOW),
        pytest.param("64 x 1", 1001013, "returning", id="two dipoles", marks=SLOW),
        pytest.param("40 x 1", 1600061, "jaw", id="a faint slope", marks=SLOW),
        pytest.param("64 x 1", 2001029, "jaw", id="loud metal bends", marks=SLOW),
        pytest.param("patch of 16 x 3", 2007005, "jaw", id="so on a patch", marks=SLOW),
        pytest.param("patch of 30 x 1", 2008040, "jaw", id="a zero seems reversed"),
        pytest.param(
            "102 x 1", 1402000, "turning", id="a term that the room empties", marks=SLOW
        ),
        pytest.param("40 x 1", 5300006, "jaw", id="unequal bandwidths"),
        pytest.param(
            "patch of 30 x 3", 5409005, "jaw", id="metal in doubt", marks=SLOW
        ),
        pytest.param("32 x 2", 1603048, "cable", id="barely loud", marks=SLOW),
        pytest.param("patch of 30 x 3", 2609005, "cable", id="like pickup", marks=SLOW),
        pytest.param("32 x 2", 903012, "returning", id="half a brain", marks=SLOW),
        pytest.param(
            "43 x 2", 504007, "turning", id="800 sources at their limit", marks=SLOW
        ),
    ],
)
def test_a_source_is_kept_in_a_hard_scene(array, seed, kind):
    arrays = {name: (info, scale) for name, info, scale in list_arrays(None)}
    who = make_participant(*arrays[array], seed // 1000)
    outcome = make_task_scene(who, seed, kind).clean()
    assert outcome.kept > max(LEAST, outcome.stated - 0.05)


@SLOW
def test_a_source_does_not_tip_the_choice_between_two_pieces_of_metal(data):
    arrays = {name: (info, scale) for name, info, scale in list_arrays(data)}
    who = make_participant(*arrays["M1p5_adult_S_info"], 2612)
    assert make_task_scene(who, 2612003, "jaw").clean().kept > LEAST


@pytest.mark.parametrize("n_axes", [1, 2])
def test_metal_goes(n_axes):
    info = opt.make_scalp_array(n_sensors=64 // n_axes, n_axes=n_axes)
    setup = {"duration": 10, "gain_error": 0.02, "angle_error": 1, "rng": 1}
    raw, room = opt.simulate_recording(info, artefacts={"dental": 5e-12}, **setup)
    without = opt.simulate_recording(info, **setup)[0]
    cleaning = opt.clean_recording(raw, room)
    left = cleaning.raw.get_data() - cleaning.filter.apply(without).get_data()
    usual = apply_hfc(raw).get_data() - apply_hfc(without).get_data()
    assert np.linalg.norm(left) < 0.05 * np.linalg.norm(usual)
    assert cleaning.least_kept > LEAST


@pytest.mark.accuracy
def test_the_stages_share_the_tenth_after_a_projection(data):
    # The room is fitted anew behind the metal's projectors, after the movement's stage.
    *_, (_, info, scale) = list_arrays(data)
    scene = make_task_scene(make_participant(info, scale, 1515), 1515004, "turning")
    cleaning = opt.clean_recording(scene.raw, scene.empty_room)
    assert len(cleaning.raw.info["projs"]) >= 6
    assert cleaning.least_kept > LEAST


@pytest.mark.parametrize("n_sensors", [32, 64])
def test_a_rhythm_stays_if_somebody_sat_in_the_empty_room(n_sensors):
    info = opt.make_scalp_array(n_sensors=n_sensors)
    wave = 150e-9 * np.sin(2 * np.pi * 10 * np.arange(8000) / info["sfreq"])
    setup = {"sources": [((0.02, -0.05, 0.06), (1, 0, 0), wave)], "rng": 0}
    raw = opt.simulate_recording(info, gain_error=0.02, **setup)[0]
    silent = {"brain_noise": 0, "opm_noise": 0, "interference": 0}
    rhythm = opt.simulate_recording(info, **silent, **setup)[0]
    kept = opt.clean_recording(raw, raw).filter.matrix @ rhythm.get_data()
    assert np.linalg.norm(kept) > 0.9 * np.linalg.norm(apply_hfc(rhythm).get_data())


def test_electrical_pickup_is_not_made_louder():
    info = opt.make_scalp_array(n_sensors=64, n_axes=3)
    quiet, room = opt.simulate_recording(info, duration=6, rng=0)
    pickup = 2e-11 * np.random.default_rng(0).normal(size=quiet.n_times)
    raw = mne.io.RawArray(quiet.get_data() + pickup, quiet.info)  # in every channel
    matrix = opt.clean_recording(raw, room).filter.matrix
    assert np.sqrt(np.mean(matrix.sum(axis=1) ** 2)) < 0.9
