"""Clean a motor response beside a cable and a nod, and 40 Hz beside an earphone.

It shows that keeping a response has not made the cleaning timid. The exit status is 1
if, with several axes, the average's SNR is not 15 dB above that after MNE's HFC.
"""

import argparse
import sys
import warnings

import mne
import numpy as np

import mne_optarray as opt
from trials.harm import HarmScene, Participant, apply_hfc, make_participant
from trials.tasks import make_task_scene, measure_average_snr

_STILL = {"seconds": 80, "remnant_nT": 0, "bursts": 0, "room": 1, "metal": False}


def press(who: Participant, seed: int) -> float:
    """Print what a motor response keeps, and give its gain in SNR over HFC."""
    scene = make_task_scene(who, seed, "motor", varying=0.3, events=1, **_STILL)
    cleaned = opt.clean_recording(scene.raw, scene.empty_room).raw
    ours, usual = (
        measure_average_snr(scene, x) for x in (cleaned, apply_hfc(scene.raw))
    )
    print(f"  motor: kept {scene.clean().kept:.2f}, {ours - usual:.1f} dB above HFC")
    return ours - usual


def hum(who: Participant, seed: int) -> None:
    """Print what a steady response keeps, and how far its transducer falls."""
    scene = make_task_scene(who, seed, "steady", hertz=40, pulsed=0, pT=2, **_STILL)
    cleaned = opt.clean_recording(scene.raw, scene.empty_room).raw
    fall = _measure_error(scene, scene.raw) - _measure_error(scene, cleaned)
    print(f"  40 Hz: kept {scene.clean().kept:.2f}, the transducer falls {fall:.0f} dB")


def _measure_error(scene: HarmScene, raw: mne.io.BaseRaw) -> float:
    tone = np.exp(2j * np.pi * 40 * raw.times) * np.hanning(raw.n_times)
    return float(20 * np.log10(np.linalg.norm((raw.get_data() - scene.signal) @ tone)))


def main() -> None:
    """Try each array with some seeds."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[20, 21, 22])
    seeds, gains = parser.parse_args().seeds, []
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    for n_sensors, n_axes in ((48, 3), (43, 2), (64, 1)):
        info = opt.make_scalp_array(n_sensors=n_sensors, n_axes=n_axes)
        for seed in seeds:
            print(f"{n_sensors} x {n_axes}, seed {seed}", flush=True)
            who = make_participant(info, 1.0, seed)
            gains += [press(who, seed)][: n_axes > 1]
            hum(who, seed)
    sys.exit(min(gains) < 15)


if __name__ == "__main__":
    main()
