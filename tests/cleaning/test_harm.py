"""Cleaning keeps the brain, on real people and on truths that it does not know."""

import mne
import numpy as np
import pytest

import mne_optarray as opt
from mne_optarray.cleaning.estimation import evidence, locating, split
from trials.harm import LEAST, apply_hfc, make_participant, make_scene, measure_power
from trials.reference import magnetic_dipole_fields

pytestmark = [
    pytest.mark.filterwarnings("ignore::RuntimeWarning"),
    pytest.mark.usefixtures("unmeasured"),
]
FEW = {"int_orders": [4], "ext_orders": [1, 2], "origins": [(0, 0.01, 0.04)]}


@pytest.fixture(scope="module")
def who(radial):
    return make_participant(radial, 1.0, 0)


@pytest.mark.parametrize(
    ("seed", "kind"),
    [
        pytest.param(2, "spikes", marks=pytest.mark.accuracy),
        (3, "seizure"),
        pytest.param(11, "bilateral", marks=pytest.mark.accuracy),
    ],
)
def test_a_sample_of_the_search_for_harm(who, seed, kind):
    scene = make_scene(who, seed, kind=kind, metal=False)
    for goal in ("source", "sensor")[: 1 + scene.is_loud]:
        assert scene.clean(goal).kept > LEAST


@pytest.mark.accuracy
def test_a_faint_rough_pattern_does_not_take_a_seizure_with_it(data, anatomy):
    helmet = opt.read_array(data / "helmets" / "M1p5_adult_S_info.tsv")
    info = opt.fit_array(helmet, anatomy.scaled(0.985))
    scene = make_scene(make_participant(info, 0.985, 532), 532000)
    assert "deep seizure" in scene.description
    assert scene.clean("source").kept > LEAST


@pytest.mark.parametrize(
    "goal", ["source", pytest.param("sensor", marks=pytest.mark.accuracy)]
)
@pytest.mark.parametrize(
    "name", ["kit", pytest.param("4d", marks=pytest.mark.accuracy)]
)
def test_real_alpha_is_kept(data, name, goal):
    raw = mne.io.read_raw(data / "brains" / f"{name}_raw.fif", preload=True)
    cleaning = opt.clean_recording(raw, goal=goal)
    assert not cleaning.check.faults  # 4D has two channels that a gain seemed to mend
    ours, usual = (
        x.filter(8, 13, method="iir") for x in (cleaning.raw, apply_hfc(raw))
    )
    assert measure_power(ours) > 0.9 * measure_power(usual)
    if (name, goal) == ("kit", "source"):  # where AMM scores as well, and keeps 0.68
        assert np.median(cleaning.signal_kept.data) > 0.85


@pytest.mark.accuracy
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


@pytest.mark.parametrize("goal", ["source", "sensor"])
def test_a_real_opm_response_is_kept(data, anatomy, goal):
    evoked = mne.read_evokeds(data / "brains/opm-ave.fif", 0).pick("mag").resample(500)
    evoked.info["projs"].clear()
    info = opt.fit_array(evoked.info, head := anatomy.scaled(0.9))
    raw, room = opt.simulate_recording(info, head, duration=10, brain_noise=0, rng=0)
    raw[:] = raw.get_data() + np.tile(evoked.data, 21)[:, : raw.n_times]
    evoked = mne.EvokedArray(evoked.data, info, evoked.tmin).crop(0.08, 0.11)
    spatial = opt.clean_recording(raw, room, goal=goal).filter
    assert measure_power(spatial.apply(evoked)) > 0.9 * measure_power(evoked)


@pytest.fixture(scope="module")
def mixture(anatomy):
    """A recording with a loud spike focus, and two sources outside the head.

    The focus lies near one of them, and once took the place of a faint room pattern.
    """
    who = make_participant(opt.make_scalp_array(anatomy, n_sensors=64), 1.0, 0)
    rng = np.random.default_rng(0)
    raw, room = opt.simulate_recording(who.info, duration=30, gain_error=0.02, rng=0)
    places = np.array([[0.015, 0.065, -0.055], [-0.125, -0.04, 0.07]])
    outer = magnetic_dipole_fields(who.true, places, rng.normal(size=(2, 3)))
    outer *= 2e-12 / np.sqrt(np.mean(outer**2, axis=0))
    focus = 2e-7 * who.cortex[:, [np.linalg.norm(who.cortex, axis=0).argmax()]]
    fields = np.hstack([outer, focus])
    raw[:] = raw.get_data() + fields @ rng.normal(size=(3, raw.n_times))
    return raw, room, fields, places


def measure_left(matrix, fields):
    return np.sum((matrix @ fields) ** 2, axis=0) / np.sum(fields**2, axis=0)


