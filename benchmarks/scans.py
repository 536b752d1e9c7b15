"""Set the foretold error and share of strays beside brute-force fits.

It fails if a share is over 10 points off.
"""

import sys

import mne
import numpy as np

import mne_optarray as opt
from trials.scans import scan_in_room

CASES = (
    {},
    {"gain_error": 0.05, "angle_error": 5},
    {"amplitude": 30e-9, "room": "moving"},
)


def main() -> int:
    """Try three arrays in three cases, on the motor cortex and on the whole."""
    mne.set_log_level("error")
    gaps = []
    for n_sensors, n_axes in ((100, 1), (50, 2), (64, 3)):
        info = opt.make_scalp_array(n_sensors=n_sensors, n_axes=n_axes)
        for options in CASES:
            scores = opt.evaluate_array(info, region="motor", **options)
            for region, part in (("motor", scores.regions["motor"]), (None, scores)):
                misses, told = scan_in_room(scores, region), part.values
                gaps.append(told["stray_fits"] - np.mean(misses > 0.02))
                print(
                    f"{n_sensors} x {n_axes}, {region or 'cortex'}, {options}: "
                    f"{1000 * told['error_after_rejection']:.1f} mm and "
                    f"{told['stray_fits']:.0%} foretold, "
                    f"{1000 * np.median(misses):.1f} mm and "
                    f"{np.mean(misses > 0.02):.0%} found",
                    flush=True,
                )
    print(
        f"The shares are {100 * min(gaps):+.0f} to {100 * max(gaps):+.0f} points off."
    )
    return int(np.abs(gaps).max() > 0.1)


if __name__ == "__main__":
    sys.exit(main())
