"""The measured transfer, against filters whose answer is known."""

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import mne_optarray as opt
from mne_optarray.cleaning import averages
from mne_optarray.cleaning.result import read_details
from trials.harm import apply_hfc, make_participant
from trials.reference import magnetic_dipole_fields
from trials.tasks import make_task_scene

pytestmark = pytest.mark.usefixtures("coarse_cortex")
STILL = {"seconds": 40, "remnant_nT": 0, "bursts": 0, "room": 1, "metal": False}


@pytest.fixture(scope="module")
def who():
    return make_participant(opt.make_scalp_array(n_sensors=36, n_axes=2), 1.0, 0)


@pytest.fixture(scope="module")
def motor(who):
    return make_task_scene(who, 0, "motor", varying=0.3, events=1, **STILL)


def measure(raw, process, **options):
    return opt.compute_signal_transfer(raw, process, rng=0, **options)


def multiply(matrix):
    return lambda raw: raw.apply_function(lambda x: matrix @ x, channel_wise=False)


def temporal_sss(raw):
    return mne.preprocessing.maxwell_filter(
        raw, int_order=5, ext_order=2, st_duration=10
    )


def test_a_scaling_is_measured_and_the_input_stays(motor):
    before = motor.raw.get_data()
    transfer = measure(motor.raw, lambda raw: raw.apply_function(lambda x: -0.6 * x))
    assert_array_equal(motor.raw.get_data(), before)
    assert transfer.gain.shape == (12, len(transfer.freqs))
    assert transfer.edges[[0, -1]].tolist() == [0.1, 125]
    assert_allclose(np.c_[transfer.gain, transfer.locked], -0.6, atol=1e-6)
    assert np.isnan(transfer.steady).all()
    assert "cerebellum" in transfer.regions
    assert len({*transfer.regions}) > 6


@pytest.mark.parametrize("edge", [0.4, 3.0])
def test_a_high_pass_has_its_own_response(motor, edge):
    sections = signal.butter(2, edge, "highpass", fs=250, output="sos")
    transfer = measure(
        motor.raw, lambda x: x.apply_function(lambda y: signal.sosfiltfilt(sections, y))
    )
    # A gain is the mean over its band, in which the probes have more slow power.
    grid = np.fft.rfftfreq(motor.raw.n_times, 1 / 250)[1:]
    response = np.abs(signal.sosfreqz(sections, grid, fs=250)[1]) ** 2
    bands, weights = np.digitize(grid, transfer.edges), 1 + (10 / grid) ** 2
    expected = (np.bincount(bands, weights * response) / np.bincount(bands, weights))[
        1:-1
    ]
    assert_allclose(np.median(transfer.gain, axis=0), expected, atol=0.03)


def test_a_projector_costs_sensitivity_and_only_a_hidden_one_is_a_loss(motor):
    declared = measure(motor.raw, apply_hfc)
    assert_allclose(np.c_[declared.gain, declared.locked], 1, atol=1e-6)
    assert (declared.sensitivity < 0.995).all()
    matrix = apply_hfc(mne.EvokedArray(np.eye(72), motor.raw.info)).data
    hidden = measure(motor.raw, multiply(matrix))
    assert_allclose(
        hidden.gain.T, [declared.sensitivity**2] * len(hidden.freqs), atol=1e-6
    )


def test_a_matrix_for_each_band_is_measured_though_one_makes_the_probes_alike(motor):
    axes = np.linalg.qr(opt.make_forward(motor.raw.info)["sol"]["data"][:, ::900])[0]
    matrix = (axes @ axes.T).astype(float)

    def process(raw):
        spectra = np.fft.rfft(raw.get_data())
        is_fast = np.fft.rfftfreq(raw.n_times, 1 / 250) >= 13
        spectra[:, is_fast] = matrix @ spectra[:, is_fast]
        return mne.io.RawArray(np.fft.irfft(spectra), raw.info)

    transfer, fixed = (measure(motor.raw, p) for p in (process, multiply(matrix)))
    expected = np.where(transfer.freqs > 13, fixed.gain, 1)
    assert expected.min() < 0.5
    is_wide = np.diff(transfer.edges) > 3
    assert_allclose(transfer.gain[:, is_wide], expected[:, is_wide], atol=0.03)


