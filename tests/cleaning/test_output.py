"""The clean recording survives what MNE's users do next."""

from datetime import UTC, datetime

import matplotlib.pyplot as plt
import mne
import mne_bids
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_optarray as opt
from mne_optarray import checks
from mne_optarray.cli import main

pytestmark = pytest.mark.usefixtures("coarse_cortex")
SETUP = {"interference": 1e-11, "gain_error": 0.02, "brain_noise": 3e-10, "rng": 0}
PLACE = np.array([-0.05, 0.01, 0.06])


@pytest.fixture(scope="module")
def recordings():
    """Two runs with a response every half second, and their empty room."""
    info = opt.make_scalp_array(n_sensors=30, n_axes=2, sensor="quspin")
    wave = 5e-8 * np.exp(-(((np.arange(500) - 100) / 20) ** 2) / 2)
    raw, room = opt.simulate_recording(
        info,
        sources=[(PLACE, (0, 1, 0), wave)],
        duration=20,
        faults=[("reversed", "S003-Y")],
        **SETUP,
    )
    for each in (raw, room):
        each.set_meas_date(datetime(2024, 1, 1, tzinfo=UTC))
    raw.add_proj(mne.compute_proj_raw(raw, n_mag=6, n_grad=0)[-1:])
    return raw.copy().crop(0, 9.999), raw.crop(10), room


@pytest.fixture(scope="module", params=["auto", "hfc:2"])
def cleaning(request, recordings):
    before = [each.get_data() for each in recordings]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mne_optarray.cleaning.recording.warn", str)
        result = opt.clean_recording(*recordings[::2], recipe=request.param)
    for each, samples in zip(recordings, before, strict=True):
        assert_array_equal(each.get_data(), samples)
    assert not recordings[0].info["proc_history"]
    return result


def test_it_goes_through_sensor_and_source_analysis(cleaning, tmp_path):
    cleaning.raw.save(tmp_path / "a_raw.fif")
    raw = mne.io.read_raw(tmp_path / "a_raw.fif", preload=True)
    assert not raw.info["projs"][-1]["active"]  # the user's own still waits
    raw.del_proj(len(raw.info["projs"]) - 1)
    epochs = mne.Epochs(
        raw, mne.make_fixed_length_events(raw, duration=0.5), None, 0, 0.4, None
    )
    assert_allclose(epochs.get_data()[0], raw.get_data(stop=401), atol=1e-17)
    rank = mne.compute_rank(raw, "info")
    assert rank == {"mag": np.linalg.matrix_rank(cleaning.filter.matrix, 1e-5)}
    ica = mne.preprocessing.ICA(8, method="infomax", max_iter=5, random_state=0)
    fast = raw.copy().filter(2, None).resample(200)
    assert np.isfinite(ica.fit(fast, verbose="error").apply(fast).get_data()).all()
    assert raw.copy().pick(raw.ch_names[::2], verbose="error").info["nchan"] == 30
    forward = opt.make_forward(raw.info)
    noise = mne.compute_raw_covariance(cleaning.empty_room)
    evoked = epochs.average().crop(0.1, 0.1)
    inverse = mne.minimum_norm.make_inverse_operator(
        raw.info, forward, noise, loose=0, depth=None, fixed=True, rank=rank
    )
    cov = mne.compute_covariance(epochs, verbose="error")
    beam = mne.beamformer.make_lcmv(raw.info, forward, cov, noise_cov=noise, rank=rank)
    for estimate in (
        mne.minimum_norm.apply_inverse(evoked, inverse, method="sLORETA"),
        mne.beamformer.apply_lcmv(evoked, beam),
    ):
        assert (
            np.linalg.norm(forward["source_rr"][np.abs(estimate.data).argmax()] - PLACE)
            < 0.02
        )


def test_it_can_be_anonymised_and_is_not_mended_twice(cleaning, tmp_path):
    cleaning.raw.copy().anonymize().save(tmp_path / "a_raw.fif")
    raw = mne.io.read_raw(tmp_path / "a_raw.fif")
    path = mne_bids.BIDSPath("1", task="a", root=tmp_path / "bids")
    mne_bids.write_raw_bids(raw, path, anonymize={"daysback": 1000}, verbose="error")
    if cleaning.recipe == "hfc:2":
        assert_allclose(
            cleaning.filter.apply(raw).get_data(), raw.get_data(), atol=1e-17
        )
    else:
        with pytest.raises(ValueError, match="cannot be done twice"):
            cleaning.filter.apply(raw)


def test_a_saved_run_joins_one_from_the_saved_filter(cleaning, recordings, tmp_path):
    cleaning.raw.save(tmp_path / "a_raw.fif")
    cleaning.filter.save(tmp_path / "a-filter.npz")
    recordings[1].save(tmp_path / "b_raw.fif")
    first, second = (
        mne.io.read_raw(tmp_path / f"{n}_raw.fif", preload=True) for n in "ab"
    )
    other = opt.read_filter(tmp_path / "a-filter.npz").apply(second)
    assert other.get_data().std() == pytest.approx(first.get_data().std(), 0.05)
    assert mne.concatenate_raws([first, other]).n_times == 20_000


