"""Check the tuner's choice against brute force in MNE, and time it against MNE.

It takes ``--speed`` for the timing, or any helmet files.
"""

import sys
import time
import tracemalloc
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import mne
import numpy as np

import mne_optarray as opt
from trials.reference import (
    Simulation,
    covariances,
    measure_snr,
    run_in_mne,
    simulate,
)

ORIGINS = ["auto", (0.0, 0.0, 0.04), (0.0, 0.01, 0.055)]


def run_every_filter(
    raw: mne.io.BaseRaw, projs: list[mne.Projection], origins: list
) -> Iterator[np.ndarray]:
    """Yield MNE's output for a grid of settings, badly conditioned ones included."""
    outer = (1, 2) if projs else range(5)
    for origin, inner, order, regularize in product(
        origins, range(1, 12), outer, (None, "in")
    ):
        if inner * (inner + 2) + order * (order + 2) + len(projs) <= raw.info["nchan"]:
            options = {"regularize": regularize, "extended_proj": projs}
            yield mne.preprocessing.maxwell_filter(
                raw, origin, inner, order, bad_condition="ignore", **options
            ).get_data()
    for order in () if projs else range(1, 5):
        hfc = mne.preprocessing.compute_proj_hfc(raw.info, order)
        yield raw.copy().add_proj(hfc).apply_proj().get_data()
    yield raw.get_data()


def measure_matrix(simulation: Simulation, matrix: np.ndarray) -> float:
    """Measure the output SNR of a linear map."""
    error = matrix @ simulation.raw.get_data() - simulation.brain
    return 10 * np.log10(np.sum(simulation.brain**2) / np.sum(error**2))


def check_choice(name: str, info: mne.Info, anatomy: opt.Anatomy) -> None:
    """Print the predicted and measured SNR, in a quiet and in a loud room."""
    forward = opt.make_forward(info, anatomy)
    identity = mne.io.RawArray(np.eye(info["nchan"]), info)
    matrices = list(run_every_filter(identity, [], ORIGINS))
    for seed, level in enumerate((3e-13, 1e-11)):
        simulation = simulate(info, forward, seed, level, n_active=300)
        covs = covariances(simulation)
        result = opt.tune_maxwell_filter(info, forward, *covs, goal="sensor")
        best = next(c for c in result.candidates if c.method in ("sss", "esss", "hfc"))
        measured = measure_snr(simulation, run_in_mne(simulation.raw, best))
        projs = mne.compute_proj_raw(simulation.empty_room, duration=None, n_mag=6)
        extended = run_every_filter(identity, projs, ORIGINS[:1])
        rival = max(measure_matrix(simulation, m) for m in (*matrices, *extended))
        try:
            default = mne.preprocessing.maxwell_filter(simulation.raw)
            default = f"{measure_snr(simulation, default):.1f}"
        except (ValueError, RuntimeError):
            default = "refuses"
        print(
            f"{name:<20} {1e12 * level:>4g} pT  predicted {best.snr:5.2f}  "
            f"measured {measured:5.2f}  brute force {rival:5.2f}  defaults "
            f"{default:>7}  {best.label}",
            flush=True,
        )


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


def main() -> None:
    """Run the timing, or else the even arrays and any helmets."""
    mne.set_log_level("error")
    anatomy = opt.read_anatomy()
    if sys.argv[1:] == ["--speed"]:
        time_against_mne(anatomy)
        return
    for n_axes, n_sensors in product((1, 2, 3), (32, 64, 128)):
        info = opt.make_scalp_array(anatomy, n_sensors=n_sensors, n_axes=n_axes)
        check_choice(f"{n_sensors} x {n_axes}", info, anatomy)
    for path in map(Path, sys.argv[1:]):
        helmet, head = opt.read_array(path), anatomy
        try:
            info = opt.fit_array(helmet, head)
        except opt.HelmetFitError as error:
            head = anatomy.scaled(error.scale)
            info = opt.fit_array(helmet, head)
        check_choice(path.stem, info, head)


if __name__ == "__main__":
    main()
