"""Choose slots for a region, beside pivoted QR and the slots nearest to the region.

Each figure is the geometric mean (and the median) of the region's localisation errors
in mm, from the full BEM. Helmet files are optional arguments.
"""

import sys
import time
from pathlib import Path

import mne
import numpy as np
from scipy.linalg import qr
from scipy.spatial import KDTree

import mne_optarray as opt
from mne_optarray.design.signals import Aim, read_signal
from mne_optarray.head.sources import find_dipoles
from mne_optarray.sensors.geometry import group_channels, locate_sensors, read_geometry
from trials.filters import seat


def rank_rivals(
    helmet: mne.Info, head: opt.Anatomy, region: str
) -> dict[str, np.ndarray]:
    """Put the slots in the order in which each simpler method would fill them."""
    positions, forward = read_geometry(helmet).positions, opt.make_forward(helmet, head)
    signal = read_signal(forward, Aim(region, None, 1e-13), head)
    pivots = qr(signal.T, mode="r", pivoting=True)[1]
    parts = find_dipoles(opt.make_region(region, head), forward, head)
    tree = KDTree(np.vstack([part.places for part in parts]))
    return {
        "QR": np.array(list(dict.fromkeys(group_channels(positions)[pivots]))),
        "nearest": np.argsort(tree.query(locate_sensors(positions))[0]),
    }


def describe(info: mne.Info, options: dict) -> str:
    """Give the geometric mean and the median of a region's errors."""
    errors = 1000 * opt.compute_localization_error(info, **options).data
    return f"{np.exp(np.log(errors).mean()):.2f} ({np.median(errors):.2f})"


def compare(name: str, helmet: mne.Info, head: opt.Anatomy, count: int) -> None:
    """Print each method's error for three regions."""
    slots = group_channels(read_geometry(helmet).positions)
    for region in ("left motor", "language", "hippocampus"):
        start = time.perf_counter()
        orders = rank_rivals(helmet, head, region)
        arrays = {
            key: mne.pick_info(helmet, np.flatnonzero(np.isin(slots, order[:count])))
            for key, order in orders.items()
        }
        middle, options = time.perf_counter(), {"anatomy": head, "region": region}
        arrays["ours"] = opt.select_slots(
            helmet, count, criterion="localization_error", **options
        )
        seconds = time.perf_counter() - middle
        errors = [f"{key} {describe(info, options)}" for key, info in arrays.items()]
        print(
            f"{name}, {count} slots, {region}: {', '.join(errors)}; "
            f"{seconds:.1f} s ({seconds / (middle - start):.0f} times QR)",
            flush=True,
        )


def main() -> None:
    """Run a radial and a triaxial helmet, and any that were given."""
    mne.set_log_level("error")
    head = opt.read_anatomy()
    compare("128 radial", opt.make_scalp_array(n_sensors=128, rim="low"), head, 32)
    compare(
        "64 triaxial", opt.make_scalp_array(n_sensors=64, n_axes=3, rim="low"), head, 16
    )
    for path in map(Path, sys.argv[1:]):
        compare(path.stem, *seat(opt.read_array(path)), 16)


if __name__ == "__main__":
    main()
