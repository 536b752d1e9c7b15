"""The tuner on recordings as labs have them."""

import os
import pickle
import re
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from helpers import diagonal_cov, join_rows, table_rows
from numpy.testing import assert_allclose, assert_array_equal

import mne_optarray as opt
from mne_optarray.cli import main
from trials.reference import covariances, measure_snr, simulate

pytestmark = pytest.mark.usefixtures("coarse_cortex")
QUICK = {"goal": "sensor", "int_orders": range(4, 8), "ext_orders": range(1, 4)}


@pytest.fixture(scope="module")
def dual(anatomy):
    return opt.make_scalp_array(anatomy, n_sensors=40, n_axes=2)


@pytest.fixture(scope="module")
def forward(dual, anatomy):
    return opt.make_forward(dual, anatomy)


@pytest.fixture
def simulation(dual, forward):
    return simulate(dual, forward, n_times=4000)


def make_untidy(raw):
    """No head position, two unplaced channels, a bad one, and other kinds."""
    info = mne.create_info(["REF", "STI", "AUX"], 1000.0, ["ref_meg", "stim", "misc"])
    others = np.ones((3, raw.n_times))
    others[2, 5] = np.nan
    raw = raw.copy().add_channels(
        [mne.io.RawArray(others, info)], force_update_info=True
    )
    raw.info["dig"].clear()
    raw.info["dev_head_t"] = None
    raw.info["chs"][0]["loc"][:] = np.nan
    raw.info["chs"][1]["loc"][:] = 0
    raw.info["bads"] = [raw.ch_names[2]]
    raw[2, :10] = np.nan
    return raw


def test_untidy_recordings_are_cleaned_by_every_method(simulation):
    raw, room = make_untidy(simulation.raw), make_untidy(simulation.empty_room)
    before = raw.get_data()
    with pytest.warns(RuntimeWarning, match="2 channel.s. have no position"):
        result = opt.tune_maxwell_filter(raw, None, room, raw, **QUICK)
    assert result.bads == raw.ch_names[:3]
    for candidate in (c for c in result.shortlist if not c.problem):
        cleaned = result.apply(raw, candidate=candidate)
        assert sorted(cleaned.info["bads"]) == sorted(raw.ch_names[:3])
        assert cleaned.info["dev_head_t"] is None
        assert_array_equal(cleaned.get_data()[:3], np.nan_to_num(before[:3]))
        assert_array_equal(cleaned.get_data()[80:], before[80:])
        measured = measure_snr(simulation, cleaned, slice(3, None))
        assert candidate.snr == pytest.approx(measured, abs=1.5)
    assert_array_equal(raw.get_data(), before)
    assert raw.info["bads"] == raw.ch_names[2:3]

    raw.info["bads"] = result.bads
    direct = mne.preprocessing.maxwell_filter(raw, **result.best_sss.maxwell_kwargs)
    cleaned = result.apply(raw, candidate=result.best_sss)
    assert_allclose(direct.get_data()[3:80], cleaned.get_data()[3:80], atol=1e-20)


def test_covariances_match_by_name_and_bring_their_bads(simulation, forward):
    raw, covs = simulation.raw, covariances(simulation)
    expected = opt.tune_maxwell_filter(raw, forward, *covs, **QUICK)
    shuffled = [
        mne.pick_channels_cov(cov, raw.ch_names[::-1], ordered=True) for cov in covs
    ]
    result = opt.tune_maxwell_filter(raw.info, forward, *shuffled, **QUICK)
    assert result.best.snr == pytest.approx(expected.best.snr, abs=1e-6)
    shuffled[0]["bads"] = ["S003-Y"]
    with pytest.warns(RuntimeWarning, match="bad or flat in a covariance.*S003-Y"):
        result = opt.tune_maxwell_filter(raw, forward, *shuffled, **QUICK)
    assert result.apply(raw).info["bads"] == ["S003-Y"]
    assert result.best.method == "esss"
    mne.preprocessing.maxwell_filter(raw, **result.maxwell_kwargs)


