"""Time the signal-space dimension beside the series of Wens (2023)."""

import resource
import time
import timeit
from collections.abc import Callable
from functools import partial

import mne
import numpy as np
from scipy.special import sph_harm_y_all

import mne_optarray as opt
from mne_optarray.physics.harmonics import MU_0, degree_columns, multipole_fields
from mne_optarray.physics.points import tangent_axes
from mne_optarray.sensors.geometry import read_geometry


def make_our_terms(points: np.ndarray, axes: np.ndarray) -> list[np.ndarray]:
    """Give the basis of degrees 0 to 100 by the package's own recurrence."""
    monopole = np.sum(points * axes, 1) / np.linalg.norm(points, axis=1) ** 3
    fields = multipole_fields(points, axes / MU_0, 100, 0)
    terms = [fields[:, degree_columns(degree)] for degree in range(1, 101)]
    return [monopole[:, None] / np.sqrt(4 * np.pi), *terms]


def make_scipy_terms(points: np.ndarray, axes: np.ndarray) -> list[np.ndarray]:
    """Give it by spherical harmonics in angles, as the paper does: one SciPy call."""
    r = np.linalg.norm(points, axis=1)
    polar, azimuth = np.arccos(points[:, 2] / r), np.arctan2(points[:, 1], points[:, 0])
    values, slopes = sph_harm_y_all(100, 100, polar, azimuth, diff_n=1)
    east, north = (np.sum(t * axes, axis=1) for t in tangent_axes(points / r[:, None]))
    outward, terms = np.sum(points * axes, axis=1) / r, []
    for degree in range(101):
        y, slope = values[degree, : degree + 1], slopes[degree, : degree + 1]
        field = (degree + 1) * outward * y + north * slope[..., 0]
        field = (field - east / np.sin(polar) * slope[..., 1]) / r ** (degree + 2)
        terms.append(
            np.vstack(
                [
                    field[:1].real,
                    *(2**0.5 * part for part in (field[1:].real, field[1:].imag)),
                ]
            ).T
        )
    return terms


def sum_series(
    make_terms: Callable, info: mne.Info, parameters: opt.MultipoleParameters
) -> int:
    """Add the degrees up to 100; the paper's rule asks for no more at these ratios."""
    geometry = read_geometry(info)
    terms = make_terms(geometry.positions / parameters.brain_radius, geometry.axes)
    total = sum(term @ term.T for term in terms)
    assert np.sum((terms[-1] @ terms[-1].T) ** 2) < 1e-5 * np.sum(total**2)
    return int(np.sum(np.linalg.eigvalsh(total) > parameters.multipole_snr**-2))


def main() -> None:
    """Compare at 300 channels, then run 2,500 triaxial sensors."""
    info = opt.make_hemisphere_array(100, 0.1, n_axes=3)
    for ratio in (1.79, 1.1):
        parameters = opt.MultipoleParameters((0, 0, 0), 0.1, 0.1 / ratio, 12.5)
        times = []
        for name, function in (
            ("Kernel", opt.compute_signal_space_dimension),
            ("Series on SciPy's harmonics", partial(sum_series, make_scipy_terms)),
            ("Series on our harmonics", partial(sum_series, make_our_terms)),
        ):
            call = partial(function, info, parameters)
            times.append(np.median(timeit.repeat(call, number=1, repeat=21)))
            print(
                f"{name}, 300 channels, ratio {ratio}: dimension {call()} in "
                f"{1000 * times[-1]:.1f} ms, {times[-1] / times[0]:.0f} times the "
                "kernel's"
            )
    parameters = opt.MultipoleParameters((0, 0, 0), 0.1, 0.1 / 1.79, 12.5)
    info = opt.make_hemisphere_array(2500, 0.1, n_axes=3)
    start = time.perf_counter()
    result = opt.compute_array_resolution(info, parameters)
    print(
        f"2,500 triaxial sensors: dimension {result.array_dimension} (theory "
        f"{result.dimension:.0f}) in {time.perf_counter() - start:.1f} s and "
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB"
    )


if __name__ == "__main__":
    main()
