"""Time ``mne-optarray evaluate`` on each file given, and on the default comparison.

It also times the design of a helmet to print. The baseline is a script that makes one
forward model with MNE. Unix only.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

BASELINE = """
import mne, mne_optarray as opt
head = opt.read_anatomy()
info = opt.make_scalp_array(head, n_sensors=64, n_axes=3, sensor="quspin")
mne.make_forward_solution(info, head.trans, head.src, head.bem)
"""
DESIGN = "design --sensors 32 --axes 3 --criterion capacity --region precentral "
DESIGN += "--housing quspin --age 5 --quiet"


def measure(command: list) -> tuple[float, float]:
    """Run a command, and give its seconds and its peak megabytes."""
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command} failed")
    per_megabyte = 1e6 if sys.platform == "darwin" else 1e3
    return time.perf_counter() - start, usage.ru_maxrss / per_megabyte


def main() -> None:
    """Start from a cold cache, then measure with a warm one."""
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["MNE_OPTARRAY_CACHE_DIR"] = scratch
        command = [Path(sys.executable).with_name("mne-optarray"), "evaluate"]
        command += [
            "--overwrite",
            f"--out={scratch}/a.html",
            f"--json={scratch}/a.json",
        ]
        design = [command[0], *DESIGN.split(), f"--out={scratch}/d.html"]
        results = {"Default, cold cache": measure(command), "Default": measure(command)}
        results |= {Path(name).name: measure([*command, name]) for name in sys.argv[1:]}
        results["Helmet for a child"] = measure([*design, f"--stl={scratch}/a.stl"])
        results["Baseline"] = measure([sys.executable, "-c", BASELINE])
    for label, (seconds, megabytes) in results.items():
        ratio = seconds / results["Baseline"][0]
        print(f"{label}: {seconds:.1f} s ({ratio:.2f} of baseline), {megabytes:.0f} MB")


if __name__ == "__main__":
    main()
