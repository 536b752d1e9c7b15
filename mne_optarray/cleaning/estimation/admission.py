"""The one rule that admits a stage that was fitted to the recording.

It must raise the SNR clearly on data that it was not fitted to, and every source must
keep nearly all of its amplitude. The gain sets the noise beside the signal that is
kept, so a filter earns nothing by shrinking its output.
"""

import numpy as np

# The gain in dB that counts as clear. Fitted filters earn a few tenths from mere noise.
MARGIN = 1.0
# It is this many times as large where there are no samples to hold out.
_UNCHECKED = 3
# The share of a source's amplitude that a cleaning may take, of what HFC of order 2
# leaves,
MOST_LOST = 0.1
# and that each stage may. The limit of the spatial filter covers a temporal step too.
MAY_LOSE = {"bursts": 0.07, "temporal": 0.03, "spatial": 0.07}


def find_objection(
    stage: str, gain: float, loss: float, is_held_out: bool = True
) -> str | None:
    """Say why a stage with a gain in dB, and a worst loss, is refused; or give None."""
    if loss > MAY_LOSE[stage] + 1e-9:
        return (
            f"a source would lose {loss:.0%} of its amplitude, and the limit is "
            f"{MAY_LOSE[stage]:.0%}"
        )
    shown = np.floor(10 * gain) / 10  # so that it never reads as enough
    if is_held_out and not gain >= MARGIN:
        return (
            f"it gains {shown:z.1f} dB on data that it was not fitted to, and "
            f"{MARGIN:g} dB are needed"
        )
    if not is_held_out and not gain >= _UNCHECKED * MARGIN:
        return (
            f"it gains {shown:z.1f} dB, and {_UNCHECKED * MARGIN:g} dB are needed "
            "where there are no data to test it on"
        )
    return None
