"""Measure the memory that a study takes as its runs grow in number. Unix only.

Each run is 2 minutes of 64 channels. The baseline is the study of two runs.
"""

import sys
import tempfile
from pathlib import Path

import mne
from evaluate import measure

from trials.study import write_study


def main() -> None:
    """Clean studies of several sizes, each in a process of its own."""
    mne.set_log_level("error")
    command, first = [Path(sys.executable).with_name("mne-optarray"), "clean"], None
    for n_subjects, n_runs in ((1, 2), (1, 8), (4, 2)):
        with tempfile.TemporaryDirectory() as folder:
            write_study(Path(folder), n_subjects, n_runs, n_sensors=32, duration=120)
            seconds, megabytes = measure([*command, folder, "--quiet"])
        first = first or megabytes
        print(
            f"{n_subjects} x {n_runs} runs: {seconds:.0f} s, {megabytes:.0f} MB "
            f"({megabytes / first:.2f} of baseline)",
            flush=True,
        )


if __name__ == "__main__":
    main()
