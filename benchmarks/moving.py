"""Clean a participant who moves, beside MNE's filters on the same samples.

Each figure is an SNR from 2 to 45 Hz, in dB. ``--grid`` sets the tuned temporal SSS
beside a brute-force search, ``--fits`` fits dipoles, and ``--speed`` times AMM.
"""

import argparse
import timeit
import warnings
from functools import partial
from itertools import product

import mne
import numpy as np

import mne_optarray as opt
from mne_optarray.cleaning.estimation.columns import fit_variances
from trials.harm import apply_hfc
from trials.moving import MovingTrial, make_moving_trial


def compare(n_sensors: int, n_axes: int, seed: int, duration: float) -> None:
    """Print the SNR of each filter, and the trials and spikes that ours keep."""
    trial = make_moving_trial(n_sensors, n_axes, seed, duration=duration)
    raw, cells = trial.raw, [f"HFC {trial.measure_snr(apply_hfc(trial.raw)):.1f}"]
    if n_axes > 1:
        orders = {} if n_axes == 3 else {"int_order": 6, "ext_order": 2}
        usual = mne.preprocessing.maxwell_filter(raw, st_duration=10, **orders)
        cells.append(f"tSSS {trial.measure_snr(usual):.1f}")
    spikes = trial.measure_spikes(apply_hfc)
    for name, options in {
        "default": {},
        "by band": {"goal": "sensor", "by_band": True},
    }.items():
        if n_axes != 2 or not options:
            cleaning = opt.clean_recording(raw, trial.empty_room, **options)
            cells.append(
                f"{name} {trial.measure_snr(cleaning.raw):.1f} (trials "
                f"{trial.count_trials(cleaning.raw):.2f}, spikes "
                f"{trial.measure_spikes(cleaning.filter.apply) / spikes:.2f} of HFC's)"
            )
    print(f"{n_sensors} x {n_axes}, seed {seed}:", ", ".join(cells), flush=True)


def compare_still(seed: int, duration: float) -> None:
    """Print the filter by band beside the best of each band, which knows the truth.

    Between them stands a filter that is told the noise, but must fit the brain.
    """
    trial = make_moving_trial(64, 1, seed, duration=duration, is_moving=False)
    raw, head = trial.raw, opt.read_anatomy().scaled(0.96)
    cleaning = opt.clean_recording(raw, trial.empty_room, goal="sensor", by_band=True)
    data, truth = (np.fft.rfft(x.get_data()) for x in (raw, trial.brain))
    frequencies = np.fft.rfftfreq(raw.n_times, 1 / raw.info["sfreq"])
    bands = np.digitize(frequencies, [2, 4, 8, 14, 25, 45])
    gain, outputs = (
        opt.make_forward(raw.info, head)["sol"]["data"],
        [0 * data, 0 * data],
    )
    for bins in (bands == band for band in np.unique(bands)):
        x, s = (np.ascontiguousarray(a[:, bins]).view(float) for a in (data, truth))
        x, s = x / np.linalg.norm(s), s / np.linalg.norm(s)
        noise, sources = (x - s) @ (x - s).T, gain / np.linalg.norm(gain)
        each = np.arange(gain.shape[1])
        variances = fit_variances(
            s @ s.T + noise, noise, sources, each, each + np.inf, 30
        )
        fitted = sources * variances @ sources.T
        for output, brain in zip(outputs, (fitted, s @ s.T), strict=True):
            output[:, bins] = np.linalg.solve(brain + noise, brain).T @ data[:, bins]
    told = [mne.io.RawArray(np.fft.irfft(x, raw.n_times), raw.info) for x in outputs]
    snrs = map(trial.measure_snr, (apply_hfc(raw), cleaning.raw, *told))
    text = (
        "64 x 1, still: HFC {:.1f}, by band {:.1f}, told the noise {:.1f}, best {:.1f}"
    )
    print(text.format(*snrs), flush=True)


