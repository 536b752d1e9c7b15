"""Named recipes equal MNE's own filters, and repeat a cleaning."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_optarray as opt
from mne_optarray.cleaning.recipe import read_recipe
from mne_optarray.cleaning.result import read_details
from mne_optarray.cleaning.wording import count_projectors
from mne_optarray.cli import main
from trials.harm import apply_hfc
from trials.moving import make_moving_trial

pytestmark = [
    pytest.mark.usefixtures("coarse_cortex"),
    pytest.mark.filterwarnings("ignore:SSS changes", "ignore:Temporal SSS also"),
]
PLAIN = {"repair": False, "calibrate": False}


@pytest.fixture(scope="module")
def trial():
    return make_moving_trial(32, 2, 0, duration=20)


@pytest.fixture(scope="module")
def cleaning(trial):
    return opt.clean_recording(trial.raw, trial.empty_room)


def assert_same(ours, theirs, share=1e-6):
    expected = theirs.get_data("mag")
    assert_allclose(ours.get_data("mag"), expected, rtol=0, atol=share * expected.std())


def run_amm(raw):
    return raw.copy().add_proj(opt.compute_proj_amm(raw.info, 5, 2)).apply_proj()


def run_sss(raw, **options):
    return mne.preprocessing.maxwell_filter(raw, int_order=5, ext_order=2, **options)


@pytest.mark.parametrize(
    ("recipe", "run"),
    [
        ("none", lambda raw: raw),
        ("hfc:2", apply_hfc),
        ("amm:5,2", run_amm),
        ("sss:5,2", run_sss),
        (
            "sss:5,2,origin=1/12/41,regularize=none",
            lambda raw: run_sss(raw, origin=(0.001, 0.012, 0.041), regularize=None),
        ),
        ("tsss:5,2,4,0.9", lambda raw: run_sss(raw, st_duration=4, st_correlation=0.9)),
    ],
)
def test_a_named_stage_equals_mne(trial, recipe, run, tmp_path):
    raw = trial.raw.copy().crop(1, 13)
    found, expected = opt.clean_recording(raw, recipe=recipe, **PLAIN), run(raw)
    assert_same(found.raw, expected)
    assert mne.compute_rank(found.raw, "info") == mne.compute_rank(expected, "info")
    assert found.recipe == f"no-repair+no-calibration+{recipe}"
    found.filter.save(tmp_path / "a-filter.npz")
    assert_same(opt.read_filter(tmp_path / "a-filter.npz").apply(raw), expected)
    if "tsss" in recipe:
        assert "Taulu and Simola, 2006" in "".join(opt.make_report(found).html)


def test_hfc_equals_mnes_where_it_mixes_two_units():
    info = opt.make_squid_array("neuromag")
    raw = mne.io.RawArray(np.random.default_rng(0).normal(0, 1e-13, (306, 200)), info)
    found = opt.clean_recording(raw, recipe="hfc:2", **PLAIN)
    assert len(found.raw.info["projs"]) == 8
    assert_allclose(found.raw.get_data(), apply_hfc(raw).get_data(), atol=1e-22)
    more = opt.clean_recording(apply_hfc(raw), recipe="hfc:3", **PLAIN)
    assert count_projectors(read_details(more)) == 15 - 8


def test_projectors_from_the_room_span_what_mnes_do(trial):
    found = opt.clean_recording(trial.raw, trial.empty_room, recipe="room:3", **PLAIN)
    theirs = mne.compute_proj_raw(
        trial.empty_room.copy().filter(2, None), n_mag=3, n_grad=0
    )
    spans = [
        np.vstack([p["data"]["data"] for p in x])
        for x in (found.raw.info["projs"], theirs)
    ]
    assert np.linalg.svd(spans[0] @ spans[1].T)[1].min() > 0.95


def test_more_projectors_than_the_room_has_are_refused(trial):
    with pytest.raises(ValueError, match="room:60"):
        opt.clean_recording(trial.raw, trial.empty_room, recipe="hfc:2+room:60")
    found = opt.clean_recording(trial.raw, trial.empty_room, recipe="room:20")
    assert len(found.raw.info["projs"]) == 20


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"band": (4, 40), "calibrate": False, "temporal": False, "bursts": False},
    ],
)
def test_a_cleanings_recipe_gives_it_again(trial, cleaning, options):
    if options:
        cleaning = opt.clean_recording(trial.raw, trial.empty_room, **options)
    again = opt.clean_recording(trial.raw, trial.empty_room, recipe=cleaning.recipe)
    assert again.recipe == cleaning.recipe
    assert_same(again.raw, cleaning.raw)
    assert_same(again.empty_room, cleaning.empty_room)


def test_the_output_says_what_was_done(trial, tmp_path):
    cleaning = opt.clean_recording(trial.raw, recipe="bursts+temporal+hfc:2")
    cleaning.raw.save(tmp_path / "a_raw.fif")
    raw = mne.io.read_raw(tmp_path / "a_raw.fif")
    mark = f"Cleaned by mne_optarray with the recipe {cleaning.recipe}"
    assert mark in [step["creator"] for step in raw.info["proc_history"]]
    notes = raw.annotations[raw.annotations.description == "~burst removed"]
    assert 0 < len(notes) <= len(cleaning.bursts)
    events = mne.make_fixed_length_events(raw)[1:-1]
    assert len(mne.Epochs(raw, events, preload=True)) == len(events)
    raw.annotations.append(1, 0, "zebra")
    assert mne.events_from_annotations(raw)[1]["zebra"] == 1
    quiet = opt.simulate_recording(trial.raw.info, duration=5, rng=0)[0]
    history = cleaning.filter.apply(quiet).info["proc_history"]
    assert mark in [step["creator"] for step in history]


def test_the_command_streams_what_the_function_gives(trial, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    raw = trial.raw.copy().crop(2)
    raw[4, 3000:3050], raw[9, 5000:] = np.nan, raw[9, 5000:][0] + 3e-9
    raw.annotations.append(3, 0, "tone")
    raw.save("a_raw.fif", fmt="double")
    recipe = "bursts+temporal+hfc:2"
    with monkeypatch.context() as patch:
        patch.setattr(mne.io.Raw, "load_data", None)
        assert main(["clean", "a_raw.fif", "--recipe", recipe, "--quiet"]) == 0
    found = mne.io.read_raw("clean_raw.fif")
    expected = opt.clean_recording(mne.io.read_raw("a_raw.fif"), recipe=recipe).raw
    assert_same(found, expected)
    assert found.first_samp == expected.first_samp == 1000
    assert_allclose(found.annotations.onset, expected.annotations.onset, atol=1e-5)
    assert {"tone", "BAD_non-finite"} <= set(found.annotations.description)


def test_repairs_can_be_left_undone(trial):
    faults = [("reversed", "S003-Y"), ("flat", "S005-Z")]
    raw = opt.simulate_recording(
        trial.raw.info, duration=5, interference=1e-11, faults=faults, rng=0
    )[0]
    left, mended = (
        opt.clean_recording(raw, recipe="none", repair=r) for r in (False, True)
    )
    assert_array_equal(left.raw.get_data(), raw.get_data())
    assert_array_equal(mended.raw.get_data("S003-Y"), -raw.get_data("S003-Y"))
    assert left.raw.info["bads"] == ["S005-Z"]
    assert "S003-Y not repaired" in left.summary["Faults"]


@pytest.mark.parametrize(
    "text",
    [
        "none",
        "no-repair+none",
        "band:0.5,30+references+regress:a%2Cb,LJ "
        "[Y],x%2B1+bursts+temporal+amm:9,2+room:3",
        "sss:8,3,origin=0/-12.5/40,regularize=none+room:5",
        "bursts+temporal+room",
        "room:6",
    ],
)
def test_a_recipe_is_written_as_it_is_read(text):
    assert str(read_recipe(text)) == text
    assert read_recipe(" " + text.replace("+", " + ")) == read_recipe(text)


@pytest.mark.parametrize(
    ("recipe", "options", "cause"),
    [
        ("hcf:2", {}, "Did you mean 'hfc:2'"),
        ("", {}, "has no stage ''"),
        ("hfc", {}, "takes 1 number"),
        ("hfc:2.5", {}, "no whole number"),
        ("hfc:2+bursts", {}, "Swap them"),
        ("hfc:2+amm:9,2", {}, "only one"),
        ("wiener", {}, "has no stage 'wiener'"),
        ("band:1,9+band:2,8+hfc:2", {}, "band twice"),
        ("tsss:5,2,10,98", {}, "limit at most 1"),
        ("temporal", {"temporal": False}, "disagree"),
        ("hfc:8", {}, "80 moments for 64 channels"),
        ("amm:9,2", {}, "107 moments for 64 channels"),
        ("sss:8,3", {}, "95 moments for 64 channels"),
        ("room:3", {}, "there is none"),
        ("references", {}, "type 'ref_meg'"),
        ("regress:S001-Z", {}, "record.s. the brain"),
        ("regress:HeadX", {}, "HeadX are bad or missing"),
        ("temporal", {}, "too short"),
        ("tsss:5,2,10,0.98", {}, "window of 10 s"),
    ],
)
def test_what_cannot_be_done_is_refused_with_the_reason(trial, recipe, options, cause):
    with pytest.raises(ValueError, match=cause):
        opt.clean_recording(trial.raw.copy().crop(0, 1), recipe=recipe, **options)


@pytest.fixture(scope="module")
def small():
    """13 sensors and 3 references in a uniform field that also follows the events."""
    rng = np.random.default_rng(0)
    info = opt.make_patch_array(
        shape=(1, 13), spacing=(0.02, 0.012), direction=(-1, 0, 1)
    )
    info = mne.io.RawArray(np.zeros((13, 8)), info).resample(250).info
    raw = opt.simulate_recording(info, duration=60, interference=0, rng=0)[0]
    gain = opt.make_forward(info)["sol"]["data"]
    wave = np.exp(-(((raw.times % 1.3 - 0.6) / 0.04) ** 2))
    response = 2e-8 * gain[:, [np.linalg.norm(gain, axis=0).argmax()]] * wave
    field = 1e-11 * (rng.normal(size=(3, raw.n_times)) + np.outer([3, 1, 0], wave))
    axes = np.array([channel["loc"][9:] for channel in info["chs"]])
    raw[:] = raw.get_data() + response + axes @ field
    references = mne.create_info(["X", "Y", "Z"], 250.0, "ref_meg")
    noise = rng.normal(0, 1e-13, field.shape)
    raw.add_channels(
        [mne.io.RawArray(field + noise, references)], force_update_info=True
    )
    raw.annotations.append(np.arange(0.4, 59, 1.3), 0, "trial")
    return raw, response


def test_references_keep_a_small_arrays_response(small, tmp_path):
    raw, response = small
    cleaning = opt.clean_recording(raw)
    assert cleaning.recipe.startswith("references")
    without = raw.copy()
    without[:13] = raw.get_data("mag") - response
    other = opt.clean_recording(without, recipe=cleaning.recipe).raw
    change = cleaning.raw.get_data("mag") - other.get_data("mag")
    assert np.vdot(change, response) ** 2 > 0.9 * np.vdot(response, response) ** 2
    quiet = opt.simulate_recording(raw.copy().pick("mag").info, interference=0, rng=1)[
        0
    ]
    assert other.get_data("mag").std() < 1.2 * quiet.get_data().std()
    cleaning.filter.save(tmp_path / "a-filter.npz")
    spatial = opt.read_filter(tmp_path / "a-filter.npz")
    assert_same(spatial.apply(raw), cleaning.raw)
    epochs = [mne.make_fixed_length_epochs(x, 2) for x in (raw, cleaning.raw)]
    with pytest.warns(RuntimeWarning, match="Only the matrices"):
        assert_same(spatial.apply(epochs[0]), epochs[1])
    with pytest.raises(ValueError, match="cannot be done twice"):
        spatial.apply(cleaning.raw)
    with pytest.raises(ValueError, match="X, Y, Z are bad or missing"):
        spatial.apply(raw.copy().pick("mag"))


def test_a_regression_equals_mnes_and_takes_any_channel(small):
    raw = small[0].copy().set_annotations(None)
    raw.set_channel_types({"Z": "misc"}, on_unit_change="ignore")
    raw["Z"] = 1e9 * raw.get_data("Z")
    found = opt.clean_recording(raw, recipe="references", regressors=["Z"])
    assert found.recipe == "references+regress:Z"
    theirs = mne.preprocessing.regress_artifact(
        raw, "mag", picks_artifact=["X", "Y", "Z"]
    )[0]
    # Z could be a muscle, so no more of its part goes than the bound allows.
    assert found.least_kept > 0.9
    raw.set_channel_types({"Z": "ref_meg"}, on_unit_change="ignore")
    plain = opt.clean_recording(raw, recipe="references").raw
    error = plain.get_data("mag") - theirs.get_data("mag")
    assert error.std(axis=1).max() < 0.3 * theirs.get_data("mag").std()
    raw.set_channel_types({"Z": "misc"}, on_unit_change="ignore")
    raw["X", 500:600] = 1e-9
    with pytest.warns(RuntimeWarning, match="references X are flat, railed or lost"):
        assert (
            "2 channel(s)" in opt.clean_recording(raw, recipe=found.recipe).filter.label
        )
