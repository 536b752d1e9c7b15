"""Time the start-up, the sweep of Tierney et al. (2022), and growth with size."""

import resource
import subprocess
import sys
import time
import timeit
import tracemalloc
from collections.abc import Callable
from functools import partial

import mne
import numpy as np

import mne_optarray as opt


def time_start_up() -> None:
    """Time fresh interpreters."""
    codes = {
        "import mne": "import mne",
        "import mne, mne_optarray": "import mne, mne_optarray",
        "mne-optarray --help": "from mne_optarray.cli import main; main(['--help'])",
    }
    for label, code in codes.items():
        run = partial(subprocess.run, [sys.executable, "-c", code], capture_output=True)
        print(f"{label}: {min(timeit.repeat(run, number=1, repeat=7)):.2f} s")


def time_sweep() -> None:
    """Run 15 spacings and 3 axis counts, for attenuation at three orders and rank."""
    grid = {"spacing": np.arange(85, 10, -5) / 1000, "n_axes": [1, 2, 3]}
    metrics = {
        f"attenuation {n}": partial(opt.compute_attenuation, ext_order=n)
        for n in (1, 2, 3)
    }
    for n_jobs in (2, 1):
        start = time.perf_counter()
        table = opt.sweep(
            opt.make_scalp_array,
            grid,
            metrics | {"rank": "sufficient_rank"},
            n_jobs=n_jobs,
        )
        seconds = time.perf_counter() - start
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
        print(
            f"Sweep, {n_jobs} worker(s): {seconds:.0f} s, {table.error.notna().sum()} "
            "refusal(s)",
            flush=True,
        )
    print(f"Peak memory with one worker: {peak:.0f} MB")


def list_metrics(info: mne.Info) -> dict[str, Callable]:
    """Give each metric of an array, ready to call."""
    forward = opt.make_forward(info)
    noise = mne.Covariance(np.full(info["nchan"], 1e-26), info.ch_names, [], [], 1)
    parameters = opt.MultipoleParameters((0, 0.01, 0.04), 0.1, 0.054, 12.5)
    volume = opt.make_scalp_volume()
    return {
        "Forward": partial(opt.make_forward, info),
        "Noise amplification": partial(
            opt.compute_noise_amplification, info, volume, int_order=6
        ),
        "Information capacity": partial(
            opt.compute_information_capacity, forward, noise, source_std=1e-9
        ),
        "Attenuation": partial(opt.compute_attenuation, forward, ext_order=3),
        "Variance explained": partial(
            opt.compute_variance_explained, forward, int_order=8
        ),
        "Sufficient rank": partial(opt.compute_sufficient_rank, forward),
        "Leverage": partial(opt.compute_leverage, info, int_order=6),
        "Signal-space dimension": partial(
            opt.compute_signal_space_dimension, info, parameters
        ),
        "Discrimination": partial(opt.compute_discrimination, forward, rng=0),
        "Aliasing": partial(opt.compute_aliasing, forward, 25),
        "ISR": partial(opt.compute_isr, info, rng=0),
        "Filter tuning": partial(opt.tune_maxwell_filter, info, forward),
    }


def time_growth() -> None:
    """Time each metric at 100 and at 1,000 channels, on dual-axis sensors."""
    small, large = (
        list_metrics(opt.make_scalp_array(n_sensors=n, n_axes=2)) for n in (50, 500)
    )
    for name in small:
        few, many = (
            min(timeit.repeat(calls[name], number=1, repeat=2))
            for calls in (small, large)
        )
        tracemalloc.start()
        large[name]()
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(
            f"{name:<24}{few:7.3f} s {many:7.3f} s  power {np.log10(many / few):.1f} "
            f"{peak:5.0f} MB",
            flush=True,
        )


if __name__ == "__main__":
    mne.set_log_level("error")
    time_start_up()
    time_sweep()
    time_growth()
