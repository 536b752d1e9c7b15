"""What a filter keeps of probe sources."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from ..cleaning.transfer.gains import SignalTransfer
from . import canvas

_SIZE = (11, 4.4)
# The marker of each kind of signal at a place.
_KINDS = (
    ("o", "Ongoing"),
    ("^", "Locked to the events"),
    ("s", "In step with a line"),
    ("|", "Left by the projectors"),
)


def plot_transfer(
    transfer: SignalTransfer, label: str | None, axes: Sequence[Axes] | None, show: bool
) -> Figure:
    """Draw one filter, beside any that the axes have, for ``SignalTransfer.plot``."""
    figure, panels = canvas.prepare_axes(axes, 2, _SIZE)
    _draw(panels, transfer, label)
    return canvas.finish(figure, show)


def draw_transfer(transfer: SignalTransfer) -> Figure:
    """Draw one filter for a report."""
    figure, grid = canvas.make_grid(1, 2, _SIZE)
    _draw(list(grid[0]), transfer, None)
    return figure


def _draw(panels: list[Axes], transfer: SignalTransfer, label: str | None) -> None:
    by_band, by_place = panels
    number = len(by_band.containers)
    color = canvas.PALETTE[number % len(canvas.PALETTE)]
    low, median, high = np.quantile(transfer.gain, [0, 0.5, 1], axis=0)
    by_band.fill_between(transfer.freqs, low, high, color=color, alpha=0.2, lw=0)
    error, name = np.median(transfer.gain_error, axis=0), canvas.literal(label or "")
    by_band.errorbar(transfer.freqs, median, error, color=color, marker=".", label=name)
    by_band.set(xscale="log", xlabel="Frequency (Hz)", ylabel="Amplitude that is kept")
    by_band.set(title="The median probe, and the range of all", ylim=(-0.05, 1.25))
    by_band.xaxis.set_major_formatter("{x:g}")
    by_band.xaxis.set_minor_locator(NullLocator())
    if label:
        by_band.legend(frameon=False, loc="lower right")
    rows = np.arange(len(transfer.gain))
    ongoing = np.median(transfer.gain, axis=1)
    values = (ongoing, transfer.locked, transfer.steady, transfer.sensitivity)
    for (marker, kind), kept in zip(_KINDS, values, strict=True):
        if np.isfinite(kept).all():
            style: dict[str, Any] = {
                "marker": marker,
                "ls": "",
                "mfc": "none",
                "mew": 1.5,
            }
            size = 9 if marker == "|" else 6
            by_place.plot(kept, rows + 0.15 * number, color=color, ms=size, **style)
            if not number:
                by_place.plot([], [], color="0.3", label=kind, **style)
    by_place.set_yticks(rows, [name.capitalize() for name in transfer.regions], size=8)
    by_place.set(
        title="Each probe", xlabel="Amplitude that is kept", xlim=(-0.05, 1.25)
    )
    by_place.set_ylim(len(rows) + 1.5, -0.7)
    by_place.legend(frameon=False, loc="lower center", fontsize=8, ncols=2)
    for panel in panels:
        canvas.tidy(panel)
