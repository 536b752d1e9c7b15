"""Time ``mne-optarray clean`` on recordings of 192 channels at 1,200 Hz. Unix only.

The baseline is a script that reads the file, applies MNE's HFC and saves the result.
Times vary much with the disk, so for each the best of three runs counts. The arguments
are the lengths to try, in minutes, and each is set beside the baseline for 10. With
``--moving`` the participant moves.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from evaluate import measure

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


def simulate(folder: Path, minutes: float, is_moving: bool) -> None:
    """Write a recording and its room, in a process of its own."""
    folder.mkdir()
    command = [sys.executable, "-c", SIMULATE, folder, str(minutes), str(is_moving)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


def time_baseline(folder: Path) -> tuple[float, float]:
    """Give the seconds and the megabytes of the quickest of three runs."""
    runs = []
    for _ in range(3):
        runs.append(measure([sys.executable, "-c", BASELINE, folder]))
        (folder / "hfc_raw.fif").unlink()
    return min(runs)


def time_cleaning(folder: Path, recipe: str, baseline: float) -> str:
    """Clean a folder's recording, and say what that took."""
    command = [Path(sys.executable).with_name("mne-optarray"), "clean"]
    command += [folder / "run_raw.fif", f"--empty-room={folder}/room_raw.fif"]
    command += [f"--out={folder}/a_raw.fif", f"--recipe={recipe}", "--quiet"]
    runs = []
    for _ in range(3):
        runs.append(measure(command))
        for output in folder.glob("a[_.-]*"):
            output.unlink()
    seconds, megabytes = min(runs)[0], max(run[1] for run in runs)
    return f"{seconds:.1f} s ({seconds / baseline:.1f} of baseline), {megabytes:.0f} MB"


def main() -> None:
    """Time the baseline, each length, and the default comparison of arrays."""
    is_moving = "--moving" in sys.argv
    lengths = [float(word) for word in sys.argv[1:] if word != "--moving"] or [10.0]
    with tempfile.TemporaryDirectory() as scratch:
        simulate(usual := Path(scratch, "10"), 10, is_moving)
        baseline, megabytes = time_baseline(usual)
        print(f"Baseline: {baseline:.1f} s, {megabytes:.0f} MB", flush=True)
        for minutes in lengths:
            if (folder := Path(scratch, f"{minutes:g}")) != usual:
                simulate(folder, minutes, is_moving)
            for recipe in ["auto", *["hfc:2"] * (minutes == 10 and not is_moving)]:
                result = time_cleaning(folder, recipe, baseline)
                print(f"{minutes:g} min, {recipe}: {result}", flush=True)
        if not is_moving:
            command = [Path(sys.executable).with_name("mne-optarray"), "evaluate"]
            command += [f"--out={scratch}/a.html", "--overwrite", "--quiet"]
            seconds = min(measure(command)[0] for _ in range(3))
            print(f"evaluate: {seconds:.1f} s ({seconds / baseline:.1f} of baseline)")


if __name__ == "__main__":
    main()
