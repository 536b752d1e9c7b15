"""The brain's background activity, as Nugent et al. (2022) model it."""

import numpy as np

N_NOISE_SOURCES, _GROUP = 2000, 10
# The strongest noise source, in A m per root hertz; the weakest is a thousandth of it.
BRAIN_NOISE = 1e-9


def group_brain_noise(fields: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Give the patterns of the noise's independent time series, for a peak of 1.

    The sources' strengths follow a sixth power, and each ten in a row share a series.
    """
    count = fields.shape[1] // _GROUP * _GROUP
    strengths = 1e-3 + (1 - 1e-3) * (np.arange(1, count + 1) / max(count, 1)) ** 6
    chosen = fields[:, rng.permutation(fields.shape[1])[:count]] * strengths
    return chosen.reshape(len(fields), -1, _GROUP).sum(axis=2)
