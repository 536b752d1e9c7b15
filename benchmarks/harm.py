"""Search for scenes in which cleaning takes out a signal of the brain.

With ``--data FOLDER`` it adds the real helmets and the real participants. Each figure
is the power that is kept, as a share of what MNE's HFC of order 2 keeps. The exit
status is 1 if a loss had no warning, or if more than 5% of the scenes had one.
"""

import argparse
import sys
import warnings
from pathlib import Path

import mne
import numpy as np
from joblib import Parallel, delayed

from trials.harm import LEAST, Outcome, list_arrays, make_participant, make_scene


def search(
    name: str, info: mne.Info, scale: float, seed: int, count: int, is_verbose: bool
) -> list:
    """Clean some scenes of one participant, for both goals."""
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    who, outcomes = make_participant(info, scale, seed), []
    for number in range(1000 * seed, 1000 * seed + count):
        scene = make_scene(who, number)
        for goal in ("source", "sensor")[: 1 + scene.is_loud]:
            by_band = goal == "sensor" and number % 9 == 4
            outcome = scene.clean(goal, by_band=by_band)
            text = f"{name}, seed {number}, {outcome.description}"
            outcomes.append(outcome._replace(description=text))
            if outcome.kept < LEAST or is_verbose:
                print(outcomes[-1], flush=True)
    return outcomes


def summarize(outcomes: list[Outcome]) -> bool:
    """Print the worst scenes of each goal, and tell whether the search passes."""
    passes = True
    for goal in ("source", "sensor"):
        own = sorted((o for o in outcomes if o.goal == goal), key=lambda o: o.kept)
        lost = [o for o in own if o.kept < LEAST]
        silent = [o for o in own if not o.is_warned]
        print(
            f"{goal}: {len(own)} scenes, median "
            f"{np.median([o.kept for o in own]):.2f}; {len(lost)} below {LEAST}; "
            f"{len(own) - len(silent)} with a warning\n  worst: {own[0]}\n  worst "
            f"with no warning: {silent[0]}"
        )
        passes &= silent[0].kept >= LEAST and len(lost) <= 0.05 * len(own)
    return passes


def main() -> None:
    """Run three participants in each array."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--scenes", type=int, default=300)
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--verbose", action="store_true", help="print every scene")
    arguments = parser.parse_args()
    mne.set_log_level("error")
    setups = 3 * [*list_arrays(arguments.data)]
    # Large arrays are slow, so they get fewer scenes.
    shares = np.array([1 / info["nchan"] for _, info, _ in setups])
    counts = np.ceil(arguments.scenes * shares / shares.sum()).astype(int).tolist()
    found = Parallel(arguments.jobs)(
        delayed(search)(
            *setup, arguments.seed + index, counts[index], arguments.verbose
        )
        for index, setup in enumerate(setups)
    )
    sys.exit(not summarize([outcome for part in found for outcome in part]))


if __name__ == "__main__":
    main()