def test_metal_and_a_wire_go_and_the_report_says_why(mixture):
    raw, room, fields, places = mixture
    cleaning = opt.clean_recording(raw, room)
    *outer, focus = measure_left(cleaning.filter.matrix, fields)
    # The projector that knows the truth takes a part of the focus too.
    known = np.c_[np.linalg.svd(room.get_data() @ room.get_data().T)[0][:, :8], fields]
    ideal = np.eye(len(known)) - known[:, :-1] @ np.linalg.pinv(known[:, :-1])
    assert max(outer) < 0.02
    assert focus > 0.85 * measure_left(ideal, fields)[2]
    found = [p for p in cleaning.removed if p.kind == "dipole"]
    said = [p.evidence.split("(")[1].split(")")[0].split(",") for p in found]
    assert (
        np.abs(np.sort(np.array(said, float), 0) - np.sort(100 * places, 0)).max() < 2
    )
    loudest = cleaning.doubtful[0].pattern.data[:, 0]
    assert abs(np.corrcoef(loudest, fields[:, 2])[0, 1]) > 0.8
    # The share that is kept comes from the filter and the forward alone.
    gain = opt.make_forward(cleaning.raw.info)["sol"]["data"]
    expected = measure_left(cleaning.filter.matrix, gain)
    assert cleaning.signal_kept.data[:, 0] == pytest.approx(expected, abs=1e-4)
    assert f"keeps {np.median(expected):.0%}" in cleaning.summary["Signal kept"]
    # An inverse allows for what these projectors take, so that is no cause for alarm.
    assert expected.min() < 0.6
    assert not cleaning.notes


def measure_tuned(mixture):
    raw, room, fields, _ = mixture
    result = opt.tune_maxwell_filter(raw, None, room, raw, goal="source", **FEW)
    return measure_left(result.filter.matrix, fields)


@pytest.fixture(scope="module")
def usual_focus(mixture):
    return measure_tuned(mixture)[2]


@pytest.mark.parametrize(
    ("module", "name"),
    [
        (evidence, "LOUDER"),
        (evidence, "_ROOM_MISFIT"),
        (evidence, "_SMOOTH_MISFIT"),
        (locating, "_MISFIT"),
        (locating, "_CLEARLY"),
    ],
)
@pytest.mark.accuracy
@pytest.mark.parametrize("factor", [0.5, 2])
def test_no_constant_of_the_evidence_is_delicate(
    mixture, usual_focus, monkeypatch, request, module, name, factor
):
    if (name, factor) == ("_ROOM_MISFIT", 2):
        reason = "One of the two artefacts is then not located, and both stay."
        request.applymarker(pytest.mark.xfail(reason=reason))
    for user in (module, split) if name == "LOUDER" else (module,):
        monkeypatch.setattr(user, name, factor * getattr(user, name))
    *outer, focus = measure_tuned(mixture)
    assert focus > 0.9 * usual_focus
    assert max(outer) < 0.02


def test_slow_movement_is_too_few_samples_to_fit_a_filter_to(radial, radial_forward):
    """Five patterns below 1 Hz would take half of all that is as slow, in 10 s."""
    setup = {"duration": 10, "gain_error": 0.03, "rng": 0}
    raw, room = opt.simulate_recording(radial, artefacts={"movement": 3e-10}, **setup)
    wave = np.sin(2 * np.pi * 0.4 * raw.times)
    slow = mne.io.RawArray(
        5e-8 * radial_forward["sol"]["data"][:, [2000]] * wave, raw.info
    )
    outputs = []
    for each in (mne.io.RawArray(raw.get_data() + slow.get_data(), raw.info), raw):
        result = opt.tune_maxwell_filter(
            each, radial_forward, room, each, goal="source", **FEW
        )
        outputs.append(result.apply(each).get_data())
    kept, usual = np.subtract(*outputs) @ wave, apply_hfc(slow).get_data() @ wave
    assert kept @ usual > LEAST * usual @ usual
    assert outputs[1].std() < 1.1 * apply_hfc(raw).get_data().std()


def test_little_evidence_gives_the_milder_filter(mixture):
    raw, room = (each.copy() for each in mixture[:2])
    short = raw.copy().crop(0, 0.4)
    result = opt.tune_maxwell_filter(short, None, room, short, goal="sensor", **FEW)
    assert not result.best.is_fitted
    assert "too few to fit a filter to" in result.verdict
    raw.info["dev_head_t"] = None
    result = opt.tune_maxwell_filter(raw, None, room, raw, goal="source", **FEW)
    assert "head's position is unknown" in result.verdict


def test_a_gain_that_does_not_repeat_is_not_taken(who):
    raw, room = opt.simulate_recording(who.info, duration=30, rng=1)
    moment = np.random.default_rng(0).normal(size=(2, 3))[1:]
    wire = magnetic_dipole_fields(who.true, np.array([[-0.125, -0.04, 0.07]]), moment)
    burst = 4e-12 * wire / np.sqrt(np.mean(wire**2))
    burst = burst * np.random.default_rng(0).normal(size=500)
    raw[:, 100:600] = raw[:, 100:600][0] + burst
    result = opt.tune_maxwell_filter(raw, None, room, raw, goal="source", **FEW)
    assert not result.best.is_fitted
    assert "on data that it was not fitted to" in result.verdict
