"""Fit dipoles with MNE after the advised filters, and beside each stated displacement.

With ``--data FOLDER`` it adds the real helmets. Errors are medians, in mm.
"""

import argparse
import warnings
from pathlib import Path

import mne

import mne_optarray as opt
from trials.dipoles import make_dipole_trial
from trials.filters import list_arrays


def fit_after_filters(name: str, info: mne.Info, head: opt.Anatomy) -> None:
    """Print the error after HFC, the advice, and some settings of SSS."""
    trial = make_dipole_trial(info, head, seed=0)
    plain = opt.tune_maxwell_filter(
        info, None, trial.empty_room, trial.raw, anatomy=head
    )
    hfc = [c for c in plain.candidates if c.label == "HFC, order 2"]
    for candidate in (*hfc, plain.best):
        error = trial.measure(lambda x, c=candidate: plain.apply(x, candidate=c))
        print(f"{name:<20} {1000 * error:4.1f}  {candidate.label}", flush=True)
    usable = [c for c in plain.candidates if c.method == "esss" and not c.problem]
    quiet = make_dipole_trial(info, head, seed=0, n_averages=10**6)
    for target in (0.00025, 0.0005, 0.001, 0.004) if usable else ():
        near = min(usable, key=lambda c, t=target: abs(c.displacement - t))
        error = quiet.measure(lambda x, c=near: plain.apply(x, candidate=c))
        print(
            f"{'':<20} stated {1000 * near.displacement:5.2f}, fitted "
            f"{1000 * error:5.2f}"
        )


def main() -> None:
    """Run the even arrays, Neuromag and any real helmets."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    head = opt.read_anatomy()
    arrays = [*list_arrays(parser.parse_args().data)]
    arrays.append(("36 x 3", opt.make_scalp_array(n_sensors=36, n_axes=3), head))
    arrays.append(("Neuromag", opt.make_squid_array("neuromag"), head))
    for array in arrays:
        fit_after_filters(*array)


if __name__ == "__main__":
    main()
