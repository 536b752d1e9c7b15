"""What every true source keeps if it is in step with a lasting artefact.

Cleaning twice for each of 20,000 sources would take days. But the subtraction of what
lasts is linear in the artefact's pattern, so its operator is taken from one cleaning.
"""

from unittest.mock import patch

import mne
import numpy as np

import mne_optarray as opt
from mne_optarray.cleaning.stages.outside import Surroundings

from .harm import Background, Participant, read_projector
from .reference import magnetic_dipole_fields

# The jaw, the neck, and a cable on each side, in the head frame, in m.
_PLACES = [
    (0.02, 0.06, -0.06),
    (-0.04, -0.075, -0.07),
    (0.14, 0.02, 0.09),
    (-0.07, 0.1, 0.13),
]


def measure_in_step(who: Participant, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the share of each source's amplitude that is kept, and its field's size."""
    rng = np.random.default_rng(seed)
    rest = Background(who, 5000, False, rng)
    near = magnetic_dipole_fields(who.true, np.array(_PLACES), rng.normal(size=(4, 3)))
    near *= 4e-13 / near.std(axis=0)
    samples = rest.data + rest.gains * near @ rng.normal(size=(4, 5000))
    estimate, found = Surroundings.estimate, []

    def spy(self, *arguments):
        result = estimate(self, *arguments)
        found.append(self.ledger.matrix - result[0] @ self.ledger.matrix)
        return result

    with patch.object(Surroundings, "estimate", spy):
        raw = mne.io.RawArray(samples, who.info)
        cleaning = opt.clean_recording(raw, bursts=False)
    fields = rest.gains * np.c_[who.cortex, who.deep, who.hindbrain]
    expected = read_projector(cleaning.raw) @ fields
    kept = np.sum(expected * (found[-1] @ fields), axis=0) / np.sum(expected**2, axis=0)
    return kept, np.linalg.norm(fields, axis=0)
