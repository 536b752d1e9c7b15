"""Time the multipole basis and the forward beside MNE's, at 300 point channels."""

import importlib.util
import time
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


def make_mne_gain(info: mne.Info, head: tuple, fixed: bool) -> np.ndarray:
    """Compute the gain with MNE alone."""
    forward = mne.make_forward_solution(info, *head)
    if fixed:
        mne.convert_forward_solution(forward, force_fixed=True, copy=False)
    return forward["sol"]["data"]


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
    print(f"numba is {'' if importlib.util.find_spec('numba') else 'not '}installed")
    start = time.perf_counter()
    opt.make_forward(opt.make_scalp_array(anatomy, n_sensors=300), anatomy)
    print(
        "The first array on a head, with its layout: "
        f"{time.perf_counter() - start:.1f} s"
    )
    for fixed in (True, False):
        compare(
            f"Forward, {'fixed' if fixed else 'free'}",
            lambda fixed=fixed: opt.make_forward(info, anatomy, fixed=fixed)["sol"][
                "data"
            ],
            partial(make_mne_gain, info, head, fixed),
            repeat=5,
        )
    bem = opt.make_forward(info, anatomy)["sol"]["data"]
    for model in ("single_shell", "sphere"):
        gain = opt.make_forward(info, anatomy, model=model)["sol"]["data"]
        errors = np.linalg.norm(gain - bem, axis=0) / np.linalg.norm(bem, axis=0)
        median, high = 100 * np.percentile(errors, [50, 95])
        print(
            f"{model} differs from the BEM by {median:.1f}% (median), {high:.0f}% (95%)"
        )


if __name__ == "__main__":
    main()