def test_a_process_may_resample_crop_and_drop_channels(motor):
    def process(raw):
        raw = raw.resample(110, method="polyphase").crop(3.3, 37)
        return raw.pick(raw.ch_names[:10:-1])

    transfer = measure(motor.raw.copy().crop(1), process)
    assert transfer.edges[-1] == 55
    assert_allclose(transfer.gain[:, transfer.freqs < 40], 1, atol=0.03)
    assert_allclose(transfer.locked, 1, atol=0.03)


def test_temporal_sss_cancels_a_response_as_the_truth_shows(motor):
    transfer = measure(motor.raw, temporal_sss)
    without = mne.io.RawArray(motor.raw.get_data() - motor.signal, motor.raw.info)
    change = temporal_sss(motor.raw).get_data() - temporal_sss(without).get_data()
    true = np.vdot(change, motor.signal) / np.vdot(motor.signal, motor.signal)
    assert true < 0.5
    assert np.median(transfer.locked) == pytest.approx(true, abs=0.2)
    assert np.median(transfer.gain[:, -1]) > 0.8
    _, panels = plt.subplots(1, 2)
    for label in ("first", "second"):
        transfer.plot(label=label, axes=panels)
    assert len(panels[0].get_legend().texts) == 2
    plt.close("all")


def test_sss_may_move_the_head(motor):
    options = {
        "int_order": 6,
        "ext_order": 1,
        "regularize": None,
        "bad_condition": "ignore",
    }
    gains = [
        measure(
            motor.raw.copy().crop(0, 10),
            lambda raw, d=d: mne.preprocessing.maxwell_filter(
                raw, destination=d, **options
            ),
        ).gain[:, -1]
        for d in (None, (0, 0.004, -0.004))
    ]
    assert np.median(gains[1]) == pytest.approx(np.median(gains[0]), abs=0.03)


def test_ica_costs_what_its_unmixing_says(who):
    raw = opt.simulate_recording(who.info, duration=40, interference=0, rng=0)[0]
    eye = magnetic_dipole_fields(who.info, np.array([[0.03, 0.1, 0.03]]), np.eye(3)[2:])
    blinks = np.exp(-(((raw.times % 2.3 - 1) / 0.08) ** 2))
    raw[:] = raw.get_data() + 1e-11 * eye / eye.std() * blinks

    def fit(raw):
        ica = mne.preprocessing.ICA(4, method="infomax", random_state=0, max_iter=30)
        ica.fit(raw, verbose="error")
        ica.exclude = [int(np.abs(ica.get_sources(raw).get_data() @ blinks).argmax())]
        return ica

    transfer = measure(raw, lambda raw: fit(raw).apply(raw))
    unit, zero = (mne.EvokedArray(k * 1e-12 * np.eye(72), raw.info) for k in (1, 0))
    matrix = 1e12 * np.subtract(*(fit(raw).apply(x).data for x in (unit, zero)))
    frozen = measure(raw, multiply(matrix))
    fast = transfer.freqs > 8
    assert_allclose(transfer.gain[:, fast], frozen.gain[:, fast], atol=0.03)
    assert frozen.gain.min() < 0.97


def test_what_one_probe_does_to_another_blames_no_region(motor):
    """This process adds to the data a mixture of their own average, and takes none."""
    mixing = np.random.default_rng(0).normal(0, 0.3, (72, 72))
    mixing -= mixing.T  # so it turns every field, and shortens none
    starts = np.round(250 * motor.raw.annotations.onset).astype(int)
    trials = starts[:, None] + np.arange(-50, 150)

    def process(raw):
        samples = raw.get_data()
        samples[:, trials] += (mixing @ samples[:, trials].mean(axis=1))[:, None]
        return mne.io.RawArray(samples, raw.info)

    transfer = measure(motor.raw, process)
    assert transfer.locked.min() < 0.5
    assert (np.abs(transfer.locked - 1) < 3 * transfer.locked_error).all()


def test_a_random_process_is_called_uncertain(motor):
    def process(raw):
        return multiply(np.eye(72) + np.random.default_rng().normal(0, 3, (72, 72)))(
            raw
        )

    with pytest.warns(RuntimeWarning, match="If the process has a random seed"):
        measure(motor.raw.copy().crop(0, 10), process)


