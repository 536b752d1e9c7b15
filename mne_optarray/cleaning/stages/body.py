"""The fields of metal in the mouth, of the neck's muscles, and of the heart.

A helmet sees these from one side, so it cannot place a dipole there, and a source in
step would bend any fit. For the same reason, a few patterns hold the fields of all
dipoles in such a part. They come from the head's size, and serve any number of sources.
"""

import numpy as np

from ...physics.points import fit_sphere
from ...sensors.geometry import shrink_cells
from ...simulation.artefacts import read_magnetic_dipoles
from ..brain import BrainModel
from .bound import Ledger

# Each part's middle in the head frame, and its spread, in radii of the inner skull,
# which is 8 cm in an adult.
PARTS = {
    "mouth": ((0.0, 0.76, -0.7), (0.25, 0.14, 0.1)),
    "neck": ((0.0, -0.9, -0.95), (0.4, 0.12, 0.18)),
    "chest": ((-0.3, 0.4, -3.2), (0.5, 0.5, 0.4)),
}
# The patterns leave out this share of the power, as a sensor's errors leave as much.
_REST = 0.003


def model_part(part: str, model: BrainModel, ledger: Ledger) -> np.ndarray:
    """Give the fields, (n_channels, n_patterns), as they are before any stage.

    Through the ledger they are the principal components of the dipoles' fields, with a
    power of 1 in all.
    """
    radius = fit_sphere(model.anatomy.inner_skull["rr"])[1]
    places = radius * np.random.default_rng(0).normal(*PARTS[part], size=(200, 3))
    fields = read_magnetic_dipoles(shrink_cells(model.geometry), places)
    fields *= model.weights[..., None]
    passed = np.tensordot(ledger.matrix, fields, 1)
    sizes = np.sqrt(len(places)) * np.linalg.norm(passed, axis=(0, 2))[:, None]
    fields, passed = ((x / sizes).reshape(len(x), -1) for x in (fields, passed))
    _, lengths, turn = np.linalg.svd(passed, full_matrices=False)
    count = np.searchsorted(np.cumsum(lengths**2), 1 - _REST) + 1
    return fields @ turn[:count].T
