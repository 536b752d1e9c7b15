"""Hold the bound against every source of a true cortex, cerebellum and deep nuclei.

The true heads are smaller than the modelled one, and lie some millimetres and degrees
from it. Metal, a cable, the neck and the heart are faint enough to be subtracted. A
source in step with them keeps what the stage's operator leaves of its field.
"""

import warnings

import mne
import numpy as np
from joblib import Parallel, delayed

import mne_optarray as opt
from trials.harm import make_participant
from trials.in_step import measure_in_step

_ARRAYS = ((40, 3), (46, 2), (64, 3), (64, 2), (48, 3), (43, 2), (32, 2), (32, 3))


def measure(n_sensors: int, n_axes: int, seed: int) -> str:
    """Say what one participant's sources keep."""
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    info = opt.make_scalp_array(n_sensors=n_sensors, n_axes=n_axes)
    kept, sizes = measure_in_step(make_participant(info, 1.0, seed), seed)
    return (
        f"{n_sensors} x {n_axes}: {np.mean(kept < 0.9):.2%} keep under 0.9. The worst "
        f"keeps {kept.min():.2f}, and of those over the median strength "
        f"{kept[sizes > np.median(sizes)].min():.2f}."
    )


if __name__ == "__main__":
    jobs = (delayed(measure)(*array, seed) for seed, array in enumerate(2 * _ARRAYS))
    print(*Parallel(2)(jobs), sep="\n")
