"""Count the faults that are named rightly and the false alarms, and try calibration.

With ``--data FOLDER`` it adds the real helmets. ``--speed`` runs MNE's calibration.
"""

import argparse
import time
import warnings
from pathlib import Path

import mne
import numpy as np

import mne_optarray as opt
from trials.faults import count_named, draw_faults, measure_hfc
from trials.filters import list_arrays
from trials.harm import make_participant
from trials.tasks import make_task_scene

SETUP = {"interference": 10e-12, "gain_error": 0.03, "angle_error": 2.0}


def count_faults(name: str, info: mne.Info, head: opt.Anatomy, seeds: range) -> None:
    """Print the share of faults that get their name, and the sound channels accused."""
    named = total = accused = alarms = 0
    for seed in seeds:
        faults = draw_faults(info, np.random.default_rng(seed))
        raw, room = opt.simulate_recording(
            info, head, duration=10, faults=faults, rng=seed, **SETUP
        )
        right, wrong = count_named(faults, opt.check_recording(raw, room).faults, info)
        named, total, accused = named + right, total + len(faults), accused + wrong
        artefacts = {"heart": 1e-12, "dental": 1e-12} if seed % 2 else {}
        sound = opt.simulate_recording(
            info, head, duration=10, artefacts=artefacts, rng=seed, **SETUP
        )
        alarms += sum(len(opt.check_recording(each).faults) for each in sound)
    print(
        f"{name:<20} named {named} of {total}, accused {accused} other(s); "
        f"{alarms} false alarm(s) in {2 * len(seeds)} sound recordings",
        flush=True,
    )


def count_beside_cable(n_sensors: int, n_axes: int) -> None:
    """Print how often a loud cable near the helmet gets a sound channel accused."""
    info = opt.make_scalp_array(n_sensors=n_sensors, n_axes=n_axes)
    who, counts = make_participant(info, 1.0, 0), []
    for seed in range(24):
        scene = make_task_scene(who, seed, "motor", seconds=30, room=1)
        for room in (None, scene.empty_room):
            faults = opt.check_recording(scene.raw, room).faults
            counts.append(len(faults))
    print(
        f"{n_sensors} x {n_axes}, beside a cable: up to {max(counts)} false fault(s), "
        f"in {np.count_nonzero(counts)} of {len(counts)} checks",
        flush=True,
    )


def calibrate(name: str, info: mne.Info, head: opt.Anatomy, against_mne: bool) -> None:
    """Calibrate in one room, and measure HFC in another with the same sensors."""
    options = {"brain_noise": 0, "rng": 0, **SETUP}
    room = opt.simulate_recording(
        info, head, duration=5 if against_mne else 60, **options
    )[1]
    other = opt.simulate_recording(info, head, duration=1, opm_noise=0, **options)[0]
    start = time.perf_counter()
    calibration = opt.calibrate_array(room)
    ours = time.perf_counter() - start
    before, after = measure_hfc(other), measure_hfc(calibration.apply(other))
    print(f"{name:<20} HFC {before:.0f} to {after:.0f} dB in {ours:.1f} s", flush=True)
    if against_mne:
        start, room.info["dev_head_t"] = time.perf_counter(), None
        theirs = mne.preprocessing.compute_fine_calibration(
            room, t_window=5, ext_order=3
        )[0]
        ratio = (time.perf_counter() - start) / ours
        for channel, loc in zip(other.info["chs"], theirs["locs"], strict=True):
            channel["loc"] = loc
        data, gains = other.get_data(), np.reshape(theirs["imb_cals"], (-1, 1))
        best = max(
            measure_hfc(mne.io.RawArray(d, other.info))
            for d in (data * gains, data / gains)
        )
        print(
            f"{'':<20} MNE reaches {best:.0f} dB, and takes {ratio:.0f} times as long"
        )


def main() -> None:
    """Run every array, or the one comparison with MNE."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--speed", action="store_true")
    parser.add_argument(
        "--seeds", type=int, nargs=2, default=[100, 110], metavar=("FIRST", "STOP")
    )
    arguments = parser.parse_args()
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    if arguments.speed:
        info = opt.make_scalp_array(n_sensors=64, n_axes=3)
        return calibrate("64 x 3", info, opt.read_anatomy(), True)
    for array in list_arrays(arguments.data):
        count_faults(*array, range(*arguments.seeds))
        calibrate(*array, False)
    for n_sensors, n_axes in ((64, 1), (36, 2), (32, 3)):
        count_beside_cable(n_sensors, n_axes)


if __name__ == "__main__":
    main()