def test_offsets_and_bad_segments_do_not_reach_the_covariance(simulation, forward):
    room = simulation.empty_room
    expected = opt.tune_maxwell_filter(room.info, forward, room, **QUICK)
    room[:] = room.get_data() + np.linspace(1e-9, 5e-8, 80)[:, None]
    room[3, 1000:1020] = 1e-6
    room.annotations.append(0.99, 0.04, "BAD_jump")
    result = opt.tune_maxwell_filter(room.info, forward, room, **QUICK)
    assert result.best.snr == pytest.approx(expected.best.snr, abs=0.05)


def test_applied_projectors_count_and_rule_out_sss(simulation, forward):
    untouched = simulation.raw.copy()
    raw, room = simulation.raw, simulation.empty_room
    for recording in (raw, room):
        recording.add_proj(mne.preprocessing.compute_proj_hfc(raw.info)).apply_proj()
    result = opt.tune_maxwell_filter(raw, forward, room, raw, **QUICK)
    assert result.best.is_projector
    measured = measure_snr(simulation, result.apply(raw))
    assert result.best.snr == pytest.approx(measured, abs=0.5)
    separations = (
        c for c in result.candidates if c.method == "sss" and c.condition < 999
    )
    options = max(separations, key=lambda candidate: candidate.snr).maxwell_kwargs
    before = mne.preprocessing.maxwell_filter(untouched, **options)
    assert measure_snr(simulation, before) > measured + 2
    with pytest.raises(ValueError, match="raw has projectors applied"):
        result.apply(raw, candidate=result.best_sss)


@pytest.mark.parametrize("name", ["noise_cov", "data_cov"])
def test_a_projected_covariance_does_not_hide_the_room(simulation, forward, name):
    source = (simulation.raw if name == "data_cov" else simulation.empty_room).copy()
    source.add_proj(mne.preprocessing.compute_proj_hfc(source.info, 2)).apply_proj()
    result = opt.tune_maxwell_filter(
        simulation.raw, forward, goal="sensor", **{name: source}
    )
    assert measure_snr(simulation, result.apply(simulation.raw)) > 8


def test_inactive_projectors_stay_inactive_under_hfc(simulation, forward):
    raw = simulation.raw
    raw.add_proj(mne.compute_proj_raw(raw, n_mag=20, n_grad=0)[-1:])
    result = opt.tune_maxwell_filter(raw, forward, **QUICK)
    hfc = next(c for c in result.candidates if c.label == "HFC, order 1")
    active = [proj["active"] for proj in result.apply(raw, candidate=hfc).info["projs"]]
    assert active == [True, True, True, False]


def test_an_applied_eeg_reference_does_not_block_sss(simulation, forward):
    eeg = mne.io.RawArray(np.eye(2, 4000), mne.create_info(2, 1000.0, "eeg"))
    raw = simulation.raw.add_channels([eeg], force_update_info=True)
    raw.set_eeg_reference(projection=True).apply_proj()
    result = opt.tune_maxwell_filter(raw, forward, **QUICK)
    cleaned = result.apply(raw)
    assert result.best is result.best_sss
    assert result.best.signal_loss < 0.5
    assert measure_snr(simulation, cleaned) > 8
    assert len(cleaned.info["projs"]) == 1


def test_apply_takes_the_empty_room_and_refuses_other_data(simulation, forward, radial):
    raw, room = simulation.raw, simulation.empty_room
    result = pickle.loads(pickle.dumps(opt.tune_maxwell_filter(raw, forward, **QUICK)))
    expected = result.apply(room).get_data()
    room.info["dev_head_t"] = None
    assert_allclose(result.apply(room).get_data(), expected)
    room.info["bads"] = ["S001-Z"]
    with pytest.warns(RuntimeWarning, match="S001-Z were good when"):
        assert result.apply(room).info["bads"] == ["S001-Z"]
    with pytest.raises(ValueError, match="not of the array that was tuned"):
        result.apply(mne.io.RawArray(np.eye(60), radial))
    with pytest.raises(ValueError, match=r"already been .*filtered"):
        opt.tune_maxwell_filter(result.apply(raw))
    raw[4, 7] = np.nan
    with pytest.raises(ValueError, match=r"S003-Z hold.s. non-finite"):
        result.apply(raw)