def test_faults_get_no_probes_and_bad_input_is_refused(motor):
    raw = motor.raw.copy().crop(0, 20)
    raw[3], raw[5, 1000:1200], raw[:, 3000:3010] = 0.0, 1e-9, np.nan
    seen = []
    transfer = measure(raw, lambda x: seen.append(x.get_data()) or x)
    assert np.nanmax(np.abs(seen[1][3])) == 0
    assert_array_equal(seen[1][5, 1000:1200], 1e-9)
    assert_allclose(transfer.gain, 1, atol=0.03)
    for process, error, cause in (
        (lambda x: None, TypeError, "must return a Raw"),
        ("hfc", TypeError, "must be a function"),
        (lambda x: x.rename_channels(str.lower), ValueError, "leaves none"),
    ):
        with pytest.raises(error, match=cause):
            measure(raw, process)
    with pytest.raises(ValueError, match="too short"):
        measure(raw.crop(0, 0.5), apply_hfc)


@pytest.mark.accuracy
def test_the_probes_find_the_cleaning_within_its_bound(motor):
    transfer = measure(
        motor.raw, lambda raw: opt.clean_recording(raw, motor.empty_room).raw
    )
    assert min(transfer.locked.min(), transfer.gain[:, 4:].min()) > 0.9


@pytest.mark.parametrize("first_samp", [1002, 1006, 1007])
def test_a_resampling_keeps_all_whatever_the_first_sample(who, first_samp):
    raw = opt.simulate_recording(who.info, duration=8, rng=0)[0].resample(1000)
    raw = mne.io.RawArray(raw.get_data(), raw.info, first_samp)
    transfer = measure(raw, lambda x: x.resample(250))
    assert_allclose(transfer.gain[:, transfer.freqs > 4][:, :-1], 1, atol=0.03)


def test_the_steady_probe_follows_a_line(who):
    scene = make_task_scene(who, 0, "steady", hertz=37, pulsed=0, pT=2, **STILL)
    transfer = measure(scene.raw, temporal_sss)
    assert transfer.steady_freq == 37
    assert np.median(transfer.steady) < 0.5


def test_the_summary_says_what_is_left_of_blinks_and_heartbeats(who):
    raw = opt.simulate_recording(who.info, duration=40, interference=3e-13, rng=0)[0]
    places = np.array([[0.03, 0.09, 0.03], [-0.04, 0.03, -0.25]])
    fields = magnetic_dipole_fields(
        who.info, places, np.array([[1.0, 0, 0], [0, 1, 1]])
    )
    fields *= [3e-12, 3e-13] / fields.std(axis=0)
    waves = np.exp(
        -np.square([(raw.times % 2.3 - 1) / 0.08, (raw.times % 0.9 - 0.4) / 0.015])
    )
    raw[:] = raw.get_data() + fields @ waves
    info = mne.create_info(["EOG", "ECG"], 250.0, ["eog", "ecg"])
    noise = np.random.default_rng(0).normal(0, 1e-6, waves.shape)
    raw.add_channels(
        [mne.io.RawArray(1e-4 * waves + noise, info)], force_update_info=True
    )
    cleaning = opt.clean_recording(raw, recipe="hfc:2")
    left = np.linalg.norm(cleaning.filter.matrix @ fields, axis=0)
    clean = cleaning.raw.copy().pick("mag").filter(1, 45).get_data()
    found = read_details(cleaning).artefacts
    assert [each.n_found for each in found] == pytest.approx([17, 44], abs=1)
    assert found[0].over_usual == pytest.approx(left[0] / 72**0.5 / clean.std(), 0.3)
    assert found[1].over_usual < 0.5
    assert "blinks" in cleaning.summary["Left in"].lower()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("kind", "width"), [("eog", 0.08), ("ecg", 0.015)])
def test_a_short_trace_gives_its_peaks_and_no_warning(kind, width):
    times = np.arange(1500) / 300
    trace = 1e-4 * np.exp(-(((times % 1 - 0.5) / width) ** 2))
    trace += np.random.default_rng(0).normal(0, 1e-6, len(times))
    peaks = averages._find_peaks(trace, kind, 300.0)
    np.testing.assert_allclose(peaks / 300, np.arange(5) + 0.5, atol=0.02)


def test_a_short_recording_is_not_measured_below_its_slowest_wave(motor):
    transfer = measure(motor.raw.copy().crop(0, 4, include_tmax=False), apply_hfc)
    assert transfer.edges[0] == 0.25
    assert "from 0.25 to 125 Hz" in str(transfer)
