"""A simulated recording with faults, for those who have no file of their own yet."""

import mne

from ..arrays.scalp import make_scalp_array
from ..simulation.recording import simulate_recording


def simulate_example() -> tuple[mne.io.BaseRaw, mne.io.BaseRaw]:
    """Simulate 30 s of 32 dual-axis sensors with dental metal, and the empty room."""
    return simulate_recording(
        make_scalp_array(n_sensors=32, n_axes=2, verbose=False),
        duration=30,
        brain_noise=4e-10,
        interference=1e-11,
        gain_error=0.03,
        angle_error=2,
        artefacts={"dental": 2e-12},
        faults=[
            ("reversed", "S020-Z"),
            ("flat", "S011-Y"),
            ("railed", "S007-Y", 12, 12.4),
        ],
        rng=0,
        verbose=False,
    )
