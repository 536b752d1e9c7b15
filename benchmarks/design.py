"""Design the arrays of Zhdanov et al. (2023), beside annealing, and choose slots.

Helmet files are optional arguments.
"""

import resource
import sys
import time
from contextlib import suppress
from pathlib import Path

import mne
import numpy as np
from scipy.optimize import dual_annealing
from threadpoolctl import threadpool_limits

import mne_optarray as opt
from mne_optarray.arrays.idealized import sample_helmet, sample_helmet_rim
from mne_optarray.arrays.regions import HelmetRegion
from mne_optarray.design.goals import Expansion, measure_amplification
from mne_optarray.physics.points import unit_vectors
from mne_optarray.sensors.geometry import group_channels, read_geometry

# No search sees these points. The largest value always lies on the inner wall.
DENSE = np.vstack([sample_helmet(40_001, 0.15)[0], sample_helmet_rim(1001, 0.15)])


def measure_paper_capacity(info: mne.Info) -> float:
    """Compute the capacity for the paper's 1,000 random dipoles in a sphere."""
    rng = np.random.default_rng(0)
    directions, moments = rng.normal(size=(2, 1000, 3))
    radii = (
        0.07 * rng.uniform(size=1000) ** (1 / 3) / np.linalg.norm(directions, axis=1)
    )
    src = mne.setup_volume_source_space(
        pos={"rr": radii[:, None] * directions, "nn": moments}
    )
    sphere = mne.make_sphere_model((0, 0, 0), None)
    forward = mne.make_forward_solution(info, None, src, sphere)
    forward = mne.convert_forward_solution(forward, force_fixed=True)
    noise = mne.Covariance(np.full(info["nchan"], 1e-28), info.ch_names, [], [], 1)
    return opt.compute_information_capacity(forward, noise, source_std=2e-8 / 1000**0.5)


def anneal(outer: float, seconds: float) -> float:
    """Anneal the largest amplification for a time, from the best even array."""
    region, expansion = HelmetRegion(0.15, outer), Expansion(np.zeros(3), 0.15, 10, 3)
    fields = expansion.sample(region.sample(0.0, 1080, 132))

    def decode(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        share, azimuth, level, axis_height, axis_azimuth = values.reshape(5, -1)
        # Its local search can step a hair over the bounds.
        share, axis_height = np.clip(share, 0, 1 - 1e-12), np.clip(axis_height, -1, 1)
        radius = 0.15 + level * (outer - 0.15)
        lowest = np.where(np.abs(azimuth - np.pi / 2) < np.pi / 4, 0.0, -0.15)
        height = lowest + share * (radius - lowest)
        across = radius[:, None] * unit_vectors(np.maximum(height, 0) / radius, azimuth)
        return np.c_[across[:, :2], height], unit_vectors(axis_height, axis_azimuth)

    points, normals = sample_helmet(240, 0.15)
    azimuth = np.arctan2(points[:, 1], points[:, 0])
    lowest = np.where(np.abs(azimuth - np.pi / 2) < np.pi / 4, 0.0, -0.15)
    share = (points[:, 2] - lowest) / (0.15 - lowest)
    best = [np.inf, np.r_[share, azimuth, np.zeros(240), normals[:, 2], azimuth]]
    due = time.perf_counter() + seconds

    def cost(values: np.ndarray) -> float:
        if time.perf_counter() > due:
            raise TimeoutError
        positions, axes = decode(values)
        largest = measure_amplification(
            expansion, fields, positions, axes[:, None]
        ).max()
        if largest < best[0]:
            best[:] = largest, values.copy()
        return largest

    turn = (-np.pi, np.pi)
    bounds = np.repeat([(0, 1), turn, (0, 1), (-1, 1), turn], 240, axis=0)
    with threadpool_limits(1), suppress(TimeoutError):
        dual_annealing(cost, bounds, x0=best[1], rng=0)
    info = opt.make_array_info(*decode(best[1]))
    return opt.compute_noise_amplification(info, DENSE, origin=(0, 0, 0)).max


def design_for_the_paper() -> None:
    """Run each volume from each starting radius, with default settings."""
    for outer in (0.25, 0.15):
        volume, seconds = opt.make_helmet_volume(0.15, outer), 0.0
        for radius in (0.15, 0.2, 0.25):
            begun = time.perf_counter()
            info = opt.optimize_array(
                volume, 240, start=opt.make_helmet_array(240, radius), rng=0
            )
            seconds = time.perf_counter() - begun
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
            shown = opt.compute_noise_amplification(info, volume).max
            dense = opt.compute_noise_amplification(info, DENSE).max
            print(
                f"{volume.description}, from {radius} m: q {dense:.3f} (shown "
                f"{shown:.3f}), {measure_paper_capacity(info):.1f} bits, "
                f"{seconds:.0f} s, {peak:.0f} MB",
                flush=True,
            )
        brief = opt.optimize_array(volume, 240, time_budget=10, rng=0)
        print(f"Within 10 s: q {opt.compute_noise_amplification(brief, DENSE).max:.3f}")
        annealed = anneal(outer, seconds)
        print(
            f"Annealing for as long: q {annealed:.1f}, {annealed / dense:.0f} times "
            "ours"
        )


def choose_slots(name: str, helmet: mne.Info) -> None:
    """Fill five eighths of the slots, and compare with 200 random choices."""
    geometry = read_geometry(helmet)
    slots = group_channels(geometry.positions)
    count = 5 * (slots.max() + 1) // 8
    options = {"int_order": 6 if count >= 40 else 3, "ext_order": 2, "origin": "auto"}
    options["volume"] = geometry.positions
    options["origin"] = opt.compute_noise_amplification(helmet, **options).origin
    begun = time.perf_counter()
    chosen = opt.select_slots(helmet, count, criterion="noise_amplification", **options)
    middle = time.perf_counter()
    rng, rivals = np.random.default_rng(0), []
    for _ in range(200):
        picks = np.flatnonzero(np.isin(slots, rng.permutation(slots.max() + 1)[:count]))
        rivals.append(
            opt.compute_noise_amplification(mne.pick_info(helmet, picks), **options).max
        )
    print(
        f"{name}, {count} slots: q "
        f"{opt.compute_noise_amplification(chosen, **options).max:.2f} in "
        f"{middle - begun:.1f} s; best of 200 random {min(rivals):.2f} in "
        f"{time.perf_counter() - middle:.1f} s"
    )


def main() -> None:
    """Run the designs, and then the choices."""
    mne.set_log_level("error")
    design_for_the_paper()
    choose_slots("64 triaxial", opt.make_scalp_array(n_sensors=64, n_axes=3))
    for path in map(Path, sys.argv[1:]):
        choose_slots(path.stem, opt.read_array(path))


if __name__ == "__main__":
    main()
