"""Try the tuner on truths that it does not know, beside other packages' filters.

With ``--data FOLDER`` it adds the real helmets and the real noise. Each figure is in
dB.
"""

import argparse
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import mne
import numpy as np

import mne_optarray as opt
from trials.filters import Trial, add_brain, make_trial, make_true_gain

HELMETS = [
    "helmets/M1p5_adult_S_info.tsv",
    "helmets/M1p5_4YO_locs.tsv",
    "helmets/fieldlinealpha1.mat",
    "fil/sub-noise_positions.tsv",
]


def seat(helmet: mne.Info) -> tuple[mne.Info, opt.Anatomy]:
    """Seat a helmet on the largest template that it fits."""
    head = opt.read_anatomy()
    try:
        return opt.fit_array(helmet, head), head
    except opt.HelmetFitError as error:
        return opt.fit_array(helmet, head := head.scaled(error.scale)), head


def list_arrays(data: Path | None) -> Iterator[tuple[str, mne.Info, opt.Anatomy]]:
    """Yield four even arrays, and any real helmets."""
    head = opt.read_anatomy()
    for count, n_axes in ((64, 1), (128, 1), (32, 2), (64, 3)):
        info = opt.make_scalp_array(head, n_sensors=count, n_axes=n_axes)
        yield f"{count} x {n_axes}", info, head
    for name in HELMETS if data else ():
        yield Path(name).stem, *seat(opt.read_array(data / name))


def judge(name: str, trial: Trial, forward: mne.Forward) -> None:
    """Print the SNR, its distance from the optimum, and the prediction's error."""
    cells = []
    for room, k in ((trial.empty_room, 1), (trial.empty_room, 100), (None, 1)):
        # The Wiener filter wins this goal, so few other settings need to be tried.
        few = {"int_orders": [3], "ext_orders": [1], "origins": [(0, 0, 0.04)]}
        result = opt.tune_maxwell_filter(
            trial.raw, forward, room, trial.raw, goal="sensor", n_averages=k, **few
        )
        rows = [trial.raw.ch_names.index(n) for n in result.filter.ch_names]
        kept = np.ix_(rows, rows)
        own = trial._replace(brain=trial.brain[kept], noise=trial.noise[kept])
        snr, optimum = own.measure(result.filter.matrix, k), own.find_optimum(k)
        cells.append(f"{snr:5.1f} ({snr - optimum:+.1f}, {result.best.snr - snr:+.1f})")
    print(f"{name:<28}", *cells, sep="  ", flush=True)


def run_sound(raw: mne.io.BaseRaw, forward: mne.Forward) -> mne.io.BaseRaw:
    """Run SOUND with its defaults, on the same lead field as the tuner."""
    from mne_denoise.sound import SOUND

    return SOUND(forward=forward).fit_transform(raw)


def compare_packages(n_axes: int, metal: bool) -> None:
    """Print each method's output SNR and seconds, on the samples themselves."""
    info = opt.make_scalp_array(n_sensors=64, n_axes=n_axes)
    forward = opt.make_forward(info)
    trial = make_trial(info, *make_true_gain(info, opt.read_anatomy()), 0, metal=metal)
    raw, room = trial.raw, trial.empty_room
    hfc = mne.preprocessing.compute_proj_hfc(info, 2)
    orders = (
        {"int_order": 8, "ext_order": 3}
        if n_axes == 3
        else {"int_order": 6, "ext_order": 2}
    )

    def tune(goal: str | None) -> mne.io.BaseRaw:
        return opt.tune_maxwell_filter(raw, forward, room, raw, goal=goal).apply(raw)

    methods: dict[str, Callable[[], mne.io.BaseRaw]] = {
        "MNE's HFC": lambda: raw.copy().add_proj(hfc).apply_proj(),
        "MNE's SSS": lambda: mne.preprocessing.maxwell_filter(raw, **orders),
        "MNE's tSSS": lambda: mne.preprocessing.maxwell_filter(
            raw, **orders, st_duration=10
        ),
        "SOUND": lambda: run_sound(raw, forward),
        "HFC, SOUND": lambda: run_sound(methods["MNE's HFC"](), forward),
        "no goal": lambda: tune(None),
        "goal sensor": lambda: tune("sensor"),
    }
    seconds = {}
    for name, run in methods.items():
        start = time.perf_counter()
        error = run().get_data() - trial.signal
        seconds[name] = time.perf_counter() - start
        snr = 10 * np.log10(np.sum(trial.signal**2) / np.sum(error**2))
        print(
            f"64 x {n_axes}{', metal' * metal}: {name:<12} {snr:5.1f} dB "
            f"{seconds[name]:5.2f} s"
        )
    print(f"  optimum {trial.find_optimum():.1f} dB; the tuner takes", end=" ")
    print(
        f"{seconds['goal sensor'] / seconds[list(methods)[2]]:.1f} times as long as "
        f"tSSS"
    )


def time_applying() -> None:
    """Time ``apply`` beside one matrix product, on 200 s of 192 channels."""
    info = opt.make_scalp_array(n_sensors=64, n_axes=3)
    spatial = opt.tune_maxwell_filter(info, goal="sensor", int_orders=[3]).filter
    data = np.random.default_rng(0).normal(0, 1e-12, (192, 200_000))
    raw, seconds = mne.io.RawArray(data, info), []
    for run in (lambda: spatial.matrix @ data, lambda: spatial.apply(raw)):
        start = time.perf_counter()
        run()
        seconds.append(time.perf_counter() - start)
    tracemalloc.start()
    spatial.apply(raw)
    copies = tracemalloc.get_traced_memory()[1] / data.nbytes
    print(f"apply: {seconds[1] / seconds[0]:.1f} products' time, {copies:.2f} copies")


def main() -> None:
    """Run the trials, or with ``--speed`` the comparison with other packages."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--speed", action="store_true")
    parser.add_argument("--seeds", type=int, nargs="+", default=[10, 11, 12])
    arguments = parser.parse_args()
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    if arguments.speed:
        for n_axes, metal in ((1, False), (3, False), (3, True)):
            compare_packages(n_axes, metal)
        return time_applying()
    print("SNR (short of the optimum, error of prediction): k = 1, k = 100, no room")
    for name, info, head in list_arrays(arguments.data):
        forward, truth = opt.make_forward(info, head), make_true_gain(info, head)
        for metal in (False, True):
            for seed in arguments.seeds:
                trial = make_trial(info, *truth, seed, metal=metal)
                judge(name + ", metal" * metal, trial, forward)
    if arguments.data:
        noise = mne.io.read_raw_fif(arguments.data / "cerca/empty-room_raw.fif")
        info, head = seat(noise.info)
        noise = mne.io.RawArray(noise.get_data(), info)
        gain = make_true_gain(info, head)[1]
        for rms in (0.5e-12, 1e-12, 2e-12):
            for seed in arguments.seeds:
                trial = add_brain(noise, gain, seed, rms)
                judge(f"Cerca, {1e12 * rms:g} pT", trial, opt.make_forward(info, head))


if __name__ == "__main__":
    main()