@pytest.mark.parametrize("kind", ["reversed", "undecided"])
@pytest.mark.parametrize("as_covariance", [False, True])
def test_a_wrong_slot_or_sign_is_named(simulation, forward, kind, as_covariance):
    room = simulation.empty_room
    if kind == "reversed":
        room[10] = -room.get_data([10])
    else:  # one axis of each of two sensors, which no known fault explains
        room[[10, 60]] = room.get_data([60, 10])
    noise = covariances(simulation)[0] if as_covariance else room
    with pytest.warns(RuntimeWarning, match=f"S006-Z: {kind}.*check_recording"):
        result = opt.tune_maxwell_filter(room.info, forward, noise, **QUICK)
    assert result.bads == ["S006-Z", "S031-Z"][: 1 + (kind == "undecided")]


def test_noisy_channels_and_poor_gains_are_no_wrong_slot(dual, forward):
    room = simulate(dual, forward, gain_error=0.04).empty_room
    noise = 1e-11 * np.random.default_rng(0).normal(size=(2, room.n_times))
    room[:2] = room.get_data([0, 1]) + noise
    with pytest.warns(RuntimeWarning, match="^2 faulty.*S001-Z: noisy.*S001-Y: noisy"):
        assert len(opt.tune_maxwell_filter(dual, forward, room, **QUICK).notes) == 1


def test_a_channel_that_rails_for_a_moment_is_no_brain_signal(simulation, forward):
    raw = simulation.raw
    raw[7, 1000:1200] = 1.5e-9
    with pytest.warns(RuntimeWarning, match="S004-Y: railed"):
        result = opt.tune_maxwell_filter(
            raw, forward, simulation.empty_room, raw, **QUICK
        )
    assert not result.bads
    with pytest.warns(RuntimeWarning, match="passing faults"):
        cleaned = result.apply(raw)
    cleaned[:, 1000:1200] = simulation.brain[:, 1000:1200]
    measured = measure_snr(simulation, cleaned)
    assert result.best.snr == pytest.approx(measured, abs=0.5)
    assert measured > 5


def test_covariances_that_cannot_serve_are_reported(simulation, dual, forward):
    noise, data = covariances(simulation)
    for covs, message in (
        ((data, noise), "no brain signal above the noise"),
        ((diagonal_cov(dual, 1e-13), None), "diagonal"),
    ):
        with pytest.warns(RuntimeWarning) as caught:
            result = opt.tune_maxwell_filter(dual, forward, *covs, **QUICK)
        assert message in " ".join(result.notes)
        assert len(caught) == len(result.notes)


def test_bad_arguments_name_the_cure(dual, forward, radial, anatomy):
    for arguments, options, message in (
        ((dual,), {"brain_signal": 300}, "SI units"),
        ((dual,), {"gain_error": 2}, "pass 0.02"),
        ((dual,), {"int_orders": []}, "at least one order"),
        ((dual,), {"origins": [0, 0, 40]}, "metres"),
        ((dual, forward), {"anatomy": anatomy}, "not both"),
        ((radial, forward), {}, "forward lacks"),
        ((mne.pick_info(radial, range(30)), forward), {}, "at other places"),
        ((mne.pick_info(radial, range(3)),), {}, "at least 4 good"),
    ):
        with pytest.raises(ValueError, match=message):
            opt.tune_maxwell_filter(*arguments, **options)
    with pytest.raises(TypeError, match="a Covariance or a Raw"):
        opt.tune_maxwell_filter(dual, forward, np.eye(80))


@pytest.mark.parametrize("system", ["ctf151", "planar"])
def test_gradiometers_alone_work(anatomy, neuromag, dipoles, system):
    planar = mne.pick_info(neuromag, mne.pick_types(neuromag, meg="grad"))
    info = planar if system == "planar" else opt.make_squid_array(system, anatomy)
    forward = opt.make_forward(info, anatomy, src=dipoles)
    simulation = simulate(info, forward)
    result = opt.tune_maxwell_filter(info, forward, *covariances(simulation), **QUICK)
    measured = measure_snr(simulation, result.apply(simulation.raw))
    assert result.best.snr == pytest.approx(measured, abs=0.5)


