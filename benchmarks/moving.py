"""Clean a participant who moves, and give the SNR from 2 to 45 Hz above HFC 2's, in dB.

What projectors take does not count as error. ``--fits`` fits dipoles instead, and
``--speed`` times AMM.
"""

import argparse
import timeit
import warnings
from functools import partial

import mne
import numpy as np

import mne_optarray as opt
from trials.harm import apply_hfc
from trials.moving import MovingTrial, make_moving_trial

SCENES = {
    "48 x 3, cable bursts": (48, 3, {}),
    "46 x 2, cable bursts": (46, 2, {}),
    "64 x 1, cable bursts": (64, 1, {}),
    "20 x 3, cable bursts": (20, 3, {}),
    "44 x 3, long wires": (44, 3, {"cables": "wires"}),
    "46 x 2, long wires": (46, 2, {"cables": "wires"}),
    "44 x 3, turns of 12 degrees": (44, 3, {"cables": None, "turn": 12}),
    "44 x 3, still": (44, 3, {"is_moving": False}),
}


def compare(name: str, seeds: list[int], duration: float) -> None:
    """Print the default's gain over HFC for each seed, and the least spikes kept."""
    n_sensors, n_axes, options = SCENES[name]
    gains, spikes = [], []
    for seed in seeds:
        trial = make_moving_trial(n_sensors, n_axes, seed, duration=duration, **options)
        cleaning = opt.clean_recording(trial.raw, trial.empty_room)
        ours, usual = (
            trial.measure_snr(raw, is_projected=True)
            for raw in (cleaning.raw, apply_hfc(trial.raw))
        )
        gains.append(f"{ours - usual:5.1f}")
        spikes.append(trial.measure_spikes(cleaning.filter.apply) ** 0.5)
    print(f"{name:<28}", *gains, f" spikes keep {min(spikes):.2f}", flush=True)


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
    for flag in ("--fits", "--speed"):
        parser.add_argument(flag, action="store_true")
    parser.add_argument("--seeds", type=int, nargs="+", default=[10, 11, 12])
    parser.add_argument("--duration", type=float, default=60.0)
    arguments = parser.parse_args()
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    if arguments.speed:
        return time_amm()
    for seed in arguments.seeds if arguments.fits else ():
        fit_dipoles(seed, arguments.duration)
    for name in () if arguments.fits else SCENES:
        compare(name, arguments.seeds, arguments.duration)


if __name__ == "__main__":
    main()
