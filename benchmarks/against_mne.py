"""Time the multipole basis and the forward beside MNE's, at 300 point channels."""

import timeit
import tracemalloc
from collections.abc import Callable
from functools import partial

import mne
import numpy as np

import mne_optarray as opt


def compare(label: str, ours: Callable, theirs: Callable, repeat: int) -> None:
    """Print the ratios of time and memory, and the worst error of a column."""
    times, peaks, results = [], [], []
    for function in (ours, theirs):
        times.append(np.median(timeit.repeat(function, number=1, repeat=repeat)))
        tracemalloc.start()
        results.append(function())
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    error = np.linalg.norm(results[0] - results[1], axis=0)
    error /= np.linalg.norm(results[1], axis=0)
    print(
        f"{label}: {times[1] / times[0]:.1f} times faster than MNE "
        f"({1000 * times[0]:.1f} against {1000 * times[1]:.1f} ms); peak "
        f"{peaks[0]:.1f} against {peaks[1]:.1f} MB; column error {error.max():.0e}"
    )


def main() -> None:
    """Run both comparisons."""
    mne.set_log_level("warning")
    anatomy = opt.read_anatomy()
    info = opt.make_scalp_array(anatomy, n_sensors=100, n_axes=3)
    arguments = (info, (0, 0.01, 0.04), 11, 3)
    maxwell = partial(
        mne.preprocessing.compute_maxwell_basis, regularize=None, bad_condition="ignore"
    )
    compare(
        "Basis",
        lambda: opt.compute_multipole_basis(*arguments),
        lambda: maxwell(*arguments)[0],
        repeat=31,
    )
    head = (anatomy.trans, anatomy.src, anatomy.bem)
    compare(
        "Forward",
        lambda: opt.make_forward(info, anatomy, fixed=False)["sol"]["data"],
        lambda: mne.make_forward_solution(info, *head)["sol"]["data"],
        repeat=3,
    )


if __name__ == "__main__":
    main()
