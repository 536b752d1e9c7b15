"""Search for scenes in which cleaning takes out a signal of the brain.

Each scene is cleaned with its signal and without it. Its figure is the share of the
amplitude that is kept in the worst band. With ``--data FOLDER`` it adds the real
helmets. The exit status is 1 if any scene keeps less than 0.9, or if the figure that
the cleaning states is over 0.05 too high.
"""

import argparse
import sys
import warnings
from pathlib import Path

import mne
import numpy as np
from joblib import Parallel, delayed

from trials.harm import LEAST, Outcome, list_arrays, make_participant, make_scene
from trials.tasks import TASKS, make_task_scene

# None is a scene of spikes, a seizure, alpha or a bilateral response.
_KINDS = (*TASKS, None)


def search(
    name: str, info: mne.Info, scale: float, seed: int, count: int, is_verbose: bool
) -> list[Outcome]:
    """Clean some scenes of one participant."""
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    who, outcomes = make_participant(info, scale, seed), []
    for number in range(1000 * seed, 1000 * seed + count):
        kind = _KINDS[number % len(_KINDS)]
        scene = make_task_scene(who, number, kind) if kind else make_scene(who, number)
        if not scene.signal.any():  # two sources that cancel each other
            continue
        outcome = scene.clean()
        text = f"{name}, seed {number}, {outcome.description}"
        outcomes.append(outcome._replace(description=text))
        if _fails(outcome) or is_verbose:
            print(_describe(outcomes[-1]), flush=True)
    return outcomes


def _fails(outcome: Outcome) -> bool:
    return outcome.kept < LEAST or outcome.stated > outcome.kept + 0.05


def _describe(outcome: Outcome) -> str:
    return f"{outcome.kept:.2f} (stated {outcome.stated:.2f}): {outcome.description}"


def main() -> None:
    """Run some participants in each array."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--scenes", type=int, default=220)
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--participants", type=int, default=1, help="in each array")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--verbose", action="store_true", help="print every scene")
    arguments = parser.parse_args()
    mne.set_log_level("error")
    setups = arguments.participants * [*list_arrays(arguments.data)]
    # Large arrays are slow, so they get fewer scenes.
    shares = np.array([1 / info["nchan"] for _, info, _ in setups])
    counts = np.ceil(arguments.scenes * shares / shares.sum()).astype(int).tolist()
    found = Parallel(arguments.jobs)(
        delayed(search)(
            *setup,
            arguments.seed + index,
            counts[index],
            arguments.verbose,
        )
        for index, setup in enumerate(setups)
    )
    outcomes = sorted(outcome for part in found for outcome in part)
    kept, stated = np.array([outcome[:2] for outcome in outcomes]).T
    print(
        f"{len(kept)} scenes keep {np.median(kept):.2f} in the median, and "
        f"{np.sum(kept < LEAST)} less than {LEAST}. The worst: {_describe(outcomes[0])}"
        f"\nThe stated figure is {stated.min():.3f} to {stated.max():.3f}, and at most "
        f"{np.max(stated - kept):.2f} too high."
    )
    sys.exit(any(map(_fails, outcomes)))


if __name__ == "__main__":
    main()