def test_a_saved_filter_notices_new_faults(cleaning, recordings):
    raw, expected = recordings[1].copy(), cleaning.filter.apply(recordings[1])
    raw[10], raw[20, 5000:] = 0.0, raw[20, 5000:][0] + 2e-10
    with pytest.warns(RuntimeWarning) as caught:
        found = cleaning.filter.apply(raw)
    assert "S006-Z failed since" in str(caught[0].message)
    assert "S011-Z (stepping)" in str(caught[1].message)
    assert found.annotations.description.tolist() == ["~rebuilt", "BAD_stepping"]
    assert mne.concatenate_raws([cleaning.raw.copy(), found]).n_times == 20_000
    error = found.get_data() - expected.get_data()
    assert error.std() < 0.3 * expected.get_data().std()
    with pytest.warns(RuntimeWarning) as caught:
        cleaning.filter.apply(mne.make_fixed_length_epochs(raw.crop(0, 4), proj=False))
    assert "S006-Z failed since" in str(caught[0].message)


def test_mixed_channels_are_not_mended(cleaning, recordings):
    room = (
        recordings[2]
        .copy()
        .add_proj(mne.preprocessing.compute_proj_hfc(recordings[2].info))
    )
    epochs = mne.make_fixed_length_epochs(room, proj=True)
    room.apply_proj()
    for mend, inst in (
        (cleaning.filter.apply, room),
        (cleaning.filter.apply, epochs),
        (cleaning.check.repair, room),
    ):
        with pytest.raises(ValueError, match="has projectors applied"):
            mend(inst)
    with pytest.raises(ValueError, match="empty_room has projectors applied"):
        opt.clean_recording(recordings[0], room)


@pytest.mark.parametrize("cleaning", ["auto"], indirect=True)
def test_a_forward_or_covariance_is_filtered_once(cleaning, tmp_path, dipoles):
    once = cleaning.filter.apply(
        opt.make_forward(cleaning.raw.info, src=dipoles, fixed=False)
    )
    mne.write_forward_solution(tmp_path / "a-fwd.fif", once)
    cleaning.filter.apply(mne.make_ad_hoc_cov(cleaning.raw.info)).save(
        tmp_path / "a-cov.fif"
    )
    saved = (
        mne.read_forward_solution(tmp_path / "a-fwd.fif"),
        mne.read_cov(tmp_path / "a-cov.fif"),
    )
    for model in (once, *saved):
        with pytest.raises(ValueError, match="already been filtered"):
            cleaning.filter.apply(model)


@pytest.mark.parametrize("cleaning", ["auto"], indirect=True)
def test_the_result_explains_itself(cleaning):
    for fact in (
        opt.__version__,
        mne.__version__,
        "one was repaired",
        "Gramfort",
    ):
        assert fact in cleaning.methods
    assert len(cleaning.plot().axes) == 4
    plt.close("all")
    report = mne.Report(title="Mine")
    assert opt.make_report(cleaning, report=report) is report
    assert len(report) <= 7
    assert len(lines := str(cleaning).splitlines()) <= 8
    assert max(map(len, lines)) <= 88


@pytest.mark.parametrize("cleaning", ["auto"], indirect=True)
def test_a_recording_that_was_repaired_beforehand_is_calibrated(cleaning, recordings):
    raw, room = (cleaning.check.repair(each) for each in recordings[::2])
    expected = cleaning.raw.get_data()
    for given in (room, recordings[2]):
        found = opt.clean_recording(raw, given).raw.get_data()
        assert np.std(found - expected) < 0.02 * expected.std()


def test_a_span_that_annotate_nan_has_marked_is_mended(recordings):
    raw = recordings[1].copy()
    raw[5, 3000:3100] = np.nan
    expected = opt.clean_recording(raw, recipe="hfc:2").raw.get_data()
    raw.set_annotations(mne.preprocessing.annotate_nan(raw))
    found = opt.clean_recording(raw, recipe="hfc:2").raw
    assert not found.info["bads"]
    assert_allclose(found.get_data(), expected, atol=1e-16)


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda raw: raw.apply_function(lambda x: 0 * x), {}, "is flat"),
        (lambda raw: raw.crop(0, 0.001), {}, "only 2 sample"),
        (lambda raw: raw, {"band": (600, 900)}, "lies outside the recording"),
        (lambda raw: raw, {"events": [[10**6, 0, 1]]}, "events lie outside"),
    ],
)
def test_bad_input_is_refused_with_its_cause(recordings, change, options, cause):
    raw = change(recordings[1].copy().crop(0, 3))
    with pytest.raises(ValueError, match=cause):
        opt.clean_recording(raw, **options)
    with pytest.raises(ValueError, match=cause):
        opt.tune_maxwell_filter(raw, data_cov=raw, **options)


def test_the_example_needs_no_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["clean", "--example", "--quiet"]) == 0
    said = " ".join(capsys.readouterr().out.split())
    for fact in ("S020-Z mended", "S011-Y marked bad", "1 near source"):
        assert fact in said
    assert mne.io.read_raw("clean_raw.fif").buffer_size_sec == 1


def test_limits_are_checked_before_any_sample_is_read(monkeypatch):
    raw = mne.io.RawArray(
        np.zeros((1602, 9)), opt.make_hemisphere_array(534, 0.15, n_axes=3)
    )
    monkeypatch.setattr(mne.io.RawArray, "get_data", None)
    with pytest.raises(ValueError, match="Calibration takes at most 1,500"):
        opt.clean_recording(raw, raw)
    monkeypatch.setattr(checks, "_find_memory_limit", lambda: 1.5e9)
    with pytest.raises(ValueError, match="needs about"):
        opt.clean_recording(raw)


def test_a_loud_brain_is_not_named_as_a_source_outside_it():
    info = opt.make_scalp_array(n_sensors=102)
    raw = opt.simulate_recording(info, duration=6, brain_noise=1e-8, rng=1)[0]
    assert "Left in" not in opt.clean_recording(raw).summary
