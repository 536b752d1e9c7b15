"""How the brain's background and a room are spread over frequency.

The default levels are those of 2 to 102 Hz. Each function gives the amplitude in
another band as a multiple of that.
"""

from collections.abc import Callable

import numpy as np

from ..sensors.recordings import Band

# Below this band (Hz), a recording holds mostly drift, which analyses filter out.
USUAL_BAND = (2.0, 102.0)
# The mains have this share of a still room's power. We do not know whose they are.
_MAINS_SHARE, _MAINS = 0.9, (50.0, 60.0)


def scale_background(band: Band) -> float:
    """Scale the brain, whose power is 1 / ((1 + (f / 10)^2) (1 + (f / 75)^2)).

    The first knee is that of a neuronal timescale of 16 ms (Gao et al. 2020). Above it
    the power falls as f^-2, and from 75 Hz as f^-4 (Miller et al. 2009).
    """
    return _scale(lambda f: 1 / ((1 + (f / 10) ** 2) * (1 + (f / 75) ** 2)), band)


def scale_drift(band: Band) -> float:
    """Scale a room's slow fields, or a head's movement: f^-3 in power, from 0.5 Hz.

    Ambient fields fall as f^-2, and a shield's eddy currents add up to f^-2 more.
    """
    return _scale(lambda f: np.maximum(f, 0.5) ** -3, band)


def scale_room(band: Band) -> float:
    """Scale a still room, which has slow fields and a mains line at 50 or 60 Hz."""
    power = (1 - _MAINS_SHARE) * scale_drift(band) ** 2
    if any(band[0] <= line <= band[1] for line in _MAINS):
        power += _MAINS_SHARE
    return float(np.sqrt(power))


def _scale(density: Callable[[np.ndarray], np.ndarray], band: Band) -> float:
    def integrate(low: float, high: float) -> float:
        frequencies = np.geomspace(max(low, high / 1e4), high, 500)
        return float(np.trapezoid(density(frequencies), frequencies))

    return float(np.sqrt(integrate(*band) / integrate(*USUAL_BAND)))
