"""Time ``mne-optarray clean`` on recordings of 192 channels at 1,200 Hz. Unix only.

The baseline is a script that reads the file, applies MNE's HFC and saves the result.
The arguments are the lengths to try, in minutes. With ``--moving`` the participant
moves, which calls for the steps in time, and the goal ``sensor`` is timed too.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from evaluate import measure

from mne_optarray import read_filter

SIMULATE = """
import sys, mne, numpy as np, mne_optarray as opt
folder, minutes = sys.argv[1], float(sys.argv[2])
info = opt.make_scalp_array(n_sensors=64, n_axes=3, sensor="quspin")
info = mne.io.RawArray(np.zeros((192, 10)), info, verbose=False).resample(1200).info
options = dict(interference=10e-12, gain_error=0.03, angle_error=2, rng=0)
if sys.argv[3] == "True":
    options |= dict(remnant_field=1e-8, cross_axis_error=0.03, sensor_bandwidth=135)
    options |= dict(bandwidth_error=0.1, colored=True)
    options |= dict(artefacts={"bursts": 3e-12, "muscle": 5e-13, "heart": 1e-12})
room = opt.simulate_recording(info, duration=60, **options)[1]
room.save(f"{folder}/room_raw.fif")
raw = opt.simulate_recording(info, duration=60 * min(minutes, 10), **options)[0]
if minutes > 10:  # longer ones repeat it
    data = np.tile(raw.get_data().astype(np.float32), round(minutes / 10))
    raw = mne.io.RawArray(data, raw.info)
raw.save(f"{folder}/run_raw.fif")
"""
BASELINE = """
import sys, mne
raw = mne.io.read_raw(f"{sys.argv[1]}/run_raw.fif", preload=True)
raw.add_proj(mne.preprocessing.compute_proj_hfc(raw.info, 2)).apply_proj()
raw.save(f"{sys.argv[1]}/hfc_raw.fif")
"""


def main() -> None:
    """Simulate each recording in a process of its own, then clean it both ways."""
    is_moving = "--moving" in sys.argv
    for minutes in [word for word in sys.argv[1:] if word != "--moving"] or ["10"]:
        samples = float(minutes) * 60 * 1200 * 192 * 8 / 1e6
        with tempfile.TemporaryDirectory() as folder:
            simulate = [sys.executable, "-c", SIMULATE, folder, minutes, str(is_moving)]
            subprocess.run(simulate, check=True, stdout=subprocess.DEVNULL)
            command = [Path(sys.executable).with_name("mne-optarray"), "clean"]
            command += [f"{folder}/run_raw.fif", f"--empty-room={folder}/room_raw.fif"]
            command += [f"--out={folder}/a_raw.fif", "--quiet"]
            baseline = measure([sys.executable, "-c", BASELINE, folder])
            others = [["--goal=sensor"], ["--goal=sensor", "--by-band"]]
            for flags in [[], *others * is_moving]:
                for output in Path(folder).glob("a[_.-]*"):  # as the baseline has none
                    output.unlink()
                seconds, megabytes = measure([*command, *flags])
                print(
                    f"{minutes} min: {seconds:.0f} s ({seconds / baseline[0]:.1f} of "
                    f"baseline), {megabytes:.0f} MB for {samples:.0f} MB of samples "
                    f"(baseline {baseline[1]:.0f} MB): "
                    f"{read_filter(f'{folder}/a-filter.npz').label}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
