"""The fields of metal anywhere in the mouth: fillings, crowns, retainers and braces.

A helmet sees the mouth from one side, so it cannot place a dipole there, and a source
in step would bend any fit. For the same reason, about ten patterns hold the fields of
all dipoles in it. They come from the anatomy alone, and serve for any number of pieces.
"""

import numpy as np

from ...physics.points import fit_sphere
from ...sensors.geometry import shrink_cells
from ...simulation.artefacts import read_magnetic_dipoles
from ..brain import BrainModel
from .bound import Ledger

# The teeth's mean place in the head frame, and their spread, in radii of the inner
# skull. In an adult, they lie 6 cm before the ears and as far below them.
_MOUTH = ((0.0, 0.76, -0.7), (0.25, 0.14, 0.1))
# The patterns leave out this share of the power, as a sensor's errors leave as much.
_REST = 0.003


def model_mouth(model: BrainModel, ledger: Ledger) -> np.ndarray:
    """Give the fields, (n_channels, n_patterns), as they are before any stage.

    Through the ledger they are the principal components of the dipoles' fields, with a
    power of 1 in all.
    """
    radius = fit_sphere(model.anatomy.inner_skull["rr"])[1]
    places = radius * np.random.default_rng(0).normal(*_MOUTH, size=(200, 3))
    fields = read_magnetic_dipoles(shrink_cells(model.geometry), places)
    fields *= model.weights[..., None]
    passed = np.tensordot(ledger.matrix, fields, 1)
    sizes = np.sqrt(len(places)) * np.linalg.norm(passed, axis=(0, 2))[:, None]
    fields, passed = ((x / sizes).reshape(len(x), -1) for x in (fields, passed))
    _, lengths, turn = np.linalg.svd(passed, full_matrices=False)
    count = np.searchsorted(np.cumsum(lengths**2), 1 - _REST) + 1
    return fields @ turn[:count].T