def search_grid(n_sensors: int, n_axes: int, seed: int) -> None:
    """Run MNE's temporal SSS as it was tuned, and at every setting of a grid."""
    trial = make_moving_trial(n_sensors, n_axes, seed, duration=40)
    result = opt.tune_maxwell_filter(trial.raw, None, trial.empty_room, temporal=True)
    tuned, snrs = trial.measure_snr(result.apply(trial.raw)), {}
    inner = (5, 6, 7) if n_axes == 2 else (6, 7, 8)
    for setting in product(inner, (2, 3), (4, 10), (0.98, 0.9, 0.8)):
        names = ("int_order", "ext_order", "st_duration", "st_correlation")
        options = dict(zip(names, setting, strict=True))
        cleaned = mne.preprocessing.maxwell_filter(
            trial.raw, bad_condition="ignore", **options
        )
        snrs[setting] = trial.measure_snr(cleaned)
    best = max(snrs, key=snrs.get)
    print(
        f"{n_sensors} x {n_axes}: tuned {tuned:.1f} ({result.best.label}; predicted "
        f"{result.best.snr:.1f}), best of the grid {snrs[best]:.1f} {best}",
        flush=True,
    )


def fit_dipoles(seed: int, duration: float) -> None:
    """Print the error of the evoked response's fit: ours moving, and HFC's still."""

    def fit(trial: MovingTrial, raw: mne.io.BaseRaw) -> float:
        epochs = mne.Epochs(raw.copy().filter(2, 45), trial.events, preload=True)
        cov = mne.compute_covariance(
            epochs, tmax=0, method="diagonal_fixed", rank="info"
        )
        head = opt.read_anatomy().scaled(0.96)
        dipole = mne.fit_dipole(
            epochs.average().crop(0.1, 0.1), cov, head.bem, head.trans
        )[0]
        return 1000 * float(np.linalg.norm(dipole.pos[0] - trial.place))

    moving, still = (
        make_moving_trial(48, 3, seed, duration=duration, is_moving=m)
        for m in (True, False)
    )
    ours = fit(moving, opt.clean_recording(moving.raw, moving.empty_room).raw)
    print(
        f"Dipole: {ours:.1f} mm moving, {fit(still, apply_hfc(still.raw)):.1f} mm "
        "with HFC, still",
        flush=True,
    )


def time_amm() -> None:
    """Time temporal AMM and MNE's temporal SSS, on 30 s of 192 channels at 1,200 Hz."""
    info = opt.make_scalp_array(n_sensors=64, n_axes=3)
    info = mne.io.RawArray(np.zeros((192, 10)), info).resample(1200).info
    raw, seconds = (
        opt.simulate_recording(info, duration=30, gain_error=0.02, rng=0)[0],
        [],
    )
    for run in (opt.amm_filter, mne.preprocessing.maxwell_filter):
        seconds.append(
            min(timeit.repeat(partial(run, raw, st_duration=10), number=1, repeat=3))
        )
    print(
        f"AMM {seconds[0]:.2f} s, {seconds[1] / seconds[0]:.0f} times faster than tSSS"
    )


def main() -> None:
    """Run the comparison that was asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    for flag in ("--grid", "--fits", "--speed"):
        parser.add_argument(flag, action="store_true")
    parser.add_argument("--seeds", type=int, nargs="+", default=[10, 11, 12])
    parser.add_argument("--duration", type=float, default=60.0)
    arguments = parser.parse_args()
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    if arguments.speed:
        return time_amm()
    for seed in arguments.seeds:
        if arguments.grid:
            search_grid(43, 2, seed)
            search_grid(48, 3, seed)
        elif arguments.fits:
            fit_dipoles(seed, arguments.duration)
        else:
            for array in ((48, 3), (43, 2), (64, 2), (64, 1)):
                compare(*array, seed, arguments.duration)
            compare_still(seed, arguments.duration)


if __name__ == "__main__":
    main()