@pytest.mark.accuracy
def test_the_sample_recording(data, sample_info):
    folder = data / "sample"
    covs = [mne.read_cov(folder / f"{n}-cov.fif") for n in ("empty_room", "baseline")]
    usual = {"int_orders": [7, 9], "ext_orders": [2]}
    with pytest.warns(RuntimeWarning):
        result = opt.tune_maxwell_filter(sample_info, None, *covs, **usual)
    (noisy,) = result.notes
    assert "MEG 2443: noisy" in noisy  # the data set's known bad channel
    assert not result.best.displaces_sources
    raw = mne.io.RawArray(np.eye(sample_info["nchan"]), sample_info)
    cleaned = result.apply(raw)
    assert np.isfinite(cleaned.get_data()).all()
    assert cleaned.info["bads"] == ["MEG 2443"]


def test_the_figure_and_the_table_hold_every_candidate(dual, forward):
    result = opt.tune_maxwell_filter(dual, forward)
    table = result.to_data_frame()
    assert len(table) == len(result.candidates)
    assert table.is_default.sum() == 1
    assert table.snr[0] == result.best.snr
    crowds = result.plot().axes[2].collections[:-2]  # then come the two marks
    assert sum(len(c.get_offsets()) for c in crowds) == table.problem.isna().sum()
    plt.close("all")
    assert "Interference suppression" in opt.make_report(result).title


@pytest.mark.parametrize("n_axes", [1, 2])
def test_the_printed_lines_clean_the_recording(
    anatomy, tmp_path, monkeypatch, capsys, n_axes
):
    monkeypatch.chdir(tmp_path)
    info = opt.make_scalp_array(anatomy, n_sensors=40, n_axes=n_axes)
    simulation = simulate(info, opt.make_forward(info, anatomy))
    for name, raw in (
        ("<b>raw.fif", simulation.raw),
        ("room_raw.fif", simulation.empty_room),
    ):
        raw.info["chs"][0]["loc"][:] = np.nan
        raw.save(name)
    assert (
        main(["tune", "<b>raw.fif", "--empty-room", "room_raw.fif", "--goal=sensor"])
        == 0
    )
    script = capsys.readouterr().out
    assert ("read_proj" in script) == Path("tuning-proj.fif").exists()
    scope = {"mne": mne, "raw": mne.io.read_raw("<b>raw.fif")}
    exec(script, scope)
    cleaned = scope["raw"].get_data(info.ch_names[1:])
    error = np.sum((cleaned - simulation.brain[1:]) ** 2)
    snr = 10 * np.log10(np.sum(simulation.brain[1:] ** 2) / error)
    assert snr > 2
    page = Path("tuning.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;raw.fif" in page
    assert "<b>raw.fif" not in page


def test_the_command_takes_helmets_and_refuses_in_one_line(
    simulation, triaxial, triaxial_forward, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    Path("helmet.tsv").write_text(join_rows(table_rows(triaxial)))
    simulation.raw.save("raw.fif")
    covariances(simulate(triaxial, triaxial_forward))[0].save("room-cov.fif")
    assert (
        main(["tune", "helmet.tsv", "--empty-room", "room-cov.fif", "--goal=sensor"])
        == 0
    )
    assert "coord_frame='meg'" in capsys.readouterr().out
    assert (
        main(["tune", "raw.fif", "--band", "5Hz", "100Hz", "--out", "band.html"]) == 0
    )
    level = re.search(r"Brain signal: From the data: (\S+) fT", capsys.readouterr().out)
    assert float(level[1]) == pytest.approx(300 * np.sqrt(95 / 500), rel=0.15)
    files = sorted(os.listdir())
    for arguments, message in (
        ("raw.fif", "tuning.html exists"),
        ("none.fif --out a.html", "no file none.fif"),
        ("raw.fif --empty-room helmet.tsv --out a.html", "not a recording"),
        ("raw.fif --out raw.fif --overwrite", "named twice"),
        ("raw.fif --band 9Hz 2Hz --out a.html", "must rise"),
    ):
        assert main(["tune", *arguments.split(), "--quiet"]) == 1
        (line,) = capsys.readouterr().err.splitlines()
        assert message in line
    assert sorted(os.listdir()) == files
