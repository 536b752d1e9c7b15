"""Search for scenes in which cleaning takes out a signal of the brain.

With ``--data FOLDER`` it adds the real helmets. Each figure
is the amplitude that is kept in the worst band, as a share of what MNE's HFC of order 2
keeps. It also checks the cleaning's own measurement of that, and its warnings. With
``--unsafe`` the safeguards are off, so that there are losses to measure. The exit
status is 1 if any scene keeps less than 0.9.
"""

import argparse
import re
import sys
import warnings
from contextlib import nullcontext
from pathlib import Path

import mne
import numpy as np
from joblib import Parallel, delayed

from trials.harm import (
    LEAST,
    Outcome,
    drop_safeguards,
    list_arrays,
    make_participant,
    make_scene,
)
from trials.tasks import TASKS, make_task_scene

# None is a scene of spikes, a seizure, alpha or a bilateral response.
_KINDS = (*TASKS, None)


def search(
    name: str,
    info: mne.Info,
    scale: float,
    seed: int,
    count: int,
    is_verbose: bool,
    is_safe: bool,
) -> list:
    """Clean some scenes of one participant, for both goals."""
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    who, outcomes = make_participant(info, scale, seed), []
    for number in range(1000 * seed, 1000 * seed + count):
        kind = _KINDS[(seed + number) % len(_KINDS)]
        scene = make_task_scene(who, number, kind) if kind else make_scene(who, number)
        if not scene.signal.any():  # two sources that cancel each other
            continue
        # The Wiener filter is for signals above the noise, and gets every third scene.
        for goal in ("source", "sensor")[: 1 + (scene.is_loud and number % 3 == 1)]:
            by_band = goal == "sensor" and number % 9 == 4
            with nullcontext() if is_safe else drop_safeguards():
                outcome = scene.clean(goal, by_band=by_band)
            text = f"{name}, seed {number}, {outcome.description}"
            outcomes.append(outcome._replace(description=text))
            if outcome.kept < LEAST or is_verbose:
                print(_describe(outcomes[-1]), flush=True)
    return outcomes


def _describe(outcome: Outcome) -> str:
    warned = ", warned" * outcome.is_warned
    return (
        f"{outcome.kept:.2f} for {outcome.goal} (gain {outcome.true:.2f}, measured "
        f"{outcome.measured:.2f}){warned}: {outcome.description}"
    )


def _count_measured(outcomes: list[Outcome]) -> str:
    """Count in all, and apart for the two kinds of signal that no probe can match."""
    kinds = {
        "scenes": outcomes,
        "steady responses": [o for o in outcomes if ", steady," in o.description],
        "motor responses with no events": [
            o for o in outcomes if re.search(", motor,.* events 0", o.description)
        ],
    }
    return "; ".join(
        f"{sum(abs(o.measured - o.true) <= 0.1 for o in own)} of {len(own)} {kind}"
        for kind, own in kinds.items()
    )


def summarize(outcomes: list[Outcome]) -> bool:
    """Print the worst scenes of each goal, and tell whether the search passes."""
    passes = True
    for goal in ("source", "sensor"):
        own = sorted((o for o in outcomes if o.goal == goal), key=lambda o: o.kept)
        lost = [o for o in own if o.kept < LEAST]
        due, others = ([o for o in own if o.is_lost == x] for x in (True, False))
        print(
            f"{goal}: {len(own)} scenes, median "
            f"{np.median([o.kept for o in own]):.2f}; {len(lost)} below {LEAST}"
            f"\n  worst: {_describe(own[0])}"
            f"\n  measured to within 0.1 in {_count_measured(own)}"
            f"\n  warned of {sum(o.is_warned for o in due)} of {len(due)} losses, and "
            f"in {sum(o.is_warned for o in others)} of {len(others)} other scenes"
        )
        passes &= not lost
    return passes


def main() -> None:
    """Run some participants in each array."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--scenes", type=int, default=300)
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--participants", type=int, default=3, help="in each array")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--unsafe", action="store_true", help="drop the safeguards")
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
            not arguments.unsafe,
        )
        for index, setup in enumerate(setups)
    )
    passes = summarize([outcome for part in found for outcome in part])
    sys.exit(not (passes or arguments.unsafe))


if __name__ == "__main__":
    main()
