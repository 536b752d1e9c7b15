"""Time ``mne-optarray evaluate`` on each file given, and on the default comparison.

It also times the README's comparison and design. The baseline is a script that makes
one forward model with MNE. Unix only.
"""

import contextlib
import os
import re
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
README = Path(__file__).parents[1] / "README.rst"


def measure(command: list) -> tuple[float, float]:
    """Run a command, and give its seconds and its peak megabytes."""
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command} failed")
    per_megabyte = 1e6 if sys.platform == "darwin" else 1e3
    return time.perf_counter() - start, usage.ru_maxrss / per_megabyte


def read_readme(command: str) -> list[str]:
    """Give the words of the README's example of a command."""
    text = README.read_text(encoding="utf-8").replace("\\\n", "")
    return re.search(rf"mne-optarray ({command} .*)", text)[1].split()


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
        results = {"Default, cold cache": measure(command), "Default": measure(command)}
        results |= {Path(name).name: measure([*command, name]) for name in sys.argv[1:]}
        with contextlib.chdir(scratch):
            for name in ("evaluate", "design"):
                example = [command[0], *read_readme(name), "--quiet", "--overwrite"]
                for when in ("first", "again"):
                    results[f"The README's {name}, {when}"] = measure(example)
        results["Baseline"] = measure([sys.executable, "-c", BASELINE])
    for label, (seconds, megabytes) in results.items():
        ratio = seconds / results["Baseline"][0]
        print(f"{label}: {seconds:.1f} s ({ratio:.2f} of baseline), {megabytes:.0f} MB")


if __name__ == "__main__":
    main()
