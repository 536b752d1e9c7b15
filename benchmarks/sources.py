"""Time the ISR beside a simulation of the paper's 300 s, and the discrimination."""

import time

import mne
import numpy as np

import mne_optarray as opt
from mne_optarray.metrics.separation.source_beds import draw_configuration, make_bed
from mne_optarray.simulation.errors import SensorErrors
from trials.reference import simulate_isr


def main() -> None:
    """Run the paper's 25 configurations both ways, then 40 sources and 18 radii."""
    mne.set_log_level("warning")
    patch = opt.make_patch_array(radius=0.102)
    start = time.perf_counter()
    result = opt.compute_isr(patch, rng=0)
    ours = time.perf_counter() - start

    start, rng, isrs = time.perf_counter(), np.random.default_rng(0), []
    geometry, bed = make_bed(patch, "auto", None, None, (0.06, 0.08), 0.0, 0.0, rng)
    for stream in rng.spawn(25):
        places, signal, noise = draw_configuration(
            bed, geometry, 16, SensorErrors(), stream
        )
        correlation = simulate_isr(places.lead, signal, noise, rng)[0]
        own = np.eye(16, dtype=bool)
        isrs.append(correlation[own].mean() - correlation[~own].mean())
    theirs = time.perf_counter() - start
    print(
        f"ISR {result.isr:.3f} in {ours:.2f} s; simulated {np.mean(isrs):.3f} in "
        f"{theirs:.1f} s: {theirs / ours:.0f} times faster"
    )

    info = opt.make_scalp_array(n_sensors=100)
    start = time.perf_counter()
    forward = opt.make_forward(info, src="dense_cortex")
    middle = time.perf_counter()
    found = opt.compute_discrimination(forward, rng=0)
    seconds = time.perf_counter() - middle
    print(
        f"{found} in {seconds:.1f} s, {seconds / (middle - start):.1f} of its "
        "forward's time"
    )


if __name__ == "__main__":
    main()
