"""Time the tuner beside running each of its candidates in MNE."""

import time
import tracemalloc

import mne
import numpy as np

import mne_optarray as opt
from trials.reference import covariances, run_in_mne, simulate


def time_against_mne(anatomy: opt.Anatomy) -> None:
    """Time the tuner, and then MNE on each of its candidates, at 192 channels."""
    info = opt.make_scalp_array(anatomy, n_sensors=64, n_axes=3)
    forward = opt.make_forward(info, anatomy)
    covs = covariances(simulate(info, forward))
    start = time.perf_counter()
    result = opt.tune_maxwell_filter(info, forward, *covs)
    ours = time.perf_counter() - start
    tracemalloc.start()
    opt.tune_maxwell_filter(info, forward, *covs)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    # The least data from which MNE's filter can be scored.
    identity = mne.io.RawArray(np.eye(info["nchan"]), info)
    usable = [candidate for candidate in result.candidates if not candidate.problem]
    start = time.perf_counter()
    for candidate in usable:
        run_in_mne(identity, candidate)
    theirs = time.perf_counter() - start
    print(
        f"{len(usable)} candidates: {theirs / ours:.0f} times faster than MNE "
        f"({ours:.1f} against {theirs:.0f} s); peak {peak:.0f} MB",
        flush=True,
    )


if __name__ == "__main__":
    mne.set_log_level("error")
    time_against_mne(opt.read_anatomy())
