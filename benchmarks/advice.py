"""Judge the tuner's advice against HFC of order 2 and a brute-force search, in dB.

It fails if any advice is 0.5 dB worse than HFC, if over a tenth of it is 1 dB short of
the search, or if a channel is left out: all of them are sound.
"""

import argparse
import sys
import warnings

import mne
import numpy as np
from joblib import Parallel, delayed

from trials.advice import make_advice_scene


def judge(seed: int, goal: str) -> tuple[float, float, float, int]:
    """Print and give one scene's gains, the amplitude kept and the channels lost."""
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    scene = make_advice_scene(seed)
    result, over_hfc, over_best, kept = scene.judge(goal)
    print(
        f"{seed:4} {scene.description:<40} {over_hfc:+5.1f} {over_best:+5.1f} "
        f"{kept:.2f} {result.best.label} {' '.join(result.bads)}",
        flush=True,
    )
    return over_hfc, over_best, kept, len(result.bads)


def main() -> int:
    """Run the scenes side by side."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--goal", choices=["source", "sensor"], default="source")
    parser.add_argument("--seeds", type=int, nargs=2, default=[0, 112])
    arguments = parser.parse_args()
    work = (delayed(judge)(seed, arguments.goal) for seed in range(*arguments.seeds))
    over_hfc, over_best, kept, n_bads = np.transpose(Parallel(-1)(work))
    near = np.mean(over_best > -1)
    print(
        f"Over HFC 2: median {np.median(over_hfc):.1f}, worst {over_hfc.min():.1f}. "
        f"Within 1 dB of the search: {near:.0%}, worst {over_best.min():.1f}. "
        f"Least kept: {kept.min():.2f}. Channels left out: {n_bads.sum():.0f}."
    )
    return int(over_hfc.min() < -0.5 or near < 0.9 or n_bads.any())


if __name__ == "__main__":
    sys.exit(main())
