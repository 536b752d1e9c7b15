"""Time ``compute_point_spread`` beside MNE, and take its memory for 20,000 sources."""

import time
import tracemalloc

import mne
import numpy as np
from mne import minimum_norm

import mne_optarray as opt


def main() -> None:
    """Take both metrics of 192 channels."""
    mne.set_log_level("error")
    info = opt.make_scalp_array(n_sensors=64, n_axes=3)
    forward, cov = opt.make_forward(info), mne.make_ad_hoc_cov(info)
    dense = opt.make_forward(info, src="dense_cortex")
    for metric in ("peak_err", "sd_ext"):
        start = time.perf_counter()
        ours = opt.compute_point_spread(forward, cov, metric=metric)
        middle = time.perf_counter()
        inverse = minimum_norm.make_inverse_operator(
            info, forward, cov, fixed=True, depth=None
        )
        matrix = minimum_norm.make_inverse_resolution_matrix(forward, inverse, "MNE")
        theirs = minimum_norm.resolution_metrics(matrix, inverse["src"], metric=metric)
        ratio = (time.perf_counter() - middle) / (middle - start)
        tracemalloc.start()
        opt.compute_point_spread(dense, cov, metric=metric)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(
            f"{metric}: {middle - start:.2f} s, {ratio:.1f} times as fast as MNE, at "
            f"most {np.abs(1000 * ours.data - 10 * theirs.data).max():.1g} mm from it. "
            f"{dense['nsource']} sources take {peak / 1e6:.0f} MB."
        )


if __name__ == "__main__":
    main()
